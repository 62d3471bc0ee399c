"""The linear system of one implicit step in pseudo-time.

Everything is scaled: an unknown by its field's size, and an equation by how fast it responds to the state. Rounding
then leaves about 10⁻¹⁶ in every row, however thin its cell.
"""

import numpy as np
from scipy import sparse

from escodegen.runtime.jacobian import Assembler
from escodegen.runtime.solver import Solver
from escodegen.runtime.tangent import Tangent
from escodegen.stepping import krylov
from escodegen.stepping.preconditioner import preconditioner

MOST_ITERATIONS = 200
_SPARE_ITERATIONS = 30
"""An old preconditioner may take this many iterations beyond twice those of a new one, before it is made anew."""
_MOST_CFL = 1e6
"""Of the preconditioner. A field that does not diffuse has only 1/cfl for its pivot, so the factors' rounding grows as
cfl². From about 10⁷ on, that rounding would decide whether a solve converges.
"""


class NewtonSystem:
    """Vectors are (element, node, field). Every rank makes the same calls."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.ranks, self.tangent = solver, solver.ranks, Tangent(solver)
        self.scales, self.jacobians = (
            np.array(solver.problem.scales[: self.tangent.shape[-1]]),
            solver.geometry.jacobians[..., None],
        )
        self.assembler = Assembler(self.tangent)
        self.preconditioner: krylov.Map | None = None
        self.allowance = self.renewals = 0

    def linearise(self, stable_rates: np.ndarray) -> None:
        """About the state on the device, whose elements' explicit steps are 1/`stable_rates`."""
        self.tangent.linearise(0.0)
        # The same noise in every element, so that no partition changes the scales.
        noise = np.random.default_rng(0).normal(size=self.tangent.shape[1:])
        changes = self.tangent(noise[:, self.solver.problem.field_places[: len(self.scales)]] * self.scales)
        rates = np.sqrt(np.mean((changes / self.jacobians / self.scales) ** 2, axis=1, keepdims=True))
        rates = np.maximum(rates, 1e-8 * stable_rates[:, None, None])
        self.row_scales = 1 / (rates * self.jacobians * self.scales)
        """They take J·dq/dt to the scaled residual."""
        self.slowest_rates = rates.min(axis=-1, keepdims=True)
        """An element's pseudo-time goes by its slowest field, which in a thin cell is the one that does not diffuse."""
        self.inertia = self.slowest_rates / rates

        changes *= self.solver.problem.model.operator.product_weights(self.solver.domain.dimension)[:, None]
        net, gross = (self.ranks.total(part.sum(axis=(0, 1))) for part in (changes, np.abs(changes)))
        self.held = (np.abs(net) < 1e-14 * gross) | np.isin(np.arange(len(net)), self.solver.problem.held_fields)
        """Fields whose total nothing restores, such as the mass in a closed box. It picks one of many solutions."""

    def _keeping_totals(self, vector: np.ndarray) -> np.ndarray:
        if not self.held.any():
            return vector
        weights = self.solver.geometry.weights
        *sums, volume = self.ranks.total([*np.einsum("en,enf->f", weights, vector), weights.sum()])
        return vector - self.held * np.array(sums) / volume

    def solvable(self, vector: np.ndarray) -> np.ndarray:
        """Without the part that would change a total that is held."""
        if not self.held.any():
            return vector
        steps = self.row_scales * self.jacobians
        return steps * self._keeping_totals(vector / steps)

    def matrix(self, cfl: np.ndarray) -> tuple[sparse.bsr_array, np.ndarray]:
        """For a preconditioner, about the last state that was linearised; and what `cfl` has added to its diagonal."""
        self.tangent.linearise(0.0)
        matrix, fields = self.assembler(-self.row_scales, self.scales), len(self.scales)
        rows = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
        diagonal = np.broadcast_to(self.inertia / np.minimum(cfl, _MOST_CFL), self.tangent.shape)
        matrix.data[matrix.indices == rows] += diagonal.reshape(-1, 1, fields) * np.eye(fields)
        return matrix, diagonal

    def renew(self, cfl: np.ndarray) -> None:
        self.preconditioner = None
        self.preconditioner = preconditioner(self.matrix(cfl)[0], self.solver.problem.model)

    def predicted(self, change: np.ndarray) -> np.ndarray:
        """What a small `change` adds to the residual, about the state on the device."""
        self.tangent.linearise(0.0)
        return self.solvable(self.row_scales * self.tangent(change * self.scales))

    def solve(self, residual: np.ndarray, cfl: np.ndarray, tolerance: float) -> krylov.Solution:
        """The scaled change of state, given the scaled residual, and the `cfl` of each element or of each unknown."""

        def multiply(vector: np.ndarray) -> np.ndarray:
            return self.solvable(self.inertia / cfl * vector - self.row_scales * self.tangent(vector * self.scales))

        def precondition(vector: np.ndarray) -> np.ndarray:
            assert self.preconditioner
            return self._keeping_totals(self.preconditioner(vector))

        self.tangent.linearise(0.0)
        given, wasted = self.solvable(residual), 0
        if self.allowance:
            found = krylov.solve(self.ranks, multiply, precondition, given, tolerance, self.allowance)
            if found.iterations > 0.7 * self.allowance:
                self.allowance = 0
            if found.has_converged:
                return found
            wasted = found.iterations
        self.renew(cfl)
        self.renewals += 1
        found = krylov.solve(self.ranks, multiply, precondition, given, tolerance, MOST_ITERATIONS)
        self.allowance = min(2 * found.iterations + _SPARE_ITERATIONS, MOST_ITERATIONS) if found.has_converged else 0
        return found._replace(iterations=found.iterations + wasted)
