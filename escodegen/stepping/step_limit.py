"""The step that the state on the device allows."""

import numpy as np

from escodegen.runtime.solver import Reduction, Solver
from escodegen.stepping.stability import step_factors


class StepLimit:
    def __init__(self, solver: Solver) -> None:
        self.ranks = solver.ranks
        self.reduction = Reduction(solver.storage, solver.program, "step_limit", step_factors(solver.problem))
        self.rates = np.empty(0)
        """The stable 1/Δt of each of the rank's elements, at the last call."""

    def __call__(self) -> dict[str, float]:
        """The stable 1/Δt, infinite if the state is not physical, and the minima of density and temperature."""
        results = self.reduction()
        self.rates = results[0]
        inverse_step, *minima = self.ranks.largest(results.max(axis=1))
        return dict(zip(self.reduction.columns, [inverse_step, *(-value for value in minima)], strict=True))
