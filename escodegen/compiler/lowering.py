"""From sympy formulas to straight-line assignments that are cheap on a device."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
import sympy

from escodegen.compiler import logarithms
from escodegen.physics.algebra import (
    BalancedLogMean,
    IfLess,
    LogMean,
    LogRatio,
    Magnitude,
    Named,
    Scalar,
    inputs_of,
    parts_of,
    rewriter,
    substitute,
)
from escodegen.physics.calculus import Divided

Reciprocal = sympy.Function("reciprocal")
SquareRoot = sympy.Function("sqrt")
Power = sympy.Function("pow")
_LONGEST_PRODUCT = 16

Assignments = list[tuple[Scalar, Scalar]]


def _unnamed(expression: Scalar) -> Scalar:
    return _unnamed(expression.definition) if isinstance(expression, Named) else expression


def _inverse(expression: Scalar) -> Scalar:
    label = expression.name if isinstance(expression, Named) else "value"
    return Named(f"inverse_{label}", Reciprocal(expression))


def _divided(expression: Divided, dtype: np.dtype) -> Scalar:
    first, second, a, b, size, near, _ = expression.args
    rise, run, near = Named("rise", second - first), Named("run", b - a), Named("near", near)
    rounding = 8 * float(np.finfo(dtype).eps) * size
    return Named("divided", IfLess(rounding, Magnitude(near * run - rise), logarithms.Divide(rise, run), near))


@cache
def _strength_reducer(dtype: np.dtype) -> Callable[[Scalar], Scalar]:
    """Logarithmic means become series, divisions shared reciprocals, and constant factors one number."""

    def power(base: Scalar, exponent: Scalar) -> Scalar:
        if exponent.is_Integer and isinstance(_unnamed(base), LogMean):
            return reduce(logarithms.log_mean(_unnamed(base).args, exponent, dtype))
        if not (2 * exponent).is_Integer or abs(exponent) > _LONGEST_PRODUCT:
            return Power(reduce(base), reduce(exponent))
        base = reduce(base) if exponent > 0 else _inverse(reduce(base))
        whole, half = divmod(int(abs(2 * exponent)), 2)
        return base**whole * SquareRoot(base) ** half

    def rule(expression: Scalar) -> Scalar | None:
        if isinstance(expression, LogMean):
            return reduce(logarithms.log_mean(expression.args, 1, dtype))
        if isinstance(expression, LogRatio):
            return reduce(logarithms.log_ratio(expression.args, dtype))
        if isinstance(expression, Divided):
            return reduce(_divided(expression, dtype))
        if expression.is_number and (value := expression if expression.is_Number else expression.evalf(17)).is_Number:
            return value
        if expression.is_Pow:
            return power(*expression.args)
        if expression.is_Mul:
            factors = sympy.Mul.make_args(sympy.Mul(*map(reduce, expression.args)))
            varying, constant = sympy.sift(factors, lambda factor: bool(inputs_of(factor)), binary=True)
            scale = sympy.Mul(*constant)
            if varying and not scale.is_Atom and not (-scale).is_Atom:
                scale = Named("constant", scale)
            return sympy.Mul(scale, *varying)
        return None

    reduce = rewriter(rule)
    return reduce


def _names(expressions: Iterable[Scalar]) -> list[Named]:
    """Every name that `expressions` use, each after those that it depends on."""
    return [part for part in parts_of(expressions) if isinstance(part, Named)]


def _share_divisions(expressions: list[Scalar], reciprocals: list[Scalar]) -> list[Scalar]:
    """These `reciprocals` take one division for each two: 1/a = b/(ab).

    That would spread a zero or an overflow from one to the other, so it is only for those that can have neither.
    """
    partner = {}
    for first, second in zip(reciprocals[::2], reciprocals[1::2], strict=False):
        partner[first], partner[second] = second, first

    def rule(expression: Scalar) -> Scalar | None:
        if expression not in partner:
            return None
        own, other = (name.definition.args[0] for name in (expression, partner[expression]))
        return Named(expression.name, other * Named("inverse_product", Reciprocal(own * other)))

    return list(map(rewriter(rule), expressions))


def reduced(expressions: list[Scalar], dtype: np.dtype) -> list[Scalar]:
    reduce = _strength_reducer(dtype)
    means = [part for part in parts_of(expressions) if isinstance(part, BalancedLogMean) and inputs_of(part)]
    reciprocals = dict.fromkeys(reduce(1 / Named("sum", sympy.Add(*mean.args))) for mean in means)
    return _share_divisions(list(map(reduce, expressions)), list(reciprocals))


def lower(
    expressions: Iterable[Scalar], dtype: np.dtype, variable_for: Callable[[Named], Scalar]
) -> tuple[Assignments, list[Scalar]]:
    """Assignments of the common subexpressions, in order, and `expressions` in terms of their variables.

    Names that depend on parameters alone are left in place, for the kernel's prologue.
    """
    results = reduced(list(expressions), dtype)
    names = [name for name in _names(results) if inputs_of(name)]
    variables = {name: variable_for(name) for name in names}
    bodies = [body.xreplace(variables) for body in [*(name.definition for name in names), *results]]
    fresh = (variable_for(Named("shared", 0)) for _ in iter(int, 1))
    shared, bodies = sympy.cse(bodies, symbols=fresh, order="none")
    definitions = dict([*shared, *zip(variables.values(), bodies, strict=False)])
    results = bodies[len(names) :]

    ordered: Assignments = []

    def emit(expression: Scalar) -> None:
        if expression in definitions:
            body = definitions.pop(expression)
            emit(body)
            ordered.append((expression, body))
        for part in expression.args:
            emit(part)

    # What lies behind the branches comes first, so that the series run side by side and not in turn.
    branches = [body for body in definitions.values() if isinstance(body, logarithms.Seldom)]
    for expression in [*branches, *variables.values(), *results]:
        emit(expression)
    return ordered, results


def split_sides(expressions: Iterable[Scalar], left: list[Scalar], right: list[Scalar]) -> list[Scalar]:
    """The largest parts of a two-point formula that depend on one side alone, written for `left`.

    A kernel computes these once for each node, and not once for each pair.
    """
    found: dict[Scalar, None] = {}

    @cache
    def visit(expression: Scalar) -> None:
        inputs = inputs_of(expression)
        if inputs and (inputs <= set(left) or inputs <= set(right)):
            coefficient, rest = expression.as_coeff_Mul()
            if coefficient != 1 and rest.is_Atom:
                expression = rest
            found.update(dict.fromkeys(substitute([expression], dict(zip(right, left, strict=True)))))
        elif inputs:
            for part in [expression.definition] if isinstance(expression, Named) else expression.args:
                visit(part)

    for expression in expressions:
        visit(expression)
    return list(found)


def grouped_by_side(expressions: Iterable[Scalar], left: Iterable[Scalar], right: Iterable[Scalar]) -> list[Scalar]:
    """With a name for the terms of a sum, or the factors of a product, that are of one side. sympy scatters them."""
    sides = set(left), set(right)

    def side_of(part: Scalar) -> int | None:
        inputs = inputs_of(part)
        return next((number for number, side in enumerate(sides) if inputs and inputs <= side), None)

    def rule(expression: Scalar) -> Scalar | None:
        if side_of(expression) is not None:
            return expression
        if not (expression.is_Add or expression.is_Mul):
            return None
        groups = sympy.sift(expression.args, side_of)
        mixed = map(rewrite, groups.pop(None, []))
        own = (Named("part", expression.func(*parts)) if len(parts) > 1 else parts[0] for parts in groups.values())
        return expression.func(*mixed, *own)

    rewrite = rewriter(rule)
    return list(map(rewrite, expressions))
