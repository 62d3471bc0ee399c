"""A user's flux, dissipation and walls for the gas: checked, and then put in place of the built-in ones."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import sympy

from escodegen.case import Case, load
from escodegen.case.case import Flow
from escodegen.case.exports import without_case
from escodegen.case.gas.schema import GAS
from escodegen.compiler import Model
from escodegen.compiler.export import Export, boundary_file, write_kernels
from escodegen.compiler.tuning import Limits, default_schedule
from escodegen.errors import InputError, suggestion
from escodegen.physics.algebra import Parameter
from escodegen.physics.boundaries import BoundaryPoint
from escodegen.physics.fluxes import Flux
from escodegen.physics.gas import State
from escodegen.physics.records import Formula, UserFormulas, slots
from escodegen.physics.user_gas import UserFlux, UserWall, Viscosity, Wall, numbers_of
from escodegen.proving import gas_claims
from escodegen.proving.gas_identities import any_pair
from escodegen.proving.verdicts import Judge, Verdict
from escodegen.runtime.ranks import Ranks, world
from escodegen.user_formulas.admission import admitted, admitted_for_export, doubts_in
from escodegen.user_formulas.freezing import (
    GAS_PARAMETERS,
    as_formula,
    called,
    check_declarations,
    check_values,
    declared,
    for_kernels,
    key_for,
    name_of,
)


def _state(side: str, dimension: int) -> State:
    density, temperature = slots(side, 2, positive=True)
    return State(density, slots(f"{side} velocity", dimension), temperature)


def _records_of(judges: Iterable[Judge]) -> UserFormulas | None:
    records = {judge.key: judge.record for judge in judges}
    return UserFormulas(records) if records else None


class Physics:
    """Pass it to `Simulation`. `walls` goes from the name of one of the case's walls to its SAT."""

    schema = GAS

    def __init__(
        self,
        *,
        flux: Flux | None = None,
        dissipation: Flux | None = None,
        walls: Mapping[str, Wall] | None = None,
        parameters: Mapping[str, float] | None = None,
        allow_unproved: bool = False,
    ) -> None:
        self._two_point = {key: item for key, item in (("flux", flux), ("dissipation", dissipation)) if item}
        self._walls, self._parameters = dict(walls or {}), check_values(parameters or {})
        self._allow_unproved = allow_unproved
        self._declared: dict[str, list[Parameter]] = {}
        self._in_use: list[Judge] = []
        # A function is called once for each dimension, when that is first asked for.
        self._between_states, self._wall = cache(self._frozen_fluxes), cache(self._frozen_wall)
        self._written_wall = cache(self._called_wall)

    def _checked(self, name: str, written: Formula) -> Formula:
        self._declared.setdefault(name, []).extend(declared([written]))
        check_declarations(name, self._declared[name], self._parameters)
        return for_kernels(name, written, self._parameters, GAS_PARAMETERS)

    def _frozen_fluxes(self, dimension: int) -> dict[str, Judge]:
        left, right, normal, judges = _state("left", dimension), _state("right", dimension), slots("n", dimension), {}
        for role, function in self._two_point.items():
            name = name_of(function)
            values = called(name, function, left, right, normal)
            written = as_formula(name, values, dimension + 2, numbers_of(left), numbers_of(right), normal)
            claims = partial(gas_claims.of_flux if role == "flux" else gas_claims.of_dissipation, dimension)
            key = key_for(name, UserFlux(written)(*any_pair(dimension)))
            judges[role] = Judge(key, UserFlux(self._checked(name, written)), claims)
        return judges

    def _called_wall(self, wall: Wall, dimension: int) -> Formula:
        name, state, normal, count = name_of(wall), _state("inside", dimension), slots("n", dimension), dimension + 1
        lift, data, flux = slots("lift", 1, positive=True), slots("data", count), slots("flux", count)
        parts = called(name, wall, BoundaryPoint(state, normal, lift[0], data, flux, Viscosity))
        if not isinstance(parts, tuple | list) or len(parts) != 2:
            raise InputError(f"{name} must give two vectors, w* and the viscous flux")
        first, second = (as_formula(name, part, count, numbers_of(state), normal, lift, data, flux) for part in parts)
        return Formula(first.arguments, first.values + second.values)

    def _frozen_wall(self, wall: Wall, kind: str, moves: bool, dimension: int) -> Judge:
        written, point = (
            UserWall(self._written_wall(wall, dimension), kind),
            gas_claims.any_wall_point(kind, moves, dimension),
        )
        terms = written.viscous(point)
        key = key_for(
            name_of(wall), (sympy.S.One * part for part in [*terms.variables, *terms.flux, terms.entropy_flow])
        )
        record = UserWall(self._checked(name_of(wall), written.formula), kind)
        return Judge(key, record, partial(gas_claims.of_wall, dimension, moves))

    def _verdicts(self, judges: Iterable[Judge], values: Mapping[str, float] | None = None) -> list[Verdict]:
        distinct = {judge.key: judge for judge in judges}
        return [verdict for judge in distinct.values() for verdict in judge(values or self._parameters)]

    def check(self, dimension: int = 3) -> list[Verdict]:
        """The verdicts, with each wall taken to be at rest with a given heat entropy flow."""
        walls = [self._wall(wall, "sat", False, dimension) for wall in self._walls.values()]
        return self._verdicts([*self._between_states(dimension).values(), *walls])

    def admit_values(self, values: Mapping[str, float], ranks: Ranks) -> None:
        """For a run's own use: see `UserPhysics`."""
        values = check_values(values)
        for name, parameters in self._declared.items():
            check_declarations(name, parameters, values)
        if not self._allow_unproved:
            admitted(lambda: self._verdicts((j for j in self._in_use if not j.covers(values)), values), False, ranks)

    doubts = staticmethod(doubts_in)

    def admit(self, case: Case, flow: Flow, ranks: Ranks) -> tuple[Flow, list[dict[str, Any]]]:
        """For a run's own use: see `UserPhysics`."""
        dimension, boundaries, formulas = flow.model.dimension, dict(flow.boundaries), []
        with ranks.together():
            schemes = dict(self._between_states(dimension))
            for role in schemes.keys() & case.root.table("scheme").values.keys():
                raise case.root.table("scheme").error(role, f"cannot be given together with a {role} in `physics`")
            walls = [name for name, item in boundaries.items() if item.type == "wall" and item.data]
            for name, wall in self._walls.items():
                if name not in walls:
                    raise InputError(f"{case.root.source}: {name!r} is no viscous wall. {suggestion(name, walls)}")
                moves = any(item.tree != 0 for item in boundaries[name].data[:-1])
                formulas.append(self._wall(wall, boundaries[name].kind, moves, dimension))
                boundaries[name] = replace(boundaries[name], kind=formulas[-1].key)
        judges = [*schemes.values(), *formulas]
        verdicts = admitted(partial(self._verdicts, judges), self._allow_unproved, ranks)
        self._in_use += [judge for judge in judges if judge not in self._in_use]
        keys: dict[str, Any] = {role: judge.key for role, judge in schemes.items()}
        model, equations = (
            replace(flow.model, user_formulas=_records_of(judges), **keys),
            flow.equations.with_user_parameters(self._parameters),
        )
        return replace(flow, model=model, boundaries=boundaries, equations=equations), verdicts

    def for_export(self, model: Model, kinds: Sequence[str], flags: Collection[str]) -> Export:
        """For the use of `escodegen generate`, which was given `flags`. Its walls are as `check` takes them."""
        schemes = dict(self._between_states(model.dimension))
        for role in schemes.keys() & set(flags):
            raise InputError(f"--{role} cannot be given together with a {role} in --physics")
        if self._walls and model.viscosity is None:
            raise InputError("--euler leaves out the walls that --physics gives")
        walls = {name_of(wall): self._wall(wall, "sat", False, model.dimension) for wall in self._walls.values()}
        judges = [*schemes.values(), *walls.values()]
        verdicts = admitted_for_export(partial(self._verdicts, judges), self._allow_unproved, world())
        keys: dict[str, Any] = {role: formula.key for role, formula in schemes.items()}
        files = {kind: kind for kind in kinds} | {f"own_{name}"[:40]: wall.key for name, wall in walls.items()}
        return without_case(
            replace(model, user_formulas=_records_of(judges), **keys), files, (), self._parameters, verdicts
        )

    def generate(
        self, case: "str | os.PathLike[str] | Mapping[str, Any]", output: "str | os.PathLike[str]", target: str = "cpu"
    ) -> None:
        """Write what `escodegen generate` does, for the scheme and boundaries of `case`, with the verdicts."""
        loaded = load(case)
        mesh = loaded.mesh.build()
        flow = loaded.flow(mesh.dimension, tuple(mesh.graph.boundaries), mesh.graph.names[:-1])
        flow, verdicts = self.admit(loaded, flow, world())
        kinds = {boundary_file(item.kind): item.kind for item in flow.boundaries.values()}
        export = without_case(flow.model, kinds, (), self._parameters, verdicts)
        export = replace(export, values={**export.values, **flow.equations.arguments, **flow.sources.numbers})
        write_kernels(Path(output), export, default_schedule(target, flow.model, Limits()))
