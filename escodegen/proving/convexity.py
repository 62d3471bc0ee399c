"""Proofs that an entropy is strictly convex, and that the admissible states form a convex set."""

from collections.abc import Callable, Sequence

import sympy

from escodegen.physics.algebra import IfLess, Scalar, Vector, inputs_of, written_out
from escodegen.physics.calculus import Matrix, eliminated, jacobian
from escodegen.proving.signs import is_nonnegative, is_positive
from escodegen.proving.vanishing import tidied, vanishes


def pivots(matrix: Matrix) -> list[Scalar]:
    """All are positive if and only if a symmetric matrix is positive definite."""
    return [row[number] for number, row in enumerate(eliminated(matrix))]


def _semidefinite_rows(matrix: Matrix) -> list[list[Scalar]] | None:
    rows = eliminated(matrix, tidied)
    for number, row in enumerate(rows):
        if not is_nonnegative(row[number]) or (row[number] == 0 and any(entry != 0 for entry in row[number:])):
            return None
    return rows


def is_strictly_convex(hessian: Matrix, variables: Vector) -> bool:
    """`hessian` is of an analytic function, in `variables` that fill a box.

    It may be singular at some states, as that of u⁴ is. A function that is flat along a segment is so along the whole
    line; on all of space it then is along every parallel line, and its Hessian is singular everywhere.
    """
    if any(entry.has(IfLess, sympy.sign) for row in hessian for entry in row):
        return False
    if (rows := _semidefinite_rows(hessian)) is None:
        return False
    is_unbounded = not any(variable.is_positive for variable in variables)

    def is_enough(number: int, pivot: Scalar) -> bool:
        if is_positive(pivot):
            return True
        is_alone = inputs_of(pivot) <= {variables[number]} and sum(entry != 0 for entry in hessian[number]) == 1
        is_polynomial = pivot.is_rational_function(*variables) and inputs_of(pivot) <= set(variables)
        # A parameter might make it vanish.
        top = sympy.Poly(sympy.fraction(pivot)[0], *variables).coeffs() if is_polynomial else []
        return (is_unbounded or is_alone) and any(is_positive(part) or is_positive(-part) for part in top)

    return all(is_enough(number, row[number]) for number, row in enumerate(rows))


def _factors(expression: Scalar) -> list[Scalar]:
    """Polynomials whose signs settle that of `expression`."""
    found = []
    for part in sympy.Mul.make_args(sympy.factor(written_out(expression))):
        base = part.base if part.is_Pow else part
        found += [] if not inputs_of(base) else [base] if base == part else _factors(base)
    return found


def is_convex_set(quantities: Sequence[Scalar], state: Vector, at_any: Callable[[Scalar], Scalar]) -> bool:
    """Of the states where all `quantities` are positive. `at_any` takes a formula to any such state.

    Each factor must keep its sign there, and be concave, or be so once it is divided by a linear one.
    """
    signed = []
    for factor in dict.fromkeys(factor for quantity in quantities for factor in _factors(quantity)):
        if (sign := next((sign for sign in (1, -1) if is_positive(sign * at_any(factor))), None)) is None:
            return False
        signed.append(sign * factor)

    def is_concave(function: Scalar) -> bool:
        rows = jacobian(jacobian([-function], state)[0], state)
        return _semidefinite_rows([list(map(at_any, row)) for row in rows]) is not None

    linear = [f for f in signed if all(vanishes(e) for row in jacobian(jacobian([f], state)[0], state) for e in row)]
    total = [sum(linear)] if len(linear) > 1 else []
    return all(f in linear or any(is_concave(f / divisor) for divisor in [*linear, *total, 1]) for f in signed)
