"""What an adaptation says: of each cycle, of its end, and of what its bar leaves out."""

from collections.abc import Iterator, Sequence

from escodegen.case.adaptation import Adaptation
from escodegen.runtime.memory import machine_bytes
from escodegen.simulation.adaptation.bar import Cycle
from escodegen.simulation.discretisation import Discretisation

_PATIENCE, _FALL = 4, 0.8
"""In so many cycles, the bar must come down to this share of the least before them."""


def _with_bar(cycle: Cycle) -> str:
    value, bar = cycle["value"], cycle["bar"]
    if bar is None:
        return f"{value:.7g}, with no bar"
    # Rounding the words must not narrow the bar.
    digits = max(7, 3 + int(f"{value:e}".partition("e")[2]) - int(f"{bar:e}".partition("e")[2]))
    unit = 10.0 ** (int(f"{bar:e}".partition("e")[2]) - 1)
    return f"{value:.{min(digits, 16)}g} ± {-(-bar // unit) * unit:.2g}"


def of_cycle(name: str, cycle: Cycle) -> str:
    return f"Cycle {cycle['cycle']}, on {cycle['cells']:,} cells: {name} = {_with_bar(cycle)}"


def _left_out(discrete: Discretisation) -> Iterator[str]:
    kinds = {condition.type for condition in discrete.flow.boundaries.values()}
    if not kinds.isdisjoint({"farfield", "inflow", "outflow"}):
        yield "the distance to the far field and the other open boundaries"
    if kinds:
        yield "the boundaries' shape, which is taken as the mesh gives it"
    yield "the turbulence model" if "turbulence" in discrete.case.root else "the equations themselves"


def of_success(goal: Adaptation, name: str, cycle: Cycle, discrete: Discretisation) -> list[str]:
    within = f", within the tolerance on {cycle['cells']:,} cells" if goal.refines else ""
    return [
        f"{name} = {_with_bar(cycle)}{within}",
        f"The bar is an estimate of the mesh's error, and no proof. It leaves out {'; '.join(_left_out(discrete))}",
        *[f"The mesh was refined for {name} alone, and other results may be far less accurate"] * goal.refines,
    ]


def why_not_go_on(cycles: Sequence[Cycle]) -> str:
    if cycles[-1]["bar"] is None:
        return "its adjoint did not converge, as happens when the flow is nearly unsteady, or far from resolved"
    # One slow cycle widens the next bars, though the estimates go on falling.
    histories = ([cycle[name] for cycle in cycles] for name in ("bar", "gross"))
    if len(cycles) > _PATIENCE and all(min(own[-_PATIENCE:]) > _FALL * min(own[:-_PATIENCE]) for own in histories):
        return (
            f"the bar no longer falls: it was as small {_PATIENCE} cycles ago. The quantity may have no limit, as at a "
            "jump in a wall's velocity, or time.tolerance may be too loose for it"
        )
    return ""


def too_many_cells(cells: int, goal: Adaptation) -> str:
    return f"the next mesh has {cells:,} cells, and adapt.max_cells is {goal.most_cells:,}. Raise that, and --resume"


def too_little_memory(cells: int) -> str:
    room = f"{machine_bytes() / 2**30:,.1f} GiB"
    return f"the next mesh has {cells:,} cells, whose estimate needs more than the machine's {room} of memory"


def of_stop(goal: Adaptation, name: str, cycles: Sequence[Cycle], why: str) -> str:
    last = cycles[-1]
    if not goal.refines:
        return f"{name} = {_with_bar(last)}: {why}"
    words = f"the tolerance was not reached, since {why}. On {last['cells']:,} cells, {name} = {_with_bar(last)}"
    if last["bar"] is not None and last["bar"] >= abs(last["value"]) and not goal.absolute_tolerance:
        words += ". That may be zero, which no relative tolerance suits: give adapt.absolute_tolerance"
    return words


def after_failure(name: str, cycles: Sequence[Cycle]) -> str:
    """For the message of a solve that fails."""
    return f". The last cycle that converged gave {name} = {_with_bar(cycles[-1])}" if cycles else ""
