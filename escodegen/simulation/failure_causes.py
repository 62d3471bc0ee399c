"""Where a state went wrong, and what may help. Every rank makes the same call."""

import numpy as np

from escodegen import one_sided_data
from escodegen.errors import InputError
from escodegen.mesh.cells import format_point
from escodegen.simulation.case_to_solver import Setup
from escodegen.simulation.observer import Observer


def explain(observer: Observer, state: np.ndarray, time: float, dt: float) -> tuple[str, str]:
    setup, health = observer.setup, observer.health(state)
    # A physical state has no stable step only where the case's viscosity or sponge has no valid value.
    element, *node = np.unravel_index(np.argmin(health), health.shape)
    point = np.array([axis[0, *node] for axis in setup.coordinates(slice(element, element + 1))])
    number = setup.part.mesh.cells.numbers[setup.domain.elements[element]]
    values = np.moveaxis(state, 0, -1)[element, *node]
    place = f"element {number} at {format_point(point)} has {observer.node_words(values)}"
    cause = observer.source_cause(int(element), time, dt) or _boundary(setup, int(element))
    _, place, point, cause = min(setup.ranks.collect((health.min(), place, point, cause)), key=lambda item: item[0])
    invalid = next(filter(None, setup.ranks.collect(_invalid_data(setup, time))), "")
    return f"{place}. {_nearest_boundary(setup, point)}", invalid or cause or observer.resolution_advice()


def _invalid_data(setup: Setup, time: float) -> str:
    """Data that change with time were checked only at the start."""
    try:
        for name, condition in setup.flow.boundaries.items():
            condition.values(setup.surfaces[name], time)
        named = setup.equations.by_name(setup.solver.registers.state)
        points = setup.coordinates()
        for item in setup.flow.sources.given:
            item.at(points, one_sided_data.inside(points), time, named)
    except InputError as error:
        return f"The case's data are no longer valid then: {error}"
    return ""


def _boundary(setup: Setup, element: int) -> str:
    """If the element has a face that lets anything through."""
    for name, condition in setup.flow.boundaries.items():
        touches = setup.domain.elements[element] in setup.surfaces[name].faces // setup.domain.face_count
        if touches and condition.data and not condition.is_adiabatic:
            return (
                f"It lies on [boundary.{name}], whose data are the likely cause: check their values and units against "
                "the state inside, start them gently with an expression in t, or move an open boundary further out"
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
