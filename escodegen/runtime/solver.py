"""A problem on a device: its Runge–Kutta stage, its registers, and any other kernel on its elements."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from escodegen import one_sided_data
from escodegen.compiler import Request, Schedule, compiled
from escodegen.compiler.fusion import as_functions
from escodegen.compiler.helper import compile_all
from escodegen.compiler.records import derived_blocks
from escodegen.compiler.tuning import smaller
from escodegen.mesh.geometry import coordinates
from escodegen.runtime import passes
from escodegen.runtime.arrangement import arrange
from escodegen.runtime.device import Queue, has_shuffles, overreach, usable_cores
from escodegen.runtime.faces import BoundaryFaces, HangingFaces, LevelInterfaces, RankFaces
from escodegen.runtime.faces.conforming import FaceTables
from escodegen.runtime.geometry import Geometry
from escodegen.runtime.level import Level, plan_for
from escodegen.runtime.problem import Problem
from escodegen.runtime.registers import Registers
from escodegen.runtime.replay import Replay
from escodegen.runtime.stage import Call, Plan
from escodegen.runtime.storage import Storage
from escodegen.runtime.surface import Surface


class Stage(NamedTuple):
    """increment ← keep·increment + dt·f(t + time·dt, q), and then q ← q + advance·increment."""

    keep: float
    advance: float
    time: float


class _OnElements:
    """A kernel on all blocks, and the row of numbers that it may leave for each element."""

    def __init__(self, storage: Storage, call: Call) -> None:
        self.storage, layout = storage, storage.layout
        self._positions = layout.position[layout.domain.elements]
        self.columns = call.program.kernel(call.name).columns
        self.shape = (layout.block_count, len(self.columns), layout.width)
        self.results = storage.queue.zeros(math.prod(self.shape), storage.model.dtype)
        self.call = replace(call, values={**call.values, "results": self.results})
        self.launch = storage.bind(self.call)

    def start_reading(self) -> Callable[[], dict[str, np.ndarray]]:
        """What this gives waits for the columns, if it must."""
        results = np.empty(self.shape, self.storage.model.dtype)
        event = self.storage.queue.start_reading(self.results, results) if self.columns else None

        def columns() -> dict[str, np.ndarray]:
            if event:
                event.wait()
            rows = results.transpose(1, 0, 2).reshape(len(self.columns), self.shape[0] * self.shape[2])
            return dict(zip(self.columns, rows.take(self._positions, axis=1).astype(float, copy=False), strict=True))

        return columns


class Solver:
    """Its `storage`, `layout` and `queue` are for this folder alone. `rearrange` replaces the first two."""

    def __init__(
        self, problem: Problem, geometry: Geometry, surfaces: Mapping[str, Surface], queue: Queue, schedule: Schedule
    ) -> None:
        self.problem, self.geometry, self.surfaces, self.queue = problem, geometry, surfaces, queue
        self.device = queue.device
        self.domain, self.ranks, model = geometry.domain, geometry.domain.ranks, problem.model
        if schedule.faces == "auto":
            shuffles = schedule.can_shuffle(model.dtype) and has_shuffles(
                queue.device, schedule.width * model.dtype.itemsize
            )
            schedule = replace(schedule, faces="shuffle" if shuffles else "gather")
        self.schedule = schedule
        # Only a kernel that has been built says how large its group may be.
        while schedule.target == "gpu":
            too_large = np.any([overreach(queue.device, compiled(request)) for request in self._compile()], axis=0)
            if not any(excess := self.ranks.largest(too_large)):
                break
            self.schedule = smaller(self.schedule, model, *excess)
        self.parameters = dict(problem.parameters)
        self.registers = Registers(problem.estimates_error)
        self._lay_out(np.zeros(self.domain.mesh.element_count, dtype=int), 1)

    def _compile(self) -> list[Request]:
        """Gives all that the run will need."""
        problem = self.problem
        on_faces: list[tuple[Any, ...]] = [boundary.template for boundary in problem.boundaries.values()]
        on_faces += [("levels",)] if problem.has_levels else []
        templates: list[tuple[Any, ...]] = [
            (name, *problem.options_of(name)) for name in ("residual", "update", "step_limit")
        ]
        templates += [("source_gradients",)] if problem.model.source_gradients else []
        templates += [("hanging",)] if problem.has_hanging_faces else []
        templates += [("diagnostics",), *on_faces, *problem.later_templates]
        requests = [Request(name, problem.model, self.schedule.for_kernels(), tuple(rest)) for name, *rest in templates]
        fusible = (request for request in requests if (request.template, *request.options) in on_faces)
        functions = list(map(as_functions, fusible)) if self.schedule.target == "cpu" else []
        # The other ranks then find the kernels in the cache.
        self.ranks.from_root(lambda: compile_all(requests + functions, has_spare_core=len(usable_cores()) > 1))
        return requests

    def _lay_out(self, levels: np.ndarray, count: int) -> None:
        problem, domain = self.problem, self.domain
        self.layout = arrange(domain, problem.model, self.schedule, levels)
        self.storage = storage = Storage(self.queue, problem.model, self.layout)
        self.registers.place_in(storage)
        storage.values.update(self.parameters)
        found, *others = set(self.ranks.collect(self.geometry.upload(storage)))
        # A user's transformation names the loops of the general kernel.
        may_align = self.schedule.target == "cpu" and self.schedule.aligned and not problem.model.transform
        self.problem = replace(problem, axes=found if may_align and not others else ())
        # A driver fails to build once the disk is full, so none waits for its first use. The stage's are bound below.
        for request in self._compile():
            if request.template not in ("residual", "update") and not request.functions:
                self.queue.build(compiled(request))
        interfaces = LevelInterfaces(storage, self.geometry.surface, count)
        FaceTables(self.layout).upload(storage, problem.ldg_bias, interfaces.slots)
        self.boundaries = BoundaryFaces(storage, problem.boundaries, self.surfaces)
        hanging = [HangingFaces(storage, self.geometry.mortars)] if self.geometry.mortars else []
        self._groups = RankFaces(storage), *hanging, self.boundaries, interfaces
        if problem.source and (problem.nodal_arrays or not problem.has_timed_source):
            points = coordinates(domain.mesh.cells, domain.elements, problem.model.operator.nodes)
            twins = one_sided_data.inside(points)
            data = [one_sided_data.evaluate_at(tree, points, twins, 0.0) for tree in problem.source]
            storage.write_nodal("source", np.array([*data, *problem.nodal_arrays]))
        self.level_count, self.element_levels = count, levels[domain.elements]
        self.levels = [Level(plan, storage) for plan in passes.fused(self.plans(), storage)]
        self._replays: dict[Hashable, Replay] = {}
        self._bound: dict[tuple[Any, ...], _OnElements] = {}
        room = min(derived_blocks(problem.model, self.schedule), self.layout.block_count)
        storage.allocate("derived", room * self.layout.block_size("state"))

    def plans(self, with_estimate: bool = True, for_any_cells: bool = False) -> list[Plan]:
        """For each level, before any pass. Only a run's steps need the estimate of their error."""
        problem = self.problem if with_estimate else replace(self.problem, estimates_error=False)
        problem = replace(problem, axes=()) if for_any_cells else problem
        return [plan_for(self.storage, problem, self._groups, level) for level in range(self.level_count)]

    def rearrange(self, levels: np.ndarray, time: float) -> None:
        """Keep the state, and give each of the rank's elements a level. Neighbours may differ by one."""
        memory = self.boundaries.memory if self.problem.has_memory else None
        with self.registers.moving():
            # The old buffers go before the new ones come.
            del self.storage, self.levels, self.boundaries, self._groups, self._bound, self._replays
            self._lay_out(self.domain.with_neighbours(levels), int(self.ranks.largest(levels.max())) + 1)
        if memory is not None:
            self.boundaries.memory = memory
        self.refresh(time)

    @property
    def device_bytes(self) -> int:
        return self.storage.size

    def finish(self) -> None:
        """Wait for all that has been launched."""
        self.queue.finish()

    def bound(self, template: str, name: str, *options: Any, **numbers: float) -> _OnElements:
        """On its first use, and again after each `rearrange`."""
        if (key := (template, name, *options)) not in self._bound:
            call = Call(self.storage.request(template, *options), name, range(self.layout.block_count), numbers)
            self._bound[key] = _OnElements(self.storage, call)
        return self._bound[key]

    def start(self, template: str, name: str, *options: Any, **numbers: float) -> Callable[[], dict[str, np.ndarray]]:
        """`run`, without waiting. Call the result for the columns."""
        kernel = self.bound(template, name, *options, **numbers)
        kernel.launch(**numbers)
        return kernel.start_reading()

    def run(self, template: str, name: str, *options: Any, **numbers: float) -> dict[str, np.ndarray]:
        """A template's kernel on all the rank's elements. Gives its columns, with the elements in the mesh's order."""
        return self.start(template, name, *options, **numbers)()

    def build(self, template: str, name: str, *options: Any) -> None:
        """A driver builds at the first launch, and aborts if the disk is full by then. This one is on spare buffers."""
        call, queue = Call(self.storage.request(template, *options), name, range(1)), self.queue
        arrays = (item for item in call.program.kernel(name).arguments if item.buffer and item.buffer != "state")
        spare = {item.buffer: queue.zeros(item.strides[0], item.dtype) for item in arrays}
        self.storage.bind(replace(call, values=spare))()
        self.finish()

    def set_parameter(self, name: str, value: float) -> None:
        self.parameters[name] = value
        self.storage.set_number(name, value)

    def set_time(self, time: float) -> None:
        for level in self.levels:
            level.data(time=time)

    def refresh(self, time: float) -> None:
        """For a state that no stage has left: the data of that time, and the derivatives that a source reads."""
        self.set_time(time)
        if self.problem.model.source_gradients:
            self.residual(time)
        self.registers.clear()

    def stage(self, stage: Stage, time: float, dt: float, error_weight: float = 0.0) -> None:
        """Of every element, with one step for all. Any error estimate gains that multiple of the increment."""
        level, *others = self.levels
        if others:
            self.joint_stage(stage, time + stage.time * dt, [dt] * len(self.levels), error_weight)
            return
        level.data(time=time + stage.time * dt)
        level.residual(keep=stage.keep, dt=dt)
        level.update(keep=stage.keep, dt=dt, advance=stage.advance, error_weight=error_weight)

    def repeat(self, key: Hashable, step: Callable[[float, float], None], time: float, dt: float) -> None:
        """Do what `step(time, dt)` would, which may only take stages. Equal keys must mean the same `step`."""
        if key not in self._replays:
            self._replays[key] = Replay(self.storage, step)
        self._replays[key](time, dt)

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
        levels = list(zip(self.levels, steps, [0.0] * (len(steps) - 1) + [in_slower], strict=False))
        is_viscous = self.problem.model.viscosity is not None
        for level, _, fraction in levels:
            level.start(in_slower=fraction)
        for level, *_ in levels:
            level.share()
        for level, dt, fraction in levels:
            level.data(time=time)
            numbers = {"keep": stage.keep, "dt": dt, "in_slower": fraction, "in_faster": 0.0}
            level.residual(("level_fill", "level_trace"), weight=weight * dt, **numbers)
        for level, *_ in levels if is_viscous else ():
            level.share()
        options = [name for name, runs in (("level_fill", is_viscous), ("level_slope", damping is not None)) if runs]
        for level, dt, fraction in levels:
            numbers = {"keep": stage.keep, "dt": dt, "in_slower": fraction, "in_faster": 0.0, "share": stage.advance}
            level.update(options, advance=stage.advance, error_weight=error_weight, damping=damping or 0.0, **numbers)

    def residual(self, time: float) -> None:
        """Leave J·dq/dt in the increment, which is free between steps."""
        self.registers.clear()
        self.stage(Stage(0.0, 0.0, 0.0), time, 1.0)

    def advance(self, amount: float) -> None:
        """Complete a stage that was taken with `advance` = 0."""
        for level in self.levels:
            level.update(advance=amount, dt=0.0, keep=1.0, error_weight=0.0)

    def integrals(self) -> dict[str, float]:
        """Volume integrals for the state of the last `residual`."""
        found = self.run("diagnostics", "diagnostics")
        return dict(zip(found, self.ranks.total([column.sum() for column in found.values()]), strict=True))

    def derived_fields(self) -> np.ndarray:
        """(component, element, …): what needs more than the state at a node, likewise."""
        call, count = self.bound("diagnostics", "diagnostics").call, derived_blocks(self.problem.model, self.schedule)

        def windows() -> Iterator[slice]:
            for first in call.work[::count]:
                self.storage.bind(replace(call, work=(blocks := call.work[first : first + count])))()
                yield slice(blocks.start, blocks.stop)

        return self.storage.read_nodal("derived", windows=windows())
