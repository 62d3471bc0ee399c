"""The [boundary.NAME] tables."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from escodegen.case.fluid import STATE_KEYS, Fluid, Given, given, given_vector
from escodegen.case.table import Table
from escodegen.errors import InputError, suggestion
from escodegen.mesh.cells import format_point
from escodegen.runtime.geometry import Surface
from escodegen.runtime.problem import Boundary

_THERMAL = ("heat_entropy_flow", "heat_flux", "temperature")
KEYS = {
    "wall": (*_THERMAL, "velocity", "method", "penalty"),
    "slip": (),
    "farfield": STATE_KEYS,
    "inflow": (*STATE_KEYS, "penalty"),
    "outflow": ("pressure",),
}


@dataclass(frozen=True)
class BoundaryCase:
    type: str
    kind: str
    data: list[Given]
    penalty: float = 0.0

    @property
    def for_runtime(self) -> Boundary:
        return Boundary(self.kind, tuple(item.tree for item in self.data), self.penalty)

    def check(self, surface: Surface, time: float) -> None:
        values = [item.at(np.moveaxis(surface.points, -1, 0), time) for item in self.data]
        if self.type == "wall" and values and len(surface.faces):
            velocity = np.stack(values[:-1], axis=-1)
            through = np.average((velocity * surface.normals).sum(axis=-1), axis=1, weights=surface.weights)
            worst = int(np.argmax(np.abs(through)))
            # The facets of a curved wall leave a little.
            if abs(through[worst]) > 0.1 * np.abs(velocity).max():
                place = format_point(surface.points[worst].mean(axis=0))
                raise self.data[0].table.error("velocity", f"must lie along the wall, and crosses it at {place}")


def _wall(table: Table, fluid: Fluid, dimension: int) -> BoundaryCase:
    thermal = table.at_most_one(*_THERMAL) or _THERMAL[0]
    velocity = given_vector(table, "velocity", (0.0,) * dimension)
    data = [*velocity, given(table, thermal, 0.0, "positive" if thermal == "temperature" else "finite")]
    moves = any(item.tree != 0 for item in velocity)
    method = table.choice("method", ["sat", "conservative"], "conservative" if moves else "sat")
    if method == "sat" and moves and thermal != "temperature":
        raise table.error("method", 'is entropy stable only on a wall at rest; a moving wall needs "conservative"')
    penalty = table.number("penalty", 1.0, least=0)
    if fluid.viscosity is None:
        if moves or data[-1].tree != 0:
            raise table.error("velocity" if moves else thermal, "has no effect without gas.viscosity")
        return BoundaryCase("wall", "slip", [])
    kind = {"heat_entropy_flow": method, "heat_flux": f"{method}_heat_flux", "temperature": "isothermal"}[thermal]
    return BoundaryCase("wall", kind, data, penalty)


def read_boundary(table: Table, fluid: Fluid, dimension: int) -> BoundaryCase:
    kind = table.choice("type", list(KEYS))
    if kind == "wall":
        return _wall(table, fluid, dimension)
    if kind == "slip":
        return BoundaryCase(kind, kind, [])
    if kind == "outflow":
        stream = fluid.freestream
        if stream is None:
            table.get("pressure")
        default = stream.density * fluid.parameters["gas_constant"] * stream.temperature if stream else 0.0
        return BoundaryCase(kind, kind, [given(table, "pressure", default, "positive")])
    penalty = table.number("penalty", 1.0, least=0) if kind == "inflow" else 0.0
    return BoundaryCase(kind, kind, fluid.state(table, dimension), penalty)


def check_names(tables: Table, names: Collection[str], periodic: Collection[str]) -> None:
    """Every boundary of the mesh has a condition, and every condition a boundary."""
    for name in tables.values:
        if name not in names:
            why = "is no boundary of the mesh"
            if name in periodic:
                why = "is periodic or inside the fluid (mesh.periodic = false ignores a file's own periodicity)"
            raise InputError(f"{tables.source}: [boundary.{name}]: {name!r} {why}. {suggestion(name, names)}")
    missing = [name for name in names if name not in tables]
    if missing:
        raise InputError(
            f"{tables.source}: no condition for {', '.join(map(repr, missing))}: add [boundary.{missing[0]}] with a "
            f"type ({', '.join(KEYS)}), or a pair in mesh.periodic. The mesh's boundaries are {', '.join(names)}"
        )
