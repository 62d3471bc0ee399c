"""The vocabulary that formulas are written in, and that the compiler lowers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, ClassVar, TypeAlias
from weakref import WeakValueDictionary

import sympy

Scalar: TypeAlias = Any
Vector: TypeAlias = Sequence[Scalar]


class Parameter(sympy.Symbol):
    """A number that is the same at every point: an argument of the kernel."""


class Named(sympy.Symbol):
    """An intermediate value that keeps its name in the generated code.

    sympy sees an atom, so it never multiplies out a formula that was factored with care.
    """

    __slots__ = ("__weakref__", "definition")
    _made: ClassVar[WeakValueDictionary[tuple[str, Scalar], "Named"]] = WeakValueDictionary()
    """Equal ones are one object. Comparing two copies would walk every path through the names that they share."""

    def __new__(cls, name: str, definition: Scalar) -> "Named":
        key = name, sympy.S.One * definition
        if (symbol := cls._made.get(key)) is None:
            symbol = sympy.Symbol.__xnew__(cls, name)
            symbol.definition = key[1]
            cls._made[key] = symbol
        return symbol

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, self.definition)


class LogMean(sympy.Function):
    """The logarithmic mean (b − a)/(log b − log a) of two positive numbers; a, where they are equal."""

    nargs = 2


class BalancedLogMean(LogMean):
    """One of a gas's two, whose product is of ordinary size at every state. So they may share one division."""


class LogRatio(sympy.Function):
    """log b − log a, without the cancellation."""

    nargs = 2


class IfLess(sympy.Function):
    """IfLess(a, b, x, y) is x where a < b, and y elsewhere, NaN included."""

    nargs = 4

    def _eval_derivative(self, symbol: Scalar) -> Scalar:
        then, otherwise = (branch.diff(symbol) for branch in self.args[2:])
        return then if then == otherwise else IfLess(*self.args[:2], then, otherwise)


Magnitude = sympy.Function("fabs")
Maximum = sympy.Function("fmax")
Minimum = sympy.Function("fmin")


def largest(values: Iterable[Scalar]) -> Scalar:
    """By halves, so that many values nest only a little."""
    *first, last = listed = list(values)
    middle = (len(listed) + 1) // 2
    return Maximum(largest(listed[:middle]), largest(listed[middle:])) if first else last


def named(name: str, values: Iterable[Scalar]) -> list[Scalar]:
    """A vector of `Named` components: u_x, u_y, u_z."""
    return [Named(f"{name}_{axis}", value) for axis, value in zip("xyz", values, strict=False)]


def dot(first: Vector, second: Vector) -> Scalar:
    return sympy.Add(*(a * b for a, b in zip(first, second, strict=True)))


def mean(left: Scalar, right: Scalar) -> Scalar:
    """{·}. The sum is named, so that the half merges with the other constants of a product."""
    return Named("sum", left + right) / 2


def jump(left: Vector, right: Vector) -> list[Scalar]:
    return [Named("jump", b - a) for a, b in zip(left, right, strict=True)]


def rewriter(rule: Callable[[Scalar], Scalar | None]) -> Callable[[Scalar], Scalar]:
    """A function that applies `rule` from the top down, through names. None from `rule` descends."""

    @cache
    def rewrite(expression: Scalar) -> Scalar:
        expression = sympy.S.One * expression
        result = rule(expression)
        if result is not None:
            return result
        if isinstance(expression, Named):
            return Named(expression.name, rewrite(expression.definition))
        return expression.func(*map(rewrite, expression.args)) if expression.args else expression

    return rewrite


def substitute(expressions: Iterable[Scalar], replacements: Mapping[Scalar, Scalar]) -> list[Scalar]:
    return list(map(rewriter(replacements.get), expressions))


def written_out(expression: Scalar) -> Scalar:
    """`expression` with every name replaced by its definition."""
    rewrite: Callable[[Scalar], Scalar] = rewriter(
        lambda part: rewrite(part.definition) if isinstance(part, Named) else None
    )
    return rewrite(expression)


def parts_of(expressions: Iterable[Scalar]) -> list[Scalar]:
    """Every subexpression, through names, each once and after its own parts."""
    found: dict[Scalar, None] = {}

    def visit(expression: Scalar) -> None:
        if expression not in found:
            for part in [expression.definition] if isinstance(expression, Named) else expression.args:
                visit(part)
            found[expression] = None

    for expression in expressions:
        visit(sympy.S.One * expression)
    return list(found)


@cache
def inputs_of(expression: Scalar) -> frozenset[Scalar]:
    """The symbols that `expression` depends on, through names, other than parameters."""
    if isinstance(expression, Named):
        return inputs_of(expression.definition)
    if isinstance(expression, sympy.Symbol):
        return frozenset() if isinstance(expression, Parameter) else frozenset([expression])
    return frozenset().union(*map(inputs_of, expression.args))
