"""Symbolic proofs of the identities that the built-in formulas' entropy stability rests on.

Each function returns the expressions that must vanish.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import sympy

from escodegen.physics import gas
from escodegen.physics.algebra import Scalar, dot, written_out
from escodegen.physics.boundaries import CONDITIONS, BoundaryPoint, Condition, mirror_state, penalty
from escodegen.physics.carried import tracer
from escodegen.physics.carrying import CarryingGas
from escodegen.physics.dissipation import DISSIPATIONS, entropy_variable_jump, no_dissipation, scaled_waves
from escodegen.physics.fluxes import FLUXES, Flux, HatState, ismail_roe
from escodegen.physics.gas import State, constant_viscosity
from escodegen.physics.navier_stokes import NavierStokes
from escodegen.physics.viscous import Transport
from escodegen.proving import plain_identities, turbulence_signs
from escodegen.proving.vanishing import vanishes


def any_state(dimension: int, label: str = "") -> State:
    """T = 1/z² reaches every positive temperature, and keeps Ismail and Roe's variables rational."""
    density, z = sympy.symbols(f"rho{label} z{label}", positive=True)
    return State(density, sympy.symbols(f"u{label}:{dimension}", real=True), 1 / z**2)


def any_unit_normal(dimension: int) -> list[Scalar]:
    """By stereographic projection, which misses one direction; continuity covers that."""
    plane = sympy.symbols(f"m:{dimension - 1}", real=True)
    square = dot(plane, plane)
    return [part / (1 + square) for part in (*(2 * m for m in plane), 1 - square)]


def differences(first: Iterable[Scalar], second: Iterable[Scalar]) -> list[Scalar]:
    return [a - b for a, b in zip(first, second, strict=True)]


def any_pair(dimension: int) -> tuple[State, State, list[Scalar]]:
    return any_state(dimension, "a"), any_state(dimension, "b"), sympy.symbols(f"n:{dimension}", real=True)


def symmetry(flux: Flux, dimension: int) -> list[Scalar]:
    left, right, normal = any_pair(dimension)
    return differences(flux(left, right, normal), flux(right, left, normal))


def consistency(flux: Flux, dimension: int) -> list[Scalar]:
    state, _, normal = any_pair(dimension)
    return differences(flux(state, state, normal), state.euler_flux(normal))


def tadmor(flux: Flux, dimension: int) -> list[Scalar]:
    """(w⁺ − w⁻)·f_S = (ψ⁺ − ψ⁻)·n."""
    left, right, normal = any_pair(dimension)
    change = differences(right.entropy_variables, left.entropy_variables)
    return [dot(change, flux(left, right, normal)) - right.entropy_potential(normal) + left.entropy_potential(normal)]


def _derivative(values: Iterable[Scalar], state: State) -> sympy.Matrix:
    variables = [state.density, *state.velocity, *state.temperature.free_symbols]
    return sympy.Matrix([written_out(value) for value in values]).jacobian(variables)


def entropy_variables(dimension: int) -> list[Scalar]:
    """w = ∂S/∂q, and the jump that the dissipation uses is that of w."""
    state, other, _ = any_pair(dimension)
    chain = sympy.Matrix([state.entropy_variables]) * _derivative(state.conserved, state)
    change = differences(other.entropy_variables, state.entropy_variables)
    gradient = _derivative([-state.density * state.specific_entropy], state)
    return [*(chain - gradient), *differences(entropy_variable_jump(state, other), change)]


def merriam_scaling(dimension: int) -> list[Scalar]:
    """YYᵀ = ∂q/∂w and YλYᵀ = ∂(f·n)/∂w, applied to the columns of ∂w/∂v."""
    state, normal = any_state(dimension), any_unit_normal(dimension)
    hat, columns = HatState.between(state, state), _derivative(state.entropy_variables, state)
    residuals = []
    for weight, values in ((lambda speed: 1, state.conserved), (lambda speed: speed, state.euler_flux(normal))):
        expected = _derivative(values, state)
        for k in range(columns.cols):
            residuals += differences(scaled_waves(hat, normal, list(columns[:, k]), weight), expected[:, k])
    return residuals


def scaled_squares(dimension: int) -> list[Scalar]:
    """Whatever the sound waves' `motion`, v·Y|λ|Yᵀv is a sum of squares with the weights |λ| and positive factors."""
    density, pressure, enthalpy, motion, *weights = sympy.symbols("rho p h z weight:4", positive=True)
    hat = HatState(density, sympy.symbols(f"u:{dimension}", real=True), pressure, enthalpy)
    normal, (first, *middle, last) = any_unit_normal(dimension), sympy.symbols(f"v:{dimension + 2}", real=True)
    chosen, vector = iter(weights), [first, *middle, last]
    form = dot(vector, scaled_waves(hat, normal, vector, lambda speed: next(chosen), motion=motion))
    carried = first + dot(hat.velocity, middle) + hat.kinetic_energy * last
    shear = [part + u * last for part, u in zip(middle, hat.velocity, strict=True)]
    swing = motion * sympy.sqrt((gas.gamma - 1) * enthalpy) * dot(shear, normal)
    sound = sum(weights[k] * (carried + enthalpy * last + sign * swing) ** 2 for k, sign in enumerate((1, -1)))
    squares = density * (sound / 2 + (gas.gamma - 1) * weights[2] * carried**2) / gas.gamma
    across = [part - dot(shear, normal) * n for part, n in zip(shear, normal, strict=True)]
    return [gas.gas_constant * form - squares - weights[3] * pressure * dot(across, across)]


def any_transport(dimension: int) -> Transport:
    state = any_state(dimension)
    return Transport.at(state.velocity, state.temperature, constant_viscosity)


def viscous_symmetry(dimension: int) -> list[Scalar]:
    transport, pairs = any_transport(dimension), itertools.combinations_with_replacement(range(dimension), 2)
    return [entry for i, j in pairs for entry in transport.matrix(i, j) - transport.matrix(j, i).T]


def normal_viscous_matrix(dimension: int) -> list[Scalar]:
    """The short form that interfaces use is n_i ĉ_ij n_j."""
    transport, normal = any_transport(dimension), any_unit_normal(dimension)
    vector = sympy.symbols(f"dw:{dimension + 1}")
    full = transport.flux([[n * part for part in vector] for n in normal])
    return differences(transport.normal_flux(normal, vector), [dot(normal, row) for row in zip(*full, strict=True)])


def mirror_flux(dimension: int, two_point: Flux = ismail_roe) -> list[Scalar]:
    """A wall's f_S carries no mass, no energy and no entropy."""
    state, normal = any_state(dimension), any_unit_normal(dimension)
    mirror = mirror_state(BoundaryPoint(state, normal, 1, [], [], constant_viscosity))
    flux = two_point(state, mirror, normal)
    return [flux[0], flux[-1], dot(state.entropy_variables, flux) - state.entropy_potential(normal)]


def mirror_dissipation(dimension: int, dissipation: Flux) -> list[Scalar]:
    """At a wall it carries no mass and no energy, and removes half the entropy that it would at an interface."""
    state, normal = any_state(dimension), any_unit_normal(dimension)
    mirror = mirror_state(BoundaryPoint(state, normal, 1, [], [], constant_viscosity))
    vector = dissipation(state, mirror, normal)
    return [vector[0], vector[-1], dot(state.entropy_variables, vector) + dot(mirror.entropy_variables, vector)]


def tracer_identities(dimension: int) -> list[Scalar]:
    """A tracer's part of w = ∂S/∂q, of Tadmor's condition, and of a boundary's entropy contribution."""
    usual = NavierStokes(dimension, lambda *_: list(sympy.symbols(f"f:{dimension + 2}")), no_dissipation, None, False)
    system, (left, right, normal) = CarryingGas(usual, [tracer("dye", 0)]), any_pair(dimension)
    states = [[*side.conserved, sympy.Symbol(f"dye {number}")] for number, side in enumerate((left, right))]
    own = [differences(system.entropy_variables(q), [*usual.entropy_variables(q[:-1]), 0]) for q in states]
    entropy = written_out(system.entropy(states[0]) - usual.entropy(states[0][:-1]))
    residuals = [entropy.diff(left.density) - own[0][0], entropy.diff(states[0][-1]) - own[0][-1]]
    residuals.append(dot(differences(*own), system.waves.volume_flux(states[0], states[1], normal)))
    viscous = CarryingGas(replace(usual, viscosity=constant_viscosity), [tracer("dye", 0)])
    flux, (lift, value), ends = sympy.symbols(f"flux:{dimension + 2}"), sympy.symbols("L value"), viscous.boundaries
    for is_held in (0, 1):
        terms = ends.diffusion_through(ends.point(states[0], normal, lift, [value, 0, is_held], flux))
        contribution = own[0][-1] * terms.flux[0] + (viscous.weighted(terms.variables)[0] - own[0][-1]) * flux[-1]
        residuals.append(contribution - terms.entropy_flow + terms.dissipation)
    return residuals


def any_boundary_point(condition: Condition, dimension: int, is_at_rest: bool) -> BoundaryPoint:
    data = list(sympy.symbols(f"data:{condition.data_count(dimension)}"))
    if is_at_rest:
        data[:dimension] = [0] * dimension
    flux = sympy.symbols(f"flux:{dimension + 1}")
    lift = sympy.Symbol("L", positive=True)
    return BoundaryPoint(any_state(dimension), any_unit_normal(dimension), lift, data, flux, constant_viscosity)


def boundary_entropy(kind: str, dimension: int) -> list[Scalar]:
    """w⁻·f^V* + (w* − w⁻)·f^V⁻·n is the entropy flow that the condition states, less its dissipation.

    On a wall with a given g, the flow is κg and the dissipation is a sum of squares.
    """
    point = any_boundary_point(CONDITIONS[kind], dimension, is_at_rest=kind.startswith("sat"))
    terms, inside = CONDITIONS[kind].viscous(point), point.state.gradient_variables
    contribution = dot(inside, terms.flux) + dot(differences(terms.variables, inside), point.viscous_flux)
    residuals = [contribution - terms.entropy_flow + terms.dissipation]
    if kind in ("sat", "conservative"):
        slip = differences(point.state.velocity, point.data[:-1])
        squares = dot(slip, slip) + dot(slip, point.normal) ** 2 / 3
        scale = penalty * point.lift * point.transport.viscosity * gas.reference_temperature
        residuals.append(terms.entropy_flow - point.transport.conductivity * point.data[-1])
        residuals.append(terms.dissipation - scale * squares / point.state.temperature**2)
    return residuals


def flux_claims(name: str, flux: Flux) -> Iterator[tuple[str, Callable[[int], list[Scalar]]]]:
    yield f"{name}: symmetric", partial(symmetry, flux)
    yield f"{name}: consistent", partial(consistency, flux)
    yield f"{name}: Tadmor's condition", partial(tadmor, flux)


def claims() -> Iterator[tuple[str, Callable[[int], list[Scalar]]]]:
    """Each claim in words, and its residuals as a function of the dimension."""
    yield "w = ∂S/∂q", entropy_variables
    for name, flux in FLUXES.items():
        yield from flux_claims(name, flux)
    yield "YYᵀ = ∂q/∂w and YλYᵀ = ∂f/∂w", merriam_scaling
    yield "ĉ_ij = ĉ_jiᵀ", viscous_symmetry
    yield "ĉ_nn = n_i ĉ_ij n_j", normal_viscous_matrix
    yield "a wall's inviscid flux conserves entropy", mirror_flux
    for name in ("characteristic", "lax-friedrichs", "low-mach"):
        yield f"{name} dissipation: passes no wall", partial(mirror_dissipation, dissipation=DISSIPATIONS[name])
    yield "low-mach dissipation: a sum of squares", scaled_squares
    yield "tracers: w, Tadmor's condition and boundaries", tracer_identities
    yield "Spalart–Allmaras: no negative eddy viscosity or diffusivity", turbulence_signs.failures
    yield "plain derivative: conserves, and makes the pairs' entropy and an excess", plain_identities.lines
    yield "plain derivative: the correction conserves, and removes that excess", plain_identities.correction
    for kind in CONDITIONS:
        yield f"{kind} boundary: entropy contribution", partial(boundary_entropy, kind)


def is_proved(residuals: Callable[[int], list[Scalar]], dimension: int) -> bool:
    return all(map(vanishes, residuals(dimension)))
