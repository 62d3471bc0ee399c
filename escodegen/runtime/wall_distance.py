"""Numbers at each node that no expression gives, such as the distance to the nearest wall."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from escodegen.mesh import distance
from escodegen.mesh.geometry import coordinates
from escodegen.mesh.outline import Outline
from escodegen.runtime.geometry import Geometry
from escodegen.runtime.surface import Surface
from escodegen.sbp import lobatto, tensor

_WARPED_ORDER = 8
_ON_WALL = 1e-3
"""Of the least spacing of its element's nodes. A node that is nearer is off the wall only by rounding."""


class Nodes(NamedTuple):
    """A rank's, with the mesh that they are part of."""

    points: np.ndarray
    """(axis, element, n, n[, n])."""
    geometry: Geometry
    surfaces: Mapping[str, Surface]
    outline: Outline


NodalArray = Callable[[Nodes], np.ndarray]
"""Gives (element, n, n[, n]). Every rank makes the call."""


@dataclass(frozen=True)
class WallDistance:
    """To the mesh's own curved faces, on any rank and across periodic joins. It is exactly 0 on a wall."""

    walls: Collection[str]

    def _patches(self, nodes: Nodes) -> np.ndarray:
        domain, operator = nodes.geometry.domain, nodes.geometry.operator
        cells, faces = domain.mesh.cells, np.concatenate([nodes.surfaces[name].faces for name in self.walls])
        # A box's map is no polynomial, so this one goes through the run's own nodes where it can.
        order = cells.size - 1 if not cells.warp else operator.degree if operator.is_spectral else _WARPED_ORDER
        (elements, sides), dimension = np.divmod(faces, domain.face_count), domain.dimension
        points = coordinates(cells, elements, lobatto(order).nodes).reshape(dimension, -1, (order + 1) ** dimension)
        own = points[:, np.arange(len(faces))[:, None], tensor.face_nodes(order + 1, dimension)[sides]]
        return np.concatenate(domain.ranks.collect(own.reshape(dimension, -1, *(order + 1,) * (dimension - 1))), axis=1)

    def __call__(self, nodes: Nodes) -> np.ndarray:
        points, patches, shifts = nodes.points, self._patches(nodes), [join.shift for join in nodes.outline.joins]
        found = distance.to_nearest(patches, points.reshape(len(points), -1).T, shifts).reshape(points.shape[1:])
        within = tuple(range(1, found.ndim))
        steps = (np.linalg.norm(np.diff(points, axis=axis + 1), axis=0) for axis in within)
        spacing = np.min([step.min(axis=within, keepdims=True) for step in steps], axis=0)
        return np.where(found > _ON_WALL * spacing + 32 * np.spacing(np.abs(patches).max()), found, 0.0)
