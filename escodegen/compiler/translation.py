"""From lowered sympy expressions to loopy's."""

from functools import partial, reduce
from typing import Any

import pymbolic.primitives as pymbolic
import sympy
from loopy.symbolic import ResolvedFunction

from escodegen.compiler.logarithms import SERIES_LIMIT, Divide, Seldom
from escodegen.compiler.lowering import Reciprocal
from escodegen.compiler.skeleton import Place, Skeleton
from escodegen.physics.algebra import IfLess, Named, Parameter, Scalar

_SYMPY_NAMES = {"Abs": "fabs", "Max": "fmax", "Min": "fmin"}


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
        name = expression.func.__name__
        if name in ("Max", "Min"):
            return reduce(partial(self._call, _SYMPY_NAMES[name]), self._alike(arguments, expression))
        if name == "pow" and self.is_vectorised and expression.has(Place):
            return self._vector_power(expression)
        return self._call(_SYMPY_NAMES.get(name, name), *self._alike(arguments, expression))

    def _vector_power(self, expression: Scalar) -> Any:
        """Without pow, whose vector form in PoCL 3.0 gives NaN for ordinary arguments within some kernels."""
        (base, exponent), power = self._alike(expression.args, expression), expression.args[1]
        is_whole = power.is_Number and float(power).is_integer()
        size = self._call("fabs", base) if is_whole else base
        value = self._call("exp", pymbolic.Product((exponent, self._call("log", size))))
        return self._call("copysign", value, base) if is_whole and int(power) % 2 else value

    def _power(self, base: Scalar, exponent: Scalar) -> Any:
        product = pymbolic.Product((self(base),) * abs(int(exponent)))
        return product if exponent > 0 else pymbolic.Quotient(self.real(1), product)

    def _seldom(self, expression: Seldom) -> Any:
        square, near = map(self, expression.args[:2])
        is_far = pymbolic.Comparison(square, ">", self.real(SERIES_LIMIT))
        value = pymbolic.If(is_far, self(expression.far()), near)
        # A scalar condition makes a branch, where one on a vector would compute both sides.
        return pymbolic.If(self._call("any_lane", is_far), value, near) if self.is_vectorised else value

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
