"""A user's own system of conservation laws."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from escodegen.case import reading
from escodegen.case.case import Case, Flow
from escodegen.case.scheme import check_block_size
from escodegen.case.table import Table
from escodegen.compiler.export import Export, write_kernels
from escodegen.compiler.tuning import Limits, default_schedule
from escodegen.custom.formulas import as_formulas, check_parameters, check_values
from escodegen.custom.system_case import SystemMedium, SystemVocabulary
from escodegen.custom.system_claims import copy_of, of_system
from escodegen.custom.verdicts import Verdict, admitted, judge
from escodegen.errors import InputError, suggestion
from escodegen.physics import registry
from escodegen.physics.algebra import Scalar, Vector
from escodegen.physics.diffusion import Diffusion
from escodegen.physics.system import DerivedSystem, Laws
from escodegen.runtime.ranks import Ranks, world

_COLUMNS = ("time", "dt", "entropy", "entropy_rate", "numerical_dissipation", "boundary_entropy_flow")


def _nested_lists(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(map(_nested_lists, value)) if isinstance(value, list | tuple) else value


def _read_diffusion(name: str, given: Any, fields: Vector, dimension: int) -> Diffusion:
    """One matrix for all directions alike, or a matrix K_ij for each pair of axes."""
    count, values = len(fields), np.array(_nested_lists(given), dtype=object)
    if values.shape not in ((count, count), (dimension, dimension, count, count)):
        raise InputError(
            f"{name} must give one {count} × {count} matrix, or {dimension} × {dimension} of them, "
            f"not {str(given)[:200]}"
        )
    values = np.array(as_formulas(name, values.flat, values.size, fields), dtype=object).reshape(values.shape)
    if values.ndim == 2:
        values = np.eye(dimension, dtype=int).astype(object)[..., None, None] * values
    return Diffusion(fields, values.tolist())


class System:
    """∂q/∂t + ∇·f(q) = ∇·(K ∇w), with the entropy S, its flux F and w = ∂S/∂q. Functions take q and n as sequences.

    `flux` gives f·n, `entropy_flux` F·n, and `wave_speed` the fastest speed along a unit n. `reflection`
    gives the state behind a wall, and `diffusion` K. The fields in `positive` must stay so.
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
        diffusion: Callable[[Vector], Any] | None = None,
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
        self._parameters = check_values(parameters or {}, is_gas=False)
        symbols = tuple(sympy.Symbol(field, **{"positive" if field in positive else "real": True}) for field in fields)
        matrices = (
            _read_diffusion(f"{self._name}: diffusion", diffusion(symbols), symbols, dimension) if diffusion else None
        )
        laws = Laws(flux, entropy, entropy_flux, wave_speed, two_point_flux, reflection, matrices)
        self._system = DerivedSystem(dimension, symbols, laws)
        formulas = self._formulas()
        check = partial(check_parameters, self._name, formulas, known=())
        check(self._parameters)
        self._key = registry.register(self._name, self._system, formulas)
        self.vocabulary = SystemVocabulary(SystemMedium(self._name, self._system, self._parameters), self._key, check)
        self._judged: dict[tuple[float, ...], list[Verdict]] = {}

    def _formulas(self) -> list[Scalar]:
        system, laws, state = self._system, self._system.laws, self._system.fields
        other, normal = copy_of(state, "right"), sympy.symbols(f"n:{system.dimension}", real=True)

        def checked(function: str, values: Any, count: int) -> list[Scalar]:
            return as_formulas(f"{self._name}: {function}", values, count, [*state, *other, *normal])

        formulas = checked("flux", laws.flux(state, normal), len(state)) + checked("entropy", [laws.entropy(state)], 1)
        for function in ("entropy_flux", "wave_speed"):
            formulas += checked(function, [getattr(laws, function)(state, normal)], 1)
        if laws.reflection:
            formulas += checked("reflection", laws.reflection(state, normal), len(state))
        if laws.two_point_flux:
            formulas += checked("two_point_flux", laws.two_point_flux(state, other, normal), len(state))
        if laws.diffusion:
            formulas += np.array(laws.diffusion.matrices, dtype=object).ravel().tolist()
        return [*state, *formulas]

    def _verdicts(self, parameters: Mapping[str, float]) -> list[Verdict]:
        values = tuple(parameters.values())
        if values not in self._judged:
            try:
                self._judged[values] = judge(self._key, of_system(self._system), parameters)
            except InputError as error:
                raise InputError(f"{self._name}: {error}") from None
        return list(self._judged[values])

    def check(self) -> list[Verdict]:
        return self._verdicts(self._parameters)

    def admit(self, case: Case, flow: Flow, ranks: Ranks) -> tuple[Flow, list[dict[str, Any]]]:
        """For a run's own use: see `OwnPhysics`."""
        return flow, admitted(partial(self._verdicts, flow.medium.parameters), self._allow_unproved, ranks)

    def for_export(self, scheme: Table, kinds: Sequence[str] | None) -> Export:
        """For the use of `escodegen generate`."""
        model, known = self.vocabulary.scheme(scheme), ["wall"] * bool(self._system.laws.reflection) + ["given"]
        check_block_size(scheme, model, model.dimension)
        for kind in set(kinds or ()) - set(known):
            raise InputError(f"--boundary {kind!r} is not an option for {self._name}. {suggestion(kind, known)}")
        verdicts = admitted(self.check, self._allow_unproved, world())
        return model, {kind: kind for kind in kinds or known}, verdicts

    def generate(self, scheme: Mapping[str, Any], output: "str | os.PathLike[str]", target: str = "cpu") -> None:
        """Write what `escodegen generate` does, with the verdicts. `scheme` is like a case's table."""
        table = Table(self._name, "scheme", reading.plain(scheme), {})
        model, kinds, verdicts = self.for_export(
            table.allow("order", "operator", "points", "dissipation", "precision"), None
        )
        write_kernels(Path(output), model, default_schedule(target, model, Limits()), kinds, verdicts)
