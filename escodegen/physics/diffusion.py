"""A system's diffusion, by matrices in the entropy variables: f^V_i = Σ_j K_ij(q) ∂w/∂x_j."""

from collections.abc import Sequence
from dataclasses import dataclass

from escodegen.physics.algebra import Magnitude, Named, Scalar, Vector, dot, largest, substitute
from escodegen.physics.calculus import Matrix


@dataclass(frozen=True)
class DiffusionMatrices:
    fields: Vector
    matrices: Sequence[Sequence[Matrix]]
    """K_ij, in terms of `fields`."""

    def at(self, state: Vector) -> list[list[Matrix]]:
        values = dict(zip(self.fields, state, strict=True))
        return [[[substitute(row, values) for row in matrix] for matrix in pair] for pair in self.matrices]

    def flux(self, state: Vector, theta: Sequence[Vector]) -> list[list[Scalar]]:
        """Along each axis, given the gradient of w."""
        return [
            [Named("diffusive_flux", sum(map(dot, rows, theta))) for rows in zip(*matrices, strict=True)]
            for matrices in self.at(state)
        ]

    def normal_flux(self, state: Vector, normal: Vector, vector: Vector) -> list[Scalar]:
        """K_nn `vector`."""
        fluxes = self.flux(state, [[n * part for part in vector] for n in normal])
        return [dot(normal, field) for field in zip(*fluxes, strict=True)]

    def largest_diffusivity(self, state: Vector, hessian: Matrix) -> Scalar:
        """A bound on the eigenvalues of K_nn ∂w/∂q, over all unit n.

        None is negative, so none exceeds their sum n_i tr(K_ij ∂w/∂q) n_j, which Gershgorin's circles bound.
        """
        traces = [[sum(map(dot, matrix, hessian)) for matrix in pair] for pair in self.at(state)]
        sums = (sum(Magnitude(trace) for trace in row if trace != 0) for row in traces)
        return Named("diffusivity", largest(dict.fromkeys(sums)))
