"""What a user's flux, dissipation or wall must satisfy, for the scheme to be conservative and entropy stable."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import sympy

from escodegen.physics import gas
from escodegen.physics.algebra import Vector, dot
from escodegen.physics.boundaries import BoundaryPoint, penalty
from escodegen.physics.gas import State
from escodegen.physics.user_gas import UserFlux, UserWall, entropy_jump
from escodegen.proving import gas_identities as identities
from escodegen.proving.claims import Claim
from escodegen.proving.definedness import defined
from escodegen.proving.gas_dissipations import is_dissipative, is_odd
from escodegen.proving.gas_identities import any_pair, any_state, any_unit_normal, differences


def _shown(normal: Vector, **states: State) -> dict[str, Vector]:
    values = {f"{side} (ρ, u, T)": [s.density, *s.velocity, s.temperature] for side, s in states.items()}
    return {**values, "n": normal, "γ and R": [gas.gamma, gas.gas_constant]}


def _defined(record: UserFlux, dimension: int) -> Claim:
    (left, right, _), normal = any_pair(dimension), any_unit_normal(dimension)
    missed = [*[0] * (dimension - 1), -1]
    values = [*record(left, right, normal), *record(left, right, missed)]
    return defined({"it": values}, _shown(normal, left=left, right=right))


def of_flux(dimension: int, flux: UserFlux) -> Iterator[Claim]:
    left, right, normal = any_pair(dimension)
    shown = _shown(normal, left=left, right=right)
    yield _defined(flux, dimension)
    yield Claim("is symmetric", identities.symmetry(flux, dimension), shown)
    yield Claim("is consistent", identities.consistency(flux, dimension), _shown(normal, both=left))
    columns = zip(*(flux(left, right, list(unit)) for unit in sympy.eye(dimension).tolist()), strict=True)
    yield Claim("is linear in n", differences(flux(left, right, normal), (dot(normal, c) for c in columns)), shown)
    yield Claim("is entropy conservative", identities.tadmor(flux, dimension), shown)
    at_wall = _shown(any_unit_normal(dimension), inside=any_state(dimension))
    yield Claim("carries no mass, energy or entropy through a wall", identities.mirror_flux(dimension, flux), at_wall)


def of_dissipation(dimension: int, dissipation: UserFlux) -> Iterator[Claim]:
    (left, right, _), normal = any_pair(dimension), any_unit_normal(dimension)
    vector, shown = dissipation(left, right, normal), _shown(normal, left=left, right=right)
    theirs = dissipation(right, left, [-n for n in normal])
    sums = [a + b for a, b in zip(vector, theirs, strict=True)]
    yield _defined(dissipation, dimension)
    yield Claim("is the same from both sides", sums, shown, proof=partial(is_odd, dissipation, left, right, normal))
    yield Claim("vanishes between equal states", dissipation(left, left, normal), _shown(normal, both=left))
    removed = dot(entropy_jump(left, right), vector)
    yield Claim(
        "removes entropy", [removed], shown, "non-negative", partial(is_dissipative, dissipation, left, right, normal)
    )
    at_wall = identities.mirror_dissipation(dimension, dissipation)
    yield Claim(
        "carries no mass, energy or entropy through a wall", at_wall, _shown(normal, inside=any_state(dimension))
    )


def any_wall_point(kind: str, moves: bool, dimension: int) -> BoundaryPoint:
    velocity = sympy.symbols(f"wall:{dimension}", real=True) if moves else [0] * dimension
    thermal = sympy.Symbol("thermal", positive=True) if kind == "isothermal" else sympy.Symbol("thermal", real=True)
    flux, lift = sympy.symbols(f"flux:{dimension + 1}", real=True), sympy.Symbol("L", positive=True)

    def viscosity(temperature: sympy.Expr) -> sympy.Expr:
        """Any law: its values at different temperatures are unrelated."""
        return sympy.Symbol(f"mu at {temperature}", positive=True)

    return BoundaryPoint(any_state(dimension), any_unit_normal(dimension), lift, [*velocity, thermal], flux, viscosity)


def of_wall(dimension: int, moves: bool, wall: UserWall) -> Iterator[Claim]:
    kind, viscous = wall.kind, wall.viscous
    point = any_wall_point(kind, moves, dimension)

    def shown(at: BoundaryPoint) -> dict[str, Vector]:
        numbers = [at.lift, penalty, at.transport.viscosity, gas.prandtl]
        known = {"wall's data": at.data, "viscous flux": at.viscous_flux, "L, penalty, μ and Pr": numbers}
        return {**_shown(at.normal, inside=at.state), **known}

    yield defined({"it": [part for vector in wall(point) for part in vector]}, shown(point))
    *velocity, thermal = point.data
    temperature = thermal if kind == "isothermal" else point.state.temperature
    met = replace(point, state=State(point.state.density, velocity, temperature))
    if kind != "isothermal":
        traction = point.viscous_flux[:-1]
        met = replace(met, viscous_flux=[*traction, dot(velocity, traction) + viscous(met).heat_flux])
    terms = viscous(met)
    left = differences([*terms.variables, *terms.flux], [*met.state.gradient_variables, *met.viscous_flux])
    yield Claim("vanishes where the wall's conditions hold", left, shown(met))
    removed = viscous(point).dissipation
    yield Claim("is entropy stable", [removed], shown(point), "non-negative")
