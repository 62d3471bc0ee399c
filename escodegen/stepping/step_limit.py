"""The step that the state on the device allows."""

import numpy as np

from escodegen.runtime.solver import Reduction, Solver
from escodegen.stepping.stability import step_factors


class StepLimit:
    def __init__(self, solver: Solver) -> None:
        self.ranks, self.least_rate = solver.ranks, solver.problem.least_rate
        self.reduction = Reduction(solver.storage, solver.program, "step_limit", step_factors(solver.problem))
        self.rates = np.empty(0)
        """The stable 1/Δt of each of the rank's elements, at the last call."""

    def __call__(self) -> dict[str, float]:
        """The stable 1/Δt, infinite if the state is not physical, and the least of each positive quantity."""
        results = self.reduction()
        inverse_step, *minima = self.ranks.largest(results.max(axis=1))
        if inverse_step < self.least_rate:
            inverse_step = results[0] = self.least_rate
        self.rates = results[0]
        return dict(zip(self.reduction.columns, [inverse_step, *(-value for value in minima)], strict=True))
