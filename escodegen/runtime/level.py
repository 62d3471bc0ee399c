"""The launches of a stage, for the elements that share a time step: all of them, unless steps are local."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from escodegen import expressions
from escodegen.compiler import Program
from escodegen.mesh.geometry import coordinates
from escodegen.runtime.boundary import BoundaryKernels
from escodegen.runtime.geometry import Surface
from escodegen.runtime.halo import Halo
from escodegen.runtime.problem import Problem
from escodegen.runtime.storage import Storage

_WORTH_OVERLAPPING = 10_000
"""With fewer nodes, a second launch costs more than the wait that it hides."""


class Level:
    def __init__(
        self,
        storage: Storage,
        program: Program,
        problem: Problem,
        surfaces: Mapping[str, Surface],
        areas: Mapping[str, float],
        number: int,
    ) -> None:
        layout, domain = storage.layout, storage.layout.domain
        self.boundaries = {
            name: BoundaryKernels(storage, boundary, surfaces[name], areas[name], number)
            for name, boundary in problem.boundaries.items()
            if np.any(layout.level_of(surfaces[name].faces) == number)
        }
        self.timed_data = [kernels.evaluate for kernels in self.boundaries.values() if kernels.evaluate]
        if any(expressions.depends_on(tree, "t") for tree in problem.source):
            elements = domain.elements[layout.levels[domain.elements] == number]
            points = coordinates(domain.mesh.cells, elements, problem.model.operator.nodes).reshape(
                domain.dimension, -1
            )
            target = layout.node_addresses("source", elements), layout.field_stride("source"), storage.values["source"]
            self.timed_data.append(storage.given_data(problem.source, points, *target))

        self.storage, remote = storage, domain.remote_faces
        self.remote_faces = np.setdiff1d(remote[layout.level_of(remote) == number], layout.level_faces)
        shared = ("state", "traces")[: bool(len(self.remote_faces)) * (1 + (problem.model.viscosity is not None))]
        self.halos = {array: self.halo(array, array) for array in shared}
        interior, edge = layout.blocks_of(number)
        if len(interior) * layout.width * domain.node_count < _WORTH_OVERLAPPING:
            interior, edge = range(0), range(interior.start, edge.stop)
        self.launches = {
            name: [storage.launch(program, name, blocks, values) for blocks in (interior, edge)]
            for name, values in (("residual", {}), ("update", {"computes_flux": storage.values["needs_no_trace"]}))
        }

    def halo(self, array: str, buffer: str) -> Halo:
        """For a buffer that is laid out as that array is."""
        layout = self.storage.layout
        sides = ((self.remote_faces, partial(layout.face_addresses, array, of_ghost=side)) for side in (False, True))
        return Halo(self.storage, buffer, layout.shapes[array][1], layout.field_stride(array), *sides)

    def _overlapped(self, name: str, array: str, **numbers: float) -> None:
        """The interior blocks compute while the others wait for their neighbours' `array`."""
        interior, edge = self.launches[name]
        halo = self.halos.get(array)
        if halo:
            halo.pack()
        interior(**numbers)
        if halo:
            halo.exchange()
        edge(**numbers)

    def set_time(self, time: float) -> None:
        for evaluate in self.timed_data:
            evaluate(time=time)

    def residual(self, time: float, keep: float, dt: float, weight: float = 0.0) -> None:
        """The first half of a stage. `weight` is its share of the step, for the tallies between levels."""
        self.set_time(time)
        for boundary in self.boundaries.values():
            boundary.state()
        self._overlapped("residual", "state", keep=keep, dt=dt, weight=weight * dt)
        for boundary in self.boundaries.values():
            if boundary.flux:
                boundary.flux()

    def update(self, advance: float, dt: float) -> None:
        self._overlapped("update", "traces", advance=advance, dt=dt)
