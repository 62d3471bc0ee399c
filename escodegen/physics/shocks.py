"""Shock capturing, after Hennemann, Rueda-Ramírez, Hindenlang and Gassner (J. Comput. Phys. 426, 2021).

An element's inviscid volume term is (1 − α) times its own plus α times that of finite volumes on its
subcells. Both are conservative and entropy stable, and so is any blend.
"""

import math

import sympy

from escodegen.physics.algebra import Magnitude, Maximum, Minimum, Named, Scalar, Vector, dot, jump
from escodegen.physics.dissipation import entropy_variable_jump
from escodegen.physics.fluxes import ranocha
from escodegen.physics.gas import State

MOST_BLENDING = 0.5
LEAST_BLENDING = 0.001
FLOOR = 0.001
"""The limiter keeps density and internal energy above this share of their values at the element's mean state."""


def indicator_variable(state: Vector) -> Scalar:
    """ρp, but for a constant factor."""
    density, *momentum, energy = state
    return density * energy - dot(momentum, momentum) / 2


def blending(order: int, energies: Vector) -> Scalar:
    """α, from the indicator variable's energy in the modes up to degrees p, p − 1 and p − 2."""
    whole, without_last, without_two = energies
    share = 1 - without_last / whole
    # Below p = 3 the second highest mode is the mean or the slope, which a smooth flow has too.
    if order > 2:
        share = Maximum(share, 1 - without_two / without_last)
    threshold = 0.5 * 10 ** (-1.8 * (order + 1) ** 0.25)
    step = 1 / (1 + sympy.exp(math.log(9999) * Named("below", 1 - share / threshold)))
    # Subtracting the least value, where the paper cuts off at it, keeps the residual continuous.
    return Minimum(Maximum(step - LEAST_BLENDING, 0), MOST_BLENDING)


def _damping(left: State, right: State, normal: Vector) -> list[Scalar]:
    length = Named("length", sympy.sqrt(dot(normal, normal)))
    speeds = (Magnitude(dot(side.velocity, normal)) + side.sound_speed * length for side in (left, right))
    half_fastest = Named("half_lambda", Maximum(*speeds) / 2)
    return [half_fastest * difference for difference in jump(left.conserved, right.conserved)]


def robust_flux(left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
    """Ranocha's flux with Lax–Friedrichs dissipation, for a normal of any length.

    Ismail and Roe's ρ̂ can be many times either density across a strong jump, and then empties a cell.
    """
    sides = State.from_conserved(left), State.from_conserved(right)
    return [f - d for f, d in zip(ranocha(*sides, normal), _damping(*sides, normal), strict=True)]


def robust_dissipation(left: Vector, right: Vector, normal: Vector) -> Scalar:
    """The entropy that `robust_flux` removes."""
    sides = State.from_conserved(left), State.from_conserved(right)
    return dot(entropy_variable_jump(*sides), _damping(*sides, normal))


def face_switch(left: Vector, right: Vector, normal: Vector) -> Scalar:
    """The share of `robust_flux` at an interface: 0 where the states are close, and 1 at a strong jump."""
    a, b = State.from_conserved(left), State.from_conserved(right)
    pressure_sum = Named("sum", a.pressure + b.pressure)
    densities = Named("f", (b.density - a.density) / Named("sum", a.density + b.density))
    pressures = Named("f", (b.pressure - a.pressure) / pressure_sum)
    closing = Named("closing", dot(jump(a.velocity, b.velocity), normal))
    strength = densities**2 + pressures**2 + closing**2 * (a.density + b.density) / (4 * pressure_sum)
    return Named("switch", Minimum(Maximum(25 * strength - sympy.Rational(1, 4), 0), 1))


def limited_quantities(state: Vector) -> list[Scalar]:
    """ρ and ρe. Both are concave in the state, so pulling it towards a mean raises them at least linearly."""
    density, *momentum, energy = state
    return [density, Named("rho_e", energy - dot(momentum, momentum) / (2 * density))]
