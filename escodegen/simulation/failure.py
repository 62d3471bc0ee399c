"""Where a state went wrong, and what may help. Every rank makes the same call."""

import numpy as np

from escodegen.mesh.cells import format_point
from escodegen.output import fields
from escodegen.simulation.setup import Setup


def explain(setup: Setup, state: np.ndarray) -> tuple[str, str]:
    return _place(setup, state), _remedy(setup)


def _place(setup: Setup, state: np.ndarray) -> str:
    values = fields.primitive(state, setup.parameters)
    scaled = [values[name][0] / setup.parameters[f"reference_{name}"] for name in ("density", "temperature")]
    badness = np.nan_to_num(np.minimum(*scaled), nan=0.0)
    # A physical state has no stable step only where the case's viscosity or sponge has no valid value.
    element, *node = np.unravel_index(np.argmin(badness), badness.shape)
    point = np.array([axis[0, *node] for axis in setup.coordinates(slice(element, element + 1))])
    density, temperature = (values[name][(0, element, *node)] for name in ("density", "temperature"))
    number = setup.part.mesh.cells.numbers[setup.domain.elements[element]]
    place = f"element {number} at {format_point(point)} has density {density:.4g} and temperature {temperature:.4g}"
    _, place, point = min(setup.ranks.collect((badness.min(), place, point)), key=lambda item: item[0])
    return f"{place}. {_nearest_boundary(setup, point)}"


def _nearest_boundary(setup: Setup, point: np.ndarray) -> str:
    distances = [
        (np.linalg.norm(surface.points - point, axis=-1).min(), name)
        for name, surface in setup.surfaces.items()
        if len(surface.faces)
    ]
    nearest = min((item for items in setup.ranks.collect(distances) for item in items), default=None)
    return f"The nearest boundary is {nearest[1]!r}, {nearest[0]:.3g} away. " if nearest else ""


def _remedy(setup: Setup) -> str:
    model = setup.model
    if model.dissipation == "none":
        return 'Nothing damps the flow at interfaces: set scheme.dissipation = "characteristic"'
    capturing = "set scheme.shock_capturing = true, " * (model.operator.is_spectral and not model.captures_shocks)
    return (
        f"The flow is probably under-resolved there: {capturing}refine the mesh, lower scheme.order, or start "
        "more gently. Check too that sources and boundary data stay physical"
    )
