"""A gas that carries fields φ, each described by a `Carried`. Its state is the gas's, and then each ρφ.

The entropy gains Rρ(φ/Φ)²/2, where Φ is the field's usual size, and ψ stays as it is. So a field's flux is the mass
flux times {φ}. Taking φ from upwind removes entropy, and leaves a uniform field uniform whatever the gas's
dissipation does to the mass.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import sympy

from escodegen.expressions import Tree, names_in
from escodegen.physics import shocks, user
from escodegen.physics.algebra import (
    IfLess,
    Magnitude,
    Maximum,
    Minimum,
    Named,
    Parameter,
    Scalar,
    Vector,
    dot,
    jump,
    mean,
)
from escodegen.physics.boundaries import BoundaryPoint, Condition, ViscousTerms, penalty
from escodegen.physics.carried import Carried
from escodegen.physics.equations import Equations, interface_penalty
from escodegen.physics.gas import State, c_v, gas_constant
from escodegen.physics.navier_stokes import GasWaves, NavierStokes, viscous_penalty
from escodegen.physics.roles import Boundaries, Diffusion, Reports, Shocks, SubcellFlux, Switch, Waves
from escodegen.physics.system_boundaries import Outside
from escodegen.physics.viscous import Transport, velocity_and_temperature

Usual = TypeVar("Usual")
Variables = dict[str, Scalar]


def _formula(tree: Tree, known: Variables) -> Scalar:
    return user.formula(tree, {name: Parameter(name, positive=True) for name in names_in(tree)} | known)


@dataclass(frozen=True)
class CarryingPoint(BoundaryPoint):
    """The gas's own, and these for each tracer."""

    values: Vector = ()
    given: Vector = ()
    is_carried_in: Vector = ()
    """1 if the gas outside has the given value, and 0 if it has the inner one."""
    is_held: Vector = ()
    """1 if diffusion holds the tracer to the given value, and 0 if nothing diffuses through."""
    tracer_flux: Vector = ()


@dataclass(frozen=True)
class CarryingCondition:
    of_gas: Condition
    outside: Any
    viscous: Any
    data_count: Any
    remembered: Any
    matrices: None = None


class CarryingGas(Equations):
    def __init__(self, gas: NavierStokes, records: Sequence[Carried], is_damped: bool = True) -> None:
        self.gas, self.records, self.is_damped = gas, records, is_damped
        self.names = [record.name for record in records]
        self.dimension, self.is_viscous = gas.dimension, gas.is_viscous
        self.field_count = self.evolved_count = gas.field_count + len(records)
        self.waves, self.reports = CarryingWaves(self, gas.waves), CarryingReports(self, gas.reports)
        self.diffusion, self.shocks = CarryingDiffusion(self, gas.diffusion), CarryingShocks(self, gas.shocks)
        self.boundaries: CarryingBoundaries = CarryingBoundaries(self, gas.boundaries)
        self.diffusion.count, self.diffusion.leading_count = self.field_count - 1, gas.diffusion.leading_count
        self.shocks.has_switch = gas.shocks.has_switch

    def of_gas(self, vector: Vector) -> Vector:
        """Of a state, or of a viscous vector."""
        return vector[: -len(self.names)]

    def last(self, vector: Vector) -> Vector:
        return vector[-len(self.names) :]

    def values(self, state: Vector) -> list[Scalar]:
        return [Named("phi", part / state[0]) for part in self.last(state)]

    def by_name(self, point: State, values: Vector) -> Variables:
        return self.gas.by_name(point) | dict(zip(self.names, values, strict=True))

    def conductances(self, known: Variables) -> list[Scalar]:
        """The diffusivities over R, since the variable whose gradient is taken is Rφ."""
        return [_formula(record.diffusivity, known) / gas_constant for record in self.records]

    def eddies(self, known: Variables) -> list[tuple[Scalar, Scalar]]:
        """Each viscosity that the fields add, with its Prandtl number."""
        acting = (record for record in self.records if record.eddy_viscosity != 0)
        return [(_formula(record.eddy_viscosity, known), _formula(record.eddy_prandtl, known)) for record in acting]

    def transport(self, point: State, known: Variables) -> Transport:
        return Transport(point.velocity, point.temperature, known["mu"], self.eddies(known))

    @property
    def sizes(self) -> list[Scalar]:
        return [Parameter(f"field_scale_{number}") for number in range(len(self.names))]

    def weighted(self, vector: Vector) -> list[Scalar]:
        """With each tracer's part over Φ², as the entropy counts it."""
        return [part / size**2 for part, size in zip(vector, self.sizes, strict=True)]

    def product(self, first: Vector, second: Vector) -> Scalar:
        return dot(self.weighted(first), second)

    def carrying(self, flux: Vector, left: Vector, right: Vector, damping: Vector = ()) -> list[Scalar]:
        """The gas's `flux`, and what its mass carries, less any `damping`."""
        mass, means = Named("mass", flux[0]), map(mean, self.values(left), self.values(right))
        removed = damping or [0] * len(self.names)
        return [mass, *flux[1:], *(mass * value - part for value, part in zip(means, removed, strict=True))]

    def jumps(self, left: Vector, right: Vector) -> list[Scalar]:
        return jump(self.values(left), self.values(right))

    def upwinding(self, flux: Vector, jumps: Vector) -> list[Scalar]:
        return [Named("half_mass", Magnitude(Named("mass", flux[0])) / 2) * part for part in jumps]

    def entropy(self, state: Vector) -> Scalar:
        carried = self.product(self.last(state), self.values(state))
        return self.gas.entropy(self.of_gas(state)) + gas_constant * carried / 2

    def entropy_variables(self, state: Vector) -> list[Scalar]:
        first, *rest = self.gas.entropy_variables(self.of_gas(state))
        values, carried = self.values(state), self.weighted(self.last(self.diffusion.variables(state)))
        return [first - gas_constant * self.product(values, values) / 2, *rest, *carried]

    def state_with(self, variables: Vector, near: Vector) -> list[Scalar]:
        pairs = zip(self.last(variables), self.sizes, strict=True)
        values, (first, *rest) = [Named("phi", w * size**2 / gas_constant) for w, size in pairs], self.of_gas(variables)
        own = self.gas.state_with([first + gas_constant * self.product(values, values) / 2, *rest], near)
        return [*own, *(own[0] * value for value in values)]

    def case_variables(self, state: Vector) -> dict[str, Scalar]:
        return self.by_name(State.from_conserved(self.of_gas(state)), self.values(state))

    def positive_quantities(self, state: Vector) -> dict[str, Scalar]:
        return self.gas.positive_quantities(self.of_gas(state))


class _Role(Generic[Usual]):
    """`usual` is the gas's part in the same role."""

    def __init__(self, system: CarryingGas, usual: Usual) -> None:
        self.system, self.usual, self.of_gas, self.last = system, usual, system.of_gas, system.last


class CarryingWaves(_Role[GasWaves], Waves):
    def volume_flux(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        return self.system.carrying(self.usual.volume_flux(self.of_gas(left), self.of_gas(right), normal), left, right)

    def physical_flux(self, state: Vector, normal: Vector) -> list[Scalar]:
        flux = self.usual.physical_flux(self.of_gas(state), normal)
        return [*flux, *(flux[0] * value for value in self.system.values(state))]

    def entropy_potential(self, state: Vector, normal: Vector) -> Scalar:
        return self.usual.entropy_potential(self.of_gas(state), normal)

    def _damping(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        jumps = self.system.jumps(left, right)
        flux = self.usual.usual_flux(self.of_gas(left), self.of_gas(right), normal, 0)
        result = [int(self.system.is_damped) * part for part in self.system.upwinding(flux, jumps)]
        if not self.system.is_viscous or mean_lift == 0:
            return result
        means = map(mean, *(self.system.conductances(self.system.case_variables(side)) for side in (left, right)))
        strength = interface_penalty * mean_lift * gas_constant
        return [part + strength * k * change for part, k, change in zip(result, means, jumps, strict=True)]

    def _eddy_penalty(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        """What the eddy viscosities add to the gas's penalty, for each of the gas's fields."""
        sides = [State.from_conserved(self.of_gas(side)) for side in (left, right)]
        eddies = [self.system.eddies(self.system.case_variables(side)) for side in (left, right)]
        if not eddies[0] or mean_lift == 0:
            return [sympy.S.Zero] * self.system.gas.field_count
        transports = [Transport(s.velocity, s.temperature, 0, item) for s, item in zip(sides, eddies, strict=True)]
        return [sympy.S.Zero, *viscous_penalty(sides, transports, normal, mean_lift)]

    def usual_flux(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        flux = self.usual.usual_flux(self.of_gas(left), self.of_gas(right), normal, mean_lift)
        flux = list(map(operator.sub, flux, self._eddy_penalty(left, right, normal, mean_lift)))
        return self.system.carrying(flux, left, right, self._damping(left, right, normal, mean_lift))

    def usual_terms(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[list[Scalar]]:
        terms = self.usual.usual_terms(self.of_gas(left), self.of_gas(right), normal, mean_lift)
        damping = self._eddy_penalty(left, right, normal, mean_lift) + self._damping(left, right, normal, mean_lift)
        return [*(self.system.carrying(term, left, right) for term in terms), [-part for part in damping]]

    def usual_dissipation(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> Scalar:
        system, (_, *eddies) = self.system, self._eddy_penalty(left, right, normal, mean_lift)
        added = gas_constant * system.product(system.jumps(left, right), self._damping(left, right, normal, mean_lift))
        added += dot(self.of_gas(jump(*map(system.diffusion.variables, (left, right)))), eddies)
        return self.usual.usual_dissipation(self.of_gas(left), self.of_gas(right), normal, mean_lift) + added

    def speed(self, state: Vector, normal: Vector) -> Scalar:
        return self.usual.speed(self.of_gas(state), normal)

    def fastest_rate(self, state: Vector, gradients: Sequence[Vector], convective_factor: Scalar) -> Scalar:
        known = self.system.case_variables(state)
        others = [gas_constant * conductance for conductance in self.system.conductances(known)]
        if self.system.eddies(known):
            transport = self.system.transport(State.from_conserved(self.of_gas(state)), known)
            others += [4 * transport.viscosity / 3, transport.conductivity / c_v]
        # The product with zero makes a tracer that is not finite show.
        taint = sum(Minimum(0, Magnitude(part)) * part for part in self.last(state))
        return self.usual.fastest_rate(self.of_gas(state), gradients, convective_factor, others) + taint


class CarryingDiffusion(_Role[Diffusion], Diffusion):
    def variables(self, state: Vector) -> list[Scalar]:
        carried = (Named("w_phi", gas_constant * value) for value in self.system.values(state))
        return [*self.usual.variables(self.of_gas(state)), *carried]

    def flux(self, state: Vector, variables: Vector, theta: Sequence[Vector]) -> list[list[Scalar]]:
        point = State(state[0], *velocity_and_temperature(self.of_gas(variables)))
        known = self.system.by_name(point, [part / gas_constant for part in self.last(variables)])
        fluxes = self.system.transport(point, known).flux(list(map(self.of_gas, theta)))
        conductances = self.system.conductances(known)
        return [
            [*flux, *(Named("tracer_flux", k * part) for k, part in zip(conductances, self.last(row), strict=True))]
            for flux, row in zip(fluxes, theta, strict=True)
        ]

    def case_gradients(self, state: Vector, gradients: Sequence[Vector]) -> dict[str, Scalar]:
        result = self.usual.case_gradients(self.of_gas(state), list(map(self.of_gas, gradients)))
        for axis, row in zip("xyz", [*gradients, [sympy.S.Zero] * self.system.field_count], strict=False):
            pairs = zip(self.system.names, self.last(row), strict=True)
            result |= {f"d{name}_d{axis}": slope / gas_constant for name, slope in pairs}
        return result


class CarryingShocks(_Role[Shocks], Shocks):
    def switch(self, left: Vector, right: Vector, normal: Vector) -> Switch:
        usual, jumps = self.usual.switch(self.of_gas(left), self.of_gas(right), normal), self.system.jumps(left, right)
        damping = self.system.upwinding(usual.flux, jumps)
        removed = usual.dissipation + gas_constant * self.system.product(jumps, damping)
        return Switch(usual.share, self.system.carrying(usual.flux, left, right, damping), removed)

    def indicator_variable(self, state: Vector) -> Scalar:
        return self.usual.indicator_variable(self.of_gas(state))

    def limited_quantities(self, state: Vector) -> list[Scalar]:
        return self.usual.limited_quantities(self.of_gas(state))

    def limited_bounds(self, state: Vector) -> list[Scalar]:
        return self.usual.limited_bounds(self.of_gas(state))

    def subcell_variables(self, state: Vector) -> list[Scalar]:
        return [*self.usual.subcell_variables(self.of_gas(state)), *self.system.values(state)]

    def subcell_flux(
        self, left: Vector, right: Vector, normal: Vector, jumps: Sequence[Vector], share: Scalar, severity: Scalar
    ) -> SubcellFlux:
        usual = self.usual.subcell_flux(
            self.of_gas(left), self.of_gas(right), normal, list(map(self.of_gas, jumps)), share, severity
        )
        left_over = [shocks.reconstructed(share, *three) for three in zip(*map(self.last, jumps), strict=True)]
        damping = self.system.upwinding(usual.flux, self.last(jumps[0]) if self.system.gas.is_smooth else left_over)
        removed = usual.dissipation + gas_constant * self.system.product(self.last(jumps[0]), damping)
        return SubcellFlux(self.system.carrying(usual.flux, left, right, damping), removed)


class CarryingBoundaries(_Role[Boundaries], Boundaries):
    def point(self, state: Vector, normal: Vector, lift: Scalar, data: Vector, viscous_flux: Vector) -> CarryingPoint:
        first = len(data) - 3 * len(self.system.names)
        point = self.usual.point(self.of_gas(state), normal, lift, data[:first], self.of_gas(viscous_flux))
        given, is_carried_in, is_held = (data[first + place :: 3] for place in range(3))
        carried: dict[str, Any] = {"given": given, "is_carried_in": is_carried_in, "is_held": is_held}
        return CarryingPoint(
            **vars(point), values=self.system.values(state), tracer_flux=self.last(viscous_flux), **carried
        )

    def diffusion_through(self, point: CarryingPoint) -> ViscousTerms:
        """The tracers' part of a boundary's viscous terms."""
        misses = [gas_constant * part for part in jump(point.values, point.given)]
        changes = [Named("change", held * miss) for held, miss in zip(point.is_held, misses, strict=True)]
        variables = [gas_constant * value + change for value, change in zip(point.values, changes, strict=True)]
        conductances = self.system.conductances(self.system.by_name(point.state, point.values))
        force = [Named("pen", penalty * point.lift * k * part) for k, part in zip(conductances, changes, strict=True)]
        flux = [held * inner + pull for held, inner, pull in zip(point.is_held, point.tracer_flux, force, strict=True)]
        return ViscousTerms(variables, flux, self.system.product(variables, flux), self.system.product(changes, force))

    def _unless_leaving(self, point: CarryingPoint, outside: Vector) -> CarryingPoint:
        """An opening holds no tracer where its own gas leaves. Along it, rounding must not decide."""
        momentum = outside[1 : self.system.dimension + 1]
        outward = Named("outward", dot(momentum, point.normal))
        leaves = Named("leaves", IfLess(dot(momentum, momentum) / 10**10, outward * Magnitude(outward), 1, 0))
        pairs = zip(point.is_held, point.is_carried_in, strict=True)
        return replace(point, is_held=[Named("held", held * (1 - is_open * leaves)) for held, is_open in pairs])

    def condition(self, kind: str) -> CarryingCondition:
        usual = self.usual.condition(kind)

        def outside(point: CarryingPoint) -> Outside:
            state: State = usual.outside(point)
            parts = zip(point.values, point.given, point.is_carried_in, strict=True)
            return Outside(
                [*state.conserved, *(state.density * ((1 - s) * inner + s * new) for inner, new, s in parts)]
            )

        def viscous(point: CarryingPoint) -> ViscousTerms:
            terms = usual.viscous(point)
            carried = self.diffusion_through(self._unless_leaving(point, usual.outside(point).conserved))
            return replace(terms, variables=[*terms.variables, *carried.variables], flux=[*terms.flux, *carried.flux])

        return CarryingCondition(
            usual, outside, viscous, lambda axes: usual.data_count(axes) + 3 * len(self.system.names), usual.remembered
        )

    def _leaving(self, point: CarryingPoint, state: Vector, outside: Vector) -> tuple[list[Scalar], ViscousTerms]:
        flux = [Named("flux", part) for part in self.system.interface_flux(state, outside, point.normal, 0)]
        if not self.system.is_viscous:
            return flux, ViscousTerms([], [0] * len(self.system.names))
        return flux, self.diffusion_through(self._unless_leaving(point, outside))

    def report(self, condition: Any, point: CarryingPoint, state: Vector, outside: Vector) -> dict[str, Scalar]:
        report = self.usual.report(condition.of_gas, point, self.of_gas(state), self.of_gas(outside))
        flux, viscous = self._leaving(point, state, outside)
        sides = (
            self.system.product(phi, self.last(flux)) - flux[0] * self.system.product(phi, phi) / 2
            for phi in map(self.system.values, (state, outside))
        )
        report["entropy_flow"] += viscous.entropy_flow - gas_constant * sum(sides) / 2
        report["dissipation"] += viscous.dissipation
        return report

    def audit(self, condition: Any, point: CarryingPoint, state: Vector, outside: Vector) -> dict[str, Scalar]:
        audit = self.usual.audit(condition.of_gas, point, self.of_gas(state), self.of_gas(outside))
        flux, viscous = self._leaving(point, state, outside)
        for name, value, carried, diffused in zip(
            self.system.names, point.values, self.last(flux), viscous.flux, strict=True
        ):
            audit |= {f"tracer {name}": value, f"flux of {name}": carried - diffused}
        return audit


class CarryingReports(_Role[Reports], Reports):
    def gradient_fields(self, state: Vector, theta: Sequence[Vector]) -> list[Scalar]:
        return self.usual.gradient_fields(self.of_gas(state), list(map(self.of_gas, theta)))

    def scales(self, state: Vector) -> list[Scalar]:
        sizes = (state[0] * size for size in self.system.sizes)
        return [*self.usual.scales(self.of_gas(state)), *map(Maximum, map(Magnitude, self.last(state)), sizes)]

    def squared_size(self, state: Vector, change: Vector) -> Scalar:
        terms = zip(self.last(change), self.system.values(state), self.system.sizes, strict=True)
        carried = [Named("rho_dphi", (part - value * change[0]) / size) for part, value, size in terms]
        return (
            self.usual.squared_size(self.of_gas(state), self.of_gas(change))
            + gas_constant * dot(carried, carried) / state[0]
        )

    def integrands(self, state: Vector, theta: Sequence[Vector]) -> dict[str, Scalar]:
        system, of_gas = self.system, list(map(self.of_gas, theta))
        totals, known = self.usual.integrands(self.of_gas(state), of_gas), system.case_variables(state)
        flux = system.transport(State.from_conserved(self.of_gas(state)), known).flux(of_gas)
        squares = [dot(slopes, slopes) for slopes in zip(*map(self.last, theta), strict=True)]
        totals["viscous_dissipation"] = sum(map(dot, flux, of_gas)) + system.product(
            system.conductances(known), squares
        )
        return {**totals, "entropy": system.entropy(state), **dict(zip(system.names, self.last(state), strict=True))}
