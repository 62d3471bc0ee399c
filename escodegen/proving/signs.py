"""Proofs of a formula's sign: from the signs of its parts, and by completing squares.

True is a proof that holds wherever the formula is defined. False only says that none was found.
"""

from collections import Counter
from functools import lru_cache

import sympy

from escodegen.physics import gas
from escodegen.physics.algebra import IfLess, LogMean, Magnitude, Maximum, Minimum, Named, Scalar, parts_of, rewriter
from escodegen.physics.calculus import Between, Divided

_WAVY = (sympy.sin, sympy.cos, sympy.tanh, sympy.erf)


def _unknown(is_positive: bool = False, is_nonnegative: bool = False) -> Scalar:
    return sympy.Dummy(**{"positive" if is_positive else "nonnegative" if is_nonnegative else "real": True})


def _plain(expression: Scalar, side: int) -> Scalar:
    """A rational function, with a symbol of the same sign for anything else. A sine is bounded on one `side`."""
    excess = sympy.Dummy(positive=True)

    def of_choice(part: Scalar) -> Scalar:
        options = [rewrite(argument) for argument in part.args[-2:]]
        enough = any if part.func == Maximum else all
        if enough(_has_sign(option, True) for option in options):
            return _unknown(True)
        is_known = enough(_has_sign(option, False) for option in options)
        return _unknown(False, is_known or (part.func == Maximum and _has_sign(sum(options), False)))

    def rule(part: Scalar) -> Scalar | None:
        if isinstance(part, Named):
            return rewrite(part.definition)
        if part == gas.gamma:
            return 1 + excess
        if part.is_Float:
            return sympy.Rational(part)
        if part.is_NumberSymbol:
            return _unknown(True)
        if part.is_Pow and not part.exp.is_Integer:
            if (step := part.exp.as_coeff_Add()[0] // 1) and _has_sign(rewrite(part.base), True):
                return rewrite(part.base) ** step * rewrite(part.base ** (part.exp - step))
            is_positive = _has_sign(rewrite(part.base), True)
            return _unknown(is_positive, part.exp.is_Rational or _has_sign(rewrite(part.base), False))
        if not part.is_Function:
            return None
        if isinstance(part, Divided):
            # Each has a point between of its own.
            return _plain(part.args[-1], side)
        if part.func in (Maximum, Minimum, IfLess, Between):
            return of_choice(part)
        if part.func in (Magnitude, sympy.Abs):
            return _unknown(any(_has_sign(sign * rewrite(part.args[0]), True) for sign in (1, -1)), True)
        if part.func in _WAVY and side:
            return side * (_unknown(False, True) - 1)
        known = part.func(*map(rewrite, part.args))
        return _unknown(isinstance(part, LogMean) or bool(known.is_positive), bool(known.is_nonnegative))

    rewrite = rewriter(rule)
    return rewrite(expression)


@lru_cache(4096)
def _has_sign(expression: Scalar, is_strict: bool) -> bool:
    if expression.is_positive or (expression.is_nonnegative and not is_strict):
        return True
    if expression.is_number or expression.is_Symbol:
        return False
    coefficient, powers = sympy.S.One, Counter[Scalar]()
    for part in sympy.fraction(sympy.together(expression)):
        scale, found = sympy.factor_list(part)
        coefficient *= scale
        for factor, power in found:
            powers[factor] += power
    below = {factor for factor, _ in found}
    for factor, power in powers.items():
        # Where the formula is defined, a denominator is not zero.
        needs_strict = is_strict and factor not in below
        if not factor.is_real:
            return False
        if (power % 2 or needs_strict) and not _of_polynomial(factor, needs_strict):
            if not _of_polynomial(-factor, needs_strict):
                return False
            coefficient *= (-1) ** power
    return bool(coefficient > 0 if is_strict else coefficient >= 0)


def _of_polynomial(polynomial: Scalar, is_strict: bool) -> bool:
    """a v² + b v + c ≥ 0 if a ≥ 0, c ≥ 0 and 4ac − b² ≥ 0. Where a is not always zero, continuity spares c."""
    if polynomial.is_positive or (polynomial.is_nonnegative and not is_strict):
        return True
    variables = sorted(polynomial.free_symbols, key=lambda v: (bool(v.is_nonnegative), sympy.default_sort_key(v)))
    for point in (1, 3):
        if not polynomial.xreplace({v: point + sympy.Rational(k, 7) for k, v in enumerate(variables)}) >= 0:
            return False
    if len(variables) == 1:
        roots = sympy.Poly(polynomial, *variables).count_roots(0 if variables[0].is_nonnegative else None)
        if roots == 0:
            return True
    for variable in variables:
        terms = sympy.Poly(polynomial, variable).all_coeffs()
        if variable.is_nonnegative and all(_has_sign(term, False) for term in terms):
            candidates = terms if variable.is_positive else terms[-1:]
            if not is_strict or any(_has_sign(term, True) for term in candidates):
                return True
        if len(terms) == 3:
            a, b, c = terms
            if b == 0 and _has_sign(a, False) and _has_sign(c, is_strict):
                return True
            if _has_sign(a, is_strict) and _has_sign(sympy.expand(4 * a * c - b**2), is_strict):
                return True
    return False


def _proved(expression: Scalar, is_strict: bool) -> bool:
    expression = sympy.S.One * expression
    sides = (0, 1, -1) if _is_wavy(expression) else (0,)
    return any(_has_sign(_plain(expression, side), is_strict) for side in sides)


def _is_wavy(expression: Scalar) -> bool:
    return any(part.func in _WAVY for part in parts_of([expression]))


def is_nonnegative(expression: Scalar) -> bool:
    return _proved(expression, False)


def is_positive(expression: Scalar) -> bool:
    return _proved(expression, True)


def is_nonzero(expression: Scalar) -> bool:
    return is_positive(expression) or is_positive(-expression)
