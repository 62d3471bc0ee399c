"""One attempt at a time step, with its error estimate and its relaxation where those are wanted."""

import math
from dataclasses import dataclass

import numpy as np

from escodegen.runtime.solver import Reduction, Solver, Stage
from escodegen.stepping.runge_kutta import Scheme
from escodegen.stepping.step_limit import StepLimit

RELAXATION_RANGE = (0.5, 1.5)
"""γ is 1 + O(Δt³), so a root outside this range belongs to a step that is too long."""


@dataclass(frozen=True)
class Attempt:
    limits: dict[str, float]
    """Of the new state, as `StepLimit` gives them."""
    error: float
    """The largest estimated error, relative to the state at its node."""
    relaxation: float
    """γ: the state is that at t + γ·dt. NaN if there is no such step."""
    entropy_change: float

    @property
    def is_physical(self) -> bool:
        return math.isfinite(self.limits["inverse_step"])


class _Relaxation:
    """Ranocha, Sayyari, Dalcin, Parsani and Ketcheson (SIAM J. Sci. Comput. 42, 2020)."""

    def __init__(self, solver: Solver) -> None:
        self.solver, storage = solver, solver.storage
        program, values = storage.program("relaxation"), {"relaxation": 1.0}
        self.work, self.trial = (
            Reduction(storage, program, name, values) for name in ("entropy_work", "relaxed_entropy")
        )
        self.move = storage.launch(program, "relax", range(storage.layout.block_count), values)

    def stage(self, stage: Stage, time: float, dt: float, error_weight: float) -> float:
        """Take the stage, and give this rank's dt·dS/dt at its start."""
        kept = stage.keep * self.work().sum() if stage.keep else 0.0
        self.solver.stage(stage._replace(advance=0.0), time, dt, error_weight)
        change = self.work().sum() - kept
        self.solver.advance(stage.advance)
        return change

    def root(self, wanted: float) -> float:
        """The γ of S(q⁰ + γ(q − q⁰)) − S(q⁰) = γ·wanted, by Newton's method with the root at 0 divided out."""
        model, gamma = self.solver.problem.model, 1.0
        epsilon = float(np.finfo(model.dtype).eps)
        for count in range(10):
            change, slope, size = self.solver.ranks.total(self.trial(relaxation=gamma).sum(axis=1))
            curvature = slope - change / gamma
            # Near a steady state rounding would decide γ; and what the limiter removed is not to be put back.
            if not count and (abs(curvature) < 1e3 * epsilon * size or (model.is_limited and change <= wanted)):
                return 1.0
            correction = (change - gamma * wanted) / curvature
            gamma -= correction
            if not RELAXATION_RANGE[0] < gamma < RELAXATION_RANGE[1]:
                break
            if correction**2 * curvature < epsilon * size / 1e3:
                return float(gamma)
        return math.nan


class Integrator:
    def __init__(self, solver: Solver, relaxes: bool, estimates_error: bool) -> None:
        self.solver, self.limit = solver, StepLimit(solver)
        self._relaxation = _Relaxation(solver) if relaxes else None
        storage = solver.storage
        self._estimate = (
            Reduction(storage, storage.program("step_error"), "largest_error", {}) if estimates_error else None
        )

    def attempt(self, scheme: Scheme, time: float, dt: float) -> Attempt:
        """`Solver.undo_step` takes it back."""
        solver, relaxation, estimate = self.solver, self._relaxation, self._estimate
        change, error, gamma = 0.0, 0.0, 1.0
        solver.begin_step()
        with np.errstate(all="ignore"):
            for stage, weight, error_weight in zip(scheme.stages, scheme.weights, scheme.error_weights, strict=True):
                if relaxation:
                    change += weight * relaxation.stage(stage, time, dt, error_weight)
                else:
                    solver.stage(stage, time, dt, error_weight)
            if estimate:
                (error,) = solver.ranks.largest(estimate().max(axis=1))
            if relaxation:
                change = float(solver.ranks.total(change))
                gamma = relaxation.root(change)
                if gamma != 1 and math.isfinite(gamma):
                    relaxation.move(relaxation=gamma)
        return Attempt(self.limit(), float(error), gamma, gamma * change)
