"""A gas that carries passive scalars φ. Its state is the gas's, and then each ρφ.

The entropy gains Rρ(φ/Φ)²/2, where Φ is the tracer's usual size, and ψ stays as it is. So a tracer's flux is the mass
flux times {φ}. Taking φ from upwind removes entropy, and leaves a uniform tracer uniform whatever the gas's
dissipation does to the mass.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy

from escodegen.expressions import Tree
from escodegen.physics import shocks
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
from escodegen.physics.equations import Equations, SubcellFlux, Switch, interface_penalty
from escodegen.physics.gas import State, gas_constant
from escodegen.physics.navier_stokes import NavierStokes
from escodegen.physics.system_boundaries import Outside


@dataclass(frozen=True)
class TracerPoint(BoundaryPoint):
    """The gas's own, and these for each tracer."""

    values: Vector = ()
    given: Vector = ()
    is_carried_in: Vector = ()
    """1 if the gas outside has the given value, and 0 if it has the inner one."""
    is_held: Vector = ()
    """1 if diffusion holds the tracer to the given value, and 0 if nothing diffuses through."""
    tracer_flux: Vector = ()


@dataclass(frozen=True)
class TracerCondition:
    of_gas: Condition
    outside: Any
    viscous: Any
    data_count: Any
    remembered: Any


@dataclass(frozen=True)
class WithTracers(Equations):
    dimension: int
    gas: NavierStokes
    names: tuple[str, ...]
    is_damped: bool = True
    forcing: tuple[Tree, ...] = ()

    @property
    def field_count(self) -> int:
        return self.gas.field_count + len(self.names)

    @property
    def gradient_count(self) -> int:
        return self.gas.gradient_count + len(self.names)

    @property
    def leading_count(self) -> int:
        return self.gas.leading_count

    @property
    def is_viscous(self) -> bool:
        return self.gas.is_viscous

    def _gas(self, vector: Vector) -> Vector:
        """Of a state, or of a viscous vector."""
        return vector[: -len(self.names)]

    def _last(self, vector: Vector) -> Vector:
        return vector[-len(self.names) :]

    def _values(self, state: Vector) -> list[Scalar]:
        return [Named("phi", part / state[0]) for part in self._last(state)]

    @property
    def _schmidt(self) -> list[Scalar]:
        return [Parameter(f"schmidt_{number}", positive=True) for number in range(len(self.names))]

    def _conductances(self, viscosity: Scalar) -> list[Scalar]:
        """The diffusive flux is μ∇φ/Sc, and the variable whose gradient is taken is Rφ."""
        return [viscosity / (gas_constant * schmidt) for schmidt in self._schmidt]

    def _conductances_at(self, state: Vector) -> list[Scalar]:
        return self._conductances(self.gas.case_variables(self._gas(state))["mu"])

    @property
    def _sizes(self) -> list[Scalar]:
        return [Parameter(f"field_scale_{number}") for number in range(len(self.names))]

    def weighted(self, vector: Vector) -> list[Scalar]:
        """With each tracer's part over Φ², as the entropy counts it."""
        return [part / size**2 for part, size in zip(vector, self._sizes, strict=True)]

    def _product(self, first: Vector, second: Vector) -> Scalar:
        return dot(self.weighted(first), second)

    def entropy(self, state: Vector) -> Scalar:
        own = self._product(self._last(state), self._values(state))
        return self.gas.entropy(self._gas(state)) + gas_constant * own / 2

    def entropy_variables(self, state: Vector) -> list[Scalar]:
        first, *rest = self.gas.entropy_variables(self._gas(state))
        values, own = self._values(state), self.weighted(self._last(self.gradient_variables(state)))
        return [first - gas_constant * self._product(values, values) / 2, *rest, *own]

    def gradient_variables(self, state: Vector) -> list[Scalar]:
        own = (Named("w_phi", gas_constant * value) for value in self._values(state))
        return [*self.gas.gradient_variables(self._gas(state)), *own]

    def viscous_flux(self, state: Vector, variables: Vector, theta: Sequence[Vector]) -> list[list[Scalar]]:
        fluxes = self.gas.viscous_flux(self._gas(state), self._gas(variables), list(map(self._gas, theta)))
        conductances = self._conductances(self.gas.viscosity_of(self._gas(variables)))
        return [
            [*flux, *(Named("tracer_flux", k * part) for k, part in zip(conductances, self._last(row), strict=True))]
            for flux, row in zip(fluxes, theta, strict=True)
        ]

    def _carrying(self, flux: Vector, left: Vector, right: Vector, damping: Vector = ()) -> list[Scalar]:
        """The gas's `flux`, and what its mass carries, less any `damping`."""
        mass, means = Named("mass", flux[0]), map(mean, self._values(left), self._values(right))
        removed = damping or [0] * len(self.names)
        return [mass, *flux[1:], *(mass * value - part for value, part in zip(means, removed, strict=True))]

    def _jumps(self, left: Vector, right: Vector) -> list[Scalar]:
        return jump(self._values(left), self._values(right))

    def _upwinding(self, flux: Vector, jumps: Vector) -> list[Scalar]:
        return [Named("half_mass", Magnitude(Named("mass", flux[0])) / 2) * part for part in jumps]

    def volume_flux(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        return self._carrying(self.gas.volume_flux(self._gas(left), self._gas(right), normal), left, right)

    def physical_flux(self, state: Vector, normal: Vector) -> list[Scalar]:
        flux = self.gas.physical_flux(self._gas(state), normal)
        return [*flux, *(flux[0] * value for value in self._values(state))]

    def _damping(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        jumps = self._jumps(left, right)
        flux = self.gas.usual_flux(self._gas(left), self._gas(right), normal, 0)
        result = [int(self.is_damped) * part for part in self._upwinding(flux, jumps)]
        if not self.is_viscous or mean_lift == 0:
            return result
        means = map(mean, self._conductances_at(left), self._conductances_at(right))
        strength = interface_penalty * mean_lift * gas_constant
        return [part + strength * k * change for part, k, change in zip(result, means, jumps, strict=True)]

    def usual_flux(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        flux = self.gas.usual_flux(self._gas(left), self._gas(right), normal, mean_lift)
        return self._carrying(flux, left, right, self._damping(left, right, normal, mean_lift))

    def usual_terms(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[list[Scalar]]:
        terms = self.gas.usual_terms(self._gas(left), self._gas(right), normal, mean_lift)
        own = [
            *[sympy.S.Zero] * self.gas.field_count,
            *(-part for part in self._damping(left, right, normal, mean_lift)),
        ]
        return [*(self._carrying(term, left, right) for term in terms), own]

    def usual_dissipation(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> Scalar:
        own = gas_constant * self._product(self._jumps(left, right), self._damping(left, right, normal, mean_lift))
        return self.gas.usual_dissipation(self._gas(left), self._gas(right), normal, mean_lift) + own

    @property
    def has_switch(self) -> bool:
        return self.gas.has_switch

    def switch(self, left: Vector, right: Vector, normal: Vector) -> Switch:
        usual, jumps = self.gas.switch(self._gas(left), self._gas(right), normal), self._jumps(left, right)
        damping = self._upwinding(usual.flux, jumps)
        removed = usual.dissipation + gas_constant * self._product(jumps, damping)
        return Switch(usual.share, self._carrying(usual.flux, left, right, damping), removed)

    def indicator_variable(self, state: Vector) -> Scalar:
        return self.gas.indicator_variable(self._gas(state))

    def limited_quantities(self, state: Vector) -> list[Scalar]:
        return self.gas.limited_quantities(self._gas(state))

    def limited_bounds(self, state: Vector) -> list[Scalar]:
        return self.gas.limited_bounds(self._gas(state))

    def subcell_variables(self, state: Vector) -> list[Scalar]:
        return [*self.gas.subcell_variables(self._gas(state)), *self._values(state)]

    def subcell_flux(
        self, left: Vector, right: Vector, normal: Vector, jumps: Sequence[Vector], share: Scalar, severity: Scalar
    ) -> SubcellFlux:
        usual = self.gas.subcell_flux(
            self._gas(left), self._gas(right), normal, list(map(self._gas, jumps)), share, severity
        )
        left_over = [shocks.reconstructed(share, *three) for three in zip(*map(self._last, jumps), strict=True)]
        damping = self._upwinding(usual.flux, self._last(jumps[0]) if self.gas.is_smooth else left_over)
        removed = usual.dissipation + gas_constant * self._product(self._last(jumps[0]), damping)
        return SubcellFlux(self._carrying(usual.flux, left, right, damping), removed)

    def boundary_point(
        self, state: Vector, normal: Vector, lift: Scalar, data: Vector, viscous_flux: Vector
    ) -> TracerPoint:
        first = len(data) - 3 * len(self.names)
        point = self.gas.boundary_point(self._gas(state), normal, lift, data[:first], self._gas(viscous_flux))
        given, is_carried_in, is_held = (data[first + place :: 3] for place in range(3))
        own: dict[str, Any] = {"given": given, "is_carried_in": is_carried_in, "is_held": is_held}
        return TracerPoint(**vars(point), values=self._values(state), tracer_flux=self._last(viscous_flux), **own)

    def diffusion_through(self, point: TracerPoint) -> ViscousTerms:
        """The tracers' part of a boundary's viscous terms."""
        misses = [gas_constant * part for part in jump(point.values, point.given)]
        changes = [Named("change", held * miss) for held, miss in zip(point.is_held, misses, strict=True)]
        variables = [gas_constant * value + change for value, change in zip(point.values, changes, strict=True)]
        conductances = self._conductances(point.transport.viscosity)
        force = [Named("pen", penalty * point.lift * k * part) for k, part in zip(conductances, changes, strict=True)]
        flux = [held * own + pull for held, own, pull in zip(point.is_held, point.tracer_flux, force, strict=True)]
        return ViscousTerms(variables, flux, self._product(variables, flux), self._product(changes, force))

    def _unless_leaving(self, point: TracerPoint, outside: Vector) -> TracerPoint:
        """An opening holds no tracer where its own gas leaves. Along it, rounding must not decide."""
        momentum = outside[1 : self.dimension + 1]
        outward = Named("outward", dot(momentum, point.normal))
        leaves = Named("leaves", IfLess(dot(momentum, momentum) / 10**10, outward * Magnitude(outward), 1, 0))
        pairs = zip(point.is_held, point.is_carried_in, strict=True)
        return replace(point, is_held=[Named("held", held * (1 - is_open * leaves)) for held, is_open in pairs])

    def boundary(self, kind: str) -> TracerCondition:
        usual = self.gas.boundary(kind)

        def outside(point: TracerPoint) -> Outside:
            state: State = usual.outside(point)
            parts = zip(point.values, point.given, point.is_carried_in, strict=True)
            return Outside([*state.conserved, *(state.density * ((1 - s) * own + s * new) for own, new, s in parts)])

        def viscous(point: TracerPoint) -> ViscousTerms:
            terms = usual.viscous(point)
            own = self.diffusion_through(self._unless_leaving(point, usual.outside(point).conserved))
            return replace(terms, variables=[*terms.variables, *own.variables], flux=[*terms.flux, *own.flux])

        return TracerCondition(
            usual, outside, viscous, lambda axes: usual.data_count(axes) + 3 * len(self.names), usual.remembered
        )

    def _leaving(self, point: TracerPoint, state: Vector, outside: Vector) -> tuple[list[Scalar], ViscousTerms]:
        flux = [Named("flux", part) for part in self.interface_flux(state, outside, point.normal, 0)]
        if not self.is_viscous:
            return flux, ViscousTerms([], [0] * len(self.names))
        return flux, self.diffusion_through(self._unless_leaving(point, outside))

    def boundary_report(self, condition: Any, point: TracerPoint, state: Vector, outside: Vector) -> dict[str, Scalar]:
        report = self.gas.boundary_report(condition.of_gas, point, self._gas(state), self._gas(outside))
        flux, viscous = self._leaving(point, state, outside)
        sides = (
            self._product(phi, self._last(flux)) - flux[0] * self._product(phi, phi) / 2
            for phi in map(self._values, (state, outside))
        )
        report["entropy_flow"] += viscous.entropy_flow - gas_constant * sum(sides) / 2
        report["dissipation"] += viscous.dissipation
        return report

    def boundary_audit(self, condition: Any, point: TracerPoint, state: Vector, outside: Vector) -> dict[str, Scalar]:
        audit = self.gas.boundary_audit(condition.of_gas, point, self._gas(state), self._gas(outside))
        flux, viscous = self._leaving(point, state, outside)
        for name, value, carried, diffused in zip(
            self.names, point.values, self._last(flux), viscous.flux, strict=True
        ):
            audit |= {f"tracer {name}": value, f"flux of {name}": carried - diffused}
        return audit

    def case_variables(self, state: Vector) -> dict[str, Scalar]:
        return self.gas.case_variables(self._gas(state)) | dict(zip(self.names, self._values(state), strict=True))

    def case_gradients(self, state: Vector, gradients: Sequence[Vector]) -> dict[str, Scalar]:
        result = self.gas.case_gradients(self._gas(state), list(map(self._gas, gradients)))
        for axis, row in zip("xyz", [*gradients, [sympy.S.Zero] * self.field_count], strict=False):
            pairs = zip(self.names, self._last(row), strict=True)
            result |= {f"d{name}_d{axis}": slope / gas_constant for name, slope in pairs}
        return result

    def gradient_fields(self, state: Vector, theta: Sequence[Vector]) -> list[Scalar]:
        return self.gas.gradient_fields(self._gas(state), list(map(self._gas, theta)))

    def scales(self, state: Vector) -> list[Scalar]:
        sizes = (state[0] * size for size in self._sizes)
        return [*self.gas.scales(self._gas(state)), *map(Maximum, map(Magnitude, self._last(state)), sizes)]

    def squared_size(self, state: Vector, change: Vector) -> Scalar:
        terms = zip(self._last(change), self._values(state), self._sizes, strict=True)
        own = [Named("rho_dphi", (part - value * change[0]) / size) for part, value, size in terms]
        return self.gas.squared_size(self._gas(state), self._gas(change)) + gas_constant * dot(own, own) / state[0]

    def integrands(self, state: Vector, theta: Sequence[Vector]) -> dict[str, Scalar]:
        totals = self.gas.integrands(self._gas(state), list(map(self._gas, theta)))
        squares = [dot(slopes, slopes) for slopes in zip(*map(self._last, theta), strict=True)]
        totals["viscous_dissipation"] += self._product(self._conductances_at(state), squares)
        return {**totals, "entropy": self.entropy(state), **dict(zip(self.names, self._last(state), strict=True))}

    def positive_quantities(self, state: Vector) -> dict[str, Scalar]:
        return self.gas.positive_quantities(self._gas(state))

    def wave_speed(self, state: Vector, normal: Vector) -> Scalar:
        return self.gas.wave_speed(self._gas(state), normal)

    def fastest_rate(self, state: Vector, gradients: Sequence[Vector], convective_factor: Scalar) -> Scalar:
        others = [1 / schmidt for schmidt in self._schmidt]
        # The product with zero makes a tracer that is not finite show.
        taint = sum(Minimum(0, Magnitude(part)) * part for part in self._last(state))
        return self.gas.fastest_rate(self._gas(state), gradients, convective_factor, others) + taint
