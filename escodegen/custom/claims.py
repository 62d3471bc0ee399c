"""What a user's flux, dissipation or wall must satisfy, for the scheme to be conservative and entropy stable."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import sympy

from escodegen.custom.dissipations import entropy_jump, is_dissipative, is_odd
from escodegen.custom.signs import is_nonnegative
from escodegen.custom.verdicts import Claim
from escodegen.custom.walls import Wall, as_condition
from escodegen.physics import gas, proofs
from escodegen.physics.algebra import Vector, dot
from escodegen.physics.boundaries import BoundaryPoint, penalty
from escodegen.physics.fluxes import Flux
from escodegen.physics.gas import State
from escodegen.physics.proofs import any_pair, any_state, any_unit_normal, differences


def _shown(normal: Vector, **states: State) -> dict[str, Vector]:
    values = {f"{side} (ρ, u, T)": [s.density, *s.velocity, s.temperature] for side, s in states.items()}
    return {**values, "n": normal, "γ and R": [gas.gamma, gas.gas_constant]}


def of_flux(flux: Flux, dimension: int) -> Iterator[Claim]:
    left, right, normal = any_pair(dimension)
    shown = _shown(normal, left=left, right=right)
    yield Claim("is symmetric", proofs.symmetry(flux, dimension), shown)
    yield Claim("is consistent", proofs.consistency(flux, dimension), _shown(normal, both=left))
    columns = zip(*(flux(left, right, list(unit)) for unit in sympy.eye(dimension).tolist()), strict=True)
    yield Claim("is linear in n", differences(flux(left, right, normal), (dot(normal, c) for c in columns)), shown)
    yield Claim("is entropy conservative", proofs.tadmor(flux, dimension), shown)
    at_wall = _shown(any_unit_normal(dimension), inside=any_state(dimension))
    yield Claim("carries no mass, energy or entropy through a wall", proofs.mirror_flux(dimension, flux), at_wall)


def of_dissipation(dissipation: Flux, dimension: int) -> Iterator[Claim]:
    (left, right, _), normal = any_pair(dimension), any_unit_normal(dimension)
    vector, shown = dissipation(left, right, normal), _shown(normal, left=left, right=right)
    theirs = dissipation(right, left, [-n for n in normal])
    sums = [a + b for a, b in zip(vector, theirs, strict=True)]
    yield Claim(
        "is the same from both sides", sums, shown, proves_zero=partial(is_odd, vector, theirs, left, right, normal)
    )
    yield Claim("vanishes between equal states", dissipation(left, left, normal), _shown(normal, both=left))
    removed = dot(entropy_jump(left, right), vector)
    yield Claim("removes entropy", [removed], shown, partial(is_dissipative, vector, left, right, normal))


def any_wall_point(kind: str, moves: bool, dimension: int) -> BoundaryPoint:
    velocity = sympy.symbols(f"wall:{dimension}", real=True) if moves else [0] * dimension
    thermal = sympy.Symbol("thermal", positive=True) if kind == "isothermal" else sympy.Symbol("thermal", real=True)
    flux, lift = sympy.symbols(f"flux:{dimension + 1}", real=True), sympy.Symbol("L", positive=True)

    def viscosity(temperature: sympy.Expr) -> sympy.Expr:
        """Any law: its values at different temperatures are unrelated."""
        return sympy.Symbol(f"mu at {temperature}", positive=True)

    return BoundaryPoint(any_state(dimension), any_unit_normal(dimension), lift, [*velocity, thermal], flux, viscosity)


def of_wall(wall: Wall, kind: str, moves: bool, dimension: int) -> Iterator[Claim]:
    point, viscous = any_wall_point(kind, moves, dimension), as_condition(wall, kind).viscous

    def shown(at: BoundaryPoint) -> dict[str, Vector]:
        numbers = [at.lift, penalty, at.transport.viscosity, gas.prandtl]
        known = {"wall's data": at.data, "viscous flux": at.viscous_flux, "L, penalty, μ and Pr": numbers}
        return {**_shown(at.normal, inside=at.state), **known}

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
    yield Claim("is entropy stable", [removed], shown(point), partial(is_nonnegative, removed))
