"""The adjoint of Newton's system, from the transpose of the matrix that the tangent gives. For one process."""

import numpy as np

from escodegen.stepping import krylov
from escodegen.stepping.newton import NewtonSystem
from escodegen.stepping.preconditioner import preconditioner

_MOST_ITERATIONS = 800


class Adjoint:
    """About the state that `system` was linearised at. Vectors are (element, node, field).

    The transpose is taken in the product of the quadrature's weights ω. It then discretises a flow that runs
    backwards, as smooth within an element as the flow itself, and so takes the same kind of preconditioner.
    """

    def __init__(self, system: NewtonSystem) -> None:
        self.system, model = system, system.solver.problem.model
        self._weights = model.operator.product_weights(model.dimension)[:, None]
        matrix, self._diagonal = system.matrix(np.array(np.inf))
        self._matrix = matrix = matrix.T
        nodal = np.tile(self._weights[:, 0], system.tangent.shape[0])
        matrix.data *= (nodal[matrix.indices] / np.repeat(nodal, np.diff(matrix.indptr)))[:, None, None]
        self._preconditioner = preconditioner(matrix, model)

    def _for_held_totals(self, vector: np.ndarray) -> np.ndarray:
        """The transpose of what takes a change's totals away, where those are held."""
        system = self.system
        if not system.held.any():
            return vector
        sums = (self._weights * vector).sum(axis=(0, 1))
        return vector - system.held * sums / system.solver.geometry.weights.sum() * system.jacobians

    def solve(self, gradient: np.ndarray, tolerance: float) -> krylov.Solution:
        """Given a quantity's ∂/∂q, the ψ for which adding s to J·dq/dt changes its steady value by Σ ψ·s."""
        system = self.system
        steps = system.row_scales * system.jacobians

        def multiply(vector: np.ndarray) -> np.ndarray:
            product = (self._matrix @ vector.ravel()).reshape(vector.shape)
            return self._for_held_totals(product - self._diagonal * vector)

        def precondition(vector: np.ndarray) -> np.ndarray:
            return self._for_held_totals(steps * self._preconditioner(vector)) / steps

        given = self._for_held_totals(gradient * system.scales / self._weights)
        found = krylov.solve(system.ranks, multiply, precondition, given, tolerance, _MOST_ITERATIONS)
        return found._replace(vector=found.vector * self._weights * system.row_scales)
