"""Relaxation: scaling a step so that it changes the entropy by what its stages did."""

import math

import numpy as np

from escodegen.runtime.solver import Solver, Stage

RELAXATION_RANGE = (0.5, 1.5)
"""γ is 1 + O(Δt³), so a root outside this range belongs to a step that is too long."""


class Relaxation:
    """Ranocha, Sayyari, Dalcin, Parsani and Ketcheson (SIAM J. Sci. Comput. 42, 2020)."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver

    def _work(self) -> float:
        return self.solver.run("relaxation", "entropy_work")["work"].sum()

    def move(self, gamma: float) -> None:
        """To q⁰ + γ(q − q⁰)."""
        self.solver.run("relaxation", "relax", relaxation=gamma)

    def stage(self, stage: Stage, time: float, dt: float, error_weight: float) -> float:
        """Take the stage, and give this rank's dt·dS/dt at its start."""
        kept = stage.keep * self._work() if stage.keep else 0.0
        self.solver.stage(stage._replace(advance=0.0), time, dt, error_weight)
        change = self._work() - kept
        self.solver.advance(stage.advance)
        return change

    def root(self, wanted: float) -> float:
        """The γ of S(q⁰ + γ(q − q⁰)) − S(q⁰) = γ·wanted, by Newton's method with the root at 0 divided out."""
        model, gamma = self.solver.problem.model, 1.0
        epsilon = float(np.finfo(model.dtype).eps)
        for count in range(10):
            trial = self.solver.run("relaxation", "relaxed_entropy", relaxation=gamma)
            change, slope, size = self.solver.ranks.total([column.sum() for column in trial.values()])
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
