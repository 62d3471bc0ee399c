"""Calling a user's function, once, and checking that what it gives is a formula that kernels can compute."""

import math
import re
import traceback
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache, reduce
from numbers import Real
from typing import Any

import sympy

from escodegen.errors import InputError
from escodegen.expressions import argument_name
from escodegen.physics import boundaries, gas
from escodegen.physics.algebra import (
    BalancedLogMean,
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
    inputs_of,
    parts_of,
    rewriter,
)
from escodegen.physics.calculus import Between, Divided
from escodegen.physics.records import Formula, digest
from escodegen.physics.user_gas import Viscosity
from escodegen.proving.samples import SMOOTH_FUNCTIONS

GAS_PARAMETERS = {
    parameter.name: parameter
    for parameter in (
        *(gas.gamma, gas.gas_constant, gas.prandtl, gas.reference_density, gas.reference_temperature),
        boundaries.penalty,
    )
}
_OF_THE_GAS = re.compile(rf"{'|'.join(GAS_PARAMETERS)}|viscosity|sutherland_\w+|interface_penalty")
_COMPUTABLE = {
    *(sympy.Add, sympy.Mul, sympy.Pow, IfLess, Magnitude, Maximum, Minimum, LogMean, BalancedLogMean, LogRatio),
    *(Divided, Between, Viscosity, *(getattr(sympy, name) for name in SMOOTH_FUNCTIONS)),
}
_SAFE_NAME = re.compile(r"(?!M_|CL|FLT|DBL|HALF|(number|field_scale|data|schmidt)$)[A-Za-z]\w*", re.ASCII)
"""With the number that a kernel adds to it, such a name is no macro of OpenCL's and no argument."""


def name_of(function: Callable[..., Any]) -> str:
    return re.sub(r"\W", "", getattr(function, "__name__", type(function).__name__))


def called(name: str, function: Any, *arguments: Any, **keywords: Any) -> Any:
    if not callable(function):
        raise InputError(f"{name} must be a function, not {str(function)[:200]}")
    try:
        return function(*arguments, **keywords)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:2]
        place = "".join(f" ({frame.filename}, line {frame.lineno})" for frame in frames)
        words = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        advice = ". It is called with symbols: use sympy's functions, and IfLess in place of `if`"
        raise InputError(
            f"{name}{place}: {words}" + (advice if re.search("truth value|convert|ufunc", words) else "")
        ) from None


def _chosen(name: str, condition: Any, then: Scalar, otherwise: Scalar) -> Scalar:
    if isinstance(condition, sympy.And | sympy.Or):
        first, *others = condition.args
        rest = _chosen(name, condition.func(*others), then, otherwise)
        return _chosen(name, first, *((rest, otherwise) if isinstance(condition, sympy.And) else (then, rest)))
    if isinstance(condition, sympy.Eq | sympy.Ne):
        branches = (then, otherwise) if isinstance(condition, sympy.Ne) else (otherwise, then)
        return IfLess(0, Magnitude(condition.lhs - condition.rhs), *branches)
    if isinstance(condition, sympy.Lt | sympy.Gt):
        return IfLess(condition.lts, condition.gts, then, otherwise)
    if isinstance(condition, sympy.Le | sympy.Ge):
        return IfLess(condition.gts, condition.lts, otherwise, then)
    if (simpler := sympy.to_nnf(condition)) == condition:
        raise InputError(f"{name} has a Piecewise whose condition {condition} is not made of comparisons")
    return _chosen(name, simpler, then, otherwise)


def _with_branches(name: str, part: Any) -> Scalar:
    """IfLess in place of sympy's Piecewise, sign and Heaviside."""

    @cache
    def converted(part: Any) -> Any:
        if isinstance(part, Named):
            return Named(part.name, converted(part.definition))
        if isinstance(part, sympy.Piecewise):
            *pieces, (last, condition) = (piece.args for piece in part.args)
            if condition != sympy.true and sympy.simplify(sympy.Or(condition, *(c for _, c in pieces))) != sympy.true:
                raise InputError(f"{name} has a Piecewise that may leave out some states; end it with (value, True)")
            result = converted(last)
            for value, condition in reversed(pieces):
                result = _chosen(name, converted(condition), converted(value), result)
            return result
        arguments = tuple(map(converted, part.args))
        if isinstance(part, sympy.sign | sympy.Heaviside):
            below, at_zero = (-1, 0) if isinstance(part, sympy.sign) else (0, arguments[1])
            return IfLess(0, arguments[0], 1, IfLess(arguments[0], 0, below, at_zero))
        return part if arguments == part.args else part.func(*arguments)

    return converted(part)


def _entries(values: Any) -> list[Any]:
    """Of a list, an array or a Matrix. An entry may be a Matrix of one."""
    if isinstance(values, sympy.MatrixExpr):
        values = values.as_explicit()
    if isinstance(values, sympy.MatrixBase):
        return values.flat() if 1 in values.shape else []
    if isinstance(values, Iterable) and not isinstance(values, str):
        return [entry for item in values for entry in (_entries(item) if getattr(item, "is_Matrix", False) else [item])]
    return [values]


def as_formula(name: str, values: Any, count: int, *arguments: Vector) -> Formula:
    """`values` as `count` expressions in `arguments` and parameters. Text is refused, and never parsed."""
    listed = _entries(values)
    if len(listed) != count or not all(isinstance(value, sympy.Expr | Real) for value in listed):
        raise InputError(f"{name} must give {count} sympy expressions or numbers, not {str(values)[:200]}")
    listed = [_with_branches(name, sympy.S.One * item) for item in listed]
    formula = Formula(tuple(item for part in arguments for item in part), tuple(listed))
    for stray in inputs_of(sympy.Tuple(*formula.values)) - set(formula.arguments):
        raise InputError(f"{name} uses the symbol {stray}, which is neither an argument nor a Parameter")
    return formula


def for_kernels(name: str, formula: Formula, values: Collection[str], known: Mapping[str, Scalar]) -> Formula:
    """In the compiler's own vocabulary, with no name that could be taken for another. `values` are the parameters'."""

    def rule(part: Scalar) -> Scalar | None:
        if isinstance(part, Parameter):
            if part.name in values:
                return Parameter(argument_name(part.name), **{"real": True, **part.assumptions0})
            if part.name not in known:
                raise InputError(f"{name} uses the Parameter {part.name!r}, which has no value in `parameters`")
            return known[part.name]
        if isinstance(part, Named):
            return Named(part.name if _SAFE_NAME.fullmatch(part.name) else "value", rewrite(part.definition))
        if part.is_Atom:
            if not part.is_Symbol and not (part.is_real and abs(part) < 1e308):
                raise InputError(f"{name} holds {part}, which is no finite real number")
            return part
        if own := {sympy.Abs: Magnitude, sympy.Max: Maximum, sympy.Min: Minimum}.get(part.func):
            return own(rewrite(*part.args)) if own == Magnitude else reduce(own, map(rewrite, part.args))
        if part.func not in _COMPUTABLE:
            raise InputError(f"{name} uses {part.func.__name__}, which kernels cannot compute")
        if (wanted := {Magnitude: 1, Maximum: 2, Minimum: 2}.get(part.func, len(part.args))) != len(part.args):
            raise InputError(f"{name} gives Magnitude, Maximum or Minimum {len(part.args)} arguments, not {wanted}")
        return None

    rewrite = rewriter(rule)
    return Formula(formula.arguments, tuple(map(rewrite, formula.values)))


def key_for(name: str, formulas: Iterable[Scalar]) -> str:
    """What checkpoints and manifests call a user's formulas. It must stay as it is, for older runs to resume."""
    plain = rewriter(lambda part: LogMean(*map(plain, part.args)) if isinstance(part, BalancedLogMean) else None)
    return f"user:{name}:{digest(sympy.Tuple(*map(plain, formulas)))[:24]}"


def check_values(parameters: Mapping[str, float], is_gas: bool = True) -> dict[str, float]:
    for name, value in parameters.items():
        if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
            raise InputError(f"parameters: {name!r} must be a word that starts with a letter")
        if is_gas and _OF_THE_GAS.fullmatch(name):
            raise InputError(f"parameters: {name!r} is one of the gas's own, which the case sets")
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"parameters: {name} = {value!r} must be a finite number")
    return {name: float(value) for name, value in parameters.items()}


def declared(formulas: Iterable[Formula]) -> list[Parameter]:
    parts = parts_of(value for formula in formulas for value in formula.values)
    return [part for part in parts if isinstance(part, Parameter)]


def check_declarations(name: str, parameters: Iterable[Parameter], values: Mapping[str, float]) -> None:
    """A proof relies on a parameter's declared sign, so its value must have it."""
    for parameter in parameters:
        value = values.get(parameter.name)
        if value is not None and sympy.check_assumptions(sympy.Rational(value), **parameter.assumptions0) is False:
            raise InputError(f"parameters: {parameter.name} = {value:g} is not what {name} declares it to be")
