"""A turbulent flow near its walls, in units of u_τ = √(τ/ρ) and ν/u_τ. Every rank makes the same calls."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from escodegen.case.gas.fluid import Fluid
from escodegen.case.gas.turbulence import EDDY_RATIO
from escodegen.mesh import search
from escodegen.mesh.cells import format_point
from escodegen.mesh.geometry import coordinates
from escodegen.output.slabs import Arrays
from escodegen.simulation.discretisation import Discretisation, located

MOST_Y_PLUS = 3.0
"""Of the first nodes off a wall: see docs/validation.md."""
_NOTABLE_AREA = 0.1
"""A leading edge always has a few nodes beyond that."""
_HEIGHTS = np.geomspace(1e-8, 0.25, 120)
"""Of a profile's points, as shares of their wall's length."""


def extent(discrete: Discretisation, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the box around these boundaries."""
    points = np.concatenate([discrete.surfaces[name].points.reshape(-1, discrete.model.dimension) for name in names])
    negated, high = discrete.ranks.largest([(sign * points).max(axis=0, initial=-np.inf) for sign in (-1, 1)])
    return -negated, high


def _first_heights(discrete: Discretisation, name: str) -> np.ndarray:
    """(face, point): how far from the wall the next node is."""
    surface, domain = discrete.surfaces[name], discrete.domain
    elements, sides = np.divmod(surface.faces, domain.face_count)
    inward = np.where(sides % 2, -1, 1) * domain.size ** (domain.dimension - 1 - sides // 2)
    points = coordinates(domain.mesh.cells, elements, discrete.model.operator.nodes)
    points = np.moveaxis(points.reshape(domain.dimension, len(elements), domain.node_count), 0, -1)
    following = points[np.arange(len(sides))[:, None], discrete.geometry.face_nodes[sides] + inward[:, None]]
    return np.abs(np.sum((surface.points - following) * surface.normals, axis=-1))


def _units(fluid: Fluid, values: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """u_τ and u_τ/ν, given a wall's `values`."""
    temperature = values["temperature"][0]
    density = values["pressure"][0] / (fluid.parameters["gas_constant"] * temperature)
    speed = np.sqrt(np.linalg.norm(values["friction"], axis=0) / density)
    return speed, speed * density / fluid.viscosity_at(temperature)


def y_plus(discrete: Discretisation, fluid: Fluid, name: str, values: Arrays) -> np.ndarray:
    return _first_heights(discrete, name) * _units(fluid, values)[1]


def coarseness(discrete: Discretisation, name: str, values: Arrays) -> Iterator[str]:
    surface, heights = discrete.surfaces[name], values["y_plus"][0]
    share = discrete.ranks.total(surface.weights[heights > MOST_Y_PLUS].sum()) / surface.total_area
    found = zip(
        heights.ravel().tolist(), surface.points.reshape(heights.size, discrete.model.dimension).tolist(), strict=True
    )
    most, place = max(discrete.ranks.collect(max(found, default=(0.0, []))))
    if share > _NOTABLE_AREA:
        yield (
            f"the first nodes off the wall {name!r} lie beyond y⁺ = {MOST_Y_PLUS:g} on {share:.0%} of it, and at "
            f"{most:.3g} at {format_point(np.array(place))}. The model has no wall function, so the friction is wrong: "
            "make the cells at the wall thinner, or raise scheme.order"
        )


def _station(discrete: Discretisation, name: str, axis: int, middle: float) -> tuple[int, int] | None:
    """The face and the point that are half way along the wall, on its upper side, if this rank has them."""
    surface, offers = discrete.surfaces[name], []
    along = surface.points[..., axis] - middle
    for face in np.flatnonzero((along.min(axis=1) <= 0) & (along.max(axis=1) >= 0)):
        upward = np.round(-surface.normals[face].mean(axis=0)[1:].sum(), 1)
        element, side = divmod(surface.faces[face], discrete.domain.face_count)
        offers.append((-upward, discrete.part.indices[element], side, face))
    best = min(offers, default=(np.inf, 0, 0, 0))
    if best != min(discrete.ranks.collect(best)) or not offers:
        return None
    return int(best[-1]), int(np.abs(along[best[-1]]).argmin())


def profile(
    discrete: Discretisation, fluid: Fluid, name: str, values: Arrays, state: np.ndarray
) -> list[dict[str, Any]]:
    """Rows for points along one normal of the wall. u⁺ is along the friction, and relative to the wall."""
    (low, high), dimension, own = extent(discrete, [name]), discrete.model.dimension, None
    if place := _station(discrete, name, axis := int(np.argmax(high - low)), (low[axis] + high[axis]) / 2):
        own = {key: array[:, *place] for key, array in values.items()}
    wall = next(filter(None, discrete.ranks.collect(own)), None)
    if wall is None or not wall["friction"].any():
        return []
    heights = np.append(0, _HEIGHTS * (high - low).max())
    points = wall["points"] - heights[:, None] * wall["normal"]
    probes, is_outside = located(discrete, points[:, :dimension])
    states = np.zeros((len(state), len(points)))
    if probes:
        elements = np.searchsorted(discrete.domain.elements, [probe.element for probe in probes])
        references = np.array([probe.reference for probe in probes])
        sampled = search.sample(state[:, elements], discrete.model.operator, references)
        states[:, [probe.number for probe in probes]] = sampled
    found, (speed, per_length) = discrete.equations.output.primitive(discrete.ranks.total(states)), _units(fluid, wall)
    relative = found["velocity"].T - found["velocity"][:, 0] + wall["slip"]
    columns = dict(zip("xyz", points.T, strict=True)) | {"height": heights, "y_plus": heights * per_length}
    columns["u_plus"] = relative @ wall["friction"] / np.linalg.norm(wall["friction"]) / speed
    columns[EDDY_RATIO] = found[EDDY_RATIO][0]
    kept = np.flatnonzero(~np.logical_or.accumulate(is_outside) & (columns["y_plus"] > 0.1))
    return [{"boundary": name, **{key: float(array[row]) for key, array in columns.items()}} for row in kept]
