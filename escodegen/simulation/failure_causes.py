"""Where a state went wrong, and what may help. Every rank makes the same call."""

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.cells import format_point
from escodegen.runtime.solver import Solver
from escodegen.simulation.discretisation import Discretisation
from escodegen.simulation.observer import Observer


def explain(observer: Observer, solver: Solver, state: np.ndarray, time: float, dt: float) -> tuple[str, str]:
    discrete, health = observer.discrete, observer.health(state)
    # A physical state has no stable step only where the case's viscosity or sponge has no valid value.
    element, *node = np.unravel_index(np.argmin(health), health.shape)
    point = np.array([axis[0, *node] for axis in discrete.coordinates(slice(element, element + 1))])
    number = discrete.part.mesh.cells.numbers[discrete.domain.elements[element]]
    values = np.moveaxis(state, 0, -1)[element, *node]
    place = f"element {number} at {format_point(point)} has {observer.node_words(values)}"
    cause = observer.source_cause(solver, int(element), time, dt) or _boundary(discrete, int(element))
    _, place, point, cause = min(discrete.ranks.collect((health.min(), place, point, cause)), key=lambda item: item[0])
    invalid = next(filter(None, discrete.ranks.collect(_invalid_data(discrete, solver, time))), "")
    return f"{place}. {_nearest_boundary(discrete, point)}", invalid or cause or observer.resolution_advice()


def _invalid_data(discrete: Discretisation, solver: Solver, time: float) -> str:
    """Data that change with time were checked only at the start."""
    try:
        for name, condition in discrete.flow.boundaries.items():
            condition.values(discrete.surfaces[name], time)
        named = discrete.equations.by_name(solver.registers.state) | discrete.arrays_at()
        discrete.flow.sources.check(named, discrete.coordinates(), time)
    except InputError as error:
        return f"The case's data are no longer valid then: {error}"
    return ""


def _boundary(discrete: Discretisation, element: int) -> str:
    """If the element has a face that lets anything through."""
    for name, condition in discrete.flow.boundaries.items():
        touches = discrete.domain.elements[element] in discrete.surfaces[name].faces // discrete.domain.face_count
        if touches and condition.data and not condition.is_adiabatic:
            return (
                f"It lies on [boundary.{name}], whose data are the likely cause: check their values and units against "
                "the state inside, start them gently with an expression in t, or move an open boundary further out"
            )
    return ""


def _nearest_boundary(discrete: Discretisation, point: np.ndarray) -> str:
    distances = [
        (np.linalg.norm(surface.points - point, axis=-1).min(), name)
        for name, surface in discrete.surfaces.items()
        if len(surface.faces)
    ]
    nearest = min((item for items in discrete.ranks.collect(distances) for item in items), default=None)
    return f"The nearest boundary is {nearest[1]!r}, {nearest[0]:.3g} away. " if nearest else ""
