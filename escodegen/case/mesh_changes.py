"""The keys of [mesh] that refine a mesh, extrude it, and name its faces."""

import os
from dataclasses import dataclass
from functools import partial

import numpy as np

from escodegen import expressions
from escodegen.case.table import Table
from escodegen.expressions import Tree
from escodegen.mesh import extrusion, naming, splitting
from escodegen.mesh.cells import Cells, format_point


@dataclass(frozen=True)
class Changes:
    table: Table
    halvings: int
    layers: int
    """0 if it is not extruded."""
    length: float
    is_periodic: bool
    trees: dict[str, Tree]

    @classmethod
    def read(cls, table: Table) -> "Changes":
        layers, named = table.table("extrude").allow("length", "layers", "periodic"), table.table("boundaries")
        return cls(
            table,
            table.integer("refine", 0, least=0, most=15),
            layers.integer("layers", 1) if "extrude" in table else 0,
            layers.number("length", least=1e-30, most=1e30) if "extrude" in table else 0.0,
            layers.flag("periodic", False),
            {name: named.expression(name, variables=("x", "y", "z")) for name in named.values},
        )

    def size(self, dimension: int, count: int) -> tuple[int, int]:
        return 3 if self.layers else dimension, count * 2 ** (dimension * self.halvings) * max(1, self.layers)

    def _check(self, cells: Cells) -> None:
        if self.layers and cells.dimension == 3:
            raise self.table.error("extrude", "needs a mesh of two dimensions, and this has three")
        if self.layers and (taken := set(extrusion.ENDS) & set(cells.named_faces)):
            raise self.table.error("extrude", f"makes a boundary {min(taken)!r}, and the mesh already has one")
        dimension, count = self.size(cells.dimension, len(cells.elements))
        # Splitting and connecting take upwards of 100 bytes for each node of each element.
        needed, room = 100 * count * cells.size**dimension, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if count > len(cells.elements) and needed > room:
            problem = f"gives {count:,} elements, which {room / 2**30:,.0f} GiB of memory cannot hold"
            raise self.table.error("refine" if self.halvings else "extrude", problem)

    def _takes(self, name: str, centres: np.ndarray) -> np.ndarray:
        values, named = expressions.evaluate_at(self.trees[name], centres, 0.0), self.table.table("boundaries")
        if not np.all(is_clear := (values == 0) | (values == 1)):
            place = format_point(centres[:, np.argmin(is_clear)])
            raise named.error(name, f'is neither true nor false at {place}; write a comparison, such as "y < 1e-9"')
        if not len(values):
            raise named.error(name, "has no face to name, since the mesh is periodic all round")
        if not values.any():
            box = f"{format_point(centres.min(axis=1))} to {format_point(centres.max(axis=1))}"
            raise named.error(name, f"holds at no open face. Their centres lie from {box}")
        return values == 1

    @property
    def rules(self) -> naming.Rules:
        return {name: partial(self._takes, name) for name in self.trees}

    def applied(self, cells: Cells) -> Cells:
        self._check(cells)
        for _ in range(self.halvings):
            cells = splitting.refined(cells)
        if self.layers:
            cells = extrusion.extruded(cells, self.length, self.layers)
        return cells
