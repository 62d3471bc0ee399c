"""The launches of one Runge–Kutta stage, and the kernels that measure the state."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from escodegen import expressions
from escodegen.compiler import Program
from escodegen.compiler.helper import compile_all
from escodegen.mesh.geometry import coordinates
from escodegen.runtime.boundary import BoundaryKernels
from escodegen.runtime.device import Launch, Queue, usable_cores
from escodegen.runtime.geometry import Geometry, Surface
from escodegen.runtime.halo import Halo
from escodegen.runtime.problem import Problem
from escodegen.runtime.ranks import Ranks
from escodegen.runtime.storage import Storage

ELEMENT_TEMPLATES = ("residual", "update", "step_limit", "diagnostics")


class Stage(NamedTuple):
    """increment ← keep·increment + dt·f(t + time·dt, q), and then q ← q + advance·increment."""

    keep: float
    advance: float
    time: float


class Reduction:
    """A kernel that leaves a row of numbers for each element."""

    def __init__(self, storage: Storage, program: Program, name: str, values: Mapping[str, Any]) -> None:
        self.storage, layout = storage, storage.layout
        self.columns = program.kernel(name).columns
        self.shape = (layout.block_count, len(self.columns), layout.width)
        self.results = storage.queue.zeros(int(np.prod(self.shape)), storage.model.dtype)
        self.launch = storage.launch(program, name, range(layout.block_count), {**values, "results": self.results})

    def __call__(self, **numbers: float) -> np.ndarray:
        """(column, element), in the order of the slots."""
        self.launch(**numbers)
        results = self.storage.queue.read(self.results, self.shape, self.storage.model.dtype)
        return results.transpose(1, 0, 2)[:, self.storage.layout.is_real].astype(float)


class Solver:
    def __init__(
        self,
        problem: Problem,
        geometry: Geometry,
        surfaces: Mapping[str, Surface],
        queue: Queue,
        ranks: Ranks,
    ) -> None:
        self.problem, self.geometry, self.ranks, self.queue = problem, geometry, ranks, queue
        self.layout = layout = geometry.layout
        self.storage = storage = Storage(queue, problem.model, layout, geometry, problem.ldg_bias)
        requests = [storage.request(name) for name in ELEMENT_TEMPLATES]
        requests += [storage.request("boundary", boundary.kind) for boundary in problem.boundaries.values()]
        # The other ranks then find the kernels in the cache.
        ranks.from_root(lambda: compile_all(requests, has_spare_core=len(usable_cores()) > 1))
        self.program = Program.joined(map(storage.program, ELEMENT_TEMPLATES))
        storage.values.update(problem.parameters, keep=0.0, dt=0.0, advance=0.0)
        self.boundaries = {
            name: BoundaryKernels(storage, storage.program("boundary", boundary.kind), boundary, surfaces[name])
            for name, boundary in problem.boundaries.items()
        }
        self.timed_data = [kernels.evaluate for kernels in self.boundaries.values() if kernels.evaluate]
        if problem.source:
            self._set_up_source()

        exchanged = ("state", "traces")[: 1 + (problem.model.viscosity is not None)]
        self.halos = {array: Halo(storage, ranks, array) for array in exchanged if len(layout.remote_faces)}
        ranges = range(layout.interior_count), range(layout.interior_count, layout.block_count)
        self.launches = {
            name: [storage.launch(self.program, name, blocks) for blocks in ranges] for name in ("residual", "update")
        }

    def _set_up_source(self) -> None:
        layout, storage, trees = self.layout, self.storage, self.problem.source
        points = coordinates(layout.mesh.cells, layout.elements, self.problem.model.operator.nodes)
        if any(expressions.depends_on(tree, "t") for tree in trees):
            addresses = layout.addresses("source", layout.position[layout.elements], np.arange(layout.node_count))
            target = layout.field_stride("source"), storage.values["source"]
            self.timed_data.append(storage.given_data(trees, points.reshape(len(points), -1), addresses, *target))
        else:
            storage.write_nodal("source", np.array([expressions.evaluate_at(tree, points, 0.0) for tree in trees]))

    def _overlapped(self, launches: list[Launch], array: str, **numbers: float) -> None:
        """The interior blocks compute while the others wait for their neighbours' `array`."""
        interior, edge = launches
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

    def stage(self, stage: Stage, time: float, dt: float) -> None:
        self.set_time(time + stage.time * dt)
        for boundary in self.boundaries.values():
            boundary.state()
        self._overlapped(self.launches["residual"], "state", keep=stage.keep, dt=dt)
        for boundary in self.boundaries.values():
            if boundary.flux:
                boundary.flux()
        self._overlapped(self.launches["update"], "traces", advance=stage.advance, dt=dt)

    def residual(self, time: float) -> None:
        """Leave J·dq/dt in the increment, which is free between steps."""
        self.queue.clear(self.storage.values["increment"])
        self.stage(Stage(0.0, 0.0, 0.0), time, 1.0)

    def advance(self, amount: float) -> None:
        """Complete a stage that was taken with `advance` = 0."""
        for launch in self.launches["update"]:
            launch(advance=amount, dt=0.0)

    def begin_step(self) -> None:
        """Keep the state, which `undo_step` can bring back until the next `integrals`."""
        self.queue.copy(self.storage.values["previous"], self.storage.values["state"])

    def undo_step(self) -> None:
        self.queue.copy(self.storage.values["state"], self.storage.values["previous"])
        self.queue.clear(self.storage.values["increment"])

    @cached_property
    def _diagnostics(self) -> Reduction:
        return Reduction(self.storage, self.program, "diagnostics", {"derived": self.storage.values["previous"]})

    def integrals(self) -> dict[str, float]:
        """Volume integrals for the state of the last `residual`. Leaves the derived fields in "previous"."""
        return dict(zip(self._diagnostics.columns, self.ranks.total(self._diagnostics().sum(axis=1)), strict=True))
