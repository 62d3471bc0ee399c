"""A user's system of conservation laws: all that the templates need, derived from its flux and entropy pair."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from escodegen.errors import InputError
from escodegen.expressions import Tree, derivative_names
from escodegen.physics.algebra import (
    IfLess,
    Magnitude,
    Maximum,
    Named,
    Parameter,
    Scalar,
    Vector,
    dot,
    jump,
    named,
    substitute,
    written_out,
)
from escodegen.physics.boundaries import ViscousTerms
from escodegen.physics.diffusion import Diffusion
from escodegen.physics.equations import Equations, interface_penalty
from escodegen.physics.system_boundaries import Point, SystemCondition, given_state, wall

_CRAWL = 1e-30
"""Where no wave moves the rate must still be positive, since zero marks a state that is not physical."""


@dataclass(frozen=True)
class Laws:
    """The user's functions, as `escodegen.custom.System` describes them."""

    flux: Callable[[Vector, Vector], Vector]
    entropy: Callable[[Vector], Scalar]
    entropy_flux: Callable[[Vector, Vector], Scalar]
    wave_speed: Callable[[Vector, Vector], Scalar]
    two_point_flux: Callable[[Vector, Vector, Vector], Vector] | None
    reflection: Callable[[Vector, Vector], Vector] | None
    diffusion: Diffusion | None


@dataclass(frozen=True)
class DerivedSystem(Equations):
    dimension: int
    fields: Vector
    """A symbol for each conserved variable. One that must stay positive says so."""
    laws: Laws
    is_damped: bool = True
    forcing: tuple[Tree, ...] = ()

    @property
    def field_count(self) -> int:
        return len(self.fields)

    @property
    def gradient_count(self) -> int:
        return self.field_count * self.is_viscous

    @property
    def leading_count(self) -> int:
        return self.field_count

    @property
    def is_viscous(self) -> bool:
        return self.laws.diffusion is not None

    def _at(self, formulas: Vector, state: Vector) -> list[Scalar]:
        return substitute(formulas, dict(zip(self.fields, state, strict=True)))

    def entropy(self, state: Vector) -> Scalar:
        return self.laws.entropy(state)

    @cached_property
    def _variables(self) -> list[Scalar]:
        return [sympy.expand(written_out(self.entropy(self.fields)).diff(q)) for q in self.fields]

    def entropy_variables(self, state: Vector) -> list[Scalar]:
        return [Named("w", w) for w in self._at(self._variables, state)]

    def gradient_variables(self, state: Vector) -> list[Scalar]:
        return self.entropy_variables(state)[: self.gradient_count]

    def viscous_flux(self, state: Vector, variables: Vector, theta: Sequence[Vector]) -> list[list[Scalar]]:
        return self.laws.diffusion.flux(state, theta) if self.laws.diffusion else []

    def entropy_potential(self, state: Vector, normal: Vector) -> Scalar:
        """ψ·n = w·f − F."""
        return dot(self.entropy_variables(state), self.laws.flux(state, normal)) - self.laws.entropy_flux(state, normal)

    @cached_property
    def _tadmor_flux(self) -> tuple[list[Scalar], list[Scalar]]:
        """The mean of f·n on the line from w⁻ to w⁺ (Tadmor, Math. Comp. 49, 1987), and its symbols: {w}, Δw/2, n."""
        variables, middle, half = ([sympy.Dummy(real=True) for _ in self.fields] for _ in range(3))
        normal, along = [sympy.Dummy(real=True) for _ in range(self.dimension)], sympy.Dummy(real=True)
        try:
            equations = [sympy.together(a - b) for a, b in zip(self._variables, variables, strict=True)]
            # Clearing the denominators adds false roots.
            found = sympy.solve(equations, self.fields, dict=True, check=False)
            (inverse,) = (root for root in found if all(sympy.cancel(item.subs(root)) == 0 for item in equations))
            line = {w: m + along * h for w, m, h in zip(variables, middle, half, strict=True)}
            flux = (sympy.cancel(written_out(part).subs(inverse)) for part in self.laws.flux(self.fields, normal))
            terms = [sympy.Poly(part.xreplace(line), along).terms() for part in flux]
        except (ValueError, NotImplementedError, sympy.PolynomialError):
            raise InputError("its flux is no polynomial in the entropy variables; give two_point_flux") from None
        means = [sum(factor / (power + 1) for (power,), factor in part if power % 2 == 0) for part in terms]
        return [sympy.factor_terms(sympy.collect(sympy.expand(part), normal)) for part in means], middle + half + normal

    def volume_flux(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        if self.laws.two_point_flux:
            return list(self.laws.two_point_flux(left, right, normal))
        pairs = list(zip(self.entropy_variables(left), self.entropy_variables(right), strict=True))
        values = [*(Named("mean", (a + b) / 2) for a, b in pairs), *(Named("half", (b - a) / 2) for a, b in pairs)]
        flux, symbols = self._tadmor_flux
        return substitute(flux, dict(zip(symbols, [*values, *normal], strict=True)))

    def _damping(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        """What an interface subtracts from f_S·n: λ (q⁺ − q⁻)/2, and α_I {L} {K_nn} (w⁺ − w⁻)."""
        fastest = Named("lambda_max", Maximum(*(self.laws.wave_speed(side, normal) for side in (left, right))))
        result = [int(self.is_damped) * fastest / 2 * difference for difference in jump(left, right)]
        if not self.laws.diffusion or mean_lift == 0:
            return result
        difference = jump(*map(self.entropy_variables, (left, right)))
        first, second = (self.laws.diffusion.normal_flux(side, normal, difference) for side in (left, right))
        strength = Named("penalty_strength", interface_penalty * mean_lift / 2)
        return [part + strength * (a + b) for part, a, b in zip(result, first, second, strict=True)]

    def interface_flux(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        terms = zip(self.volume_flux(left, right, normal), self._damping(left, right, normal, mean_lift), strict=True)
        return [flux - damping for flux, damping in terms]

    def interface_dissipation(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> Scalar:
        return dot(jump(*map(self.entropy_variables, (left, right))), self._damping(left, right, normal, mean_lift))

    def boundary(self, kind: str) -> SystemCondition:
        if kind == "given":
            return given_state(self.field_count, self.entropy_variables, self.laws.diffusion)
        assert self.laws.reflection is not None
        return wall(self.fields, self.entropy_variables, self.laws.reflection)

    def boundary_point(self, state: Vector, normal: Vector, lift: Scalar, data: Vector, viscous_flux: Vector) -> Point:
        return Point(state, normal, lift, data, viscous_flux)

    def _leaving(self, condition: Any, point: Point, outside: Vector) -> tuple[list[Scalar], ViscousTerms]:
        flux = [Named("flux", part) for part in self.interface_flux(point.state, outside, point.normal, 0)]
        return flux, condition.viscous(point) if self.is_viscous else ViscousTerms([], [0] * self.field_count)

    def boundary_report(self, condition: Any, point: Point, state: Vector, outside: Vector) -> dict[str, Scalar]:
        flux, viscous = self._leaving(condition, point, outside)
        sides = (
            dot(self.entropy_variables(q), flux) - self.entropy_potential(q, point.normal) for q in (state, outside)
        )
        return {"entropy_flow": viscous.entropy_flow - sum(sides) / 2}

    def boundary_audit(self, condition: Any, point: Point, state: Vector, outside: Vector) -> dict[str, Scalar]:
        flux, viscous = self._leaving(condition, point, outside)
        flows = {f"{field.name}_flux": a - b for field, a, b in zip(self.fields, flux, viscous.flux, strict=True)}
        return {**flows, "dissipation": viscous.dissipation}

    def case_variables(self, state: Vector) -> dict[str, Scalar]:
        return {field.name: q for field, q in zip(self.fields, state, strict=True)}

    def case_gradients(self, state: Vector, gradients: Sequence[Vector]) -> dict[str, Scalar]:
        rows = [*gradients, [sympy.S.Zero] * self.field_count][:3]
        values = [row[number] for number in range(self.field_count) for row in rows]
        return dict(zip(derivative_names(self.case_variables(state)), values, strict=True))

    def scales(self, state: Vector) -> list[Scalar]:
        return [Maximum(Magnitude(q), Parameter(f"field_scale_{number}")) for number, q in enumerate(state)]

    def integrands(self, state: Vector, theta: Sequence[Vector]) -> dict[str, Scalar]:
        totals = {**self.case_variables(state), "entropy": self.entropy(state)}
        if self.laws.diffusion:
            totals["viscous_dissipation"] = sum(map(dot, self.laws.diffusion.flux(state, theta), theta))
        return totals

    def positive_quantities(self, state: Vector) -> dict[str, Scalar]:
        return {field.name: q for field, q in zip(self.fields, state, strict=True) if field.is_positive}

    def physical_flux(self, state: Vector, normal: Vector) -> list[Scalar]:
        return list(self.laws.flux(state, normal))

    def wave_speed(self, state: Vector, normal: Vector) -> Scalar:
        return self.laws.wave_speed(state, normal)

    def fastest_rate(self, state: Vector, gradients: Sequence[Vector], convective_factor: Scalar) -> Scalar:
        rate = sympy.S.Zero
        for row in gradients:
            length = Named("length", sympy.sqrt(dot(row, row)))
            rate += length * self.laws.wave_speed(state, named("n", (part / length for part in row)))
        rate = convective_factor * rate + _CRAWL
        if self.laws.diffusion:
            hessian = [self._at([w.diff(q) for q in self.fields], state) for w in self._variables]
            diffusivity = self.laws.diffusion.largest_diffusivity(state, hessian)
            rate += Parameter("viscous_factor") * diffusivity * sum(dot(row, row) for row in gradients)
        # A field that is not finite must show, even if the wave speed does not depend on it.
        return IfLess(sum(map(Magnitude, state)), sympy.oo, rate, sympy.oo)
