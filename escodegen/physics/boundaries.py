"""Boundary conditions as simultaneous approximation terms (Parsani, Carpenter and Nielsen, 2015).

A condition names the state outside, which the interface flux takes for f*, and for a viscous flow
the values w* and f^V*. It also states what it adds to the entropy balance, which `proofs` checks.
Viscous vectors have the momentum and energy components only.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from escodegen.physics import openings
from escodegen.physics.algebra import Named, Parameter, Scalar, Vector, dot, jump, named
from escodegen.physics.gas import State, ViscosityLaw, reference_temperature
from escodegen.physics.viscous import Transport, normal_stress

penalty = Parameter("penalty", nonnegative=True)


@dataclass(frozen=True)
class BoundaryPoint:
    """What a condition knows at one node of the boundary."""

    state: State
    normal: Vector
    """Of unit length, pointing out of the fluid."""
    lift: Scalar
    """L = A/(ω₁J), the paper's 1/P₁₁."""
    data: Vector
    """The case's values. Walls: u_wall, then g, the heat flux or T_wall. Inflow: ρ, u, T. Outflow: p.

    A reservoir: the direction, p₀ and T₀. A mass flow: the direction, the flow, and T or T₀.
    """
    viscous_flux: Vector
    """f^V⁻·n."""
    viscosity: ViscosityLaw
    memory: Vector = (0,)
    """The running mean in time of what the condition remembers."""

    @property
    def transport(self) -> Transport:
        return Transport.at(self.state.velocity, self.state.temperature, self.viscosity)

    @property
    def heat_entropy_flow(self) -> Scalar:
        """The g = (∂T/∂ν)/T of the discrete solution, with ν = −n."""
        *traction, energy = self.viscous_flux
        conduction = energy - dot(self.state.velocity, traction)
        return Named("g_inside", -conduction / (self.transport.conductivity * self.state.temperature))


@dataclass(frozen=True)
class ViscousTerms:
    """w* and f^V*, whose part in the entropy balance is `entropy_flow` less `dissipation` ≥ 0."""

    variables: Vector
    flux: Vector
    entropy_flow: Scalar = 0
    dissipation: Scalar = 0
    heat_flux: Scalar = 0
    """The heat conducted into the fluid."""


@dataclass(frozen=True)
class Condition:
    outside: Callable[[BoundaryPoint], State]
    viscous: Callable[[BoundaryPoint], ViscousTerms]
    data_count: Callable[[int], int]
    """The length of `BoundaryPoint.data`, given the dimension."""
    remembered: Callable[[BoundaryPoint], Vector] | None = None
    matrices: None = None


def _less_normal(vector: Vector, normal: Vector, amount: Scalar) -> list[Scalar]:
    return [component - amount * n for component, n in zip(vector, normal, strict=True)]


def mirror_state(point: BoundaryPoint) -> State:
    state = point.state
    speed = Named("u_n", dot(state.velocity, point.normal))
    return State(state.density, named("u", _less_normal(state.velocity, point.normal, 2 * speed)), state.temperature)


def given_state(point: BoundaryPoint) -> State:
    return State(point.data[0], point.data[1:-1], point.data[-1])


def _direction(point: BoundaryPoint) -> list[Scalar]:
    return openings.inward(point.data[:-2], point.normal)


def reservoir_state(point: BoundaryPoint) -> State:
    return openings.reservoir(point.state, point.normal, _direction(point), point.data[-2], point.data[-1])


def _normal_speed(point: BoundaryPoint) -> Scalar:
    return openings.normal_speed(point.state, point.normal)


def _no_slip_penalty(point: BoundaryPoint) -> tuple[list[Scalar], Scalar]:
    """The penalty on the momentum rows, and the entropy that it dissipates."""
    temperature = point.state.temperature
    slip = jump(point.data[:-1], point.state.velocity)
    reference = point.viscosity(reference_temperature) * reference_temperature
    strength = Named("strength", penalty * point.lift * reference / temperature)
    force = named("pen", (-strength * part for part in normal_stress(point.normal, slip)))
    return force, -dot(slip, force) / temperature


def sat_wall(point: BoundaryPoint, g: Scalar) -> ViscousTerms:
    """The paper's stationary wall: n_i ĉ_ij Θ̃_j + pen, where Θ̃ has the wall's heat entropy flow."""
    state, transport = point.state, point.transport
    force, dissipation = _no_slip_penalty(point)
    # Θ̃ − Θ lies along n, in the last component, so its flux is ĉ_nn times a vector.
    correction = Named("theta_change", (point.heat_entropy_flow - g) / state.temperature)
    change = transport.normal_flux(point.normal, [*(0 for _ in force), correction])
    flux = [sum(terms) for terms in zip(point.viscous_flux, change, [*force, 0], strict=True)]
    entropy_flow = Named("kappa_g", transport.conductivity * g)
    return ViscousTerms(state.gradient_variables, flux, entropy_flow, dissipation, -state.temperature * entropy_flow)


def conservative_wall(point: BoundaryPoint, g: Scalar) -> ViscousTerms:
    """After Dalcin et al. (J. Comput. Phys. 397, 2019): only the wall's own work and heat cross it."""
    velocity, temperature = point.data[:-1], point.state.temperature
    force, dissipation = _no_slip_penalty(point)
    momentum = named("wall_traction", (a + b for a, b in zip(point.viscous_flux[:-1], force, strict=True)))
    entropy_flow = Named("kappa_g", point.transport.conductivity * g)
    heat = -temperature * entropy_flow
    flux = [*momentum, dot(velocity, momentum) + heat]
    return ViscousTerms(State(1, velocity, temperature).gradient_variables, flux, entropy_flow, dissipation, heat)


def _entropy_flow_of_heat_flux(point: BoundaryPoint) -> Scalar:
    """A positive heat flux warms the fluid, and a positive g cools it."""
    return Named("g", -point.data[-1] / (point.transport.conductivity * point.state.temperature))


def given_velocity_and_temperature(point: BoundaryPoint) -> ViscousTerms:
    """The isothermal wall and the inflow. Data do not bound the entropy that flows through them."""
    *velocity, temperature = point.data[-len(point.normal) - 1 :]
    variables = State(1, velocity, temperature).gradient_variables
    difference = jump(point.state.gradient_variables, variables)
    transport = Transport.at(velocity, temperature, point.viscosity)
    force = [Named("pen", penalty * point.lift * part) for part in transport.normal_flux(point.normal, difference)]
    flux = [a + b for a, b in zip(point.viscous_flux, force, strict=True)]
    heat = flux[-1] - dot(velocity, flux[:-1])
    return ViscousTerms(variables, flux, -heat / temperature, dot(difference, force), heat)


def _holding(point: BoundaryPoint, outside: State) -> ViscousTerms:
    return given_velocity_and_temperature(replace(point, data=[*outside.velocity, outside.temperature]))


def reservoir_inlet(point: BoundaryPoint) -> ViscousTerms:
    """It holds the direction and the temperature. The speed is free, so no stress acts along the direction."""
    outside, direction = reservoir_state(point), _direction(point)
    held = _holding(point, outside)
    stress = Named("stress", dot(held.flux[:-1], direction))
    removed = [*(stress * part for part in direction), stress * dot(outside.velocity, direction)]
    flux = [a - b for a, b in zip(held.flux, removed, strict=True)]
    return replace(held, flux=flux, entropy_flow=held.entropy_flow - dot(point.state.gradient_variables, removed))


def _mass_flow(is_total: bool) -> Condition:
    def outside(point: BoundaryPoint) -> State:
        flow, temperature = point.data[-2:]
        return openings.given_mass_flow(point.state, point.normal, _direction(point), flow, temperature, is_total)

    return Condition(outside, lambda point: _holding(point, outside(point)), lambda dimension: dimension + 2)


def slip_wall(point: BoundaryPoint) -> ViscousTerms:
    *momentum, last = point.state.gradient_variables
    tangential = _less_normal(momentum, point.normal, Named("w_n", dot(momentum, point.normal)))
    stress = Named("tau_nn", dot(point.viscous_flux[:-1], point.normal))
    return ViscousTerms([*tangential, last], [*(stress * n for n in point.normal), 0])


def traction_free(point: BoundaryPoint) -> ViscousTerms:
    return ViscousTerms(point.state.gradient_variables, [0 for _ in point.viscous_flux])


def _wall(viscous: Callable[[BoundaryPoint], ViscousTerms]) -> Condition:
    return Condition(mirror_state, viscous, lambda dimension: dimension + 1)


CONDITIONS: dict[str, Condition] = {
    "sat": _wall(lambda point: sat_wall(point, point.data[-1])),
    "sat_heat_flux": _wall(lambda point: sat_wall(point, _entropy_flow_of_heat_flux(point))),
    "conservative": _wall(lambda point: conservative_wall(point, point.data[-1])),
    "conservative_heat_flux": _wall(lambda point: conservative_wall(point, _entropy_flow_of_heat_flux(point))),
    "isothermal": _wall(given_velocity_and_temperature),
    "slip": Condition(mirror_state, slip_wall, lambda dimension: 0),
    "farfield": Condition(given_state, traction_free, lambda dimension: dimension + 2),
    "inflow": Condition(given_state, given_velocity_and_temperature, lambda dimension: dimension + 2),
    "velocity_inflow": Condition(
        lambda point: openings.given_velocity(point.state, point.normal, given_state(point)),
        given_velocity_and_temperature,
        lambda dimension: dimension + 2,
    ),
    "reservoir": Condition(reservoir_state, reservoir_inlet, lambda dimension: dimension + 2),
    "mass_flow": _mass_flow(is_total=False),
    "mass_flow_total": _mass_flow(is_total=True),
    "outflow": Condition(
        lambda point: openings.back_pressure(point.state, point.normal, point.data[0], _normal_speed(point)),
        traction_free,
        lambda dimension: 1,
    ),
    # The incoming sound wave is that of the given pressure at the mean speed, so what arrives is not reflected.
    "absorbing_outflow": Condition(
        lambda point: openings.back_pressure(point.state, point.normal, point.data[0], *point.memory),
        traction_free,
        lambda dimension: 1,
        remembered=lambda point: [_normal_speed(point)],
    ),
}
