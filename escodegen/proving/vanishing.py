"""Deciding whether a formula is identically zero, in exact arithmetic.

Logarithms, roots and other powers become independent variables, which leaves a rational function. Its numerator is
expanded over a common denominator that stays factored: sympy's own `cancel` takes minutes on the gcds.
A numerator of zero is a proof. The converse fails only for identities among the functions themselves.
"""

from collections import Counter
from functools import cache, reduce
from math import prod
from typing import Any

import sympy

from escodegen.physics.algebra import (
    IfLess,
    LogMean,
    LogRatio,
    Magnitude,
    Maximum,
    Minimum,
    Scalar,
    rewriter,
    written_out,
)
from escodegen.physics.calculus import Between, Divided

Fraction = tuple[Any, Counter[Any]]
_MOST_BRANCHINGS = 4
_WORTH_CANCELLING = 60
"""Terms. Early cancelling finds the primitives again within a formula of the fields."""


def explicit(expression: Scalar) -> Scalar:
    """Without names, and with logarithmic means, divided differences and hyperbolic functions spelled out."""

    def rule(part: Scalar) -> Scalar | None:
        if isinstance(part, sympy.log):
            return sympy.expand_log(sympy.log(sympy.factor(rewrite(part.args[0]))))
        if isinstance(part, sympy.sinh | sympy.cosh | sympy.tanh):
            return rewrite(part.rewrite(sympy.exp))
        if isinstance(part, Divided):
            first, second, a, b, *_, slope = map(rewrite, part.args)
            return slope.replace(Between, lambda a, b: a) if vanishes(b - a) else (second - first) / (b - a)
        if not isinstance(part, LogMean | LogRatio):
            return None
        a, b = (sympy.factor(rewrite(argument)) for argument in part.args)
        ratio = sympy.expand_log(sympy.log(b) - sympy.log(a))
        return ratio if isinstance(part, LogRatio) else a if a == b or ratio == 0 else (b - a) / ratio

    rewrite = rewriter(rule)
    return rewrite(written_out(expression))


def _lowest(top: Any, bottom: Counter[Any]) -> Fraction:
    left = Counter[Any]()
    for factor, power in bottom.items():
        while power and not (division := top.div(factor))[1]:
            top, power = division[0], power - 1
        left[factor] = power
    return top, +left


def _tidier(top: Any, bottom: Counter[Any]) -> Fraction:
    return _lowest(top, bottom) if len(top) <= _WORTH_CANCELLING else (top, bottom)


def _fraction(expression: Scalar) -> Fraction:
    ring, *_ = sympy.ring(sorted(expression.free_symbols, key=sympy.default_sort_key) or [sympy.Dummy()], sympy.QQ)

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
            top, bottom = prod(top for top, _ in terms), sum((bottom for _, bottom in terms), Counter())
            return _tidier(top, bottom)
        if part.is_Add:
            common = reduce(Counter.__or__, (bottom for _, bottom in terms))
            return _tidier(sum(over(term, common) for term in terms), common)
        return ring(sympy.Rational(str(part)) if part.is_Float else part), Counter()

    return convert(expression)


def _are_same_call(first: Scalar, second: Scalar) -> bool:
    if first.func != second.func or len(first.args) != len(second.args):
        return False
    orders = [second.args]
    if first.func in (Magnitude, sympy.Abs):
        orders.append((-second.args[0],))
    if first.func in (Maximum, Minimum):
        orders.append(second.args[::-1])
    return any(all(vanishes(a - b) for a, b in zip(first.args, order, strict=True)) for order in orders)


class _Variables:
    """Stand-ins for the parts of a formula that are not rational."""

    def __init__(self) -> None:
        self.roots: dict[tuple[Scalar, int], Scalar] = {}
        self.others: dict[Scalar, Scalar] = {}
        self.rational = rewriter(self._rule)

    def _other(self, part: Scalar) -> Scalar:
        return self.others.setdefault(part, sympy.Dummy(positive=True if part.is_positive else None))

    def _power(self, base: Scalar, exponent: Scalar) -> Scalar:
        """b^(γ − 1/2) is b^γ over the root of b."""
        if len(exponent.free_symbols) == 1 and not exponent.is_polynomial() and exponent.is_rational_function():
            exponent = sympy.apart(exponent)
        result = sympy.S.One
        for rest, share in sympy.expand(exponent).as_coefficients_dict().items():
            share = sympy.Rational(str(share))
            if rest != 1 or base == sympy.E:
                result *= self._other(sympy.Pow(base, rest / share.q, evaluate=False)) ** share.p
            elif share.q == 1:
                result *= self.rational(base) ** share
            else:
                stand_in = sympy.Dummy(positive=True if base.is_positive else None)
                result *= self.roots.setdefault((sympy.factor(self.rational(base)), share.q), stand_in) ** share.p
        return result

    def _rule(self, part: Scalar) -> Scalar | None:
        if isinstance(part, sympy.exp):
            return self._power(sympy.E, part.args[0])
        if part.is_Pow and not part.exp.is_Integer:
            factors = sympy.Mul.make_args(sympy.factor(part.base))
            powers = [factor.as_base_exp() for factor in factors]
            apart = [(base, power) for base, power in powers if base.is_positive and power.is_real]
            rest = sympy.Mul(*(factor for factor, power in zip(factors, powers, strict=True) if power not in apart))
            pieces = [*apart, *[(rest, 1)] * (rest != 1)]
            return sympy.Mul(*(self._power(base, power * part.exp) for base, power in pieces))
        if part.is_Add or part.is_Mul or part.is_Symbol or part.is_Pow or (part.is_Number and part.is_finite):
            return None
        if part.is_Atom and not part.is_real:
            raise ArithmeticError
        if isinstance(part, IfLess) and vanishes(part.args[0] - part.args[1]):
            return self.rational(part.args[3])
        if part.is_Function and not isinstance(part, sympy.log):
            part = next((other for other in self.others if _are_same_call(part, other)), part)
        return self._other(part)


def vanishes(expression: Scalar) -> bool:
    """A formula with a few branches may also do so on each of them."""
    if _vanishes(expression := explicit(expression)):
        return True
    tests = sorted({part.args[:2] for part in expression.atoms(IfLess)}, key=sympy.default_sort_key)
    if not 0 < len(tests) <= _MOST_BRANCHINGS:
        return False

    def branch(side: int) -> Scalar:
        return expression.replace(IfLess, lambda *parts: parts[side] if parts[:2] == test else IfLess(*parts))

    test = next(test for test in tests if not any(part.has(IfLess) for part in test))
    return vanishes(branch(2)) and vanishes(branch(3))


def _vanishes(expression: Scalar) -> bool:
    variables = _Variables()
    expression = variables.rational(expression)
    for (base, degree), root in reversed(variables.roots.items()):
        if not (numerator := _fraction(expression)[0]):
            return True
        # Use rⁿ = b for each root r of b, from the outermost in.
        powers = sympy.Poly(numerator.as_expr(), root).terms()
        expression = sympy.Add(
            *(term * base ** (power // degree) * root ** (power % degree) for (power,), term in powers)
        )
    return not _fraction(expression)[0]


def tidied(expression: Scalar) -> Scalar:
    """The same, as one fraction in lowest terms."""
    variables = _Variables()
    top, bottom = _lowest(*_fraction(variables.rational(explicit(expression))))
    result = top.as_expr() / sympy.Mul(*(factor.as_expr() ** power for factor, power in bottom.items()))
    for (base, degree), root in reversed(variables.roots.items()):
        result = result.xreplace({root: base ** sympy.Rational(1, degree)})
    return result.xreplace({stand_in: part for part, stand_in in variables.others.items()})
