"""Deciding whether a formula is identically zero, in exact arithmetic.

Logarithms and roots become independent variables, which leaves a rational function. Its numerator is
expanded over a common denominator that stays factored: sympy's own `cancel` takes minutes on the gcds.
A numerator of zero is a proof. The converse fails only for identities among the functions themselves.
"""

from collections import Counter
from functools import cache, reduce
from math import prod
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from escodegen.physics.algebra import LogMean, LogRatio, Magnitude, Maximum, Minimum, Scalar, rewriter, written_out

Fraction = tuple[Any, Counter[Any]]


def explicit(expression: Scalar) -> Scalar:
    """Without names, and with logarithmic means spelled out."""

    def rule(part: Scalar) -> Scalar | None:
        if isinstance(part, sympy.log):
            return sympy.expand_log(sympy.log(sympy.factor(rewrite(part.args[0]))))
        if not isinstance(part, LogMean | LogRatio):
            return None
        a, b = (sympy.factor(rewrite(argument)) for argument in part.args)
        ratio = sympy.expand_log(sympy.log(b) - sympy.log(a))
        return ratio if isinstance(part, LogRatio) else a if a == b else (b - a) / ratio

    rewrite = rewriter(rule)
    return rewrite(written_out(expression))


def _numerator(expression: Scalar, variables: list[Scalar]) -> Any:
    ring, *_ = sympy.ring(variables, sympy.QQ)

    def over(fraction: Fraction, common: Counter[Any]) -> Any:
        return prod((factor**power for factor, power in (common - fraction[1]).items()), start=fraction[0])

    @cache
    def convert(part: Scalar) -> Fraction:
        if part.is_Pow:
            top, bottom = convert(part.base)
            if part.exp < 0:
                constant, factors = top.factor_list()
                top, bottom = over((ring(1 / constant), Counter()), bottom), Counter(dict(factors))
            power = abs(int(part.exp))
            return top**power, Counter({factor: power * count for factor, count in bottom.items()})
        terms = list(map(convert, part.args))
        if part.is_Mul:
            return prod(top for top, _ in terms), sum((bottom for _, bottom in terms), Counter())
        if part.is_Add:
            common = reduce(Counter.__or__, (bottom for _, bottom in terms))
            return sum(over(term, common) for term in terms), common
        return ring(sympy.Rational(str(part)) if part.is_Float else part), Counter()

    return convert(expression)[0]


def _are_same_call(first: Scalar, second: Scalar) -> bool:
    if first.func != second.func:
        return False
    orders = [second.args]
    if first.func == Magnitude:
        orders.append((-second.args[0],))
    if first.func in (Maximum, Minimum):
        orders.append(second.args[::-1])
    return any(all(vanishes(a - b) for a, b in zip(first.args, order, strict=True)) for order in orders)


def vanishes(expression: Scalar) -> bool:
    roots: dict[Scalar, Scalar] = {}
    others: dict[Scalar, Scalar] = {}

    def rule(part: Scalar) -> Scalar | None:
        if part.is_Pow and not part.exp.is_Integer and (2 * part.exp).is_Integer:
            return roots.setdefault(sympy.factor(rewrite(part.base)), sympy.Dummy()) ** (2 * part.exp)
        is_rational = part.is_Add or part.is_Mul or part.is_Symbol or part.is_Number
        if is_rational or (part.is_Pow and part.exp.is_Integer):
            return None
        if isinstance(part, AppliedUndef):
            part = next((other for other in others if _are_same_call(part, other)), part)
        return others.setdefault(part, sympy.Dummy())

    rewrite = rewriter(rule)
    expression = rewrite(explicit(expression))
    for base, root in [*reversed(roots.items()), (None, None)]:
        variables = sorted(expression.free_symbols, key=sympy.default_sort_key) or [sympy.Dummy()]
        numerator = _numerator(expression, variables)
        if not numerator:
            return True
        # Use r² = b for each root r of b, from the outermost in.
        powers = sympy.Poly(numerator.as_expr(), root).terms() if root else []
        expression = sympy.Add(*(factor * base ** (power // 2) * root ** (power % 2) for (power,), factor in powers))
    return False
