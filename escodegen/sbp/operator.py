"""Diagonal-norm SBP operators as data."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre


@dataclass(frozen=True, eq=False)
class Operator:
    """D = P⁻¹Q on [−1, 1], with Q + Qᵀ = diag(−1, 0, …, 0, 1) and nodes symmetric about 0."""

    nodes: np.ndarray
    weights: np.ndarray
    """The diagonal of P."""
    stiffness: np.ndarray
    """Q."""
    degree: int
    """D is exact for polynomials up to this degree."""

    @property
    def size(self) -> int:
        return len(self.nodes)

    @property
    def is_spectral(self) -> bool:
        """Whether the nodal values stand for one polynomial."""
        return self.degree == self.size - 1

    @property
    def derivative(self) -> np.ndarray:
        return self.stiffness / self.weights[:, None]

    @property
    def pairs(self) -> np.ndarray:
        """The positions i < m where Q_im is not zero."""
        return np.argwhere(np.triu(self.stiffness, 1))

    def interpolation(self, targets: np.ndarray) -> np.ndarray:
        """The matrix that takes values at the nodes to values at `targets`.

        One polynomial through many evenly spaced nodes would oscillate, so each target uses those near it.
        """
        count = min(self.size, 2 * self.degree + 2)
        if count == self.size:
            return interpolation_matrix(self.nodes, targets)
        starts = np.clip(np.searchsorted(self.nodes, targets) - count // 2, 0, self.size - count)
        result = np.zeros((len(targets), self.size))
        for start in np.unique(starts):
            near = slice(start, start + count)
            result[starts == start, near] = interpolation_matrix(self.nodes[near], targets[starts == start])
        return result

    def product_weights(self, dimension: int) -> np.ndarray:
        """The quadrature weights of the tensor product, flattened."""
        result = np.ones(1)
        for _ in range(dimension):
            result = np.outer(result, self.weights).ravel()
        return result


def interpolation_matrix(nodes: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Lagrange's basis on `nodes`, one row a target. It is exact where a target is a node."""
    result = np.ones((len(targets), len(nodes)), dtype=np.result_type(nodes, targets))
    for j, node in enumerate(nodes):
        for other in np.delete(nodes, j):
            result[:, j] *= (targets - other) / (node - other)
    return result


def halving_matrices(nodes: np.ndarray) -> np.ndarray:
    """From values at `nodes` to those at the nodes of a half: by index 0 the whole, 1 the upper and −1 the lower."""
    return np.array([np.eye(len(nodes)), *(interpolation_matrix(nodes, (nodes + half) / 2) for half in (1, -1))])


def nodal_to_modal(nodes: np.ndarray) -> np.ndarray:
    """From values at `nodes` to the amplitudes of Legendre's polynomials, each scaled to a mean square of 1."""
    return np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1) * np.sqrt(2 * np.arange(len(nodes)) + 1))


@cache
def lobatto(order: int) -> Operator:
    """Collocation on the `order` + 1 Legendre–Gauss–Lobatto nodes.

    mpmath polishes it, so that every entry is correctly rounded and generated code is the same on
    every machine.
    """
    import mpmath

    with mpmath.workdps(40):
        guesses = np.sort(legendre.Legendre.basis(order).deriv().roots().real)
        nodes = [mpmath.mpf(-1), *(mpmath.mpf(round(float(guess), 8)) for guess in guesses), mpmath.mpf(1)]

        def polynomials(x: mpmath.mpf) -> tuple[mpmath.mpf, mpmath.mpf]:
            previous, current = mpmath.mpf(1), x
            for degree in range(2, order + 1):
                previous, current = (
                    current,
                    ((2 * degree - 1) * x * current - (degree - 1) * previous) / degree,
                )
            return previous, current

        for _ in range(4):
            # Newton's method on x P_p − P_{p−1}, whose derivative is (p + 1) P_p.
            values = [polynomials(x) for x in nodes]
            nodes = [x - (x * b - a) / ((order + 1) * b) for x, (a, b) in zip(nodes, values, strict=True)]
        top = [polynomials(x)[1] for x in nodes]
        weights = [mpmath.mpf(2) / (order * (order + 1) * value**2) for value in top]
        stiffness = np.zeros((order + 1, order + 1))
        for i, j in zip(*np.triu_indices(order + 1, 1), strict=True):
            stiffness[i, j] = weights[i] * top[i] / (top[j] * (nodes[i] - nodes[j]))
    stiffness -= stiffness.T.copy()
    stiffness[0, 0], stiffness[-1, -1] = -0.5, 0.5
    return Operator(np.array(nodes, dtype=float), np.array(weights, dtype=float), stiffness, order)
