"""The [tracers] table."""

from escodegen import expressions
from escodegen.case.gas import boundaries
from escodegen.case.gas.fluid import STATE_KEYS
from escodegen.case.gas.sources import SOURCE_KEYS
from escodegen.case.names import unusable
from escodegen.case.table import Table
from escodegen.expressions import STATE_NAMES
from escodegen.output.tables import GAS_COLUMNS

_OF_THE_GAS = (
    *(*STATE_NAMES, *STATE_KEYS, *SOURCE_KEYS, *GAS_COLUMNS, *expressions.derivative_names(STATE_NAMES)),
    *(key for keys in boundaries.KEYS.values() for key in keys),
    *("mu", "mach", "drive", "driving_force", "vorticity", "q_criterion", "blending", "reynolds_stress"),
    *(f"velocity_{axis}" for axis in "xyz"),
    "pressure_variance",
)


def tracer_names(root: Table) -> tuple[str, ...]:
    table = root.table("tracers")
    for name in unusable(table.values, (*_OF_THE_GAS, *root.table("constants").values)):
        raise table.error(name, "needs a name of letters, digits and _, which no key, constant, function or column has")
    for name in table.values:
        table.table(name).allow("schmidt")
    return tuple(table.values)
