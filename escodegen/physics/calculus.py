"""Derivatives of formulas, divided differences, and the elimination of a small symmetric matrix."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy

from escodegen.errors import InputError
from escodegen.physics.algebra import (
    IfLess,
    LogMean,
    Magnitude,
    Maximum,
    Minimum,
    Named,
    Scalar,
    Vector,
    inputs_of,
    rewriter,
    substitute,
    written_out,
)

Matrix = Sequence[Vector]


class Between(sympy.Function):
    """Some number between its two arguments, as the mean value theorem gives one."""

    nargs = 2


class Divided(sympy.Function):
    """Divided(f(a), f(b), a, b, size, near, slope) is (f(b) − f(a))/(b − a), and f′(a) where a = b.

    `slope` is f′ somewhere between, for proofs. A kernel takes `near`, a quadrature of f′, wherever that explains
    f(b) − f(a) to within the rounding of terms of this `size`.
    """

    nargs = 7


def plain(expression: Scalar) -> Scalar:
    """With no names, and nothing that sympy cannot differentiate."""

    def rule(part: Scalar) -> Scalar | None:
        if isinstance(part, Named):
            return rewrite(part.definition)
        if not part.is_Function:
            return None
        first, last = rewrite(part.args[0]), rewrite(part.args[-1])
        if isinstance(part, LogMean):
            return first if first == last else (last - first) / (sympy.log(last) - sympy.log(first))
        if isinstance(part, Divided):
            return rewrite((part.args[1] - part.args[0]) / (part.args[3] - part.args[2]))
        return {
            Magnitude: IfLess(first, 0, -first, first),
            Maximum: IfLess(first, last, last, first),
            Minimum: IfLess(first, last, first, last),
        }.get(part.func)

    rewrite = rewriter(rule)
    return rewrite(expression)


def jacobian(values: Vector, symbols: Vector) -> list[list[Scalar]]:
    """A formula with branches is differentiated branch by branch."""
    return [[value.diff(symbol) for symbol in symbols] for value in map(plain, values)]


def slopes_by_other(formula: Callable[[Vector, Vector], Vector], state: Vector) -> list[list[Scalar]]:
    """∂formula(state, other)/∂other, where the two are equal. The quotient of a mean is 0/0 there."""
    own, other = ([sympy.Dummy(**part.assumptions0) for part in state] for _ in range(2))

    def meet(a: Scalar, b: Scalar) -> bool:
        first, second = (written_out(*substitute([part], dict(zip(other, own, strict=True)))) for part in (a, b))
        return bool(first == second or sympy.cancel(first - second) == 0)

    def to_first_order(part: Scalar) -> Scalar | None:
        if isinstance(part, LogMean) and meet(*part.args):
            return rewrite(sum(part.args) / 2)
        if isinstance(part, Divided) and meet(*part.args[2:4]):
            return rewrite(part.args[-1].replace(Between, lambda a, b: (a + b) / 2))
        return None

    rewrite, at = rewriter(to_first_order), dict(zip([*own, *other], [*state, *state], strict=True))
    return [substitute(row, at) for row in jacobian(list(map(rewrite, formula(own, other))), other)]


def _rounding(formula: Scalar) -> Scalar:
    """What evaluating it may lose, in units of the last digit: each operation's own, and what it makes of theirs."""
    if formula.is_Atom:
        return sympy.S.Zero
    places = [sympy.Dummy(real=True) for _ in formula.args]
    slopes = (
        formula.func(*places).diff(place).xreplace(dict(zip(places, formula.args, strict=True))) for place in places
    )
    passed = [
        Magnitude(slope) * lost
        for slope, part in zip(slopes, formula.args, strict=True)
        if (lost := _rounding(part)) != 0
    ]
    own = formula.args if formula.is_Add and len(formula.args) > 2 else [formula]
    return sympy.Add(*passed, *map(Magnitude, own))


def DividedDifference(function: Callable[[Scalar], Scalar], a: Scalar, b: Scalar) -> Scalar:  # noqa: N802
    """(f(b) − f(a))/(b − a), without the cancellation; f′(a), where they are equal."""
    x, a, b = sympy.Dummy(real=True), sympy.S.One * a, sympy.S.One * b
    if not callable(function):
        raise InputError(f"DividedDifference takes a function of one number and then two numbers, not {function}")
    body = plain(function(x))
    if body.has(IfLess) or inputs_of(body) - {x}:
        raise InputError(
            "DividedDifference needs a function without branches, of its own argument and parameters alone"
        )
    if body.is_polynomial(x):
        terms = sympy.Poly(body, x).terms()
        return sympy.Add(*(factor * a**k * b ** (power - 1 - k) for (power,), factor in terms for k in range(power)))
    slope, size = sympy.powsimp(body.diff(x)), _rounding(body) + Magnitude(body)

    def at(formula: Scalar, place: Scalar) -> Scalar:
        return Named("value", substitute([formula], {x: place})[0])

    middle, half = Named("middle", (a + b) / 2), Named("half", (b - a) / 2)
    rule = zip(*np.round(np.polynomial.legendre.leggauss(5), 16).tolist(), strict=True)
    near = sum(weight / 2 * at(slope, Named("point", middle + node * half)) for node, weight in rule)
    return Divided(at(body, a), at(body, b), a, b, at(size, a) + at(size, b), near, at(slope, Between(a, b)))


def _named(value: Scalar) -> Scalar:
    return value if value.is_Atom else Named("entry", value)


def eliminated(matrix: Matrix, tidy: Callable[[Scalar], Scalar] = _named) -> list[list[Scalar]]:
    """Gauss's upper triangle, with no exchange of rows. Further columns are right-hand sides."""
    rows = [[tidy(sympy.S.One * entry) for entry in row] for row in matrix]
    for number, pivot in enumerate(rows):
        for row in rows[number + 1 :]:
            if row[number] != 0 and pivot[number] != 0:
                factor = tidy(row[number] / pivot[number])
                pairs = zip(row[number + 1 :], pivot[number + 1 :], strict=True)
                row[number:] = [sympy.S.Zero, *(tidy(a - factor * b) if b != 0 else a for a, b in pairs)]
    return rows


def solved(matrix: Matrix, vector: Vector) -> list[Scalar]:
    """For a positive definite matrix."""
    result: list[Scalar] = []
    rows = eliminated([[*row, value] for row, value in zip(matrix, vector, strict=True)])
    for number, row in reversed(list(enumerate(rows))):
        known = sum(entry * value for entry, value in zip(row[number + 1 : -1], result, strict=True))
        result.insert(0, _named((row[-1] - known) / row[number]))
    return result
