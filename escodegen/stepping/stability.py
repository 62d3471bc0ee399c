"""The largest stable time step, from the eigenvalues of the scheme along one line.

Nothing here is fitted: the factors follow the operator, the dissipation and the penalties.
"""

import numpy as np

from escodegen.runtime.problem import Problem
from escodegen.sbp import Operator
from escodegen.stepping import runge_kutta

SAFETY = 0.85
"""The share of the linear limit that cfl = 1 takes."""


def _inverse_step(eigenvalues: np.ndarray) -> float:
    """The least 1/Δt from which on every eigenvalue is within the integrator's stability region."""
    eigenvalues = np.minimum(eigenvalues.real, 0) + 1j * eigenvalues.imag
    steps = np.linspace(0, 6, 301)[1:] / np.abs(eigenvalues).max()
    growth = np.abs(runge_kutta.amplification(steps[:, None] * eigenvalues.ravel())).max(axis=1)
    return float(1 / steps[np.argmax(growth > 1 + 1e-9) - 1])


def _jumps(operator: Operator, phase: float) -> tuple[np.ndarray, np.ndarray]:
    """L (u⁺ − u⁻) at the left face and at the right, for the wave that gains `phase` over an element."""
    left, right = np.zeros((2, operator.size, operator.size), dtype=complex)
    left[0, [0, -1]] = -1, np.exp(-1j * phase)
    right[-1, [-1, 0]] = -1, np.exp(1j * phase)
    return left / operator.weights[0], right / operator.weights[0]


def line_operators(operator: Operator, phase: float) -> tuple[np.ndarray, np.ndarray]:
    """For such a wave: the derivative with central faces, and the upwind faces' damping at a speed of 1."""
    left, right = _jumps(operator, phase)
    return operator.derivative + (right - left) / 2, (left + right) / 2


def _subcell_matrix(operator: Operator, speed: float) -> np.ndarray:
    """The volume term of Lax–Friedrichs finite volumes on the subcells, for a fastest wave of speed 1."""
    differences = np.diff(np.eye(operator.size), axis=0)
    fluxes = (speed * np.abs(differences) - differences) / 2
    ends = np.diag([1.0, *np.zeros(operator.size - 2), -1.0])
    return (differences.T @ fluxes + speed * ends) / operator.weights[:, None]


def _convective(operator: Operator, dissipation: str, blending: float = 0.0) -> float:
    # Lax–Friedrichs damps slow waves as hard as the fastest, and a user's dissipation may.
    speeds = (1,) if dissipation in ("characteristic", "none", "low-mach") else (0, 0.5, 1)
    matrices = []
    for phase in np.linspace(0, np.pi, 13):
        central, damping = line_operators(operator, phase)
        for speed in speeds:
            change = blending * (_subcell_matrix(operator, speed) + speed * operator.derivative)
            matrices.append((dissipation != "none") * damping - speed * central + change)
    return _inverse_step(np.linalg.eigvals(matrices))


def _acoustic(operator: Operator, dimension: int, share: float = 1.0) -> float:
    """For sound along a diagonal, whose pressure every axis damps, while only its own damps a velocity.

    From p = 4 on, that asks for a shorter step than the sum over the axes of upwind transport does. The velocity
    is damped by this `share` of the speed of sound.
    """
    matrices = []
    for phase in np.linspace(0, np.pi, 3):
        central, damping = line_operators(operator, phase)
        matrices.append(np.block([[damping, -central], [-central / dimension, share * damping / dimension]]))
    return _inverse_step(np.linalg.eigvals(matrices))


def _viscous(operator: Operator, interface_penalty: float, bias: float, wall_penalty: float | None) -> float:
    derivative, lift = operator.derivative, 1 / operator.weights[0]
    matrices = []
    for phase in np.linspace(0, np.pi, 7):
        left, right = _jumps(operator, phase)
        gradient, divergence = (derivative + ((1 + b) * right - (1 - b) * left) / 2 for b in (bias, -bias))
        matrices.append(divergence @ gradient + interface_penalty * lift * (left + right))
    if wall_penalty is not None:
        ends = np.zeros(operator.size)
        ends[[0, -1]] = -lift, lift
        for gradient in (derivative, derivative - np.diag(ends)):
            matrices.append(derivative @ gradient - wall_penalty * np.diag(ends**2))
    return _inverse_step(-np.abs(np.linalg.eigvals(matrices)))


def step_factors(problem: Problem) -> dict[str, float]:
    """The parameters of the `step_limit` kernel."""
    operator = problem.model.operator
    wall_penalty = max((item.penalty for item in problem.boundaries.values() if item.penalty), default=None)
    viscous = 0.0
    if problem.model.viscosity is not None:
        # A hanging face is one-sided.
        biases = {problem.ldg_bias, 1.0} if problem.has_hanging_faces else {problem.ldg_bias}
        penalty = problem.parameters["interface_penalty"]
        viscous = max(_viscous(operator, penalty, bias, wall_penalty) for bias in biases) / SAFETY
    convective, blending = _convective(operator, problem.model.dissipation), 0.0
    if problem.model.dissipation != "none":
        convective = max(convective, _acoustic(operator, problem.model.dimension))
    if problem.model.dissipation == "low-mach":
        convective = max(convective, *(_acoustic(operator, problem.model.dimension, share) for share in (0.0, 0.3)))
    if problem.model.captures_shocks:
        # A line in α that lies above what each blend needs, when its faces have switched to Lax–Friedrichs too.
        needs = {alpha: _convective(operator, "lax-friedrichs", alpha) for alpha in (0.25, 0.5, 1.0)}
        blending = max(0.0, *((need - convective) / alpha for alpha, need in needs.items()))
    return {
        "convective_factor": convective / SAFETY,
        "blending_factor": blending / SAFETY,
        "viscous_factor": viscous,
        "wall_factor": 0.0 if wall_penalty is None else viscous,
        "damping_factor": _inverse_step(np.array([-1.0])) / SAFETY,
    }
