"""The launches of one Runge–Kutta stage, and the kernels that measure the state."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from escodegen import one_sided_data
from escodegen.compiler import Program, Request, Schedule, compiled
from escodegen.compiler.helper import compile_all
from escodegen.compiler.tuning import smaller
from escodegen.mesh.geometry import coordinates
from escodegen.runtime.arrangement import arrange
from escodegen.runtime.boundary import BoundaryKernels
from escodegen.runtime.device import Queue, has_shuffles, overreach, usable_cores
from escodegen.runtime.geometry import Geometry, Surface
from escodegen.runtime.joins import Joins
from escodegen.runtime.level import Level
from escodegen.runtime.problem import Problem
from escodegen.runtime.storage import Storage


class Stage(NamedTuple):
    """increment ← keep·increment + dt·f(t + time·dt, q), and then q ← q + advance·increment."""

    keep: float
    advance: float
    time: float


Bound = TypeVar("Bound")


class Reduction:
    """A kernel that leaves a row of numbers for each element."""

    def __init__(self, storage: Storage, program: Program, name: str, values: Mapping[str, Any]) -> None:
        self.storage, layout = storage, storage.layout
        self._positions = layout.position[layout.domain.elements]
        self.columns = program.kernel(name).columns
        self.shape = (layout.block_count, len(self.columns), layout.width)
        self.results = storage.queue.zeros(int(np.prod(self.shape)), storage.model.dtype)
        self.launch = storage.launch(program, name, range(layout.block_count), {**values, "results": self.results})

    def __call__(self, **numbers: float) -> np.ndarray:
        """(column, element), for the rank's elements in the mesh's order."""
        self.launch(**numbers)
        results = self.storage.queue.read(self.results, self.shape, self.storage.model.dtype)
        return results.transpose(1, 0, 2).reshape(len(self.columns), -1)[:, self._positions].astype(float)


class Solver:
    """`rearrange` replaces the storage and every launch, so keep none of them across it."""

    def __init__(
        self, problem: Problem, geometry: Geometry, surfaces: Mapping[str, Surface], queue: Queue, schedule: Schedule
    ) -> None:
        self.problem, self.geometry, self.surfaces, self.queue = problem, geometry, surfaces, queue
        self.domain, self.ranks, model = geometry.domain, geometry.domain.ranks, problem.model
        if schedule.faces == "auto":
            shuffles = schedule.can_shuffle(model.dtype) and has_shuffles(
                queue.device, schedule.width * model.dtype.itemsize
            )
            schedule = replace(schedule, faces="shuffle" if shuffles else "gather")
        self.schedule = schedule
        requests = self._compile()
        # Only a kernel that has been built says how large its group may be.
        while schedule.target == "gpu":
            programs = [self.program, *map(compiled, requests)]
            if not any(excess := self.ranks.largest(np.any([overreach(queue.device, p) for p in programs], axis=0))):
                break
            self.schedule = smaller(self.schedule, model, *excess)
            requests = self._compile()
        self.parameters = dict(problem.parameters)
        self.areas = {name: float(self.ranks.total(surface.weights.sum())) for name, surface in surfaces.items()}
        self._kept: dict[str, int] = {}
        self._lay_out(np.zeros(self.domain.mesh.element_count, dtype=int), 1)

    def _compile(self) -> list[Request]:
        """Gives all that the run will need beside `program`."""
        problem = self.problem

        def request(template: str, *options: Any) -> Request:
            return Request(template, problem.model, self.schedule.for_kernels(), options)

        main = [
            request("residual", *[True] * problem.has_levels),
            request("update", *[True] * problem.estimates_error),
            request("step_limit", *[True] * problem.is_paced),
            request("diagnostics"),
        ]
        others = [request(*boundary.template) for boundary in problem.boundaries.values()]
        others += [request("levels")] * problem.has_levels + [
            request("probe"),
            request("step_sizes"),
        ] * problem.is_paced
        others += [request(*template) for template in problem.later_templates]
        others += [request(name).for_tangent() for name in ("residual", "update") * problem.is_steady]
        # The other ranks then find the kernels in the cache.
        self.ranks.from_root(lambda: compile_all(main + others, has_spare_core=len(usable_cores()) > 1))
        self.program = Program.joined(map(compiled, main))
        return others

    def _lay_out(self, levels: np.ndarray, count: int) -> None:
        problem, domain = self.problem, self.domain
        self.layout = arrange(domain, problem.model, self.schedule, levels)
        self.storage = storage = Storage(self.queue, problem, self.layout, self.geometry)
        storage.values.update(self.parameters, keep=0.0, dt=0.0, advance=0.0, weight=0.0, error_weight=0.0)
        if problem.source and not problem.has_timed_source:
            points = coordinates(domain.mesh.cells, domain.elements, problem.model.operator.nodes)
            twins = one_sided_data.inside(points)
            storage.write_nodal(
                "source", np.array([one_sided_data.evaluate_at(tree, points, twins, 0.0) for tree in problem.source])
            )
        self.joins = [Joins(storage, self.geometry, number) for number in range(count if count > 1 else 0)]
        self.levels = [
            Level(storage, self.program, problem, self.surfaces, self.areas, number, joins)
            for number, joins in enumerate([*self.joins] or [None])
        ]
        self._bound: dict[Any, Any] = {}

    def rearrange(self, levels: np.ndarray, time: float) -> None:
        """Keep the state, and give each of the rank's elements a level. Neighbours may differ by one."""
        state, memory = self.storage.read_nodal("state"), self.boundary_memory if self.problem.has_memory else None
        kept = {name: self.kept(name) for name in self._kept}
        # The old buffers go before the new ones come.
        del self.storage, self.levels, self.joins, self._bound
        self._lay_out(self.domain.with_neighbours(levels), int(self.ranks.largest(levels.max())) + 1)
        self.storage.write_nodal("state", state)
        self.keep(**kept)
        if memory is not None:
            self.boundary_memory = memory
        self.set_time(time)

    def keep(self, **arrays: np.ndarray) -> None:
        """Put further nodal arrays on the device, which each `rearrange` takes along."""
        for name, values in arrays.items():
            size = self.layout.block_count * self.layout.width * self.domain.node_count * len(values)
            if name not in self.storage.values:
                self.storage.values[name] = self.queue.zeros(size, self.problem.model.dtype)
            self._kept[name] = len(values)
            self.storage.write_nodal(name, values)

    def kept(self, name: str) -> np.ndarray:
        return self.storage.read_nodal(name, self._kept[name])

    def bound(self, key: Any, bind: Callable[[], Bound]) -> Bound:
        """A launch or a reduction that is made on its first use, and again after each `rearrange`."""
        if key not in self._bound:
            self._bound[key] = bind()
        return self._bound[key]

    def set_parameter(self, name: str, value: float) -> None:
        self.parameters[name] = value
        self.storage.set_number(name, value)

    @property
    def _with_memory(self) -> list[BoundaryKernels]:
        return [part for level in self.levels for part in level.boundaries.values() if part.boundary.memory_time]

    def remember(self, dt: float) -> None:
        """Let the boundaries' running means take in the state, as that of the last `dt`."""
        for part in self._with_memory:
            part.remember(share=-math.expm1(-dt / part.boundary.memory_time))

    @property
    def boundary_memory(self) -> np.ndarray:
        """(side, element, point): those means, and zero on all other faces."""
        result = np.zeros((self.domain.face_count, len(self.domain.elements), self.domain.face_size))
        for part in self._with_memory:
            result[part.memory_places] = self.queue.read(
                part.values["memory"], (len(part.work),), self.problem.model.dtype
            )
        return result

    @boundary_memory.setter
    def boundary_memory(self, values: np.ndarray) -> None:
        for part in self._with_memory:
            self.queue.write(part.values["memory"], values[part.memory_places].astype(self.problem.model.dtype))

    def set_time(self, time: float) -> None:
        for level in self.levels:
            level.set_time(time)

    def stage(self, stage: Stage, time: float, dt: float, error_weight: float = 0.0) -> None:
        """Of every element, with one step for all. Any error estimate gains that multiple of the increment."""
        self.joint_stage(stage, time + stage.time * dt, [dt] * len(self.levels), error_weight)

    def joint_stage(
        self,
        stage: Stage,
        time: float,
        steps: Sequence[float],
        error_weight: float,
        weight: float = 0.0,
        in_slower: float = 0.0,
        damping: float | None = None,
    ) -> None:
        """Of the first levels, one for each of `steps`, whose states are all at `time` and so meet exactly.

        The next level, if there is one, is `in_slower` of the way through its own step. With a `damping`, the stage
        begins their steps, and leaves its slopes on their faces.
        """
        joins, fractions = self.joins[: len(steps)], [0.0] * (len(steps) - 1) + [in_slower]
        is_viscous = self.problem.model.viscosity is not None
        for join, fraction in zip(joins, fractions, strict=False):
            join.start(in_slower=fraction)
        for join in joins:
            join.share()
        for level, dt, fraction in zip(self.levels, steps, fractions, strict=False):
            level.residual(
                time, stage.keep, dt, weight, ("level_fill", "level_trace"), in_slower=fraction, in_faster=0.0
            )
        for join in joins * is_viscous:
            join.share()
        kernels = ["level_fill"] * is_viscous + ["level_slope"] * (damping is not None)
        for level, dt, fraction in zip(self.levels, steps, fractions, strict=False):
            level.update(
                stage.advance,
                dt,
                kernels,
                keep=stage.keep,
                error_weight=error_weight,
                in_slower=fraction,
                in_faster=0.0,
                share=stage.advance,
                damping=damping or 0.0,
            )

    def residual(self, time: float) -> None:
        """Leave J·dq/dt in the increment, which is free between steps."""
        self.queue.clear(self.storage.values["increment"])
        self.stage(Stage(0.0, 0.0, 0.0), time, 1.0)

    def advance(self, amount: float) -> None:
        """Complete a stage that was taken with `advance` = 0."""
        for level in self.levels:
            for launch in level.launches["update"]:
                launch(advance=amount, dt=0.0, keep=1.0, error_weight=0.0)

    def begin_step(self) -> None:
        """Keep the state, which `undo_step` can bring back until the next `integrals`."""
        self.queue.copy(self.storage.values["previous"], self.storage.values["state"])

    def undo_step(self) -> None:
        self.queue.copy(self.storage.values["state"], self.storage.values["previous"])
        # A NaN that the step left would survive its product with zero.
        for name in ("increment", "records"):
            self.queue.clear(self.storage.values[name])

    def integrals(self) -> dict[str, float]:
        """Volume integrals for the state of the last `residual`. Leaves the derived fields in "previous"."""
        derived = {"derived": self.storage.values["previous"]}
        reduction = self.bound("diagnostics", lambda: Reduction(self.storage, self.program, "diagnostics", derived))
        return dict(zip(reduction.columns, self.ranks.total(reduction(**self.parameters).sum(axis=1)), strict=True))

    def report(self, name: str) -> dict[str, np.ndarray]:
        """A boundary's quantities at (face, point), for the state of the last `residual`."""
        columns = self.storage.program(*self.problem.boundaries[name].template).kernels[-1].columns
        results = np.empty((*self.surfaces[name].area.shape, len(columns)))
        for level in self.levels:
            if name in level.boundaries:
                level.boundaries[name].report(results)
        return dict(zip(columns, np.moveaxis(results, -1, 0), strict=True))
