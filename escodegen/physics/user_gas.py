"""A user's formulas for the gas, in the shapes of the built-in ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy

from escodegen.physics.algebra import Named, Scalar, Vector, dot, jump, named, rewriter
from escodegen.physics.boundaries import CONDITIONS, BoundaryPoint, Condition, ViscousTerms
from escodegen.physics.dissipation import entropy_variable_jump
from escodegen.physics.fluxes import HatState
from escodegen.physics.gas import State, gamma, gas_constant
from escodegen.physics.records import Formula

Wall = Callable[[BoundaryPoint], tuple[Vector, Vector]]
"""Gives w* and f^V*."""
Viscosity = sympy.Function("viscosity", positive=True)
"""In a wall's record, whichever law the case has."""


def numbers_of(state: State) -> list[Scalar]:
    return [state.density, *state.velocity, state.temperature]


def state_jump(left: State, right: State) -> list[Scalar]:
    """q⁺ − q⁻."""
    return jump(left.conserved, right.conserved)


def entropy_jump(left: State, right: State) -> list[Scalar]:
    """w⁺ − w⁻."""
    return entropy_variable_jump(left, right)


def waves(left: State, right: State, normal: Vector, weight: Callable[[Scalar], Scalar]) -> list[Scalar]:
    """Y weight(λ) Yᵀ (w⁺ − w⁻), at the Ismail–Roe average.

    This is `scaled_waves`, column by column. It cannot be rearranged, since checkpoints hold a digest of its text.
    """
    hat, change = HatState.between(left, right), entropy_jump(left, right)
    u, k = hat.velocity, hat.kinetic_energy
    u_n, c = Named("u_hat_n", dot(u, normal)), Named("c_hat", sympy.sqrt((gamma - 1) * hat.enthalpy))

    def acoustic(sign: int) -> tuple[Scalar, list[Scalar], Scalar]:
        velocity = named("v", (u_i + sign * c * n_i for u_i, n_i in zip(u, normal, strict=True)))
        energy = Named("v_energy", Named("total_enthalpy", hat.enthalpy + k) + sign * c * u_n)
        return u_n + sign * c, [1, *velocity, energy], hat.density / (2 * gamma)

    columns = [acoustic(1), acoustic(-1), (u_n, [1, *u, k], hat.density * (gamma - 1) / gamma)]
    strengths = [
        Named("strength", Named("weight", weight(speed)) * scale / gas_constant * dot(column, change))
        for speed, column, scale in columns
    ]
    shear = named("shear", (part + u_i * change[-1] for part, u_i in zip(change[1:-1], u, strict=True)))
    along = Named("shear_n", dot(shear, normal))
    scale = Named("shear_scale", Named("weight", weight(u_n)) * hat.pressure / gas_constant)
    tangential = named("tangential", (scale * (part - along * n) for part, n in zip(shear, normal, strict=True)))
    return [
        Named("waves", dot(strengths, [column[row] for _, column, _ in columns]) + of_shear)
        for row, of_shear in enumerate([0, *tangential, dot(u, tangential)])
    ]


@dataclass(frozen=True)
class UserFlux:
    """Or a dissipation."""

    formula: Formula

    def __call__(self, left: State, right: State, normal: Vector) -> list[Scalar]:
        return self.formula(numbers_of(left), numbers_of(right), normal)


@dataclass(frozen=True)
class UserWall:
    formula: Formula
    kind: str
    """That of the wall it replaces, which settles the entropy that may flow. The rest counts as removed."""

    def __call__(self, point: BoundaryPoint) -> tuple[list[Scalar], list[Scalar]]:
        rewrite: Callable[[Scalar], Scalar] = rewriter(
            lambda part: sympy.S.One * point.viscosity(rewrite(part.args[0])) if part.func == Viscosity else None
        )
        given = numbers_of(point.state), point.normal, [point.lift], point.data, point.viscous_flux
        values = list(map(rewrite, self.formula(*given)))
        return values[: len(values) // 2], values[len(values) // 2 :]

    def viscous(self, point: BoundaryPoint) -> ViscousTerms:
        variables, flux = self(point)
        if self.kind == "isothermal":
            heat = Named("heat", flux[-1] - dot(point.data[:-1], flux[:-1]))
            flow = -heat / point.data[-1]
        else:
            usual = CONDITIONS[self.kind].viscous(point)
            heat, flow = usual.heat_flux, usual.entropy_flow
        inside = point.state.gradient_variables
        removed = flow - dot(inside, flux) - dot(jump(inside, variables), point.viscous_flux)
        return ViscousTerms(variables, flux, flow, removed, heat)

    @property
    def condition(self) -> Condition:
        return replace(CONDITIONS[self.kind], viscous=self.viscous)
