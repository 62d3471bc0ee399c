"""The calorically perfect gas: its states, entropy variables and Euler flux."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy

from escodegen.physics.algebra import Named, Parameter, Scalar, Vector, dot, named

gamma = Parameter("gamma", positive=True)
gas_constant = Parameter("gas_constant", positive=True)
prandtl = Parameter("prandtl", positive=True)
reference_density = Parameter("reference_density", positive=True)
reference_temperature = Parameter("reference_temperature", positive=True)

c_v = gas_constant / (gamma - 1)
c_p = gamma * c_v

ViscosityLaw = Callable[[Scalar], Scalar]


def constant_viscosity(temperature: Scalar) -> Scalar:
    return Parameter("viscosity", positive=True)


def sutherland_viscosity(temperature: Scalar) -> Scalar:
    """μ = μ₀ (T/T₀)^(3/2) (T₀ + S)/(T + S)."""
    base = Parameter("sutherland_temperature", positive=True)
    constant = Parameter("sutherland_constant", positive=True)
    scale = Named("sutherland_scale", constant_viscosity(base) * (base + constant) / sympy.sqrt(base) ** 3)
    return Named("mu", scale * temperature * sympy.sqrt(temperature) / (temperature + constant))


@dataclass(frozen=True)
class State:
    """The gas at one point, by ρ, u and T."""

    density: Scalar
    velocity: Vector
    temperature: Scalar

    @classmethod
    def from_conserved(cls, conserved: Vector) -> "State":
        density, *momentum, energy = conserved
        velocity = named("u", (component / density for component in momentum))
        internal = Named("rho_e", energy - Named("rho_u_squared", dot(momentum, velocity)) / 2)
        return cls(density, velocity, Named("T", internal / (density * c_v)))

    @classmethod
    def from_entropy_variables(cls, variables: Vector) -> "State":
        first, *rest, last = variables
        temperature = Named("T", -1 / last)
        velocity = named("u", (part * temperature for part in rest))
        thermal = c_v * sympy.log(temperature / reference_temperature)
        exponent = Named("log_rho", (thermal - c_p + first + dot(rest, velocity) / 2) / gas_constant)
        return cls(Named("rho", reference_density * sympy.exp(exponent)), velocity, temperature)

    @property
    def pressure(self) -> Scalar:
        return Named("p", self.density * gas_constant * self.temperature)

    @property
    def speed_squared(self) -> Scalar:
        return Named("u_squared", dot(self.velocity, self.velocity))

    @property
    def sound_speed(self) -> Scalar:
        return Named("c", sympy.sqrt(gamma * gas_constant * self.temperature))

    @property
    def conserved(self) -> list[Scalar]:
        """q = (ρ, ρu, ρE)."""
        energy = c_v * self.temperature + self.speed_squared / 2
        return [self.density, *(self.density * u for u in self.velocity), self.density * energy]

    @property
    def specific_entropy(self) -> Scalar:
        """s. The mathematical entropy is S = −ρs."""
        thermal = c_v * sympy.log(self.temperature / reference_temperature)
        return Named("s", thermal - gas_constant * sympy.log(self.density / reference_density))

    @property
    def gradient_variables(self) -> list[Scalar]:
        """(u/T, −1/T): the entropy variables but the first, on which no viscous flux depends."""
        return [
            *named("w", (u / self.temperature for u in self.velocity)),
            Named("w_T", -1 / self.temperature),
        ]

    @property
    def entropy_variables(self) -> list[Scalar]:
        """w = ∂S/∂q."""
        first = c_p - self.specific_entropy - self.speed_squared / (2 * self.temperature)
        return [Named("w_rho", first), *self.gradient_variables]

    def entropy_potential(self, normal: Vector) -> Scalar:
        """ψ·n."""
        return gas_constant * self.density * dot(self.velocity, normal)

    def euler_flux(self, normal: Vector) -> list[Scalar]:
        """f(q)·n."""
        speed = dot(self.velocity, normal)
        pressure_terms = [0, *normal, speed]
        return [q * speed + self.pressure * term for q, term in zip(self.conserved, pressure_terms, strict=True)]
