"""Entropy-conservative two-point fluxes f_S(q⁻, q⁺)·n. They are linear in n, which may have any length."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy

from escodegen.physics.algebra import BalancedLogMean, Named, Scalar, Vector, dot, mean, named
from escodegen.physics.gas import State, gamma, gas_constant

Flux = Callable[[State, State, Vector], list[Scalar]]
_THERMAL = gas_constant * (gamma + 1) / (gamma - 1)


def parameter_variables(state: State) -> tuple[Scalar, Scalar]:
    """Ismail and Roe's z = T^(−1/2) and y = ρ/z, the latter written without a division."""
    z = Named("z", 1 / sympy.sqrt(state.temperature))
    return z, Named("y", state.density * state.temperature * z)


def _mean_zu(left: State, right: State) -> list[Scalar]:
    sides = (named("zu", (parameter_variables(side)[0] * u for u in side.velocity)) for side in (left, right))
    return list(map(mean, *sides))


@dataclass(frozen=True)
class HatState:
    """The averages of Ismail and Roe (J. Comput. Phys. 228, 2009), in a form that holds for equal states."""

    density: Scalar
    velocity: Vector
    pressure: Scalar
    enthalpy: Scalar

    @classmethod
    def between(cls, left: State, right: State) -> "HatState":
        (z_left, y_left), (z_right, y_right) = parameter_variables(left), parameter_variables(right)
        z_mean, y_mean = mean(z_left, z_right), mean(y_left, y_right)
        thermal = Named("h_hat_thermal", _THERMAL / (2 * z_mean * BalancedLogMean(z_left, z_right)))
        return cls(
            density=Named("rho_hat", z_mean * BalancedLogMean(y_left, y_right)),
            velocity=named("u_hat", (part / z_mean for part in _mean_zu(left, right))),
            pressure=Named("p_hat", gas_constant * y_mean / z_mean),
            enthalpy=Named(
                "h_hat", thermal + gas_constant * y_mean / (2 * z_mean**2 * BalancedLogMean(y_left, y_right))
            ),
        )

    @property
    def kinetic_energy(self) -> Scalar:
        return Named("u_hat_squared", dot(self.velocity, self.velocity)) / 2


def _momentum_flux(mass: Scalar, velocity: Vector, pressure: Scalar, normal: Vector) -> list[Scalar]:
    return named("momentum_flux", (mass * u + pressure * n for u, n in zip(velocity, normal, strict=True)))


def ismail_roe(left: State, right: State, normal: Vector) -> list[Scalar]:
    """(m, m û + p̂ n, m (ĥ + |û|²/2)), with m = ρ̂ û·n and the averages of `HatState`.

    It is arranged for few operations: û is {zu}/{z}, and the energy's flux follows from the momentum's.
    """
    (z_left, y_left), (z_right, y_right) = parameter_variables(left), parameter_variables(right)
    z_mean, zu = mean(z_left, z_right), _mean_zu(left, right)
    mass = Named("mass_flux", BalancedLogMean(y_left, y_right) * Named("zu_n", dot(zu, normal)))
    over_z = Named("mass_flux_over_z", mass / z_mean)
    momentum = _momentum_flux(over_z, zu, HatState.between(left, right).pressure, normal)
    thermal = Named("thermal", _THERMAL * mass / BalancedLogMean(z_left, z_right))
    return [mass, *momentum, Named("twice_z_energy_flux", thermal + dot(zu, momentum)) / (2 * z_mean)]


def _mean_velocity(left: State, right: State) -> list[Scalar]:
    return named("u_mean", map(mean, left.velocity, right.velocity))


def _density_over_pressure(state: State) -> Scalar:
    return Named("beta", 1 / (gas_constant * state.temperature))


def chandrashekar(left: State, right: State, normal: Vector) -> list[Scalar]:
    """Chandrashekar (Commun. Comput. Phys. 14, 2013), with β = ρ/p, which is twice his."""
    beta = _density_over_pressure(left), _density_over_pressure(right)
    velocity = _mean_velocity(left, right)
    pressure = Named("p_hat", mean(left.density, right.density) / mean(*beta))
    mass = Named("mass_flux", BalancedLogMean(left.density, right.density) * dot(velocity, normal))
    momentum = _momentum_flux(mass, velocity, pressure, normal)
    internal = 1 / ((gamma - 1) * BalancedLogMean(*beta))
    energy = mass * (internal - mean(left.speed_squared, right.speed_squared) / 2) + dot(velocity, momentum)
    return [mass, *momentum, energy]


def ranocha(left: State, right: State, normal: Vector) -> list[Scalar]:
    """Ranocha (thesis, TU Braunschweig, 2018), which also preserves kinetic energy and pressure equilibria."""
    velocity = _mean_velocity(left, right)
    mass = Named("mass_flux", BalancedLogMean(left.density, right.density) * dot(velocity, normal))
    momentum = _momentum_flux(mass, velocity, mean(left.pressure, right.pressure), normal)
    internal = 1 / ((gamma - 1) * BalancedLogMean(_density_over_pressure(left), _density_over_pressure(right)))
    work = mean(left.pressure * dot(right.velocity, normal), right.pressure * dot(left.velocity, normal))
    return [mass, *momentum, mass * (internal + dot(left.velocity, right.velocity) / 2) + work]


FLUXES: dict[str, Flux] = {"ismail-roe": ismail_roe, "chandrashekar": chandrashekar, "ranocha": ranocha}
