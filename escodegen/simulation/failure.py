"""Where a state went wrong, and what may help. Every rank makes the same call."""

import numpy as np

from escodegen import expressions
from escodegen.errors import InputError
from escodegen.mesh.cells import format_point
from escodegen.output import fields
from escodegen.simulation.setup import Setup


def explain(setup: Setup, state: np.ndarray, time: float, dt: float) -> tuple[str, str]:
    values = fields.primitive(state, setup.parameters)
    scaled = [values[name][0] / setup.parameters[f"reference_{name}"] for name in ("density", "temperature")]
    badness = np.nan_to_num(np.minimum(*scaled), nan=0.0)
    # A physical state has no stable step only where the case's viscosity or sponge has no valid value.
    element, *node = np.unravel_index(np.argmin(badness), badness.shape)
    point = np.array([axis[0, *node] for axis in setup.coordinates(slice(element, element + 1))])
    density, temperature = (values[name][(0, element, *node)] for name in ("density", "temperature"))
    number = setup.part.mesh.cells.numbers[setup.domain.elements[element]]
    place = f"element {number} at {format_point(point)} has density {density:.4g} and temperature {temperature:.4g}"
    cause = _source(setup, int(element), time, dt) or _boundary(setup, int(element))
    _, place, point, cause = min(setup.ranks.collect((badness.min(), place, point, cause)), key=lambda item: item[0])
    invalid = next(filter(None, setup.ranks.collect(_invalid_data(setup, time))), "")
    return f"{place}. {_nearest_boundary(setup, point)}", invalid or cause or _resolution(setup)


def _invalid_data(setup: Setup, time: float) -> str:
    """Data that change with time were checked only at the start."""
    try:
        for name, condition in setup.flow.boundaries.items():
            condition.values(setup.surfaces[name], time)
        named = fields.by_name(setup.solver.storage.read_nodal("state"), setup.parameters)
        for item in setup.flow.sources.given:
            item.at(setup.coordinates(), time, named)
    except InputError as error:
        return f"The case's data are no longer valid then: {error}"
    return ""


def _source(setup: Setup, element: int, time: float, dt: float) -> str:
    """If the source alone would empty a node of the element, or changes faster than the step can follow."""
    sources, parameters = setup.flow.sources, setup.solver.parameters
    if not sources.data:
        return ""
    state = setup.solver.storage.read_element(int(setup.domain.elements[element])).astype(float)
    points = setup.coordinates(slice(element, element + 1))[:, 0]
    data = [expressions.evaluate_at(tree, points, time) for tree in sources.data]

    def rates(at: np.ndarray) -> np.ndarray:
        named = {**parameters, **fields.by_name(at, parameters)}
        named |= {f"data_{number}": values for number, values in enumerate(data[len(at) + 1 :])}
        more = [expressions.evaluate_at(tree, points, time, named) for tree in sources.formulas]
        return np.array(data[: len(at)]) - data[len(at)] * at + (more or 0)

    own, size = rates(state), np.sqrt(state[0] * state[-1])
    scales = np.array([state[0], *[size] * len(points), state[-1]])
    nudges = (1e-6 * scales * unit.reshape(-1, *(1,) * len(points)) for unit in np.eye(len(state)))
    stiffness = max(np.abs((rates(state + nudge) - own) / scales).max() / 1e-6 for nudge in nudges)
    if sources.formulas and not stiffness * dt < 1:
        return "[source] changes with the state faster than the steps can follow there: lower time.cfl, or weaken it"
    velocity = state[1:-1] / state[0]
    heating = own[-1] - (velocity * own[1:-1]).sum(axis=0) + (velocity**2).sum(axis=0) / 2 * own[0]
    internal, span = state[-1] - state[0] * (velocity**2).sum(axis=0) / 2, max(time - setup.time, dt)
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


def _boundary(setup: Setup, element: int) -> str:
    """If the element has a face that lets gas or heat through."""
    for name, condition in setup.flow.boundaries.items():
        touches = setup.domain.elements[element] in setup.surfaces[name].faces // setup.domain.face_count
        if touches and condition.data and not condition.is_adiabatic:
            return (
                f"It lies on [boundary.{name}], whose data are the likely cause: check their values and units against "
                "the gas inside, start them gently with an expression in t, or move an open boundary further out"
            )
    return ""


def _nearest_boundary(setup: Setup, point: np.ndarray) -> str:
    distances = [
        (np.linalg.norm(surface.points - point, axis=-1).min(), name)
        for name, surface in setup.surfaces.items()
        if len(surface.faces)
    ]
    nearest = min((item for items in setup.ranks.collect(distances) for item in items), default=None)
    return f"The nearest boundary is {nearest[1]!r}, {nearest[0]:.3g} away. " if nearest else ""


def _resolution(setup: Setup) -> str:
    model = setup.model
    if model.dissipation == "none":
        return 'Nothing damps the flow at interfaces: set scheme.dissipation = "characteristic"'
    choices = ["true"] * (model.operator.is_spectral and not model.captures_shocks)
    choices += ['"positivity"'] * (not model.is_limited)
    capturing = f"set scheme.shock_capturing = {' or '.join(choices)}, " * bool(choices)
    return (
        f"The flow is probably under-resolved there: {capturing}refine the mesh, lower scheme.order, or start "
        "more gently"
    )
