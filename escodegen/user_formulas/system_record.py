"""From the arguments of `System` to its record."""

import inspect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from escodegen.errors import InputError
from escodegen.expressions import argument_name
from escodegen.physics.algebra import Maximum, Scalar, Vector, inputs_of, substitute
from escodegen.physics.laws import LEFT_OUT, Laws, symbols_for
from escodegen.physics.records import Formula, formulas_in, rewritten, slots
from escodegen.proving.claims import Claim
from escodegen.proving.states import AnyState
from escodegen.proving.system_claims import inversion_defects, nonlinearity
from escodegen.proving.time_limit import OutOfTime, time_limit
from escodegen.proving.vanishing import vanishes
from escodegen.user_formulas.exact_numbers import without_floats
from escodegen.user_formulas.freezing import as_formula, called, for_kernels, key_for


def _nested_lists(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(map(_nested_lists, value)) if isinstance(value, list | tuple) else value


def _diffusion(name: str, given: Any, state: Vector, count: int, dimension: int) -> Formula:
    """One matrix for all directions alike, or a matrix K_ij for each pair of axes."""
    values = np.array(_nested_lists(given), dtype=object)
    if values.shape not in ((count, count), (dimension, dimension, count, count)):
        raise InputError(
            f"{name} must give one {count} × {count} matrix, or {dimension} × {dimension} of them, "
            f"not {str(given)[:200]}"
        )
    entries = np.array(as_formula(name, values.flat, values.size, state).values, dtype=object).reshape(values.shape)
    if entries.ndim == 2:
        entries = np.eye(dimension, dtype=int).astype(object)[..., None, None] * entries
    return Formula(tuple(state), tuple(entries.flat))


def _inverse(name: str, function: Any, arguments: Mapping[str, Scalar], count: int) -> Any:
    """It takes the primitives by name or else in order, and may take the coefficients too."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return called(name, function, *list(arguments.values())[:count])
    kinds = {item.kind for item in signature.parameters.values()}
    if inspect.Parameter.VAR_KEYWORD in kinds:
        return called(name, function, **arguments)
    if inspect.Parameter.VAR_POSITIONAL not in kinds and set(signature.parameters) <= set(arguments):
        return called(name, function, **{key: arguments[key] for key in signature.parameters})
    required = sum(item.default is item.empty for item in signature.parameters.values())
    return called(name, function, *list(arguments.values())[: len(arguments) if required == len(arguments) else count])


def written_laws(
    name: str,
    dimension: int,
    fields: tuple[str, ...],
    coefficients: tuple[str, ...],
    positive: Sequence[str],
    functions: Mapping[str, Any],
) -> Laws:
    """Each of the user's `functions` is called here, once. The record is in the user's own terms."""
    names, count, normal = fields + coefficients, len(fields), slots("normal", dimension)
    state, other = (symbols_for(side, names, positive) for side in ("state", "other"))
    formulas: dict[str, Any] = {}
    primitive_names: tuple[str, ...] = ()

    def vector(label: str, values: Any, *arguments: Vector) -> Formula:
        # An entry for each coefficient is allowed, if it says that nothing happens to it.
        if isinstance(values, list | tuple) and coefficients and len(values) == len(names):
            if any(value not in (0, own) for value, own in zip(values[count:], arguments[0][count:], strict=True)):
                raise InputError(f"{label} changes a coefficient; give an entry for each of the {count} fields only")
            values = values[:count]
        return as_formula(label, values, count, *arguments)

    for role, function in functions.items():
        label = f"{name}: {role}"
        if role in ("flux", "reflection"):
            formulas[role] = vector(label, called(label, function, state, normal), state, normal)
        elif role in ("two_point_flux", "nonconservative", "dissipation"):
            formulas[role] = vector(label, called(label, function, state, other, normal), state, other, normal)
        elif role in ("entropy_flux", "wave_speed"):
            formulas[role] = as_formula(label, [called(label, function, state, normal)], 1, state, normal)
        elif role == "entropy":
            formulas[role] = as_formula(label, [called(label, function, state)], 1, state)
        elif role == "diffusion":
            formulas[role] = _diffusion(label, called(label, function, state), state, count, dimension)
        elif role == "primitives":
            found = called(label, function, state)
            own = (
                {key: value for key, value in found.items() if key not in coefficients}
                if hasattr(found, "items")
                else {}
            )
            if len(own) < count or not all(isinstance(key, str) for key in own):
                raise InputError(
                    f"{label} must give a dictionary of {count} names and formulas, or more, not {str(found)[:200]}"
                )
            for key in (key for key in found if key in names and found[key] != state[names.index(key)]):
                if not vanishes(as_formula(label, [found[key]], 1, state).values[0] - state[names.index(key)]):
                    raise InputError(f"{label}: {key!r} has the name of a field, and does not equal it")
            values, primitive_names = list(own.values()), tuple(own)[:count]
            formulas[role] = as_formula(label, values[:count], count, state)
            if more := tuple(own)[count:]:
                formulas |= {"quantities": as_formula(label, values[count:], len(more), state), "quantity_names": more}
    if "conserved" in functions:
        label, keys = f"{name}: conserved", primitive_names + coefficients
        given = dict(zip(keys, symbols_for("primitive", keys, positive), strict=True))
        formulas["conserved"] = vector(label, _inverse(label, functions["conserved"], given, count), [*given.values()])
    if not {*positive} <= {*names, *primitive_names, *formulas.get("quantity_names", ())}:
        raise InputError(f"{name}: positive = {positive!r} must be among the fields, coefficients and primitives")
    return Laws(dimension, fields, coefficients, primitive_names, tuple(positive), **formulas)


def key_of(name: str, laws: Laws) -> str:
    state = [sympy.Symbol(field, **{"positive" if field in laws.positive else "real": True}) for field in laws.names]
    other = [sympy.Symbol(f"{symbol.name} right", **symbol.assumptions0) for symbol in state]
    normal, formulas, values = sympy.symbols(f"n:{laws.dimension}", real=True), formulas_in(laws), list(state)
    first = ("flux", "entropy", "entropy_flux", "wave_speed", "reflection", "two_point_flux", "diffusion")
    symbols = dict(zip([*laws.state, *laws.normal], [*state, *normal], strict=True))
    symbols |= dict(zip(symbols_for("other", laws.names, laws.positive), other, strict=True))
    for role in dict.fromkeys([*first, *formulas]):
        values += substitute(formulas[role].values, symbols) if role in formulas else []
    return key_for(name, values)


def for_proofs(name: str, written: Laws, parameters: Mapping[str, float]) -> Laws:
    """In the compiler's vocabulary, and with exact numbers."""
    formulas: dict[str, Any] = {
        role: for_kernels(f"{name}: {role}", formula, parameters, {}) for role, formula in formulas_in(written).items()
    }
    exact = without_floats(value for formula in formulas.values() for value in formula.values)
    return rewritten(replace(written, **formulas), exact)


def checked(name: str, laws: Laws, parameters: Mapping[str, float]) -> Laws:
    """Raises InputError for what must be right before any claim has a meaning."""
    arguments = {argument_name(key): value for key, value in parameters.items()}
    if laws.primitives:
        own = [sympy.log(q, evaluate=False) for key, q in laws.by_name(laws.state).items() if key in laws.positive]
        assert laws.conserved is not None
        shown = {"q": laws.state, "primitives": laws.conserved.arguments[: len(laws.fields)]}
        if found := Claim("", inversion_defects(laws), shown, domain=own).search(arguments, range(60), []):
            raise InputError(f"{name}: `conserved` is not the inverse of `primitives`: they differ at {_at(found)}")
    if laws.nonconservative:
        left, right = AnyState(laws, "left"), AnyState(laws, "right")
        defects = nonlinearity(laws.nonconservative, left.q, right.q, laws.normal)
        if found := Claim("", defects, {"n": laws.normal}).search(arguments, range(10), []):
            raise InputError(f"{name}: nonconservative must be linear in n, and is not at {_at(found)}")

    if laws.wave_speed == LEFT_OUT:
        return laws
    # The two sides of a face must agree on its speed.
    (speed,), (opposite,) = laws.wave_speed.values, laws.wave_speed(laws.state, [-n for n in laws.normal])
    with suppress(OutOfTime, sympy.BasePolynomialError), time_limit(2):
        if inputs_of(speed).isdisjoint(laws.normal) or vanishes(speed - opposite):
            return laws
    return replace(laws, wave_speed=replace(laws.wave_speed, values=(Maximum(speed, opposite),)))


def _at(found: Any) -> str:
    return "; ".join(f"{key} = {', '.join(f'{v:.4g}' for v in values)}" for key, values in found.example.items())
