"""The values of formulas at random states, in 60 digits, or as many more as it takes."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, TypeVar

import mpmath
import sympy

from escodegen.physics import gas
from escodegen.physics.algebra import (
    IfLess,
    LogMean,
    LogRatio,
    Magnitude,
    Maximum,
    Minimum,
    Named,
    Parameter,
    Scalar,
    Vector,
)
from escodegen.physics.calculus import Between, Divided

SMOOTH_FUNCTIONS = ("exp", "log", "sin", "cos", "tanh", "atan", "sinh", "cosh", "asinh", "erf")
Draw = Callable[[Scalar], Any]
Found = TypeVar("Found")
SPREADS = (0.5, 1.0, 0.01, 3.0, 1e-6, 30.0, 1000.0)
_BITS, _MOST_BITS = 200, 100_000


@cache
def _arithmetic(bits: int) -> tuple[Any, dict[Any, Callable[..., Any]]]:
    numbers = mpmath.mp.clone()
    numbers.prec = bits
    return numbers, {
        sympy.Add: lambda *terms: numbers.fsum(terms),
        sympy.Mul: lambda *factors: numbers.fprod(factors),
        sympy.Pow: numbers.power,
        LogRatio: lambda a, b: numbers.log(b) - numbers.log(a),
        Between: lambda a, b: (a + b) / 2,
        **dict.fromkeys((Magnitude, sympy.Abs), abs),
        sympy.sign: numbers.sign,
        Maximum: max,
        Minimum: min,
        **{getattr(sympy, name): getattr(numbers, name) for name in SMOOTH_FUNCTIONS},
    }


class Evaluator:
    """A call raises ArithmeticError where a formula has no real value."""

    def __init__(self, draw: Draw, bits: int = _BITS) -> None:
        self.draw, (self.numbers, self._functions) = draw, _arithmetic(bits)
        self.noise = self.numbers.ldexp(1, -3 * bits // 4)
        """Beside the size of its terms, a value below this is taken for zero."""
        self.span = 0
        """In bits, the furthest from 1 that any value has been, or that tanh has come to 1."""
        self._value, self.size = cache(self._computed), cache(self._size)

    def __call__(self, expression: Scalar) -> Any:
        return self._value(sympy.S.One * expression)

    @cached_property
    def _finer(self) -> "Evaluator":
        return Evaluator(self.draw, 2 * self.numbers.prec)

    def is_positive(self, part: Scalar) -> bool:
        """A long formula's `size` can be far too cautious. A value that more digits do not change is no rounding."""
        number = self(part)
        return bool(number > self.noise * self.size(part) or abs(number - self._finer(part)) < number / 1000)

    def matrix(self, rows: Sequence[Vector]) -> Any:
        return self.numbers.matrix([list(map(self, row)) for row in rows])

    def _are_equal(self, a: Any, b: Any) -> bool:
        return bool(abs(b - a) ** 2 <= self.noise * a * a)

    def _computed(self, part: Scalar) -> Any:
        value, numbers = self._value, self.numbers
        if isinstance(part, Named):
            return value(part.definition)
        if part.is_Symbol:
            return numbers.mpf(self.draw(part))
        if part.is_Atom:
            if not part.is_real:
                raise ArithmeticError
            return numbers.mpf(part.p) / part.q if part.is_Rational else numbers.mpf(part.evalf(numbers.dps)._mpf_)
        if part.func == IfLess:
            # The branch that is not taken may have no value.
            return value(part.args[2 if value(part.args[0]) < value(part.args[1]) else 3])
        if isinstance(part, Divided):
            first, second, a, b = map(value, part.args[:4])
            return value(part.args[-1]) if self._are_equal(a, b) else (second - first) / (b - a)
        arguments = list(map(value, part.args))
        if isinstance(part, LogMean):
            if min(a := arguments[0], b := arguments[1]) <= 0:
                raise ArithmeticError
            return (a + b) / 2 if self._are_equal(a, b) else (b - a) / numbers.log(b / a)
        result = self._functions[part.func](*arguments)
        if not isinstance(result, numbers.mpf) or not numbers.isfinite(result):
            raise ArithmeticError
        if part.func in (sympy.tanh, sympy.erf):
            self.span = max(self.span, int(3 * min(abs(arguments[0]), _MOST_BITS) ** (1 + (part.func == sympy.erf))))
        self.span = max(self.span, abs(numbers.mag(result)) if result and not part.is_Add else 0)
        if numbers.mag(result) > _MOST_BITS:
            raise OverflowError
        return result

    def _size(self, part: Scalar) -> Any:
        """What it would be if none of its terms cancelled. Its rounding is in proportion to that."""
        if isinstance(part, Named):
            return self.size(part.definition)
        if part.is_Add or part.is_Mul:
            return self._functions[part.func](*map(self.size, part.args))
        return abs(self._value(part))


def confirmed(search: Callable[[Evaluator], Found | None], draw: Draw) -> Found | None:
    """What a search finds only for want of digits is no finding."""
    if not search(value := Evaluator(draw)):
        return None
    if (bits := 2 * _BITS + 4 * value.span) > _MOST_BITS:
        raise OverflowError
    return search(Evaluator(draw, 2 ** bits.bit_length()))


def drawing(number: int, parameters: Mapping[str, float]) -> Draw:
    """From states of ordinary size, through nearly equal ones, to ones that are decades apart."""
    spread = SPREADS[number % len(SPREADS)]

    def draw(symbol: Scalar) -> float:
        generator = random.Random(f"{number} {symbol.name}")
        if isinstance(symbol, Parameter) and symbol.name in parameters:
            return parameters[symbol.name]
        if symbol == gas.gamma:
            return generator.uniform(1.05, 1.7) if number else 1.4
        if symbol.is_nonnegative:
            return math.exp(generator.gauss(0, min(spread, 4)))
        return generator.gauss(0, spread)

    return draw


def plain_drawing(number: int, parameters: Mapping[str, float]) -> Draw:
    """States that chance never gives: first all at rest, then the same on both sides, then of small whole numbers."""
    usual = drawing(0, parameters)

    def draw(symbol: Scalar) -> float:
        if isinstance(symbol, Parameter):
            return float(usual(symbol))
        if number == 1:
            return float(usual(sympy.Symbol(symbol.name.split()[-1], **symbol.assumptions0)))
        choices = (1, 1, 2) if symbol.is_nonnegative else (0, 0, 1, -1, 2)
        return random.Random(f"{number} {symbol.name}").choice(choices) if number else choices[0]

    return draw
