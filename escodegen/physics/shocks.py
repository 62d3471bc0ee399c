"""Shock capturing, after Hennemann, Rueda-Ramírez, Hindenlang and Gassner (J. Comput. Phys. 426, 2021).

An element's inviscid volume term is (1 − α) times its own plus α times that of finite volumes on its
subcells. Both are conservative and entropy stable, and so is any blend. The finite volumes are of second order,
after Rueda-Ramírez, Hennemann, Hindenlang, Winters and Gassner (J. Comput. Phys. 444, 2021).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import sympy

from escodegen.physics.algebra import (
    IfLess,
    Magnitude,
    Maximum,
    Minimum,
    Named,
    Scalar,
    Vector,
    dot,
    jump,
    mean,
    named,
)
from escodegen.physics.dissipation import entropy_variable_jump, scaled_waves
from escodegen.physics.fluxes import HatState, ranocha
from escodegen.physics.gas import State

MOST_BLENDING = 0.5
LEAST_BLENDING = 0.001
_HIGHEST_MODE = 8
"""Its weight beside the next, in which a vortex shows as much as a shock does. It flags the ripples behind a shock."""
_SHOCK_CLOSING = 0.1
"""Two nodes that approach each other at this Mach number have a shock between them."""
_SEVERE = (0.7, 0.8)
"""Of (most − least)/(most + least) of an element's pressure: ratios of 5.7 and 9.

Weaker shocks grow no carbuncle, and the damping would smear the boundary layers that they meet."""
_EXTREME = (150, 500)
"""Ratios of an element's pressures, between which its own polynomial's share falls from ½ to nothing.

The dip ahead of such a shock would otherwise reach the limiter's floor, which then jolts the whole element."""
_SMOOTH_FLOOR = 0.1
"""Of the enthalpy. Beneath each wave's squared speed, it rounds off the kink where that speed is zero."""
FLOOR = 0.001
"""The limiter keeps density and internal energy above this share of their values at the element's mean state."""
_FLOOR_AT_REST = 1e-9


def _threshold(order: int) -> float:
    return 0.5 * 10 ** (-1.8 * (order + 1) ** 0.25)


def blending(order: int, energies: Vector) -> Scalar:
    """α, from the indicator variable's energy in the modes up to degrees p, p − 1 and p − 2."""
    whole, without_last, without_two = energies
    share = 1 - without_last / whole
    # Below p = 3 the second highest mode is the mean or the slope, which a smooth flow has too.
    if order > 2:
        share = Maximum(_HIGHEST_MODE * share, 1 - without_two / without_last)
    step = 1 / (1 + sympy.exp(math.log(9999) * Named("below", 1 - share / _threshold(order))))
    # Subtracting the least value, where the paper cuts off at it, keeps the residual continuous.
    return Minimum(Maximum(step - LEAST_BLENDING, 0), MOST_BLENDING)


def smooth_blending(order: int, energies: Vector) -> Scalar:
    """The same as a ramp that Newton's method can climb."""
    whole, without_last, without_two = energies
    share = 1 - without_last / whole
    if order > 2:
        share = _HIGHEST_MODE * share + 1 - without_two / without_last
    ratio = Named("ratio", share / _threshold(order))
    return MOST_BLENDING * ratio**2 / (1 + ratio**2)


def severity(largest: Scalar, least: Scalar) -> Scalar:
    """From 0 to 1 as the pressure in an element comes to vary as across a strong shock.

    There every wave is damped in every direction: undamped shear along a shock is what grows a carbuncle.
    """
    onset, full = _SEVERE
    return Minimum(Maximum(((largest - least) / (largest + least) - onset) / (full - onset), 0), 1)


def strong_blending(usual: Scalar, largest: Scalar, least: Scalar) -> Scalar:
    """α in a strong shock. Its modes come and go as it moves between nodes, and an α that followed would shake it."""
    onset, full = (1 / ratio for ratio in _EXTREME)
    excess = Minimum(Maximum((onset - least / largest) / (onset - full), 0), 1)
    share = Named("severity", severity(largest, least))
    return (1 - share) * usual + share * (MOST_BLENDING + (1 - MOST_BLENDING) * excess)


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


def face_switch(left: Vector, right: Vector, normal: Vector, is_smooth: bool = False) -> Scalar:
    """The share of `robust_flux` at an interface: 0 where the states are close, and 1 at a strong jump."""
    a, b = State.from_conserved(left), State.from_conserved(right)
    pressure_sum = Named("sum", a.pressure + b.pressure)
    densities = Named("f", (b.density - a.density) / Named("sum", a.density + b.density))
    pressures = Named("f", (b.pressure - a.pressure) / pressure_sum)
    closing = Named("closing", dot(jump(a.velocity, b.velocity), normal))
    strength = densities**2 / 16 + pressures**2 + closing**2 * (a.density + b.density) / (4 * pressure_sum)
    if is_smooth:
        square = Named("square", (25 * strength) ** 2)
        return Named("switch", square / (1 + square))
    return Named("switch", Minimum(Maximum(25 * strength - sympy.Rational(1, 4), 0), 1))


def _minmod(a: Scalar, b: Scalar) -> Scalar:
    return Maximum(Minimum(a, b), Minimum(Maximum(a, b), 0))


def reconstructed(share: Scalar, *amplitudes: Scalar) -> Scalar:
    """What is left of a jump between the two sides' limited lines. It keeps its sign, and so removes entropy."""
    own, before, after = (Named("amplitude", amplitude) for amplitude in amplitudes)
    return Named("left_over", own - share * _minmod(own, before) - (1 - share) * _minmod(own, after))


@dataclass(frozen=True)
class SubcellFace:
    """The arguments of `Shocks.subcell_flux`."""

    left: Vector
    right: Vector
    normal: Vector
    jumps: Sequence[Vector]
    share: Scalar
    severity: Scalar
    is_smooth: bool

    @property
    def _damping(self) -> list[Scalar]:
        sides = State.from_conserved(self.left), State.from_conserved(self.right)
        hat, length = HatState.between(*sides), Named("length", sympy.sqrt(dot(self.normal, self.normal)))
        # A lane of padding has no area.
        unit = named("n", (IfLess(0, length, part / length, 0) for part in self.normal))
        speed = Named("u_hat_n", dot(hat.velocity, unit))

        if self.is_smooth:
            floor = _SMOOTH_FLOOR * hat.enthalpy
            waves = scaled_waves(hat, unit, self.jumps[0], lambda wave: sympy.sqrt(Named("square", wave**2 + floor)))
            return self._blended(waves, length, face_switch(self.left, self.right, unit, True))

        def weight(wave: Scalar) -> Scalar:
            """Contacts and shear have their own speed. Both sound waves have the faster's, which is never zero."""
            return Magnitude(speed) + Magnitude(wave - speed)

        waves = scaled_waves(hat, unit, self.jumps[0], weight, self.jumps[1:], partial(reconstructed, self.share))
        # A shock steepens itself, and so loses little by first order. Where the flow is smooth, this is of second.
        closing = -dot(jump(*(side.velocity for side in sides)), unit) / mean(*(side.sound_speed for side in sides))
        return self._blended(
            waves, length, Maximum(face_switch(self.left, self.right, unit), Minimum(closing / _SHOCK_CLOSING, 1))
        )

    def _blended(self, waves: Vector, length: Scalar, share: Scalar) -> list[Scalar]:
        sides = State.from_conserved(self.left), State.from_conserved(self.right)
        switch = Named("switch", share + (1 - share) * self.severity)
        terms = zip(waves, _damping(*sides, self.normal), strict=True)
        return [Named("damping", (1 - switch) * length / 2 * sharp + switch * robust) for sharp, robust in terms]

    @property
    def flux(self) -> list[Scalar]:
        central = ranocha(State.from_conserved(self.left), State.from_conserved(self.right), self.normal)
        return [part - damping for part, damping in zip(central, self._damping, strict=True)]

    @property
    def dissipation(self) -> Scalar:
        """The entropy that `flux` removes."""
        return dot(self.jumps[0], self._damping)


def lowest(at_rest: Scalar, usual: Scalar) -> Scalar:
    """The floor of a node's quantity, given its value at rest and that of the element's mean state."""
    return IfLess(at_rest / 2, FLOOR * usual, Maximum(at_rest / 2, _FLOOR_AT_REST * usual), FLOOR * usual)
