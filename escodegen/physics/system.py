"""A user's system of balance laws: all that the templates need, derived from its record.

The kernels carry a coefficient as a field whose flux and entropy variable are zero. A system of one dimension runs in
two, on a strip across which nothing passes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from escodegen.expressions import derivative_names
from escodegen.physics.algebra import IfLess, Magnitude, Maximum, Named, Parameter, Scalar, Vector, dot, jump, named
from escodegen.physics.boundaries import ViscousTerms
from escodegen.physics.calculus import Matrix, jacobian, solved
from escodegen.physics.characteristics import normalised
from escodegen.physics.diffusion import DiffusionMatrices
from escodegen.physics.equations import Equations, interface_penalty
from escodegen.physics.laws import Laws
from escodegen.physics.records import Formula
from escodegen.physics.roles import Boundaries, Diffusion, Reports, Shocks, SubcellFlux, Waves
from escodegen.physics.system_boundaries import Point, SystemCondition, absorbing_outflow, given_state, outflow, wall

_CRAWL = 1e-30
"""Where no wave moves the rate must still be positive, since zero marks a state that is not physical."""


class DerivedSystem(Equations):
    has_inverse = False

    def __init__(self, dimension: int, laws: Laws, is_damped: bool = True) -> None:
        self.dimension, self.laws, self.is_damped = dimension, laws, is_damped
        self.field_count, self.evolved_count = len(laws.names), len(laws.fields)
        self.is_viscous = laws.diffusion is not None
        self.waves: SystemWaves = SystemWaves(self)
        self.boundaries: SystemBoundaries = SystemBoundaries(self)
        self.diffusion, self.shocks, self.reports = SystemDiffusion(self), SystemShocks(self), SystemReports(self)

    def padded(self, values: Vector) -> list[Scalar]:
        return [*values, *[sympy.S.Zero] * len(self.laws.coefficients)]

    def along(self, formula: Formula | None, normal: Vector, *states: Vector) -> list[Scalar]:
        assert formula is not None
        return formula(*states, normal[: self.laws.dimension])

    @cached_property
    def matrices(self) -> DiffusionMatrices | None:
        if not self.laws.diffusion:
            return None
        axes, count = self.laws.dimension, self.evolved_count
        matrices = np.full((self.dimension,) * 2 + (self.field_count,) * 2, sympy.S.Zero)
        matrices[:axes, :axes, :count, :count] = np.reshape(self.laws.diffusion.values, (axes, axes, count, count))
        return DiffusionMatrices(self.laws.state, matrices.tolist())

    def entropy(self, state: Vector) -> Scalar:
        return self.laws.entropy(state)[0]

    def entropy_variables(self, state: Vector) -> list[Scalar]:
        return self.padded([Named("w", w) for w in self.laws.variables(state)])

    def state_with(self, variables: Vector, near: Vector) -> list[Scalar]:
        """The coefficients are those of `near`."""
        missing = jump(self.entropy_variables(near), variables)[: self.evolved_count]
        step = self.padded(solved([row(near) for row in self.laws.hessian], missing))
        return [old + change for old, change in zip(near, step, strict=True)]

    def case_variables(self, state: Vector) -> dict[str, Scalar]:
        return self.laws.by_name(state)

    def positive_quantities(self, state: Vector) -> dict[str, Scalar]:
        return {name: value for name, value in self.laws.by_name(state).items() if name in self.laws.positive}


class SystemWaves(Waves):
    def __init__(self, system: DerivedSystem) -> None:
        self.system = system
        self.is_conservative = system.laws.nonconservative is None

    def _facing(self, formula: Formula, normal: Vector, *states: Vector) -> list[Scalar]:
        """For a formula that needs a unit normal, of which a strip's long sides have none."""
        if self.system.laws.dimension == len(normal):
            return formula(*states, normal)
        return [Magnitude(normal[0]) * part for part in formula(*states, [IfLess(normal[0], 0, -1, 1)])]

    def physical_flux(self, state: Vector, normal: Vector) -> list[Scalar]:
        return self.system.padded(self.system.along(self.system.laws.flux, normal, state))

    def volume_flux(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        return self.system.padded(self.system.along(self.system.laws.two_point_flux, normal, left, right))

    def side_flux(self, inner: Vector, other: Vector, normal: Vector) -> list[Scalar]:
        if self.is_conservative:
            return super().side_flux(inner, other, normal)
        return self.system.padded(
            [part / 2 for part in self.system.along(self.system.laws.nonconservative, normal, inner, other)]
        )

    def entropy_potential(self, state: Vector, normal: Vector) -> Scalar:
        """Ψ·n = w·H(q, q) − F."""
        flux = self.with_side_flux(self.physical_flux(state, normal), state, state, normal)
        return (
            dot(self.system.entropy_variables(state), flux)
            - self.system.along(self.system.laws.entropy_flux, normal, state)[0]
        )

    def speed(self, state: Vector, normal: Vector) -> Scalar:
        return self._facing(self.system.laws.wave_speed, normal, state)[0]

    def damped_jump(self, left: Vector, right: Vector) -> list[Scalar]:
        """q⁺ − q⁻; or, since that can produce entropy where a coefficient jumps, {∂w/∂q}⁻¹(w⁺ − w⁻)."""
        if not self.system.laws.coefficients:
            return jump(left, right)
        matrix = [[a + b for a, b in zip(row(left), row(right), strict=True)] for row in self.system.laws.hessian]
        change = jump(*map(self.system.entropy_variables, (left, right)))[: self.system.evolved_count]
        return self.system.padded([2 * part for part in solved(matrix, change)])

    def lax_friedrichs(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        fastest = Named("lambda_max", Maximum(*(self.speed(side, normal) for side in (left, right))))
        return [fastest * difference for difference in self.damped_jump(left, right)]

    def dissipation(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        """The d in f* = f_S·n − d/2."""
        if self.system.laws.dissipation:
            return self.system.padded(self._facing(self.system.laws.dissipation, normal, left, right))
        return [int(self.system.is_damped) * part for part in self.lax_friedrichs(left, right, normal)]

    def _damping(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        """What an interface subtracts from f_S·n: d/2, and α_I {L} {K_nn} (w⁺ − w⁻)."""
        result = [part / 2 for part in self.dissipation(left, right, normal)]
        if not self.system.matrices or mean_lift == 0:
            return result
        difference = jump(*map(self.system.entropy_variables, (left, right)))
        first, second = (self.system.matrices.normal_flux(side, normal, difference) for side in (left, right))
        strength = Named("penalty_strength", interface_penalty * mean_lift / 2)
        return [part + strength * (a + b) for part, a, b in zip(result, first, second, strict=True)]

    def usual_flux(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        terms = zip(self.volume_flux(left, right, normal), self._damping(left, right, normal, mean_lift), strict=True)
        return [flux - damping for flux, damping in terms]

    def usual_dissipation(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> Scalar:
        return dot(
            jump(*map(self.system.entropy_variables, (left, right))), self._damping(left, right, normal, mean_lift)
        )

    def fastest_rate(self, state: Vector, gradients: Sequence[Vector], convective_factor: Scalar) -> Scalar:
        rate, gradients = sympy.S.Zero, gradients[: self.system.laws.dimension]
        for row in gradients:
            length = Named("length", sympy.sqrt(dot(row, row)))
            rate += length * self.speed(state, named("n", (part / length for part in row)))
        rate = convective_factor * rate + _CRAWL
        if self.system.matrices:
            hessian = [self.system.padded(row(state)) for row in self.system.laws.hessian]
            diffusivity = self.system.matrices.largest_diffusivity(state, hessian)
            rate += Parameter("viscous_factor") * diffusivity * sum(dot(row, row) for row in gradients)
        # A field that is not finite must show, even if the wave speed does not depend on it.
        return IfLess(sum(map(Magnitude, state)), sympy.oo, rate, sympy.oo)


class SystemDiffusion(Diffusion):
    def __init__(self, system: DerivedSystem) -> None:
        self.system = system
        self.count, self.leading_count = system.field_count if system.is_viscous else 0, system.field_count

    def variables(self, state: Vector) -> list[Scalar]:
        return self.system.entropy_variables(state)[: self.count]

    def flux(self, state: Vector, variables: Vector, theta: Sequence[Vector]) -> list[list[Scalar]]:
        return self.system.matrices.flux(state, theta) if self.system.matrices else []

    def case_gradients(self, state: Vector, gradients: Sequence[Vector]) -> dict[str, Scalar]:
        rows = [row[: self.system.field_count] for row in [*gradients, [sympy.S.Zero] * self.system.field_count][:3]]
        by_name = self.system.laws.by_name(self.system.laws.state)
        slopes = (
            Formula(self.system.laws.state, tuple(row))(state)
            for row in jacobian([*by_name.values()], self.system.laws.state)
        )
        return dict(zip(derivative_names(by_name), [dot(slope, row) for slope in slopes for row in rows], strict=True))


@dataclass
class SystemShocks(Shocks):
    system: DerivedSystem

    def indicator_variable(self, state: Vector) -> Scalar:
        """The product of what is positive; or else a blend of the fields that stays clear of zero."""
        if quantities := self._limited(state):
            return sympy.Mul(*quantities.values())
        shares = (q / Parameter(f"field_scale_{number}") for number, q in enumerate(state[: self.system.evolved_count]))
        return 2 + sum(share / (number + 1) ** 2 for number, share in enumerate(shares))

    def _limited(self, state: Vector) -> dict[str, Scalar]:
        return {
            name: q
            for name, q in self.system.positive_quantities(state).items()
            if name not in self.system.laws.coefficients
        }

    def limited_quantities(self, state: Vector) -> list[Scalar]:
        """A primitive need not be concave, and so gets a second pass."""
        quantities = self._limited(state)
        derived = [value for name, value in quantities.items() if name not in self.system.laws.fields]
        return [*(value for name, value in quantities.items() if name in self.system.laws.fields), *derived, *derived]

    def at_rest_with(self, state: Vector, mean: Vector) -> Vector | None:
        if not self.system.laws.coefficients:
            return None
        return [Named("at_rest", a + b) for a, b in zip(state, self.system.waves.damped_jump(state, mean), strict=True)]

    def subcell_variables(self, state: Vector) -> list[Scalar]:
        return self.system.entropy_variables(state)

    def subcell_flux(
        self, left: Vector, right: Vector, normal: Vector, jumps: Sequence[Vector], share: Scalar, severity: Scalar
    ) -> SubcellFlux:
        """Of first order, since no waves are known to limit one by one."""
        length = Named("length", sympy.sqrt(dot(normal, normal)))
        unit = named("n", (IfLess(0, length, part / length, 0) for part in normal))
        damping = [Named("damping", length / 2 * part) for part in self.system.waves.lax_friedrichs(left, right, unit)]
        flux = [a - b for a, b in zip(self.system.waves.volume_flux(left, right, normal), damping, strict=True)]
        return SubcellFlux(flux, dot(jumps[0], damping))


@dataclass
class SystemBoundaries(Boundaries):
    system: DerivedSystem

    def reflected(self, state: Vector, normal: Vector) -> list[Scalar]:
        return [*self.system.along(self.system.laws.reflection, normal, state), *state[self.system.evolved_count :]]

    def _slopes(self, state: Vector, normal: Vector) -> Matrix:
        system = self.system
        rows = system.laws.quasilinear_matrix(state, normal[: system.laws.dimension])
        return normalised([row[: system.evolved_count] for row in rows], system.waves.speed(state, normal))

    def condition(self, kind: str) -> SystemCondition:
        if kind == "given":
            return given_state(self.system.evolved_count, self.system.entropy_variables, self.system.matrices)
        if kind == "outflow":
            return outflow(self.system.entropy_variables)
        if kind == "absorbing_outflow":
            system = self.system
            return absorbing_outflow(
                system.evolved_count,
                system.entropy_variables,
                self._slopes,
                lambda state: list(system.positive_quantities(state).values()),
            )
        return wall(self.system.laws.state, self.system.entropy_variables, self.reflected)

    def point(self, state: Vector, normal: Vector, lift: Scalar, data: Vector, viscous_flux: Vector) -> Point:
        return Point(state, normal, lift, data, viscous_flux)

    def _leaving(self, condition: Any, point: Point, outside: Vector) -> tuple[list[Scalar], ViscousTerms]:
        flux = [Named("flux", part) for part in self.system.interface_flux(point.state, outside, point.normal, 0)]
        return flux, condition.viscous(point) if self.system.is_viscous else ViscousTerms(
            [], [0] * self.system.field_count
        )

    def report(self, condition: Any, point: Point, state: Vector, outside: Vector) -> dict[str, Scalar]:
        (flux, viscous), normal = self._leaving(condition, point, outside), point.normal
        sides = (
            dot(self.system.entropy_variables(q), self.system.waves.with_side_flux(flux, q, other, normal))
            - self.system.waves.entropy_potential(q, normal)
            for q, other in ((state, outside), (outside, state))
        )
        return {"entropy_flow": viscous.entropy_flow - sum(sides) / 2}

    def audit(self, condition: Any, point: Point, state: Vector, outside: Vector) -> dict[str, Scalar]:
        flux, viscous = self._leaving(condition, point, outside)
        flows = {f"{name}_flux": a - b for name, a, b in zip(self.system.laws.fields, flux, viscous.flux, strict=False)}
        return {**flows, "dissipation": viscous.dissipation}


@dataclass
class SystemReports(Reports):
    system: DerivedSystem

    def scales(self, state: Vector) -> list[Scalar]:
        return [Maximum(Magnitude(q), Parameter(f"field_scale_{number}")) for number, q in enumerate(state)]

    def disturbance_sizes(self, state: Vector) -> list[Scalar]:
        """A field that is zero has no size of its own, so the entropy relates it to the others."""
        diagonal = (row(state)[number] for number, row in enumerate(self.system.laws.hessian))
        evolved = [Named("size", Parameter("state_size") / sympy.sqrt(entry)) for entry in diagonal]
        return [*evolved, *self.scales(state)[len(evolved) :]]

    def squared_size(self, state: Vector, change: Vector) -> Scalar:
        evolved = change[: self.system.evolved_count]
        return dot(evolved, [Named("dw", dot(row(state), evolved)) for row in self.system.laws.hessian])

    def squared_distance(self, first: Vector, second: Vector) -> Scalar:
        """A lake at rest has one w over any bottom, and so is no distance from its mean."""
        return self.squared_size(first, self.system.waves.damped_jump(first, second))

    def integrands(self, state: Vector, theta: Sequence[Vector]) -> dict[str, Scalar]:
        totals = {**dict(zip(self.system.laws.fields, state, strict=False)), "entropy": self.system.entropy(state)}
        if self.system.matrices:
            totals["viscous_dissipation"] = sum(map(dot, self.system.matrices.flux(state, theta), theta))
        return totals
