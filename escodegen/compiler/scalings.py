"""Taking the products with constants out of a formula whose results are only added up, as the pairs' fluxes are.

A constant moves from each product to the result, where it scales the whole sum once. Where two terms meet with
different constants, a logarithmic mean's series takes the difference into its coefficients, at no cost.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import sympy

from escodegen.compiler.logarithms import Seldom
from escodegen.compiler.lowering import Reciprocal, reduced
from escodegen.physics.algebra import Named, Scalar, Vector, inputs_of, parts_of, substitute, written_out


def _is_arithmetic(expression: Scalar) -> bool:
    return isinstance(expression, Named) or expression.is_Add or expression.is_Mul or expression.is_Pow


def _is_never_zero(constant: Scalar) -> bool:
    return bool(constant.is_positive or constant.is_negative or (constant.is_Pow and constant.exp.is_negative))


class _Hoisting:
    def __init__(self) -> None:
        self.free: dict[Scalar, Scalar] = {}
        """The unknown multiple of each series that the formula will take, and its value once a sum has set that."""
        self.split = cache(self._split)

    def _split(self, expression: Scalar) -> tuple[Scalar, Scalar]:
        """A constant that is never zero, and the rest."""
        if not inputs_of(expression):
            factors = sympy.Mul.make_args(written_out(expression).replace(Reciprocal, lambda value: 1 / value))
            moved, kept = sympy.sift(factors, _is_never_zero, binary=True)
            return sympy.Mul(*moved), sympy.Mul(*kept)
        if isinstance(expression, Named) and isinstance(expression.definition, Seldom):
            multiple = sympy.Dummy(positive=True)
            self.free[multiple] = multiple
            return 1 / multiple, Named("scaled_factor", multiple * expression)
        if isinstance(expression, Named):
            constant, rest = self.split(expression.definition)
            return constant, Named(expression.name, rest)
        if expression.is_Mul:
            constants, rests = zip(*map(self.split, expression.args), strict=True)
            return sympy.Mul(*constants), sympy.Mul(*rests)
        if expression.is_Add:
            constant, terms = self.together(expression.args)
            return constant, sympy.Add(*terms)
        return sympy.S.One, expression

    def _known(self, constant: Scalar) -> Scalar:
        while (filled := constant.xreplace(self.free)) != constant:
            constant = filled
        return constant

    def together(self, terms: Vector) -> tuple[Scalar, list[Scalar]]:
        """One constant for all of them."""
        constants, rests = zip(*map(self.split, terms), strict=True)
        constants = tuple(-constant if constant.could_extract_minus_sign() else constant for constant in constants)
        sizes = [self._known(constant) for constant, rest in zip(constants, rests, strict=True) if rest != 0]
        shared = min(sizes, key=lambda size: (len(size.atoms(sympy.Dummy)), -sizes.count(size)), default=sympy.S.One)
        for size in sizes:
            ratio = self._known(size / shared)
            for multiple in self.free:
                if (power := ratio.as_powers_dict().get(multiple)) in (1, -1):
                    self.free[multiple] = (multiple**power / ratio) ** power
                    break
        return shared, [self.split(term)[0] / shared * rest for term, rest in zip(terms, rests, strict=True)]

    def settled(self, expressions: Vector) -> list[Scalar]:
        """A series that no sum has claimed stays as it is."""
        unclaimed = dict.fromkeys(self.free, sympy.S.One)
        return substitute(expressions, {key: self._known(key).xreplace(unclaimed) for key in self.free})


def hoisted(groups: Sequence[Vector], dtype: np.dtype) -> tuple[list[Scalar], list[list[Scalar]]]:
    """For each group of formulas, a constant, and the formulas without it."""
    flat = iter(reduced([sympy.S.One * formula for group in groups for formula in group], dtype))
    hoisting = _Hoisting()
    constants, rests = zip(*(hoisting.together([next(flat) for _ in group]) for group in groups), strict=True)
    return hoisting.settled(constants), list(map(hoisting.settled, rests))


def scaled_once(formulas: Vector, factor: Scalar) -> list[Scalar]:
    """`factor` times each. It goes into one value that all are proportional to, if there is one."""
    # What a function takes stays as it is, and so does whatever that is made from.
    fixed = set(parts_of(part for part in parts_of(formulas) if not _is_arithmetic(part)))

    @cache
    def degree(expression: Scalar, value: Scalar) -> float:
        """NaN if there is none."""
        if expression == value or expression in fixed:
            return float(expression == value)
        if isinstance(expression, Named):
            return degree(expression.definition, value)
        first, *others = (degree(part, value) for part in expression.args)
        if expression.is_Add:
            return first if all(other == first for other in others) else np.nan
        return first + sum(others) if expression.is_Mul else first and np.nan

    named = (part for part in parts_of(formulas) if isinstance(part, Named) and inputs_of(part))
    common = next((part for part in named if all(degree(item, part) == 1 for item in formulas if item != 0)), None)
    if common is None:
        return [Named("scaled", factor * formula) if formula != 0 else formula for formula in formulas]
    kept = {part: part for part in fixed}
    return substitute(formulas, kept | {common: Named(f"scaled_{common.name}", factor * common)})
