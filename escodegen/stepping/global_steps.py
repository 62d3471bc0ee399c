"""Steps that all elements take together."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from escodegen.runtime.solver import Solver
from escodegen.stepping.attempt import Outcome, Way
from escodegen.stepping.levels import Planning, Split, splits
from escodegen.stepping.relaxation import Relaxation
from escodegen.stepping.runge_kutta import Scheme
from escodegen.stepping.step_limit import StepLimit
from escodegen.stepping.stepper import Timing


class GlobalSteps:
    """One of the two ways in which the loop advances. Methods that give a flag say whether the levels changed."""

    def __init__(self, solver: Solver, timing: Timing) -> None:
        self.solver, self.limit = solver, StepLimit(solver)
        self.splits = splits(solver.domain, np.zeros(len(solver.domain.elements), dtype=int))
        """By depth. The last lets every level take its own step."""
        self._relaxation = Relaxation(solver) if timing.relaxes else None
        self._has_tolerance = bool(timing.tolerance)

    @property
    def permitted(self) -> list[Split]:
        """For the case's own steps."""
        return self.splits

    def advance(self, way: Way, time: float, dt: float) -> Outcome:
        """`Registers.restore` takes it back."""
        solver, relaxation, scheme = self.solver, self._relaxation, way.scheme
        change, gamma = 0.0, 1.0
        solver.registers.save()
        with np.errstate(all="ignore"):
            if relaxation:
                for stage, weight, of_error in zip(scheme.stages, scheme.weights, scheme.error_weights, strict=True):
                    change += weight * relaxation.stage(stage, time, dt, of_error)
            else:
                solver.repeat(scheme, partial(self._stages, scheme), time, dt)
            error = self._start_error() if self._has_tolerance else float
            if relaxation:
                change = float(solver.ranks.total(change))
                gamma = relaxation.root(change)
                if gamma != 1 and math.isfinite(gamma):
                    relaxation.move(gamma)
        return Outcome(error, gamma, gamma * change)

    def _start_error(self) -> Callable[[], float]:
        """It arrives before the rates do, so the host waits once in a step."""
        columns = self.solver.start("step_error", "largest_error")
        return lambda: float(self.solver.ranks.largest(columns()["error"].max()))

    def _stages(self, scheme: Scheme, time: float, dt: float) -> None:
        for stage, error_weight in zip(scheme.stages, scheme.error_weights, strict=True):
            self.solver.stage(stage, time, dt, error_weight)

    def merges_levels(self, way: Way) -> bool:
        """After an attempt has failed: whether the next has fewer levels, in place of a shorter step."""
        return False

    def arrange(self, planning: Planning) -> bool:
        """For a new flow."""
        return False

    def follow(self, planning: Callable[[], Planning], evaluations: float, is_chosen: bool) -> bool:
        """After each step. It `is_chosen` by the limits, unless a program gave its length."""
        return False

    @property
    def memory(self) -> dict[str, Any]:
        return {}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {}
