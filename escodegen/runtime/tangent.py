"""The launches of (∂residual/∂q)·direction, about the state on the device."""

from dataclasses import replace

import numpy as np

from escodegen.compiler.helper import compile_all
from escodegen.compiler.records import TANGENT, VARYING_BUFFERS
from escodegen.runtime import passes
from escodegen.runtime.device import usable_cores
from escodegen.runtime.level import Launches, Level
from escodegen.runtime.solver import Solver
from escodegen.runtime.stage import Call


class Tangent:
    """For a solver with one level. Vectors are (element, node, field), in the mesh's order, and results are J·dq/dt."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.queue, storage, layout = solver, solver.queue, solver.storage, solver.layout
        self.real = storage.model.dtype
        for name in VARYING_BUFFERS:
            storage.values[name + TANGENT] = self.queue.zeros(
                storage.values[name].size // self.real.itemsize, self.real
            )
        self.buffers = storage.values
        fields = layout.field_stride("state") * np.arange(storage.model.evolved_count)
        self._addresses = layout.node_addresses("state", layout.domain.elements).astype(np.intp)[..., None] + fields
        self._staged = np.zeros(layout.block_count * layout.block_size("state"), self.real)
        self.shape = self._addresses.shape
        (plan,) = map(passes.differentiated, solver.plans(with_estimate=False, for_any_cells=True))
        requests = [step.request for step in (*plan.residual, *plan.update) if isinstance(step, Call)]
        solver.ranks.from_root(lambda: compile_all(requests, len(usable_cores()) > 1))
        self._together = Level(plan, storage)
        self._alone = Level(passes.alone(plan), storage) if solver.ranks.size > 1 else self._together
        last = [step for step in plan.update if isinstance(step, Call) and step.name == f"update{TANGENT}"]
        self._of_source = Launches(tuple(last), storage) if solver.problem.self_driven_fields else None

    def linearise(self, time: float) -> None:
        """Call this whenever the state has changed. The other ranks' faces then stay as they are."""
        if self.solver.ranks.size > 1:
            self.solver.residual(time)
        else:
            # Each tangent kernel does the plain one's work too, so only other ranks' faces need a plain stage.
            self.solver.registers.clear()
            self.solver.set_time(time)

    def cut_off_other_ranks(self) -> None:
        """Before a series of calls with `is_alone`."""
        for name in VARYING_BUFFERS:
            self.queue.clear(self.buffers[name + TANGENT])

    def launch(self, is_alone: bool = False) -> None:
        """From "state_tangent" to "increment_tangent". If it `is_alone`, other ranks neither take part nor change."""
        level = self._alone if is_alone else self._together
        for half in (level.residual, level.update):
            half(keep=0.0, dt=1.0, advance=0.0)

    def __call__(self, direction: np.ndarray, is_alone: bool = False) -> np.ndarray:
        self._staged[self._addresses] = direction
        self.queue.write(self.buffers[f"state{TANGENT}"], self._staged)
        # A NaN from an earlier direction would survive its product with zero.
        self.queue.clear(self.buffers[f"increment{TANGENT}"])
        self.launch(is_alone)
        return self._result()

    def _result(self) -> np.ndarray:
        return self.queue.read(self.buffers[f"increment{TANGENT}"], self._staged.shape, self.real).take(self._addresses)

    def source_slopes(self, field: int) -> np.ndarray:
        """(element, node): J·∂s/∂q of a self-driven field, at the derivatives that the last residual left."""
        assert self._of_source
        self.cut_off_other_ranks()
        self._staged[self._addresses] = np.eye(self.shape[-1])[field]
        self.queue.write(self.buffers[f"state{TANGENT}"], self._staged)
        self._of_source(keep=0.0, dt=1.0, advance=0.0)
        return self._result()[..., field]


class Linearisation:
    """The tangent of any solver. Levels change no residual, and a new state resets every memory: a twin has neither."""

    def __init__(self, solver: Solver) -> None:
        self.solver = self.twin = solver
        if solver.problem.has_levels or solver.problem.has_memory:
            boundaries = {name: item.forgetful for name, item in solver.problem.boundaries.items()}
            problem = replace(solver.problem, has_levels=False, boundaries=boundaries)
            self.twin = Solver(problem, solver.geometry, solver.surfaces, solver.queue, solver.schedule)
        self.tangent = Tangent(self.twin)

    def at(self, time: float) -> Tangent:
        solver, twin = self.solver, self.twin
        if twin is not solver:
            twin.registers.state = solver.registers.state
            for name, value in solver.parameters.items():
                twin.set_parameter(name, value)
        self.tangent.linearise(time)
        return self.tangent
