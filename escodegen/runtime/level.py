"""The launches of a stage, for the elements that share a time step: all of them, unless steps are local."""

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np

from escodegen import one_sided_data
from escodegen.compiler import Program
from escodegen.mesh.geometry import coordinates
from escodegen.runtime.boundary import BoundaryKernels
from escodegen.runtime.geometry import Surface
from escodegen.runtime.halo import Halo
from escodegen.runtime.joins import Joins
from escodegen.runtime.phase import Phase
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
        joins: Joins | None,
    ) -> None:
        layout, domain = storage.layout, storage.layout.domain
        # Those with no face here keep their place in a phase, so that all levels share one kernel.
        everyone = {
            name: BoundaryKernels(storage, boundary, surfaces[name], areas[name], number)
            for name, boundary in problem.boundaries.items()
        }
        self.boundaries = {name: kernels for name, kernels in everyone.items() if kernels.work}
        self.timed_data = [kernels.evaluate for kernels in self.boundaries.values() if kernels.evaluate]
        if problem.has_timed_source:
            elements = domain.elements[layout.levels[domain.elements] == number]
            nodal = coordinates(domain.mesh.cells, elements, problem.model.operator.nodes)
            points, twins = (array.reshape(domain.dimension, -1) for array in (nodal, one_sided_data.inside(nodal)))
            target = layout.node_addresses("source", elements), layout.field_stride("source"), storage.values["source"]
            self.timed_data.append(storage.given_data(problem.source, points, twins, *target))

        self.storage, remote = storage, domain.remote_faces
        self.remote_faces = np.setdiff1d(remote[layout.level_of(remote) == number], layout.level_faces)
        shared = ("state", "traces")[: bool(len(self.remote_faces)) * (1 + (problem.model.viscosity is not None))]
        self.halos = {array: self.halo(array, array) for array in shared}
        interior, edge = layout.blocks_of(number)
        if len(interior) * layout.width * domain.node_count < _WORTH_OVERLAPPING:
            interior, edge = range(0), range(interior.start, edge.stop)
        states, fluxes = (
            [kernels.points(f"boundary_{name}") for kernels in everyone.values() if getattr(kernels, name)]
            for name in ("state", "flux")
        )
        fill, trace, *ends = (joins.points(name) if joins else [] for name in ("fill", "trace", "slope", "end"))
        spans, needs = (interior, edge), {"computes_flux": storage.values["needs_no_trace"]}
        self._residual = Phase(storage, (program, "residual"), {}, spans, fill + states, fluxes + trace)
        self._update = Phase(storage, (program, "update"), needs, spans, fill, ends[0] + ends[1])
        self.launches = {"residual": self._residual.launches, "update": self._update.launches}

    def halo(self, array: str, buffer: str) -> Halo:
        """For a buffer that is laid out as that array is."""
        layout = self.storage.layout
        sides = ((self.remote_faces, partial(layout.face_addresses, array, of_ghost=side)) for side in (False, True))
        return Halo(self.storage, buffer, layout.shapes[array][1], layout.field_stride(array), *sides)

    def set_time(self, time: float) -> None:
        for evaluate in self.timed_data:
            evaluate(time=time)

    def residual(
        self, time: float, keep: float, dt: float, weight: float, joins: Collection[str], **numbers: float
    ) -> None:
        """The first half of a stage, with these kernels of `Joins`. `weight` is its share of the step, for the
        tallies.
        """
        self.set_time(time)
        self._residual(self.halos.get("state"), joins, keep=keep, dt=dt, weight=weight * dt, **numbers)

    def update(self, advance: float, dt: float, joins: Collection[str], **numbers: float) -> None:
        self._update(self.halos.get("traces"), joins, advance=advance, dt=dt, **numbers)
