"""A case's values that vary in space or in time."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from escodegen import one_sided_data
from escodegen.case.table import SPACE_AND_TIME, Table
from escodegen.expressions import Tree, substituted
from escodegen.mesh.cells import format_point


@dataclass(frozen=True)
class Given:
    """An expression that can be checked only once the mesh's points are known."""

    table: Table
    key: str
    tree: Tree
    rule: str = "finite"
    """Or "positive", or "non-negative"."""
    checks: tuple["Given", ...] = ()
    """Those that it was computed from."""

    def at(
        self, points: np.ndarray, twins: np.ndarray, time: float, state: Mapping[str, np.ndarray] | None = None
    ) -> np.ndarray:
        """`twins` are those of `one_sided_data`."""
        for item in self.checks:
            item.at(points, twins, time, state)
        values = one_sided_data.evaluate_at(self.tree, points, twins, time, state)
        is_valid = (
            np.isfinite(values) & {"finite": True, "positive": values > 0, "non-negative": values >= 0}[self.rule]
        )
        if not is_valid.all():
            place = format_point(points[:, ~is_valid][:, 0])
            raise self.table.error(self.key, f"must be {self.rule}, and is {values[~is_valid][0]:g} at {place}")
        return values


def given(
    table: Table,
    key: str,
    default: Tree,
    rule: str = "finite",
    variables: Collection[str] = SPACE_AND_TIME,
    known: Mapping[str, Tree] | None = None,
) -> Given:
    """The expression may use the `known` ones by name."""
    written = table.expression(key, default, [*variables, *(known or ())])
    with table.blaming(key):
        value = Given(table, key, substituted(written, known) if known else written, rule)
    if key in table and isinstance(written, float) and rule != "finite":
        table.number(key, above=0 if rule == "positive" else -np.inf, least=0)
    return value


def given_vector(table: Table, key: str, default: tuple[Tree, ...]) -> list[Given]:
    return [Given(table, key, tree) for tree in table.vector(key, len(default), default)]
