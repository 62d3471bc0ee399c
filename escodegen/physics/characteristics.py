"""The waves that enter a boundary, for any system, with no eigenvectors.

The *sign* of the matrix A = ∂(f·n)/∂q has A's eigenvectors, and the signs of its eigenvalues. Newton and Schulz's
iteration finds it by products alone, which no choice of units affects. Its scalings are Chen and Chow's (2014).
"""

import math
from collections.abc import Iterator

import sympy

from escodegen.physics.algebra import IfLess, Magnitude, Maximum, Named, Scalar, Vector, dot
from escodegen.physics.calculus import Matrix

_SLOWEST = 0.01
"""Of the fastest wave. Those that are slower get only a part of their sign."""


def scalings() -> Iterator[tuple[float, float]]:
    """The a and b of each step X ← aX − bX³."""
    least = _SLOWEST
    while least < 1 - 1e-15:
        scale = math.sqrt(3 / (1 + least + least**2))
        yield (step := (1.5 * scale, 0.5 * scale**3))
        least = step[0] * least - step[1] * least**3


def normalised(matrix: Matrix, speed: Scalar) -> list[list[Scalar]]:
    """With its eigenvalues from −1 to 1, which the trace of its square ensures."""
    rows = [[Named("slope", entry) if entry.args else entry for entry in row] for row in matrix]
    trace = sum(map(dot, rows, zip(*rows, strict=True)))
    fastest = Named("fastest", Maximum(speed, sympy.sqrt(Magnitude(trace))))
    scale = Named("scale", IfLess(0, fastest, 1 / fastest, 0))
    return [[scale * entry for entry in row] for row in rows]


def entering(sign: Matrix, vector: Vector) -> list[Scalar]:
    """Its part in the waves of negative speed: ((S² − S)/2)² times it, which is never negative for a slow one."""

    def times(values: Vector) -> list[Scalar]:
        return [Named("signed", dot(row, values)) for row in sign]

    for _ in range(2):
        once = times(vector)
        vector = [Named("entering", (a - b) / 2) for a, b in zip(times(once), once, strict=True)]
    return list(vector)
