"""The compressible Navier–Stokes equations, as the pointwise functions that the templates call."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import sympy

from escodegen.expressions import STATE_NAMES, Tree
from escodegen.physics import gas, shocks, user
from escodegen.physics.algebra import Magnitude, Maximum, Named, Parameter, Scalar, Vector, dot, jump, largest
from escodegen.physics.boundaries import CONDITIONS, BoundaryPoint, Condition, ViscousTerms
from escodegen.physics.dissipation import entropy_variable_jump
from escodegen.physics.equations import Equations, interface_penalty
from escodegen.physics.fluxes import Flux
from escodegen.physics.gas import State, ViscosityLaw
from escodegen.physics.roles import Boundaries, Diffusion, Reports, Shocks, SubcellFlux, Switch, Waves
from escodegen.physics.viscous import Transport, primitive_change, velocity_and_temperature


def viscosity_law(description: Tree | None) -> ViscosityLaw | None:
    """None is Euler; otherwise "constant", "sutherland" or an expression in T."""
    if description is None:
        return None
    laws = {"constant": gas.constant_viscosity, "sutherland": gas.sutherland_viscosity}
    if isinstance(description, str) and description in laws:
        return laws[description]
    return lambda temperature: Named("mu", user.formula(description, {"T": temperature}))


def viscous_penalty(
    sides: Sequence[State], transports: Sequence[Transport], normal: Vector, mean_lift: Scalar
) -> list[Scalar]:
    """α_I {L} {ĉ_nn} (w⁺ − w⁻)."""
    difference = jump(*(side.gradient_variables for side in sides))
    first, second = (transport.normal_flux(normal, difference) for transport in transports)
    strength = Named("penalty_strength", interface_penalty * mean_lift / 2)
    return [strength * (a + b) for a, b in zip(first, second, strict=True)]


@dataclass
class NavierStokes(Equations):
    dimension: int
    flux: Flux
    dissipation: Flux
    viscosity: ViscosityLaw | None
    switches_flux: bool
    """Whether an interface takes the robust flux at a strong jump."""
    user_walls: Mapping[str, Condition] = field(default_factory=dict)
    is_smooth: bool = False

    def __post_init__(self) -> None:
        self.field_count = self.evolved_count = self.dimension + 2
        self.is_viscous = self.viscosity is not None
        self.waves: GasWaves = GasWaves(self)
        self.diffusion, self.shocks = GasDiffusion(self), GasShocks(self)
        self.boundaries, self.reports = GasBoundaries(self), GasReports(self)

    def transport(self, velocity: Vector, temperature: Scalar) -> Transport:
        assert self.viscosity is not None
        return Transport.at(velocity, temperature, self.viscosity)

    def entropy(self, state: Vector) -> Scalar:
        return -state[0] * State.from_conserved(state).specific_entropy

    def entropy_variables(self, state: Vector) -> list[Scalar]:
        return State.from_conserved(state).entropy_variables

    def state_with(self, variables: Vector, near: Vector) -> list[Scalar]:
        return State.from_entropy_variables(variables).conserved

    def case_variables(self, state: Vector) -> dict[str, Scalar]:
        return self.by_name(State.from_conserved(state))

    def by_name(self, point: State) -> dict[str, Scalar]:
        values = [point.density, *[*point.velocity, sympy.S.Zero][:3], point.pressure, point.temperature]
        viscosity = self.viscosity(point.temperature) if self.viscosity else sympy.S.Zero
        return {**dict(zip(STATE_NAMES, values, strict=True)), "mu": viscosity}

    def positive_quantities(self, state: Vector) -> dict[str, Scalar]:
        return {"density": state[0], "temperature": State.from_conserved(state).temperature}


@dataclass
class GasWaves(Waves):
    gas: NavierStokes

    def volume_flux(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        return self.gas.flux(State.from_conserved(left), State.from_conserved(right), normal)

    def _damping(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        """What an interface subtracts from f_S·n: half the dissipation, and the viscous penalty."""
        sides = State.from_conserved(left), State.from_conserved(right)
        result = [Named("dissipation", part) / 2 for part in self.gas.dissipation(*sides, normal)]
        if self.gas.is_viscous and mean_lift != 0:
            result[1:] = map(operator.add, result[1:], self._penalty(left, right, normal, mean_lift))
        return result

    def _penalty(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        sides = State.from_conserved(left), State.from_conserved(right)
        transports = [self.gas.transport(side.velocity, side.temperature) for side in sides]
        return viscous_penalty(sides, transports, normal, mean_lift)

    def usual_terms(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[list[Scalar]]:
        terms = [self.volume_flux(left, right, normal), [-part for part in self._damping(left, right, normal, 0)]]
        if self.gas.is_viscous:
            terms.append([sympy.S.Zero, *(-part for part in self._penalty(left, right, normal, mean_lift))])
        return terms

    def usual_flux(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        damping = self._damping(left, right, normal, mean_lift)
        return [f - d for f, d in zip(self.volume_flux(left, right, normal), damping, strict=True)]

    def usual_dissipation(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> Scalar:
        difference = entropy_variable_jump(State.from_conserved(left), State.from_conserved(right))
        return dot(difference, self._damping(left, right, normal, mean_lift))

    def physical_flux(self, state: Vector, normal: Vector) -> list[Scalar]:
        return State.from_conserved(state).euler_flux(normal)

    def entropy_potential(self, state: Vector, normal: Vector) -> Scalar:
        return State.from_conserved(state).entropy_potential(normal)

    def speed(self, state: Vector, normal: Vector) -> Scalar:
        point = State.from_conserved(state)
        return Magnitude(dot(point.velocity, normal)) + point.sound_speed

    def fastest_rate(
        self, state: Vector, gradients: Sequence[Vector], convective_factor: Scalar, others: Vector = ()
    ) -> Scalar:
        """`others` are further diffusivities, in the units of μ."""
        point = State.from_conserved(state)
        squares = [Named("metric_squared", dot(row, row)) for row in gradients]
        speeds = sum(Magnitude(dot(point.velocity, row)) for row in gradients)
        rate = convective_factor * (speeds + point.sound_speed * sum(map(sympy.sqrt, squares)))
        if law := self.gas.viscosity:
            stress = sympy.Rational(4, 3)
            diffusion = largest([largest([stress, gas.gamma / gas.prandtl]) * law(point.temperature), *others])
            wall = largest(
                [stress * law(gas.reference_temperature) * gas.reference_temperature / point.temperature, *others]
            )
            fastest = Maximum(Parameter("viscous_factor") * diffusion, Parameter("wall_factor") * wall)
            rate += fastest * sum(squares) / point.density
        return rate


class GasDiffusion(Diffusion):
    def __init__(self, gas: NavierStokes) -> None:
        self.gas, self.count, self.leading_count = gas, gas.dimension + 1, 1

    def variables(self, state: Vector) -> list[Scalar]:
        return State.from_conserved(state).gradient_variables

    def flux(self, state: Vector, variables: Vector, theta: Sequence[Vector]) -> list[list[Scalar]]:
        return self.gas.transport(*velocity_and_temperature(variables)).flux(theta)

    def case_gradients(self, state: Vector, gradients: Sequence[Vector]) -> dict[str, Scalar]:
        point, result = State.from_conserved(state), {f"d{name}_dz": sympy.S.Zero for name in STATE_NAMES}
        for axis, (density, *theta) in zip("xyz", gradients, strict=False):
            *velocity, temperature = primitive_change(point.velocity, point.temperature, theta)
            pressure = gas.gas_constant * (density * point.temperature + point.density * temperature)
            values = [density, *[*velocity, sympy.S.Zero][:3], pressure, temperature]
            result |= {f"d{name}_d{axis}": value for name, value in zip(STATE_NAMES, values, strict=True)}
        return result


class GasShocks(Shocks):
    def __init__(self, gas: NavierStokes) -> None:
        self.gas, self.has_switch = gas, gas.switches_flux

    def switch(self, left: Vector, right: Vector, normal: Vector) -> Switch:
        share = shocks.face_switch(left, right, normal, self.gas.is_smooth)
        return Switch(share, shocks.robust_flux(left, right, normal), shocks.robust_dissipation(left, right, normal))

    def indicator_variable(self, state: Vector) -> Scalar:
        """The pressure, but for a constant factor. It is smooth across contacts, shear layers and boundary layers."""
        return self.limited_quantities(state)[1]

    def limited_quantities(self, state: Vector) -> list[Scalar]:
        """ρ and ρe. Both are concave in the state, so pulling it towards a mean raises them at least linearly."""
        density, *momentum, energy = state
        return [density, Named("rho_e", energy - dot(momentum, momentum) / (2 * density))]

    def limited_bounds(self, state: Vector) -> list[Scalar]:
        return [state[0], state[-1]]

    def subcell_variables(self, state: Vector) -> list[Scalar]:
        return self.gas.entropy_variables(state)

    def subcell_flux(
        self, left: Vector, right: Vector, normal: Vector, jumps: Sequence[Vector], share: Scalar, severity: Scalar
    ) -> SubcellFlux:
        face = shocks.SubcellFace(left, right, normal, jumps, share, severity, self.gas.is_smooth)
        return SubcellFlux(face.flux, face.dissipation)


@dataclass
class GasBoundaries(Boundaries):
    gas: NavierStokes

    def condition(self, kind: str) -> Condition:
        return {**CONDITIONS, **self.gas.user_walls}[kind]

    def point(self, state: Vector, normal: Vector, lift: Scalar, data: Vector, viscous_flux: Vector) -> BoundaryPoint:
        viscosity = self.gas.viscosity or (lambda temperature: 0)
        return BoundaryPoint(State.from_conserved(state), normal, lift, data, viscous_flux, viscosity)

    def report(self, condition: Condition, point: BoundaryPoint, state: Vector, outside: Vector) -> dict[str, Scalar]:
        sides = point.state, State.from_conserved(outside)
        inviscid = [Named("flux", part) for part in self.gas.interface_flux(state, outside, point.normal, 0)]
        terms = condition.viscous(point) if self.gas.is_viscous else ViscousTerms([], [0] * self.gas.diffusion.count)
        entropy_flux = sum(dot(s.entropy_variables, inviscid) - s.entropy_potential(point.normal) for s in sides) / 2
        axes = "xyz"[: self.gas.dimension]
        return {
            "mass_flux": inviscid[0],
            **{f"pressure_force_{axis}": part for axis, part in zip(axes, inviscid[1:-1], strict=True)},
            **{f"viscous_force_{axis}": -part for axis, part in zip(axes, terms.flux[:-1], strict=True)},
            **{f"velocity_{axis}": part for axis, part in zip(axes, point.state.velocity, strict=True)},
            "pressure": point.state.pressure,
            "temperature": point.state.temperature,
            "heat_flux": terms.heat_flux,
            "heat_entropy_flow": point.heat_entropy_flow if self.gas.is_viscous else 0,
            "entropy_flow": terms.entropy_flow - entropy_flux,
            "dissipation": terms.dissipation,
        }

    def audit(self, condition: Condition, point: BoundaryPoint, state: Vector, outside: Vector) -> dict[str, Scalar]:
        inviscid = Named("flux", self.gas.interface_flux(state, outside, point.normal, 0)[-1])
        return {"energy_flux": inviscid - (condition.viscous(point).flux[-1] if self.gas.is_viscous else 0)}


@dataclass
class GasReports(Reports):
    gas: NavierStokes

    def _velocity_gradient(self, state: Vector, theta: Sequence[Vector]) -> sympy.Matrix:
        point = State.from_conserved(state)
        return sympy.Matrix([primitive_change(point.velocity, point.temperature, row)[:-1] for row in theta])

    def gradient_fields(self, state: Vector, theta: Sequence[Vector]) -> list[Scalar]:
        """The vorticity (one component in two dimensions), and then Q."""
        gradient = self._velocity_gradient(state, theta)
        planes = [(0, 1)] if self.gas.dimension == 2 else [(1, 2), (2, 0), (0, 1)]
        vorticity = [Named("vorticity", gradient[i, j] - gradient[j, i]) for i, j in planes]
        return [*vorticity, -(gradient * gradient).trace() / 2]

    def integrands(self, state: Vector, theta: Sequence[Vector]) -> dict[str, Scalar]:
        point = State.from_conserved(state)
        vorticity = self.gradient_fields(state, theta)[:-1]
        flux = self.gas.transport(point.velocity, point.temperature).flux(theta) if self.gas.is_viscous else []
        return {
            "mass": state[0],
            "energy": state[-1],
            "kinetic_energy": point.density * point.speed_squared / 2,
            "enstrophy": point.density * dot(vorticity, vorticity) / 2,
            "entropy": self.gas.entropy(state),
            "viscous_dissipation": sum(map(dot, flux, theta)),
        }

    def scales(self, state: Vector) -> list[Scalar]:
        """That of the momentum does not vanish at rest."""
        return [state[0], *[Named("momentum_scale", sympy.sqrt(state[0] * state[-1]))] * self.gas.dimension, state[-1]]

    def squared_size(self, state: Vector, change: Vector) -> Scalar:
        point, (density, *momentum, energy) = State.from_conserved(state), change
        slip = [Named("rho_du", part - u * density) for part, u in zip(momentum, point.velocity, strict=True)]
        internal = energy - dot(point.velocity, momentum) + point.speed_squared / 2 * density
        heating = Named("rho_dT_over_T", internal / (gas.c_v * point.temperature) - density)
        squares = gas.gas_constant * density**2 + gas.c_v * heating**2 + dot(slip, slip) / point.temperature
        return squares / point.density
