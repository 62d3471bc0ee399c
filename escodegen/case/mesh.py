"""The [mesh] table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from escodegen import expressions, files
from escodegen.case.mesh_changes import Changes, boundary_name, check_room
from escodegen.case.table import Table
from escodegen.errors import InputError
from escodegen.expressions import Tree
from escodegen.mesh import extrusion, formats, halving
from escodegen.mesh.box import box, check_periodic_warp
from escodegen.mesh.cells import Cells, format_point
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.naming import Rules


def _warp(trees: tuple[Tree, ...], source: str, points: np.ndarray) -> np.ndarray:
    moved = np.array([expressions.evaluate_at(tree, points, 0.0) for tree in trees])
    is_finite = np.isfinite(moved).all(axis=0)
    if not is_finite.all():
        raise InputError(f"{source}: mesh.box.map has no finite value at {format_point(points[:, ~is_finite][:, 0])}")
    return moved


@dataclass(frozen=True)
class _Box:
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    counts: tuple[int, ...]
    periodic: tuple[str, ...]
    trees: tuple[Tree, ...]

    @classmethod
    def strip(cls, table: Table, halvings: int) -> "_Box":
        """An interval, as one periodic row of cells of height 1. Its keys need not be lists."""
        values = {key: value if isinstance(value, list) else [value] for key, value in table.values.items()}
        if isinstance(table.get("periodic", None), bool):
            values["periodic"] = ["x"] * table.get("periodic")
        line = cls.read(Table(table.source, table.path, values, table.constants), (1,))
        counts, trees = (line.counts[0] * 2**halvings, 1), (*line.trees, "y") if line.trees else ()
        return cls((*line.lower, 0.0), (*line.upper, 1.0), counts, (*line.periodic, "y"), trees)

    @classmethod
    def read(cls, table: Table, dimensions: tuple[int, ...] = (2, 3)) -> "_Box":
        table.allow("lower", "upper", "cells", "periodic", "map")
        cells = table.items("cells")
        dimension = len(cells.values)
        if dimension not in dimensions:
            raise table.error(
                "cells", f"must have {' or '.join(map(str, dimensions))} entries".replace("1 entries", "1 entry")
            )
        lower, upper = table.point("lower", dimension), table.point("upper", dimension)
        if not all(a < b for a, b in zip(lower, upper, strict=True)):
            raise table.error("upper", f"must exceed {table.name('lower')} along every axis")
        periodic: list[str] = []
        if "periodic" in table:
            axes = table.items("periodic")
            periodic = [axes.choice(key, list("xyz"[:dimension])) for key in axes.values]
        counts = tuple(cells.integer(key) for key in cells.values)
        return cls(lower, upper, counts, tuple(dict.fromkeys(periodic)), table.vector("map", dimension, ()))


@dataclass(frozen=True)
class MeshSource:
    source: str
    file: Path | None
    box: _Box | None
    pairs: tuple[tuple[str, str], ...]
    use_file_periodicity: bool
    scale: float
    changes: Changes
    types: Mapping[str, str]
    """Of the boundaries that the case gives a condition."""
    order: int = 3
    """The run's, at whose nodes merged cells must be valid."""
    splits: tuple[Sequence[int], ...] = ()
    """What each cycle of an adaptation has halved since: places in the flat array (element, axis)."""

    @classmethod
    def read(
        cls, table: Table, folder: Path, types: Mapping[str, str] | None = None, is_line: bool = False
    ) -> "MeshSource":
        table.allow(
            "file",
            "box",
            "periodic",
            "scale",
            "refine",
            "refine_where",
            "extrude",
            "boundaries",
            "curve",
            "merge",
            "corners",
            "corner_angle",
        )
        kind = table.at_most_one("file", "box")
        if kind is None:
            raise table.error("file", "or mesh.box is required")
        pairs = []
        if not isinstance(table.get("periodic", True), bool):
            listed = table.items("periodic")
            pairs = [
                (boundary_name(p, "0"), boundary_name(p, "1")) for p in (listed.items(k, 2) for k in listed.values)
            ]
        file = None
        if kind == "file":
            file = files.find(folder, table.text("file"))
            if not file.is_file():
                formats.refuse_openfoam(file)
                raise table.error("file", f"is not a file: looked for {file}")
        changes, shape = Changes.read(table), None
        if is_line:
            for key in table.values.keys() - {"box", "refine", "periodic"}:
                raise table.error(key, "cannot be used in one dimension; give an interval as mesh.box")
            shape, changes = _Box.strip(table.table("box"), changes.halvings), replace(changes, halvings=0)
        elif kind == "box":
            shape = _Box.read(table.table("box"))
        follows_file, scale = (
            table.get("periodic", True) is not False,
            table.number("scale", 1.0, least=1e-30, most=1e30),
        )
        return cls(table.source, file, shape, tuple(pairs), follows_file, scale, changes, types or {})

    @property
    def box_size(self) -> tuple[int, int] | None:
        """The dimension and the number of elements, which are known before a box is built."""
        return self.changes.size(len(self.box.counts), math.prod(self.box.counts)) if self.box else None

    def _cells(self) -> tuple[Cells, list[tuple[str, str]]]:
        if self.box is None:
            assert self.file is not None
            return formats.read(self.file), list(self.pairs)
        check_room(self.changes.table.table("box"), "cells", math.prod(self.box.counts), 2 ** len(self.box.counts))
        warp = partial(_warp, self.box.trees, self.source) if self.box.trees else None
        cells = box(self.box.lower, self.box.upper, self.box.counts, warp, self.source)
        pairs = [*((f"{axis}min", f"{axis}max") for axis in self.box.periodic), *self.pairs]
        for first, _ in pairs:
            if first in cells.named_faces:
                check_periodic_warp(cells, "xyz".index(first[0]))
        return cells, pairs

    def build(self) -> Mesh:
        cells, pairs = self._cells()

        def connected(own: Cells, rules: Rules) -> Mesh:
            return Mesh.from_cells(own, pairs, self.use_file_periodicity, self.types, rules)

        cells = self.changes.applied(cells.scaled(self.scale), connected, self.types, self.order)
        pairs += [extrusion.ENDS] if self.changes.is_periodic else []
        mesh = self.changes.refined_in_places(connected(cells, self.changes.rules))
        for places in self.splits:
            mesh = halving.halved(mesh, halving.marks_at(mesh, places))
        return mesh
