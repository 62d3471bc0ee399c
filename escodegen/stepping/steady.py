"""A steady flow by Newton's method, with pseudo-time continuation (Kelley and Keyes, 1998).

Each iteration is an implicit step, about `cfl` times as long as sound takes between an element's nodes. It grows while
the steps go well, and an infinite step is Newton's. The *time* of this stepper counts its iterations.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from escodegen.errors import InputError
from escodegen.runtime.solver import Solver
from escodegen.stepping import failures
from escodegen.stepping.newton import NewtonSystem
from escodegen.stepping.step_limit import StepLimit
from escodegen.stepping.stepper import Stepper, Timing

_ROUNDING = 2e-15
"""A scaled residual below this is as small as double precision lets it be."""
_CFL_RANGE = (1e-3, 1e13)
_SHARES = (1.0, 0.5, 0.25, 0.1, 0.03)
"""Of Newton's change, tried in turn."""


@dataclass
class _Progress:
    first: float
    best: float
    cfl: float
    linear_iterations: int = 0


def _by_node(values: np.ndarray) -> np.ndarray:
    return np.moveaxis(values.reshape(*values.shape[:2], -1), 0, -1)


class SteadyStepper(Stepper):
    def __init__(self, solver: Solver, timing: Timing) -> None:
        self.solver, self.timing, self.limit = solver, timing, StepLimit(solver)
        self.time, self.system = 0.0, NewtonSystem(solver)
        self.accept_state()

    def accept_state(self) -> None:
        self.state = self.best_state = self.solver.storage.read_nodal("state")
        self._measure()
        self.progress = _Progress(self.size, self.size, self.timing.cfl)

    def _measure(self) -> None:
        """Of the state on the device."""
        self.limits = self.limit()
        self.system.linearise(self.limit.rates)
        self.residual = self._residual()
        self.size = self._norm(self.residual)

    def _residual(self) -> np.ndarray:
        self.solver.residual(0.0)
        self.evaluations += 1
        return self.system.row_scales * _by_node(self.solver.storage.read_nodal("increment"))

    def _norm(self, vector: np.ndarray) -> float:
        squares, count = self.solver.ranks.total([np.vdot(vector, vector), vector.size])
        return math.sqrt(squares / count)

    @property
    def _goal(self) -> float:
        return max((self.timing.tolerance or 0) * self.progress.first, _ROUNDING)

    @property
    def has_converged(self) -> bool:
        return self.size <= self._goal

    @property
    def is_finished(self) -> bool:
        return self.has_converged or self.time >= self.timing.end or self.progress.cfl < _CFL_RANGE[0]

    @property
    def wanted_dt(self) -> float:
        """The shortest of the elements' steps in pseudo-time."""
        return float(self.progress.cfl / self.solver.ranks.largest(self.system.slowest_rates.max()))

    def step(self, dt: float) -> None:
        raise InputError("with time.steady, step() takes one of Newton's iterations, and no length")

    def step_towards(self, target: float) -> None:
        progress = self.progress
        tolerance = 0.03 if self.size > 1e-4 * progress.first else 1e-3
        enough = 0.1 * self._goal / max(self.size, self._goal)
        found = self.system.solve(self.residual, progress.cfl, max(tolerance, enough))
        self.evaluations += found.iterations
        share = self._search(found.vector)
        if share:
            self._measure()
        growth = {1.0: 10 if found.has_converged else 0.5, 0.5: 1, 0.25: 0.5, 0.1: 0.3}.get(share, 0.1)
        progress.cfl, progress.linear_iterations = min(progress.cfl * growth, _CFL_RANGE[1]), found.iterations
        if self.size < progress.best:
            progress.best, self.best_state = self.size, self.state
        self.count += 1
        self.time = float(self.count)
        if self.is_finished and self.best_state is not self.state:
            self._take(self.best_state)

    def _take(self, state: np.ndarray) -> None:
        self.state = state
        self.solver.storage.write_nodal("state", state)
        self._measure()

    def _search(self, change: np.ndarray) -> float:
        """Move by the largest share that keeps the state well positive, and lowers the implicit step's own residual."""
        step = np.moveaxis(change * self.system.scales, -1, 0).reshape(self.state.shape)
        minima = {name: value for name, value in self.limits.items() if name.startswith("min_")}
        for share in _SHARES:
            self.solver.storage.write_nodal("state", state := self.state + share * step)
            limits = self.limit()
            if not math.isfinite(limits["inverse_step"]) or any(limits[name] < minima[name] / 2 for name in minima):
                continue
            if self._norm(self._residual() - share * self.system.inertia * change / self.progress.cfl) < self.size:
                self.state = state
                return share
        self.solver.storage.write_nodal("state", self.state)
        return 0.0

    def conclude(self) -> None:
        if not self.has_converged:
            raise failures.not_steady(self.count, self.size / self.progress.first, self.progress.cfl < _CFL_RANGE[0])

    @property
    def memory(self) -> dict[str, Any]:
        return {"evaluations": self.evaluations, "steady": asdict(self.progress)}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"best_state": self.best_state}

    def recall(self, count: int, memory: dict[str, Any], array: Callable[[str], np.ndarray]) -> None:
        self.count, self.time, self.evaluations = count, float(count), memory["evaluations"]
        self.progress, self.best_state = _Progress(**memory["steady"]), array("best_state")
        if self.progress.cfl < _CFL_RANGE[0]:
            self.progress.cfl = self.timing.cfl

    @property
    def moment(self) -> str:
        return f"iteration {self.count}"

    @property
    def status(self) -> str:
        return (
            "iteration {count:3}: residual {residual:.2e}, after {linear_iterations:3} linear iterations; "
            "next cfl {pseudo_cfl:.2g}".format(count=self.count, **self.columns)
        )

    @property
    def columns(self) -> dict[str, float]:
        progress = self.progress
        fall = self.size / progress.first if progress.first else 0.0
        return {"residual": fall, "pseudo_cfl": progress.cfl, "linear_iterations": progress.linear_iterations}
