"""A user's own system of conservation laws, and its runs."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import sympy

from escodegen.case import reading
from escodegen.case.scheme import check_block_size, read_scheme
from escodegen.case.table import Table
from escodegen.compiler import Model
from escodegen.compiler.export import write_kernels
from escodegen.compiler.tuning import Limits, default_schedule
from escodegen.custom.formulas import as_formulas, check_parameters, check_values
from escodegen.custom.signs import is_nonnegative
from escodegen.custom.verdicts import Claim, Verdict, admitted, judge
from escodegen.errors import InputError
from escodegen.physics import registry
from escodegen.physics.algebra import Scalar, Vector, dot, written_out
from escodegen.physics.proofs import any_unit_normal, differences
from escodegen.physics.system import DerivedSystem, Laws
from escodegen.runtime.ranks import Ranks, world

_COLUMNS = ("time", "dt", "entropy", "entropy_rate", "numerical_dissipation", "boundary_entropy_flow")


def _copy(fields: Vector, side: str) -> list[Scalar]:
    return [sympy.Symbol(f"{field.name} {side}", **field.assumptions0) for field in fields]


def _claims(system: DerivedSystem) -> Iterator[Claim]:
    laws, state, flux = system.laws, system.fields, system.volume_flux
    left, right = _copy(state, "left"), _copy(state, "right")
    normal, unit = sympy.symbols(f"n:{system.dimension}", real=True), any_unit_normal(system.dimension)
    one, at_face, two = {"q": state, "n": normal}, {"q": state, "n": unit}, {"left": left, "right": right, "n": normal}

    def derivative(values: Vector) -> sympy.Matrix:
        return sympy.Matrix(list(map(written_out, values))).jacobian(state)

    variables = system.entropy_variables(state)
    chain = sympy.Matrix([variables]) * derivative(laws.flux(state, normal))
    yield Claim("has an entropy pair", differences(chain, derivative([laws.entropy_flux(state, normal)])), one)
    direction = sympy.symbols(f"direction:{len(state)}", real=True)
    curvature = dot(direction, list(derivative(variables) * sympy.Matrix(direction)))
    yield Claim("has a convex entropy", [curvature], {"q": state, "dq": direction}, partial(is_nonnegative, curvature))
    speed = laws.wave_speed(state, unit)
    yield Claim("has no negative wave speed", [speed], at_face, partial(is_nonnegative, speed))

    yield Claim("has a symmetric flux", differences(flux(left, right, normal), flux(right, left, normal)), two)
    yield Claim("has a consistent flux", differences(flux(state, state, normal), laws.flux(state, normal)), one)
    columns = zip(*(flux(left, right, row) for row in sympy.eye(system.dimension).tolist()), strict=True)
    linear = differences(flux(left, right, normal), (dot(normal, column) for column in columns))
    yield Claim("has a flux linear in n", linear, two)
    change = differences(*map(system.entropy_variables, (right, left)))
    potential = system.entropy_potential(right, normal) - system.entropy_potential(left, normal)
    yield Claim("has an entropy-conservative flux", [dot(change, flux(left, right, normal)) - potential], two)
    if laws.reflection:
        outside = laws.reflection(state, unit)
        entropy_flux = dot(variables, flux(state, outside, unit)) - system.entropy_potential(state, unit)
        # The second makes a wall's dissipation half of an interface's.
        change = differences(outside, state)
        balance = dot(change, variables) + dot(change, system.entropy_variables(outside))
        yield Claim("has walls that produce no entropy", [entropy_flux, balance], at_face)


class System:
    """∂q/∂t + ∇·f(q) = 0, with the entropy S and its flux F. The functions take q, and a normal n, as sequences.

    `flux` gives f·n, `entropy_flux` F·n, and `wave_speed` the fastest speed along a unit n. `reflection`
    gives the state behind a wall. The fields in `positive` must stay so.
    """

    def __init__(
        self,
        name: str,
        *,
        dimension: int,
        fields: Sequence[str],
        flux: Callable[[Vector, Vector], Vector],
        entropy: Callable[[Vector], Scalar],
        entropy_flux: Callable[[Vector, Vector], Scalar],
        wave_speed: Callable[[Vector, Vector], Scalar],
        two_point_flux: Callable[[Vector, Vector, Vector], Vector] | None = None,
        reflection: Callable[[Vector, Vector], Vector] | None = None,
        positive: Sequence[str] = (),
        parameters: Mapping[str, float] | None = None,
        allow_unproved: bool = False,
    ) -> None:
        if dimension not in (2, 3):
            raise InputError(f"{name}: dimension = {dimension!r} must be 2 or 3")
        if not fields or len({*fields} - {*_COLUMNS, "source_entropy_flow"}) != len(fields):
            raise InputError(f"{name}: fields = {fields!r} must differ from each other, and from {', '.join(_COLUMNS)}")
        if not {*positive} <= {*fields}:
            raise InputError(f"{name}: positive = {positive!r} must be among the fields")
        self._name, self._allow_unproved = name.replace(":", " "), allow_unproved
        self._parameters = check_values(parameters or {})
        symbols = tuple(sympy.Symbol(field, **{"positive" if field in positive else "real": True}) for field in fields)
        laws = Laws(flux, entropy, entropy_flux, wave_speed, two_point_flux, reflection)
        self._system = DerivedSystem(dimension, symbols, laws)
        self._key = registry.register(self._name, self._system, self._formulas())
        self._judged: list[Verdict] | None = None

    def _formulas(self) -> list[Scalar]:
        system, laws, state = self._system, self._system.laws, self._system.fields
        other, normal = _copy(state, "right"), sympy.symbols(f"n:{system.dimension}", real=True)

        def checked(function: str, values: Any, count: int) -> list[Scalar]:
            return as_formulas(f"{self._name}: {function}", values, count, [*state, *other, *normal])

        formulas = checked("flux", laws.flux(state, normal), len(state)) + checked("entropy", [laws.entropy(state)], 1)
        for function in ("entropy_flux", "wave_speed"):
            formulas += checked(function, [getattr(laws, function)(state, normal)], 1)
        if laws.reflection:
            formulas += checked("reflection", laws.reflection(state, normal), len(state))
        if laws.two_point_flux:
            formulas += checked("two_point_flux", laws.two_point_flux(state, other, normal), len(state))
        check_parameters(self._name, formulas, self._parameters, ())
        return [*state, *formulas]

    def check(self) -> list[Verdict]:
        if self._judged is None:
            try:
                self._judged = judge(self._key, _claims(self._system), self._parameters)
            except InputError as error:
                raise InputError(f"{self._name}: {error}") from None
        return list(self._judged)

    def _admitted(self, ranks: Ranks) -> list[dict[str, Any]]:
        return admitted(self.check, self._allow_unproved, ranks)

    def _model(self, scheme: Mapping[str, Any]) -> Model:
        """`scheme` is like a case's table."""
        table = Table(self._name, "scheme", reading.plain(scheme), {})
        table.allow("order", "operator", "points", "dissipation", "precision")
        dissipation = table.choice("dissipation", ("lax-friedrichs", "none"), "lax-friedrichs")
        model = read_scheme(table)
        check_block_size(table, model, self._system.dimension)
        system = self._key, self._system.field_count
        return replace(
            model,
            dimension=self._system.dimension,
            flux=self._key,
            dissipation=dissipation,
            viscosity=None,
            system=system,
        )

    def generate(self, scheme: Mapping[str, Any], output: "str | os.PathLike[str]", target: str = "cpu") -> None:
        """Write what `escodegen generate` does, with the verdicts."""
        kinds = {"wall": "wall"} if self._system.laws.reflection else {}
        model = self._model(scheme)
        write_kernels(Path(output), model, default_schedule(target, model, Limits()), kinds, self._admitted(world()))
