"""From lowered sympy expressions to loopy's."""

from typing import Any

import pymbolic.primitives as pymbolic
import sympy
from loopy.symbolic import ResolvedFunction

from escodegen.compiler.logarithms import SERIES_LIMIT, Divide, Seldom
from escodegen.compiler.lowering import Reciprocal
from escodegen.compiler.skeleton import Place, Skeleton
from escodegen.errors import InputError
from escodegen.physics.algebra import IfLess, Named, Parameter, Scalar


class Translator:
    """Also collects what the expressions need: parameters, functions, and constants for the prologue."""

    def __init__(self, skeleton: Skeleton, is_vectorised: bool) -> None:
        self.skeleton = skeleton
        self.is_vectorised = is_vectorised
        self.real = skeleton.model.dtype.type
        self.parameters: set[str] = set()
        self.functions: dict[str, int] = {}
        self.prologue: dict[Named, tuple[pymbolic.Variable, Any]] = {}

    def __call__(self, expression: Scalar) -> Any:
        arguments = expression.args
        if isinstance(expression, Place):
            return expression.access
        if isinstance(expression, Parameter):
            self.parameters.add(expression.name)
            return pymbolic.Variable(expression.name)
        if isinstance(expression, Named):
            if expression not in self.prologue:
                value = self(expression.definition)
                self.prologue[expression] = pymbolic.Variable(self.skeleton.unique(expression.name)), value
            return self.prologue[expression][0]
        if expression in (sympy.nan, sympy.zoo, sympy.I):
            raise InputError("a formula has no real value where the scheme needs one, such as 0/0 between equal states")
        if expression.is_Number:
            return self.real(expression)
        if expression.is_Add:
            terms = sorted(arguments, key=lambda term: bool(term.as_coeff_Mul()[0] < 0))
            return pymbolic.Sum(tuple(map(self, terms)))
        if expression.is_Mul:
            return pymbolic.Product(tuple(map(self, arguments)))
        if expression.is_Pow:
            return self._power(*arguments)
        if expression.func in (Reciprocal, Divide):
            return pymbolic.Quotient(*map(self, (sympy.S.One, *arguments)[-2:]))
        if isinstance(expression, IfLess):
            condition = pymbolic.Comparison(self(arguments[0]), "<", self(arguments[1]))
            return pymbolic.If(condition, *self._alike(arguments[2:], expression))
        if isinstance(expression, Seldom):
            return self._seldom(expression)
        # sympy itself takes a magnitude for the root of a real square.
        name = expression.func.__name__.replace("Abs", "fabs")
        if name == "pow" and self.is_vectorised and expression.has(Place):
            return self._vector_power(expression)
        return self._call(name, *self._alike(arguments, expression))

    def _vector_power(self, expression: Scalar) -> Any:
        """Without pow, whose vector form in PoCL 3.0 gives NaN for ordinary arguments within some kernels."""
        (base, exponent), power = self._alike(expression.args, expression), expression.args[1]
        if power.is_Number and not float(power).is_integer():
            return self._call("exp", pymbolic.Product((exponent, self._call("log", base))))
        size = self._call("exp", pymbolic.Product((exponent, self._call("log", self._call("fabs", base)))))
        zero, one = (self._call("broadcast", self.real(number)) for number in (0, 1))

        def unless_whole(number: Any, then: Any, otherwise: Any) -> Any:
            return pymbolic.If(pymbolic.Comparison(self._call("floor", number), "<", number), then, otherwise)

        signed = unless_whole(
            pymbolic.Product((self.real(0.5), exponent)), pymbolic.Product((self.real(-1), size)), size
        )
        of_negative = unless_whole(exponent, self._call("sqrt", base), signed)
        value = pymbolic.If(pymbolic.Comparison(base, "<", zero), of_negative, size)
        return pymbolic.If(pymbolic.Comparison(exponent, "==", zero), one, value)

    def _power(self, base: Scalar, exponent: Scalar) -> Any:
        product = pymbolic.Product((self(base),) * abs(int(exponent)))
        return product if exponent > 0 else pymbolic.Quotient(self.real(1), product)

    def _seldom(self, expression: Seldom) -> Any:
        square, near = map(self, expression.args[:2])
        is_far = pymbolic.Comparison(square, ">", self.real(SERIES_LIMIT))
        value = pymbolic.If(is_far, self(expression.far()), near)
        # A scalar condition makes a branch, where one on a vector would compute both sides.
        return (
            pymbolic.If(self._call("any_lane", is_far), value, near)
            if self.is_vectorised and expression.has(Place)
            else value
        )

    def _alike(self, operands: tuple[Scalar, ...], whole: Scalar) -> list[Any]:
        """OpenCL mixes scalars with vectors in arithmetic, but not in every function or selection."""
        has_vectors = self.is_vectorised and whole.has(Place)
        return [
            self._call("broadcast", self(item)) if has_vectors and not item.has(Place) else self(item)
            for item in operands
        ]

    def _call(self, name: str, *arguments: Any) -> Any:
        self.functions[name] = len(arguments)
        return pymbolic.Call(ResolvedFunction(name), arguments)
