"""A user's wall SAT as a boundary condition."""

from collections.abc import Callable
from dataclasses import replace

from escodegen.physics.algebra import Named, Vector, dot, jump
from escodegen.physics.boundaries import CONDITIONS, BoundaryPoint, Condition, ViscousTerms

Wall = Callable[[BoundaryPoint], tuple[Vector, Vector]]
"""Gives w* and f^V*."""


def as_condition(wall: Wall, kind: str) -> Condition:
    """`kind` is that of the wall it replaces, which settles the entropy that may flow. The rest counts as removed."""

    def viscous(point: BoundaryPoint) -> ViscousTerms:
        variables, flux = map(list, wall(point))
        if kind == "isothermal":
            heat = Named("heat", flux[-1] - dot(point.data[:-1], flux[:-1]))
            flow = -heat / point.data[-1]
        else:
            usual = CONDITIONS[kind].viscous(point)
            heat, flow = usual.heat_flux, usual.entropy_flow
        inside = point.state.gradient_variables
        removed = flow - dot(inside, flux) - dot(jump(inside, variables), point.viscous_flux)
        return ViscousTerms(variables, flux, flow, removed, heat)

    return replace(CONDITIONS[kind], viscous=viscous)
