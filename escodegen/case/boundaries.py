"""What the [boundary.NAME] tables come to, for any system."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from escodegen.case.given import Given
from escodegen.case.table import Table
from escodegen.errors import InputError, suggestion
from escodegen.expressions import depends_on
from escodegen.runtime.problem import Boundary
from escodegen.runtime.surface import Surface

_CROSSINGS = 4
"""An absorbing outflow's default memory, in the times that sound takes across the mesh (Poinsot and Lele's σ = ¼)."""


@dataclass(frozen=True)
class BoundaryCase:
    type: str
    """As the case gives it."""
    kind: str
    """The condition that the kernels are made for."""
    data: list[Given]
    penalty: float = 0.0
    averaging_time: float | None = None
    more_data: tuple[Given, ...] = ()
    """Of tracers. It follows `data` on the device."""

    def for_runtime(self, crossing_time: float) -> Boundary:
        memory = (self.averaging_time or _CROSSINGS * crossing_time) if self.kind == "absorbing_outflow" else 0.0
        return Boundary(self.kind, tuple(item.tree for item in (*self.data, *self.more_data)), self.penalty, memory)

    @property
    def is_adiabatic(self) -> bool:
        return self.type == "wall" and bool(self.data) and self.data[-1].tree == 0

    def values(self, surface: Surface, time: float) -> list[np.ndarray]:
        """The data at (face, point). Raises if they are not physical."""
        points, twins = (np.moveaxis(array, -1, 0) for array in (surface.points, surface.twins))
        return [item.at(points, twins, time) for item in (*self.data, *self.more_data)][: len(self.data)]

    @property
    def is_timed(self) -> bool:
        return any(depends_on(item.tree, "t") for item in (*self.data, *self.more_data))

    def later_times(self, surface: Surface, start: float, end: float) -> list[float]:
        """Some at which to check data that change. They are the same on every rank."""
        count = int(np.clip(4e6 / max(surface.total_count * surface.area.shape[1], 1), 16, 256))
        return uneven_times(start, end, count) if self.is_timed else []


def uneven_times(start: float, end: float, count: int) -> list[float]:
    """No period hides between them."""
    shares = np.arange(1, (count if end > start else 0) + 1) * 0.6180339887498949 % 1
    return (start + (end - start) * np.sort(shares)).tolist()


def check_names(tables: Table, names: Collection[str], periodic: Collection[str], types: Collection[str]) -> None:
    """Every boundary of the mesh has a condition, and every condition a boundary."""
    for name in (name for name in names if re.search(r"[\0-\x08\n-\x1f]", name)):
        raise InputError(
            f"{tables.source}: the boundary {name!r} has a line break or another control character in its name, "
            "which the output files cannot hold"
        )
    for name in tables.values:
        if name not in names:
            why = "is no boundary of the mesh"
            if name in periodic:
                why = (
                    "is periodic (mesh.periodic = false ignores a file's own periodicity), or is inside the fluid, "
                    "where only a wall can be"
                )
            raise InputError(f"{tables.source}: [boundary.{name}]: {name!r} {why}. {suggestion(name, names)}")
    missing = [name for name in names if name not in tables]
    if missing:
        raise InputError(
            f"{tables.source}: no condition for {', '.join(map(repr, missing))}: add [boundary.{missing[0]}] with a "
            f"type ({', '.join(types)}), or a pair in mesh.periodic. The mesh's boundaries are {', '.join(names)}"
        )
