"""The [tracers] table."""

from escodegen import expressions
from escodegen.case.gas import boundaries
from escodegen.case.gas.fluid import STATE_KEYS
from escodegen.case.gas.sources import SOURCE_KEYS
from escodegen.case.gas.turbulence import EDDY_RATIO
from escodegen.case.names import unusable
from escodegen.case.table import Table
from escodegen.expressions import STATE_NAMES
from escodegen.output.tables import GAS_COLUMNS
from escodegen.physics.spalart_allmaras import NU_TILDE, TURBULENT_PRANDTL, WALL_DISTANCE

_OF_THE_GAS = (
    *(*STATE_NAMES, *STATE_KEYS, *SOURCE_KEYS, *GAS_COLUMNS, *expressions.derivative_names(STATE_NAMES)),
    *(key for keys in boundaries.KEYS.values() for key in keys),
    *("mu", "mach", "drive", "driving_force", "vorticity", "q_criterion", "blending", "reynolds_stress"),
    *(f"velocity_{axis}" for axis in "xyz"),
    "pressure_variance",
)
_OF_TURBULENCE = (
    *(NU_TILDE, *expressions.derivative_names([NU_TILDE]), WALL_DISTANCE, TURBULENT_PRANDTL, EDDY_RATIO, "y_plus"),
)


def tracer_names(root: Table) -> tuple[str, ...]:
    table = root.table("tracers")
    of_model = _OF_TURBULENCE if "turbulence" in root else ()
    for name in unusable(table.values, (*_OF_THE_GAS, *of_model, *root.table("constants").values)):
        raise table.error(name, "needs a name of letters, digits and _, which no key, constant, function or column has")
    for name in table.values:
        table.table(name).allow("schmidt")
    return tuple(table.values)
