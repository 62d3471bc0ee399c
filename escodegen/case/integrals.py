"""The [output.integrals] table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from escodegen.case.mesh_changes import boundary_name
from escodegen.case.table import SPACE_AND_TIME, Table
from escodegen.errors import suggestion
from escodegen.expressions import NORMAL_NAMES, Tree


@dataclass(frozen=True)
class Integral:
    name: str
    tree: Tree
    boundary: str | None
    """None for the volume."""
    is_error: bool = False
    """If so, the monitor has the root of its mean."""


def read_integrals(
    table: Table, of_state: Collection[str], boundaries: Collection[str], taken: Collection[str]
) -> tuple[Integral, ...]:
    def variables(*more: str) -> list[str]:
        return [*SPACE_AND_TIME, *(name for name in (*of_state, *more) if name not in table.constants)]

    result = []
    for name, value in table.values.items():
        if not name.isidentifier():
            raise table.error(name, "needs a name of letters, digits and _ that starts with no digit, for its column")
        if name in (*taken, "boundary"):
            raise table.error(name, "has the name of one of the output's own columns")
        entry = table.table(name).allow("expression", "boundary") if isinstance(value, Mapping) else None
        boundary = boundary_name(entry, "boundary") if entry and "boundary" in entry else None
        if entry and boundary is not None and boundary not in boundaries:
            raise entry.error("boundary", f"is no boundary. {suggestion(boundary, boundaries)}")
        known = variables(*(NORMAL_NAMES if boundary is not None else ()))
        tree = entry.expression("expression", variables=known) if entry else table.expression(name, variables=known)
        result.append(Integral(name, tree, boundary))
    return tuple(result)
