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

from escodegen.expressions import Tree, derivative_names
from escodegen.physics.algebra import IfLess, Magnitude, Maximum, Named, Parameter, Scalar, Vector, dot, jump, named
from escodegen.physics.boundaries import ViscousTerms
from escodegen.physics.calculus import jacobian, solved
from escodegen.physics.diffusion import Diffusion
from escodegen.physics.equations import Equations, SubcellFlux, interface_penalty
from escodegen.physics.laws import Laws
from escodegen.physics.records import Formula
from escodegen.physics.system_boundaries import Point, SystemCondition, given_state, outflow, wall

_CRAWL = 1e-30
"""Where no wave moves the rate must still be positive, since zero marks a state that is not physical."""


@dataclass(frozen=True)
class DerivedSystem(Equations):
    dimension: int
    laws: Laws
    is_damped: bool = True
    forcing: tuple[Tree, ...] = ()

    @property
    def field_count(self) -> int:
        return len(self.laws.names)

    @property
    def evolved_count(self) -> int:
        return len(self.laws.fields)

    @property
    def gradient_count(self) -> int:
        return self.field_count * self.is_viscous

    @property
    def leading_count(self) -> int:
        return self.field_count

    @property
    def is_viscous(self) -> bool:
        return self.laws.diffusion is not None

    @property
    def is_conservative(self) -> bool:
        return self.laws.nonconservative is None

    def _padded(self, values: Vector) -> list[Scalar]:
        return [*values, *[sympy.S.Zero] * len(self.laws.coefficients)]

    def _along(self, formula: Formula | None, normal: Vector, *states: Vector) -> list[Scalar]:
        assert formula is not None
        return formula(*states, normal[: self.laws.dimension])

    def _facing(self, formula: Formula, normal: Vector, *states: Vector) -> list[Scalar]:
        """For a formula that needs a unit normal, of which a strip's long sides have none."""
        if self.laws.dimension == len(normal):
            return formula(*states, normal)
        return [Magnitude(normal[0]) * part for part in formula(*states, [IfLess(normal[0], 0, -1, 1)])]

    @cached_property
    def diffusion(self) -> Diffusion | None:
        if not self.laws.diffusion:
            return None
        axes, count = self.laws.dimension, self.evolved_count
        matrices = np.full((self.dimension,) * 2 + (self.field_count,) * 2, sympy.S.Zero)
        matrices[:axes, :axes, :count, :count] = np.reshape(self.laws.diffusion.values, (axes, axes, count, count))
        return Diffusion(self.laws.state, matrices.tolist())

    def entropy(self, state: Vector) -> Scalar:
        return self.laws.entropy(state)[0]

    def entropy_variables(self, state: Vector) -> list[Scalar]:
        return self._padded([Named("w", w) for w in self.laws.variables(state)])

    def gradient_variables(self, state: Vector) -> list[Scalar]:
        return self.entropy_variables(state)[: self.gradient_count]

    def viscous_flux(self, state: Vector, variables: Vector, theta: Sequence[Vector]) -> list[list[Scalar]]:
        return self.diffusion.flux(state, theta) if self.diffusion else []

    def physical_flux(self, state: Vector, normal: Vector) -> list[Scalar]:
        return self._padded(self._along(self.laws.flux, normal, state))

    def volume_flux(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        return self._padded(self._along(self.laws.two_point_flux, normal, left, right))

    def own_flux(self, own: Vector, other: Vector, normal: Vector) -> list[Scalar]:
        if self.is_conservative:
            return super().own_flux(own, other, normal)
        return self._padded([part / 2 for part in self._along(self.laws.nonconservative, normal, own, other)])

    def entropy_potential(self, state: Vector, normal: Vector) -> Scalar:
        """Ψ·n = w·H(q, q) − F."""
        flux = self.with_own(self.physical_flux(state, normal), state, state, normal)
        return dot(self.entropy_variables(state), flux) - self._along(self.laws.entropy_flux, normal, state)[0]

    def wave_speed(self, state: Vector, normal: Vector) -> Scalar:
        return self._facing(self.laws.wave_speed, normal, state)[0]

    def damped_jump(self, left: Vector, right: Vector) -> list[Scalar]:
        """q⁺ − q⁻; or, since that can produce entropy where a coefficient jumps, {∂w/∂q}⁻¹(w⁺ − w⁻)."""
        if not self.laws.coefficients:
            return jump(left, right)
        matrix = [[a + b for a, b in zip(row(left), row(right), strict=True)] for row in self.laws.hessian]
        change = jump(*map(self.entropy_variables, (left, right)))[: self.evolved_count]
        return self._padded([2 * part for part in solved(matrix, change)])

    def _lax_friedrichs(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        fastest = Named("lambda_max", Maximum(*(self.wave_speed(side, normal) for side in (left, right))))
        return [fastest * difference for difference in self.damped_jump(left, right)]

    def dissipation(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        """The d in f* = f_S·n − d/2."""
        if self.laws.dissipation:
            return self._padded(self._facing(self.laws.dissipation, normal, left, right))
        return [int(self.is_damped) * part for part in self._lax_friedrichs(left, right, normal)]

    def _damping(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        """What an interface subtracts from f_S·n: d/2, and α_I {L} {K_nn} (w⁺ − w⁻)."""
        result = [part / 2 for part in self.dissipation(left, right, normal)]
        if not self.diffusion or mean_lift == 0:
            return result
        difference = jump(*map(self.entropy_variables, (left, right)))
        first, second = (self.diffusion.normal_flux(side, normal, difference) for side in (left, right))
        strength = Named("penalty_strength", interface_penalty * mean_lift / 2)
        return [part + strength * (a + b) for part, a, b in zip(result, first, second, strict=True)]

    def usual_flux(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        terms = zip(self.volume_flux(left, right, normal), self._damping(left, right, normal, mean_lift), strict=True)
        return [flux - damping for flux, damping in terms]

    def usual_dissipation(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> Scalar:
        return dot(jump(*map(self.entropy_variables, (left, right))), self._damping(left, right, normal, mean_lift))

    def indicator_variable(self, state: Vector) -> Scalar:
        """The product of what is positive; or else a blend of the fields that stays clear of zero."""
        if quantities := self._limited(state):
            return sympy.Mul(*quantities.values())
        shares = (q / Parameter(f"field_scale_{number}") for number, q in enumerate(state[: self.evolved_count]))
        return 2 + sum(share / (number + 1) ** 2 for number, share in enumerate(shares))

    def _limited(self, state: Vector) -> dict[str, Scalar]:
        return {name: q for name, q in self.positive_quantities(state).items() if name not in self.laws.coefficients}

    def limited_quantities(self, state: Vector) -> list[Scalar]:
        """A primitive need not be concave, and so gets a second pass."""
        quantities = self._limited(state)
        derived = [value for name, value in quantities.items() if name not in self.laws.fields]
        return [*(value for name, value in quantities.items() if name in self.laws.fields), *derived, *derived]

    def subcell_flux(
        self, left: Vector, right: Vector, normal: Vector, jumps: Sequence[Vector], share: Scalar, severity: Scalar
    ) -> SubcellFlux:
        """Of first order, since no waves are known to limit one by one."""
        length = Named("length", sympy.sqrt(dot(normal, normal)))
        unit = named("n", (IfLess(0, length, part / length, 0) for part in normal))
        damping = [Named("damping", length / 2 * part) for part in self._lax_friedrichs(left, right, unit)]
        flux = [a - b for a, b in zip(self.volume_flux(left, right, normal), damping, strict=True)]
        return SubcellFlux(flux, dot(jumps[0], damping))

    def reflected(self, state: Vector, normal: Vector) -> list[Scalar]:
        return [*self._along(self.laws.reflection, normal, state), *state[self.evolved_count :]]

    def boundary(self, kind: str) -> SystemCondition:
        if kind == "given":
            return given_state(self.evolved_count, self.entropy_variables, self.diffusion)
        if kind == "outflow":
            return outflow(self.entropy_variables)
        return wall(self.laws.state, self.entropy_variables, self.reflected)

    def boundary_point(self, state: Vector, normal: Vector, lift: Scalar, data: Vector, viscous_flux: Vector) -> Point:
        return Point(state, normal, lift, data, viscous_flux)

    def _leaving(self, condition: Any, point: Point, outside: Vector) -> tuple[list[Scalar], ViscousTerms]:
        flux = [Named("flux", part) for part in self.interface_flux(point.state, outside, point.normal, 0)]
        return flux, condition.viscous(point) if self.is_viscous else ViscousTerms([], [0] * self.field_count)

    def boundary_report(self, condition: Any, point: Point, state: Vector, outside: Vector) -> dict[str, Scalar]:
        (flux, viscous), normal = self._leaving(condition, point, outside), point.normal
        sides = (
            dot(self.entropy_variables(q), self.with_own(flux, q, other, normal)) - self.entropy_potential(q, normal)
            for q, other in ((state, outside), (outside, state))
        )
        return {"entropy_flow": viscous.entropy_flow - sum(sides) / 2}

    def boundary_audit(self, condition: Any, point: Point, state: Vector, outside: Vector) -> dict[str, Scalar]:
        flux, viscous = self._leaving(condition, point, outside)
        flows = {f"{name}_flux": a - b for name, a, b in zip(self.laws.fields, flux, viscous.flux, strict=False)}
        return {**flows, "dissipation": viscous.dissipation}

    def case_variables(self, state: Vector) -> dict[str, Scalar]:
        return self.laws.by_name(state)

    def case_gradients(self, state: Vector, gradients: Sequence[Vector]) -> dict[str, Scalar]:
        rows = [row[: self.field_count] for row in [*gradients, [sympy.S.Zero] * self.field_count][:3]]
        own = self.laws.by_name(self.laws.state)
        slopes = (Formula(self.laws.state, tuple(row))(state) for row in jacobian([*own.values()], self.laws.state))
        return dict(zip(derivative_names(own), [dot(slope, row) for slope in slopes for row in rows], strict=True))

    def scales(self, state: Vector) -> list[Scalar]:
        return [Maximum(Magnitude(q), Parameter(f"field_scale_{number}")) for number, q in enumerate(state)]

    def disturbance_sizes(self, state: Vector) -> list[Scalar]:
        """A field that is zero has no size of its own, so the entropy relates it to the others."""
        diagonal = (row(state)[number] for number, row in enumerate(self.laws.hessian))
        own = [Named("size", Parameter("state_size") / sympy.sqrt(entry)) for entry in diagonal]
        return [*own, *self.scales(state)[len(own) :]]

    def squared_size(self, state: Vector, change: Vector) -> Scalar:
        own = change[: self.evolved_count]
        return dot(own, [Named("dw", dot(row(state), own)) for row in self.laws.hessian])

    def squared_distance(self, first: Vector, second: Vector) -> Scalar:
        """A lake at rest has one w over any bottom, and so is no distance from its mean."""
        return self.squared_size(first, self.damped_jump(first, second))

    def integrands(self, state: Vector, theta: Sequence[Vector]) -> dict[str, Scalar]:
        totals = {**dict(zip(self.laws.fields, state, strict=False)), "entropy": self.entropy(state)}
        if self.diffusion:
            totals["viscous_dissipation"] = sum(map(dot, self.diffusion.flux(state, theta), theta))
        return totals

    def positive_quantities(self, state: Vector) -> dict[str, Scalar]:
        return {name: value for name, value in self.laws.by_name(state).items() if name in self.laws.positive}

    def fastest_rate(self, state: Vector, gradients: Sequence[Vector], convective_factor: Scalar) -> Scalar:
        rate, gradients = sympy.S.Zero, gradients[: self.laws.dimension]
        for row in gradients:
            length = Named("length", sympy.sqrt(dot(row, row)))
            rate += length * self.wave_speed(state, named("n", (part / length for part in row)))
        rate = convective_factor * rate + _CRAWL
        if self.diffusion:
            hessian = [self._padded(row(state)) for row in self.laws.hessian]
            diffusivity = self.diffusion.largest_diffusivity(state, hessian)
            rate += Parameter("viscous_factor") * diffusivity * sum(dot(row, row) for row in gradients)
        # A field that is not finite must show, even if the wave speed does not depend on it.
        return IfLess(sum(map(Magnitude, state)), sympy.oo, rate, sympy.oo)
