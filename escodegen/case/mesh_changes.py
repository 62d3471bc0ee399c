"""The keys of [mesh] that merge, curve, grade, refine and extrude a mesh, name its faces, and refine it in places."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from escodegen import expressions, files
from escodegen.case.table import Table
from escodegen.errors import suggestion
from escodegen.expressions import Tree
from escodegen.mesh import extrusion, geometry, halving, naming, splitting
from escodegen.mesh.cells import Cells, format_point
from escodegen.mesh.kinks import Sharpness
from escodegen.mesh.mesh import Mesh
from escodegen.runtime.memory import machine_bytes

_HIGHEST_GEOMETRY = 8
_USUAL = Sharpness()
_SAMPLES = np.linspace(-0.96, 0.96, 5)
"""Where a cell is tested for being in a region. One that only touches the region is not."""


def boundary_name(table: Table, key: str) -> str:
    """An unnamed physical group goes by its number, with or without quotes."""
    value = table.get(key)
    return str(value) if type(value) is int else files.canonical_name(table.text(key))


def check_room(table: Table, key: str, count: int, nodes_each: int) -> None:
    room = machine_bytes()
    # Splitting and connecting take upwards of 100 bytes for each node of each element.
    if 100 * count * nodes_each > room:
        raise table.error(key, f"gives {count:,} elements, which {room / 2**30:,.0f} GiB of memory cannot hold")


def _holds(table: Table, key: str, tree: Tree, points: np.ndarray) -> np.ndarray:
    """At `points` (axis, point)."""
    values = expressions.evaluate_at(tree, points, 0.0)
    if not np.all(is_clear := (values == 0) | (values == 1)):
        place = format_point(points[:, np.argmin(is_clear)])
        raise table.error(key, f'is neither true nor false at {place}; write a comparison, such as "y < 1e-9"')
    return values == 1


def _cells_within(cells: Cells, table: Table, key: str, tree: Tree) -> np.ndarray:
    count, dimension = len(cells.elements), cells.dimension

    def has_point(part: slice) -> np.ndarray:
        points = geometry.coordinates(cells, np.arange(part.start, part.stop), _SAMPLES)
        return _holds(table, key, tree, points.reshape(dimension, -1)).reshape(points.shape[1], -1).max(axis=1)

    found = geometry.fill(np.empty(count, bool), has_point, len(_SAMPLES) ** dimension)
    if not found.any():
        corners = cells.positions(np.unique(cells.corners))
        box = f"{format_point(corners.min(axis=0))} to {format_point(corners.max(axis=0))}"
        raise table.error(key, f"holds in no cell, or in too small a part of one. The mesh reaches from {box}")
    return found


@dataclass(frozen=True)
class Changes:
    table: Table
    halvings: int
    layers: int
    """0 if it is not extruded."""
    length: float
    is_periodic: bool
    trees: dict[str, Tree]
    merges: int = 0
    """How often cells are joined, two to a side."""
    curved: tuple[str, ...] = ()
    corner_layers: int = 0
    sharpness: Sharpness = _USUAL
    regions: tuple[tuple[Table, str, Tree], ...] = ()
    """Of `refine_where`, each with its table and key."""

    @classmethod
    def read(cls, table: Table) -> "Changes":
        layers, named = table.table("extrude").allow("length", "layers", "periodic"), table.table("boundaries")
        if (merge := table.integer("merge", 1)) not in (1, 2, 4):
            raise table.error("merge", "must be 2 or 4")
        curved: list[str] = []
        if "curve" in table:
            listed = table.items("curve") if isinstance(table.get("curve"), list) else None
            curved = (
                [boundary_name(listed, key) for key in listed.values] if listed else [boundary_name(table, "curve")]
            )
        if "corner_angle" in table and {"curve", "corners", "merge"}.isdisjoint(table.values):
            raise table.error("corner_angle", "has no effect without mesh.curve, mesh.corners or mesh.merge")
        places, keys = table, ["refine_where"] * ("refine_where" in table)
        if isinstance(table.get("refine_where", None), list):
            places = table.items("refine_where")
            keys = list(places.values)
        return cls(
            table,
            table.integer("refine", 0, least=0, most=15),
            layers.integer("layers", 1) if "extrude" in table else 0,
            layers.number("length", least=1e-30, most=1e30) if "extrude" in table else 0.0,
            layers.flag("periodic", False),
            {name: named.expression(name, variables=("x", "y", "z")) for name in named.values},
            merge // 2,
            tuple(dict.fromkeys(curved)),
            table.integer("corners", 0, least=0, most=20),
            Sharpness(table.number("corner_angle", _USUAL.degrees, above=0, most=120), "corner_angle" not in table),
            tuple((places, key, places.expression(key, variables=("x", "y", "z"))) for key in keys),
        )

    def size(self, dimension: int, count: int) -> tuple[int, int]:
        return 3 if self.layers else dimension, int(count * 2 ** (dimension * (self.halvings - self.merges))) * max(
            1, self.layers
        )

    def _check(self, cells: Cells) -> None:
        if self.layers and cells.dimension == 3:
            raise self.table.error("extrude", "needs a mesh of two dimensions, and this has three")
        if self.layers and (taken := set(extrusion.ENDS) & set(cells.named_faces)):
            raise self.table.error("extrude", f"makes a boundary {min(taken)!r}, and the mesh already has one")
        dimension, count = replace(self, merges=0).size(cells.dimension, len(cells.elements))
        if count > len(cells.elements):
            check_room(self.table, "refine" if self.halvings else "extrude", count, cells.size**dimension)

    def _takes(self, name: str, centres: np.ndarray) -> np.ndarray:
        named = self.table.table("boundaries")
        values = _holds(named, name, self.trees[name], centres)
        if not len(values):
            raise named.error(name, "has no face to name, since the mesh is periodic all round")
        if not values.any():
            box = f"{format_point(centres.min(axis=1))} to {format_point(centres.max(axis=1))}"
            raise named.error(name, f"holds at no open face. Their centres lie from {box}")
        return values

    @property
    def rules(self) -> naming.Rules:
        return {name: partial(self._takes, name) for name in self.trees}

    def _reshaped(
        self, cells: Cells, connected: Callable[[Cells], Mesh], types: Mapping[str, str], order: int
    ) -> Cells:
        from escodegen.mesh import curving, grading, merging

        wanted = f"{self.table.source}: mesh.merge = {2 * self.merges}"
        if self.merges and (cells.size - 1) * 2**self.merges > _HIGHEST_GEOMETRY:
            raise self.table.error(
                "merge",
                f"would give cells of order {(cells.size - 1) * 2**self.merges}; the most is {_HIGHEST_GEOMETRY}",
            )
        if self.merges:
            cells = merging.merged(cells, connected, self.merges, self.sharpness, order, wanted)
        if self.curved:
            mesh = connected(cells)
            for name in set(self.curved) - set(mesh.graph.boundaries):
                raise self.table.error(
                    "curve", f"names {name!r}, which is no boundary. {suggestion(name, mesh.graph.boundaries)}"
                )
            if cells.warp:
                raise self.table.error("curve", "has no effect on a box with a map, whose cells follow the map already")
            cells = curving.curved(mesh, list(self.curved), self.sharpness)
        if self.corner_layers:
            cells = grading.graded(connected(cells), types, self.corner_layers, self.sharpness.degrees)
        return cells

    def applied(
        self, cells: Cells, connected: Callable[[Cells, naming.Rules], Mesh], types: Mapping[str, str], order: int
    ) -> Cells:
        if self.merges or self.curved or self.corner_layers:
            if cells.has_hanging_faces:
                key = "merge" if self.merges else "curve" if self.curved else "corners"
                raise self.table.error(key, f"needs a conforming mesh, and {cells.source} has hanging faces")
            # A rule in z is for the extruded mesh.
            rules = {
                name: rule
                for name, rule in self.rules.items()
                if not (self.layers and expressions.depends_on(self.trees[name], "z"))
            }
            cells = self._reshaped(cells, lambda own: connected(own, rules), types, order)
        self._check(cells)
        for _ in range(self.halvings):
            cells = splitting.refined(cells)
        if self.layers:
            cells = extrusion.extruded(cells, self.length, self.layers)
        return cells

    def refined_in_places(self, mesh: Mesh) -> Mesh:
        for table, key, tree in self.regions:
            marks = _cells_within(mesh.cells, table, key, tree)[:, None].repeat(mesh.dimension, axis=1)
            # A neighbour follows along all its axes too, and so keeps its shape.
            while not np.array_equal(wider := halving.balanced(mesh, marks).any(axis=1), marks[:, 0]):
                marks[wider] = True
            check_room(table, key, int((2 ** marks.sum(axis=1)).sum()), mesh.cells.elements.shape[1])
            mesh = halving.halved(mesh, marks)
        return mesh
