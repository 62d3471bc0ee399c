"""Why a gas may have lost its positivity."""

import numpy as np

from escodegen.runtime.solver import Solver
from escodegen.simulation.discretisation import Discretisation


def source_cause(discrete: Discretisation, solver: Solver, element: int, time: float, dt: float) -> str:
    """If the source alone would empty a node of the element, or changes faster than the step can follow."""
    sources, parameters = discrete.flow.sources, solver.parameters
    if not sources.data:
        return ""
    state = solver.registers.state_of(int(discrete.domain.elements[element]))
    points = discrete.coordinates(slice(element, element + 1))[:, 0]

    def rates(at: np.ndarray) -> np.ndarray:
        return sources.rates(
            at, parameters | discrete.equations.by_name(at) | discrete.arrays_at(element), points, time
        )

    last = len(points) + 1
    own, size = rates(state), np.sqrt(state[0] * state[last])
    tracers = (np.abs(state[row]) + discrete.problem.scales[row] for row in range(last + 1, len(state)))
    scales = np.array([state[0], *[size] * len(points), state[last], *tracers])
    nudges = (1e-6 * scales * unit.reshape(-1, *(1,) * len(points)) for unit in np.eye(len(state)))
    stiffness = max(np.abs((rates(state + nudge) - own) / scales).max() / 1e-6 for nudge in nudges)
    if sources.formulas and not stiffness * dt < 1:
        return "[source] changes with the state faster than the steps can follow there: lower time.cfl, or weaken it"
    velocity = state[1:last] / state[0]
    heating = own[last] - (velocity * own[1:last]).sum(axis=0) + (velocity**2).sum(axis=0) / 2 * own[0]
    internal, span = state[last] - state[0] * (velocity**2).sum(axis=0) / 2, max(time - discrete.first_time, dt)
    usual = parameters["reference_density"] * parameters["gas_constant"] * parameters["reference_temperature"]
    for name, rate, amount in (
        ("mass", own[0], np.maximum(state[0], parameters["reference_density"])),
        ("heat", heating, np.maximum(internal, usual / (parameters["gamma"] - 1))),
    ):
        if np.max(-rate * span / amount) > 0.25:
            return (
                f"[source] takes {name} from the gas there, faster than the flow replaces it: check its sign and size"
            )
    if np.max(np.abs(own) * dt / scales) > 0.25:
        return "[source] changes the state there by much of itself in one step: lower time.cfl, or start it gently"
    return ""


def resolution_advice(discrete: Discretisation) -> str:
    model = discrete.model
    if model.dissipation == "none":
        return 'Nothing damps the flow at interfaces: set scheme.dissipation = "characteristic"'
    choices = ["true"] if model.operator.is_spectral and not model.captures_shocks else []
    choices += [] if model.is_limited else ['"positivity"']
    capturing = f"set scheme.shock_capturing = {' or '.join(choices)}, " if choices else ""
    return (
        f"The flow is probably under-resolved there: {capturing}refine the mesh, lower scheme.order, or start "
        "more gently"
    )
