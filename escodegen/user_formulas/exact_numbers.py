"""The exact numbers that a formula's floats stand for, so that 0.5*9.81 is half of 9.81, and 1/3 a third."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction

import sympy

from escodegen.physics.algebra import Scalar, parts_of, rewriter
from escodegen.physics.calculus import Divided

_ROUNDING = 1e-14
"""No number moves by more than this share. Python's own 1.01 - 1 is off by a tenth of it."""


def _simple(number: float) -> Scalar | None:
    """A short decimal, the inverse of one, or a small fraction times a power of ten."""
    if not 1e-300 < number < 1e300:
        return None
    decade = Fraction(10) ** math.floor(math.log10(number))
    small = (Fraction(number) / decade).limit_denominator(100_000) * decade
    for option in (small, Fraction(f"{number:.9e}"), 1 / Fraction(f"{1 / number:.9e}")):
        if abs(option / Fraction(number) - 1) < _ROUNDING:
            return sympy.Rational(option)
    return None


def _exact(number: float, known: Iterable[Scalar]) -> Scalar | None:
    for base in (sympy.S.One, *(item**power for item in known for power in (1, -1, 2, -2))):
        if (size := float(base)) and (multiple := _simple(number / size)):
            return multiple * base
    return sympy.sqrt(square) if (square := _simple(number * number)) else None


def without_floats(formulas: Iterable[Scalar]) -> Callable[[Scalar], Scalar]:
    """For all of a system's formulas together, since one number may be a multiple of another."""

    def for_proofs(part: Scalar) -> Scalar | None:
        return sympy.Function("proved")(*part.args[:4], part.args[-1]) if isinstance(part, Divided) else None

    parts = parts_of(map(rewriter(for_proofs), formulas))
    numbers = {abs(float(part)) for part in parts if part.is_Float and part != 0}
    exact, known = {0.0: sympy.S.Zero}, [sympy.pi]
    for number in sorted(numbers, key=lambda number: (len(f"{number:.15g}".split("e")[0]), abs(math.log(number)))):
        exact[number] = _exact(number, known) or sympy.Rational(number)
        known += [exact[number]] if len(str(exact[number])) > 4 else []

    def rule(part: Scalar) -> Scalar | None:
        if isinstance(part, Divided):
            return Divided(*map(rewrite, part.args[:4]), *part.args[4:6], rewrite(part.args[6]))
        return sympy.sign(part) * exact[abs(float(part))] if part.is_Float else None

    rewrite = rewriter(rule)
    return rewrite
