"""Proofs that a formula is never negative: from the signs of its parts, and by completing squares."""

import sympy

from escodegen.physics import gas
from escodegen.physics.algebra import IfLess, LogMean, Magnitude, Maximum, Minimum, Named, Scalar, rewriter


def _plain(expression: Scalar) -> Scalar:
    """Without names, and with a symbol of the same sign for each function that sympy does not know."""
    excess = sympy.Dummy(positive=True)

    def rule(part: Scalar) -> Scalar | None:
        if isinstance(part, Named):
            return rewrite(part.definition)
        if part == gas.gamma:
            return 1 + excess
        if part.is_Float:
            return sympy.Rational(part)
        if not part.is_Function:
            return None
        if part.func == LogMean:
            is_positive = all(sympy.factor(rewrite(argument)).is_positive for argument in part.args)
            return sympy.Dummy(positive=True) if is_positive else sympy.Dummy(real=True)
        if part.func in (Maximum, Minimum, IfLess):
            signs = (_is_nonnegative(rewrite(argument)) for argument in part.args[-2:])
            is_known = (any if part.func == Maximum else all)(signs)
        else:
            is_known = part.func == Magnitude or part.func(*map(rewrite, part.args)).is_nonnegative
        return sympy.Dummy(nonnegative=True) if is_known else sympy.Dummy(real=True)

    rewrite = rewriter(rule)
    return rewrite(expression)


def _is_nonnegative(expression: Scalar) -> bool:
    if expression.is_nonnegative:
        return True
    coefficient = sympy.S.One
    factors: list[tuple[Scalar, int]] = []
    for part in sympy.fraction(sympy.together(expression)):
        scale, found = sympy.factor_list(part)
        coefficient, factors = coefficient * scale, factors + found
    for factor, power in factors:
        if not factor.is_real:
            return False
        if power % 2 and not _completes_squares(factor):
            if not _completes_squares(-factor):
                return False
            coefficient = -coefficient
    return bool(coefficient >= 0)


def _completes_squares(polynomial: Scalar) -> bool:
    """a v² + b v + c ≥ 0 if a ≥ 0 and 4ac − b² ≥ 0, but for the zeros of a, which continuity covers."""
    if polynomial.is_nonnegative:
        return True
    for variable in sorted(polynomial.free_symbols, key=sympy.default_sort_key):
        if not variable.is_nonnegative and polynomial.is_polynomial(variable):
            terms = sympy.Poly(polynomial, variable).all_coeffs()
            if len(terms) == 3:
                a, b, c = terms
                return _is_nonnegative(a) and _is_nonnegative(sympy.expand(4 * a * c - b**2))
    return False


def is_nonnegative(expression: Scalar) -> bool:
    """True is a proof. False only says that none was found."""
    return _is_nonnegative(_plain(expression))
