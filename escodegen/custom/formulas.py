"""Checks that a user's functions give formulas at all, before anything is proved of them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from numbers import Real
from typing import Any

import sympy

from escodegen.errors import InputError
from escodegen.physics.algebra import Named, Parameter, Scalar, inputs_of

GAS_PARAMETERS = ("gamma", "gas_constant", "prandtl", "penalty", "reference_density", "reference_temperature")
_OF_THE_GAS = re.compile(rf"{'|'.join(GAS_PARAMETERS)}|viscosity|sutherland_\w+")
_RESERVED = re.compile(
    r"penalty|interface_penalty|dt|keep|advance|time|weight|relaxation"
    r"|(convective|blending|viscous|wall|damping)_factor|\w+_\d+"
)


def name_of(function: Callable[..., Any]) -> str:
    return re.sub(r"\W", "", getattr(function, "__name__", type(function).__name__))


def as_formulas(name: str, values: Any, count: int, inputs: Iterable[Scalar]) -> list[Scalar]:
    """`values` as `count` expressions in `inputs` and parameters. Text is refused, and never parsed."""
    values = list(values) if isinstance(values, Iterable) else []
    if len(values) != count or not all(isinstance(value, sympy.Expr | Real) for value in values):
        raise InputError(f"{name} must give {count} sympy expressions or numbers, not {str(values)[:200]}")
    formulas, allowed = [sympy.S.One * value for value in values], inputs_of(sympy.Tuple(*inputs))
    for stray in inputs_of(sympy.Tuple(*formulas)) - allowed:
        raise InputError(f"{name} uses the symbol {stray}, which is neither an argument nor a Parameter")
    return formulas


@cache
def _parameters_of(expression: Scalar) -> frozenset[Scalar]:
    if isinstance(expression, Named):
        return _parameters_of(expression.definition)
    if isinstance(expression, Parameter):
        return frozenset([expression])
    return frozenset().union(*map(_parameters_of, expression.args))


def check_values(parameters: Mapping[str, float], is_gas: bool = True) -> dict[str, float]:
    for name, value in parameters.items():
        is_taken = _RESERVED.fullmatch(name) or (is_gas and _OF_THE_GAS.fullmatch(name))
        if is_taken or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            raise InputError(f"parameters: {name!r} is not a name that a kernel's argument can have")
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"parameters: {name} = {value!r} must be a finite number")
    return {name: float(value) for name, value in parameters.items()}


def check_parameters(name: str, formulas: Iterable[Scalar], values: Mapping[str, float], known: Iterable[str]) -> None:
    """A proof relies on a parameter's declared sign, so its value must have it."""
    for parameter in _parameters_of(sympy.Tuple(*formulas)):
        if parameter.name in values:
            value = values[parameter.name]
            if sympy.check_assumptions(sympy.Rational(value), **parameter.assumptions0) is False:
                raise InputError(f"parameters: {parameter.name} = {value:g} is not what {name} declares it to be")
        elif parameter.name not in known:
            raise InputError(f"{name} uses the Parameter {parameter.name!r}, which has no value in `parameters`")
