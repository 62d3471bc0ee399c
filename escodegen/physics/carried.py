"""A field φ that a gas carries with it: ∂(ρφ)/∂t + ∇·(ρuφ) = ∇·(diffusivity ∇φ) + source.

The record is all that such a field needs; `carrying` turns any number of them into fluxes and boundary conditions.
"""

from typing import NamedTuple

from escodegen.expressions import Tree


class Carried(NamedTuple):
    """Its formulas are trees in the gas's state, `mu`, every carried field by its name, and the kernels' parameters."""

    name: str
    diffusivity: Tree
    """In the units of μ. The scheme is entropy stable where this and `eddy_viscosity` are not negative."""
    source: Tree = 0.0
    """It may also use derivatives, such as du_dy, and named nodal arrays."""
    eddy_viscosity: Tree = 0.0
    """What the field adds to the gas's μ."""
    eddy_prandtl: Tree = 0.9
    """The Prandtl number with which that also conducts heat."""


def tracer(name: str, number: int) -> Carried:
    """A passive field, whose Schmidt number is a parameter."""
    return Carried(name, ("*", "mu", ("/", 1.0, f"schmidt_{number}")))
