"""A user's flux, dissipation and walls for the gas: checked, and then put in place of the built-in ones."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import sympy

from escodegen.case import Case, load
from escodegen.case.case import Flow
from escodegen.case.gas.medium import GAS, Gas
from escodegen.compiler import Model
from escodegen.compiler.export import Export, write_kernels
from escodegen.compiler.tuning import Limits, default_schedule
from escodegen.custom import claims
from escodegen.custom.formulas import GAS_PARAMETERS, as_formulas, check_parameters, check_values, name_of
from escodegen.custom.verdicts import Claim, Verdict, admitted, judge
from escodegen.custom.walls import Wall, as_condition
from escodegen.errors import InputError, suggestion
from escodegen.physics import registry
from escodegen.physics.algebra import Scalar
from escodegen.physics.fluxes import Flux
from escodegen.physics.gas import reference_temperature
from escodegen.physics.proofs import any_pair
from escodegen.runtime.ranks import Ranks, world


@dataclass(frozen=True)
class _Formula:
    key: str
    claims: Callable[[], Iterable[Claim]]


class Physics:
    """Pass it to `Simulation`. `walls` goes from the name of one of the case's walls to its SAT."""

    vocabulary = GAS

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
        self._judged: dict[str, list[Verdict]] = {}

    def _register(self, name: str, item: Any, formulas: list[Scalar]) -> str:
        check_parameters(name, formulas, self._parameters, GAS_PARAMETERS)
        return registry.register(name, item, formulas)

    def _between_states(self, dimension: int) -> Iterator[tuple[str, _Formula]]:
        left, right, normal = any_pair(dimension)
        for role, function in self._two_point.items():

            def checked(*arguments: Any, function: Flux = function) -> list[Scalar]:
                return [sympy.S.One * part for part in function(*arguments)]

            inputs = [*left.conserved, *right.conserved, *normal]
            formulas = as_formulas(name_of(function), function(left, right, normal), dimension + 2, inputs)
            made = claims.of_flux if role == "flux" else claims.of_dissipation
            yield (
                role,
                _Formula(self._register(name_of(function), checked, formulas), partial(made, checked, dimension)),
            )

    def _wall(self, wall: Wall, kind: str, moves: bool, dimension: int) -> _Formula:
        point, condition = claims.any_wall_point(kind, moves, dimension), as_condition(wall, kind)
        viscosities = map(point.viscosity, (point.state.temperature, point.data[-1], reference_temperature))
        inputs = [*point.state.conserved, *point.normal, point.lift, *point.data, *point.viscous_flux, *viscosities]
        parts = wall(point)
        if not isinstance(parts, tuple | list) or len(parts) != 2:
            raise InputError(f"{name_of(wall)} must give two vectors, w* and the viscous flux")
        formulas = [item for part in parts for item in as_formulas(name_of(wall), part, dimension + 1, inputs)]
        key = self._register(name_of(wall), condition, [*formulas, condition.viscous(point).entropy_flow])
        return _Formula(key, partial(claims.of_wall, wall, kind, moves, dimension))

    def _verdicts(self, formulas: Iterable[_Formula]) -> list[Verdict]:
        distinct = {formula.key: formula for formula in formulas}
        for key, formula in distinct.items():
            if key not in self._judged:
                self._judged[key] = judge(key, formula.claims(), self._parameters)
        return [verdict for key in distinct for verdict in self._judged[key]]

    def check(self, dimension: int = 3) -> list[Verdict]:
        """The verdicts, with each wall taken to be at rest with a given heat entropy flow."""
        walls = [self._wall(wall, "sat", False, dimension) for wall in self._walls.values()]
        return self._verdicts([*dict(self._between_states(dimension)).values(), *walls])

    def admit(self, case: Case, flow: Flow, ranks: Ranks) -> tuple[Flow, list[dict[str, Any]]]:
        """For a run's own use: see `OwnPhysics`."""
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
        verdicts = admitted(partial(self._verdicts, [*schemes.values(), *formulas]), self._allow_unproved, ranks)
        keys: dict[str, Any] = {role: formula.key for role, formula in schemes.items()}
        gas = flow.medium
        assert isinstance(gas, Gas)
        gas = replace(gas, fluid=replace(gas.fluid, parameters={**gas.parameters, **self._parameters}))
        return replace(flow, model=replace(flow.model, **keys), boundaries=boundaries, medium=gas), verdicts

    def for_export(self, model: Model, kinds: Sequence[str], flags: Collection[str]) -> Export:
        """For the use of `escodegen generate`, which was given `flags`. Its walls are as `check` takes them."""
        schemes = dict(self._between_states(model.dimension))
        for role in schemes.keys() & set(flags):
            raise InputError(f"--{role} cannot be given together with a {role} in --physics")
        if self._walls and model.viscosity is None:
            raise InputError("--euler leaves out the walls that --physics gives")
        walls = {name_of(wall): self._wall(wall, "sat", False, model.dimension) for wall in self._walls.values()}
        check = partial(self._verdicts, [*schemes.values(), *walls.values()])
        keys: dict[str, Any] = {role: formula.key for role, formula in schemes.items()}
        files = {kind: kind for kind in kinds} | {f"own_{name}"[:40]: wall.key for name, wall in walls.items()}
        return replace(model, **keys), files, admitted(check, self._allow_unproved, world())

    def generate(
        self, case: "str | os.PathLike[str] | Mapping[str, Any]", output: "str | os.PathLike[str]", target: str = "cpu"
    ) -> None:
        """Write what `escodegen generate` does, for the scheme and boundaries of `case`, with the verdicts."""
        loaded = load(case)
        mesh = loaded.mesh.build()
        flow = loaded.flow(mesh.dimension, tuple(mesh.graph.boundaries), mesh.graph.names[:-1])
        flow, verdicts = self.admit(loaded, flow, world())
        kinds = {"_".join(item.kind.split(":")[-2:])[:40]: item.kind for item in flow.boundaries.values()}
        write_kernels(Path(output), flow.model, default_schedule(target, flow.model, Limits()), kinds, verdicts)
