"""A user's formulas for the gas, in the shapes of the built-in ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy

from escodegen.physics.algebra import Named, Scalar, Vector, dot, jump, rewriter
from escodegen.physics.boundaries import CONDITIONS, BoundaryPoint, Condition, ViscousTerms
from escodegen.physics.dissipation import entropy_variable_jump, scaled_waves
from escodegen.physics.fluxes import HatState
from escodegen.physics.gas import State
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
    """Y weight(λ) Yᵀ (w⁺ − w⁻), at the Ismail–Roe average."""
    hat, change = HatState.between(left, right), entropy_jump(left, right)
    return [Named("waves", part) for part in scaled_waves(hat, normal, change, lambda x: Named("weight", weight(x)))]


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
