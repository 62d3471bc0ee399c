"""Interface dissipation: the vector d in f* = f_S·n − d/2, for a unit normal. Each has (w⁺ − w⁻)·d ≥ 0."""

from collections.abc import Callable, Sequence

import sympy

from escodegen.physics.algebra import (
    LogRatio,
    Magnitude,
    Maximum,
    Minimum,
    Named,
    Parameter,
    Scalar,
    Vector,
    dot,
    jump,
    named,
)
from escodegen.physics.fluxes import Flux, HatState, parameter_variables
from escodegen.physics.gas import State, c_v, gamma, gas_constant

least_mach = Parameter("low_mach_floor", positive=True)


def entropy_variable_jump(left: State, right: State) -> list[Scalar]:
    """w⁺ − w⁻, from the logarithms that the flux takes anyway: s = −(2c_v + R) log z − R log y + constant."""
    (z_left, y_left), (z_right, y_right) = parameter_variables(left), parameter_variables(right)
    entropy = -(2 * c_v + gas_constant) * LogRatio(z_left, z_right) - gas_constant * LogRatio(y_left, y_right)
    kinetic = [dot(side.velocity, side.gradient_variables[:-1]) for side in (left, right)]
    first = Named("jump_w_rho", -entropy - Named("jump", kinetic[1] - kinetic[0]) / 2)
    return [first, *jump(left.gradient_variables, right.gradient_variables)]


def scaled_waves(
    hat: HatState,
    normal: Vector,
    vector: Vector,
    weight: Callable[[Scalar], Scalar],
    beside: Sequence[Vector] = (),
    limited: Callable[..., Scalar] = lambda amplitude: amplitude,
    motion: Scalar = 1,
) -> list[Scalar]:
    """Y weight(λ) Yᵀ `vector`, with Merriam's scaling of the eigenvectors, YYᵀ = ∂q/∂w.

    A wave's amplitude in Yᵀ `vector` is `limited`, given also its amplitudes in the vectors `beside`. The sound
    waves' part in the velocity is scaled by `motion`.
    """
    u, k, h = hat.velocity, hat.kinetic_energy, hat.enthalpy
    u_n, c = Named("u_hat_n", dot(u, normal)), Named("c_hat", sympy.sqrt((gamma - 1) * h))
    swing = c if motion == 1 else Named("swing", motion * c)

    def along(parts: Vector) -> Scalar:
        return Named("shear_n", dot(parts, normal))

    def across(parts: Vector) -> list[Scalar]:
        return named("shear", (part - along(parts) * n for part, n in zip(parts, normal, strict=True)))

    def amplitudes(item: Vector) -> list[Scalar]:
        """Of the entropy wave (1, û, k); of sound, which adds (0, ±c n, ĥ ± c û·n) to that; and of shear (0, t, û·t).

        The last are summed over the unit tangents t, by the projector I − nnᵀ.
        """
        entropy = Named("entropy_wave", dot([1, *u, k], item))
        moving = named("moving", (part + u_i * item[-1] for part, u_i in zip(item[1:-1], u, strict=True)))
        even, odd = Named("sound_even", entropy + h * item[-1]), Named("sound_odd", swing * along(moving))
        return [entropy, even + odd, even - odd, *across(moving)]

    entropy, forward, backward, *shear = map(limited, *map(amplitudes, [vector, *beside]))
    sound_scale = Named("sound_scale", hat.density / (2 * gamma * gas_constant))
    forward, backward, entropy = (
        Named("strength", weight(u_n + c) * sound_scale * forward),
        Named("strength", weight(u_n - c) * sound_scale * backward),
        Named("strength", weight(u_n) * hat.density * (gamma - 1) / (gamma * gas_constant) * entropy),
    )
    shear_scale = Named("shear_scale", weight(u_n) * hat.pressure / gas_constant)
    # Limiting each component by itself can turn the shear out of its plane.
    shear = across(named("limited", shear)) if beside else shear
    sound, push = Named("sound", forward + backward), Named("push", swing * (forward - backward))
    mass = Named("waves_mass", sound + entropy)
    slip = named("slip", (push * n + shear_scale * part for n, part in zip(normal, shear, strict=True)))
    return [mass, *(mass * u_i + part for u_i, part in zip(u, slip, strict=True)), mass * k + sound * h + dot(u, slip)]


def characteristic(left: State, right: State, normal: Vector) -> list[Scalar]:
    """Y|λ|Yᵀ(w⁺ − w⁻), at the Ismail–Roe average whichever flux it is added to."""
    return scaled_waves(HatState.between(left, right), normal, entropy_variable_jump(left, right), Magnitude)


def low_mach(left: State, right: State, normal: Vector) -> list[Scalar]:
    """`characteristic`, but that a jump in the normal velocity is damped at the flow's speed, and not at that of sound.

    That is the aim of Rieper's fix (J. Comput. Phys. 230, 2011). Scaling the eigenvectors keeps the form a sum of
    squares.
    """
    hat = HatState.between(left, right)
    mach = sympy.sqrt(Named("mach_squared", 2 * hat.kinetic_energy / ((gamma - 1) * hat.enthalpy) + least_mach**2))
    motion = Named("motion", sympy.sqrt(Minimum(mach, 1)))
    return scaled_waves(hat, normal, entropy_variable_jump(left, right), Magnitude, motion=motion)


def lax_friedrichs(left: State, right: State, normal: Vector) -> list[Scalar]:
    """λ_max (q⁺ − q⁻), which dissipates entropy because S is convex."""
    speeds = (Magnitude(dot(side.velocity, normal)) + side.sound_speed for side in (left, right))
    fastest = Named("lambda_max", Maximum(*speeds))
    return [fastest * difference for difference in jump(left.conserved, right.conserved)]


def no_dissipation(left: State, right: State, normal: Vector) -> list[Scalar]:
    return [sympy.S.Zero] * (len(normal) + 2)


DISSIPATIONS: dict[str, Flux] = {
    "characteristic": characteristic,
    "lax-friedrichs": lax_friedrichs,
    "none": no_dissipation,
    "low-mach": low_mach,
}
