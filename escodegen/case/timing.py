"""The [time] table."""

from escodegen.case.table import Table
from escodegen.compiler import Model
from escodegen.stepping import Timing
from escodegen.stepping.levels import obstacle
from escodegen.stepping.stepper import Iterations

UNSTEADY_KEYS = ("start", "end", "step_scale", "error_target", "dt", "relaxation", "stepping")
TIME_KEYS = (*UNSTEADY_KEYS, "cfl", "tolerance", "steady", "max_iterations", "lower_orders")
_FIRST_PSEUDO_CFL = 0.3
"""A long first step from a stream that goes through the walls leaves vortices, which take dozens more to wash away."""


def read_iterations(table: Table, model: Model) -> Iterations:
    if model.precision != "double":
        raise table.error("steady", 'needs scheme.precision = "double", since Newton\'s method amplifies rounding')
    if model.dissipation == "none":
        raise table.error("steady", 'cannot be used with scheme.dissipation = "none", which has no single solution')
    if model.is_adaptive:
        raise table.error(
            "steady", 'cannot be used with scheme.volume = "adaptive", whose kinks stall Newton\'s method'
        )
    cfl, tolerance = (
        table.number("cfl", _FIRST_PSEUDO_CFL, above=0),
        table.number("tolerance", 1e-10, above=0, most=0.1),
    )
    climbs, most = (
        table.flag("lower_orders", True) if "lower_orders" in table else None,
        table.integer("max_iterations", 100),
    )
    if climbs and model.family:
        raise table.error("lower_orders", "needs polynomial elements")
    return Iterations(0.0, most, cfl, tolerance, climbs)


def read_timing(table: Table, model: Model) -> Timing:
    measures_step = table.at_most_one("cfl", "dt", "tolerance", "step_scale") in (None, "step_scale")
    start = table.number("start", None)
    end = table.number("end", least=start or 0)
    cfl, dt = table.number("cfl", 1.0, above=0), table.number("dt", None, above=0)
    # A smaller error than this would be lost in the rounding of the state.
    tolerance = table.number("tolerance", None, least=1e-14 if model.precision == "double" else 1e-6, most=0.1)
    is_local = table.choice("stepping", ("global", "local"), "global") == "local"
    relaxes, scale = table.flag("relaxation", False), table.number("step_scale", None, above=0, most=2)
    table.at_most_one("cfl", "dt", "tolerance", "error_target")
    target = table.number("error_target", None, least=1e-12 if model.precision == "double" else 1e-5, most=1)
    timing = Timing(start, end, cfl, dt, tolerance, relaxes, is_local, measures_step, scale, target)
    if is_local and (reason := obstacle(timing, model)):
        raise table.error("stepping", f"cannot be used with {reason}")
    return timing
