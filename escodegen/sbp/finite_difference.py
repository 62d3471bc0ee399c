"""Central finite differences with diagonal-norm SBP closures, derived from their accuracy conditions."""

from functools import cache

import numpy as np

from escodegen.sbp.operator import Operator

CLOSURE_ROWS = {2: 1, 4: 4, 6: 6}
"""By interior order, the fewest rows that can have half that order (Strand, J. Comput. Phys. 110, 1994)."""


@cache
def _coefficients(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For unit spacing: the interior stencil's right half, and the closure's corner of Q and of P."""
    import sympy

    half, rows = order // 2, CLOSURE_ROWS[order]
    reach = range(1, half + 1)
    moments = sympy.Matrix([[2 * k**power for k in reach] for power in range(1, order, 2)])
    stencil = moments.solve(sympy.eye(half)[:, 0])

    def entry(i: int, j: int) -> sympy.Expr:
        if j >= rows:
            return stencil[j - i - 1] if j - i <= half else 0
        if i == j:
            return -sympy.S.Half if i == 0 else 0
        return sympy.Symbol(f"q{i}_{j}") if i < j else -entry(j, i)

    stiffness, weights = sympy.Matrix(rows, rows + half, entry), sympy.Matrix(sympy.symbols(f"p:{rows}"))

    def errors(power: int) -> sympy.Matrix:
        """Q xᵏ − k P xᵏ⁻¹."""
        slopes = sympy.Matrix([power * weights[x] * x ** max(power - 1, 0) for x in range(rows)])
        return stiffness * sympy.Matrix([x**power for x in range(rows + half)]) - slopes

    unknowns = sorted(stiffness.free_symbols | weights.free_symbols, key=str)
    solution = sympy.solve([error for power in range(half + 1) for error in errors(power)], unknowns)
    stiffness, weights = stiffness.subs(solution), weights.subs(solution)
    # At order 6 one entry is still free. It makes the leading error of D least, in the norm P.
    if free := list(stiffness.free_symbols):
        square = sum(error**2 / weight for error, weight in zip(errors(half + 1), weights, strict=True))
        stiffness = stiffness.subs(sympy.solve([sympy.diff(square, symbol) for symbol in free], free))
    return np.array(stencil, float).ravel(), np.array(stiffness[:, :rows], float), np.array(weights, float).ravel()


@cache
def finite_difference(order: int, points: int) -> Operator:
    """`points` must be at least twice the closure's rows."""
    stencil, corner, end_weights = _coefficients(order)
    rows = len(corner)
    stiffness = np.zeros((points, points))
    for k, value in enumerate(stencil, 1):
        stiffness += value * (np.eye(points, k=k) - np.eye(points, k=-k))
    stiffness[:rows, :rows], stiffness[-rows:, -rows:] = corner, -corner[::-1, ::-1]
    weights = np.concatenate([end_weights, np.ones(points - 2 * rows), end_weights[::-1]])
    nodes = np.arange(1 - points, points, 2) / (points - 1)
    return Operator(nodes, weights * 2 / (points - 1), stiffness, order // 2)
