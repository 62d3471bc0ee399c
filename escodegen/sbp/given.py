"""A user's own operator: checked, and scaled to [−1, 1]."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from escodegen.errors import InputError
from escodegen.sbp.operator import Operator

TOLERANCE = 1e-13
"""Entries must be given to round-off, since conservation and the entropy balance are only as good as they."""


def _require(errors: np.ndarray, problem: str, tolerance: float = TOLERANCE) -> None:
    worst = np.unravel_index(np.argmax(np.abs(errors)), errors.shape)
    if not abs(errors[worst]) <= tolerance:
        raise InputError(f"{problem}: entry {list(map(int, worst))} is off by {errors[worst]:.3g}")


@cache
def given_operator(nodes: Sequence[float], weights: Sequence[float], stiffness: Sequence[Sequence[float]]) -> Operator:
    """From tuples, on any interval. Raises InputError with the first property that fails."""
    x, p, q = np.array(nodes), np.array(weights), np.array(stiffness)
    if not np.all(np.diff(x) > 0):
        raise InputError("has nodes that do not increase")
    if not np.all(p > 0):
        raise InputError(f"is not SBP, since P is not positive: entry {np.argmin(p)} is {p.min():g}")
    half_length = (x[-1] - x[0]) / 2
    x, p = (x - x[0]) / half_length - 1, p / half_length

    ends = np.diag([-1, *np.zeros(len(x) - 2), 1])
    _require(q + q.T - ends, "is not SBP, since Q + Qᵀ is not diag(−1, 0, …, 0, 1)")
    _require(q.sum(axis=1), "is not consistent, since Q's rows do not sum to zero")
    _require(q @ x - p, "is not consistent, since Q x is not the diagonal of P")
    # Neighbours may meet back to front, and must still agree on their face's points and metric terms.
    for name, errors in (("nodes", x + x[::-1]), ("P", p - p[::-1]), ("Q", q + q[::-1, ::-1])):
        _require(errors, f"must look the same from both ends, and its {name} differ{'s' if name != 'nodes' else ''}")

    x, p, q = (x - x[::-1]) / 2, (p + p[::-1]) / 2, (q - q[::-1, ::-1]) / 2
    q = (q - q.T + ends) / 2
    degree = 1
    while degree < len(x) - 1:
        polynomial = legendre.Legendre.basis(degree + 1)
        if np.abs(q @ polynomial(x) - p * polynomial.deriv()(x)).max() > 100 * TOLERANCE:
            break
        degree += 1
    return Operator(x, p, q, degree)
