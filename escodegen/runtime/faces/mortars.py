"""The geometry of a rank's large faces, and of the small ones that hang on them."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.connectivity import describe_face
from escodegen.runtime.domain import Domain
from escodegen.sbp import Operator, halving_matrices, tensor

_LEAK = 1e-11
"""Of a face's vector area, times its distance from the origin over its size: the most that rounding explains."""


def hanging_pairs(domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The small faces that hang within the rank, and the large face of each."""
    small = np.intersect1d(domain.small_faces, domain.mortar_faces)
    return small, domain.mesh.graph.partner[small]


class Mortars:
    """Each of the rank's large faces, with room for a small one on each of its corners. Their points lie as its do."""

    def __init__(self, domain: Domain, operator: Operator, areas_of: Callable[[np.ndarray], np.ndarray]) -> None:
        self.domain, graph, axes = domain, domain.mesh.graph, domain.dimension - 1
        self.large = domain.large_faces
        listed = domain.mortar_faces[np.argsort(graph.partner[domain.mortar_faces], kind="stable")]
        starts, ends = (np.searchsorted(graph.partner[listed], self.large, side)[:, None] for side in ("left", "right"))
        is_there = np.arange(2**axes) < ends - starts
        self.small = listed[starts + np.arange(2**axes) * is_there]
        """(large face, small face). One that is not there repeats the first."""
        turns = tensor.inverse_orientations(domain.dimension)[graph.orientation[self.small]]
        self.points = tensor.orientations(domain.size, domain.dimension)[turns]
        self.halves = graph.halves[self.small]

        self.large_areas, point_weights = areas_of(self.large), operator.product_weights(axes)
        self.weights = is_there[..., None] * point_weights
        areas = areas_of(self.small.ravel()).reshape(*self.points.shape, domain.dimension)
        self.small_areas = -self.weights[..., None] * np.take_along_axis(areas, self.points[..., None], axis=2)
        self.missed = point_weights[:, None] * self.large_areas
        """What the small faces' areas, taken back by the interpolation's transpose, lack of the large one's."""
        for halves in np.unique(self.halves.reshape(-1, axes), axis=0):
            matrix, chosen = reduce(np.kron, halving_matrices(operator.nodes)[halves]), (self.halves == halves).all(-1)
            self.missed -= matrix.T @ np.einsum("ls,lspk->lpk", chosen, self.small_areas)
        self._refuse_gaps()

    def _refuse_gaps(self) -> None:
        cells = self.domain.mesh.cells
        corners = cells.positions(cells.face_corners[self.large])
        edges = np.linalg.norm(corners[:, 1 : cells.dimension] - corners[:, :1], axis=-1).min(axis=1)
        rounding = (
            _LEAK * (100 + np.abs(corners).max(axis=(1, 2)) / edges) * np.abs(self.small_areas).sum(axis=(1, 2, 3))
        )
        for face in self.large[np.abs(self.missed.sum(axis=1)).max(axis=1) > rounding]:
            why = "mesh.box.map must be smooth within each cell" if cells.warp else "Their edges must lie on its own"
            raise InputError(
                f"{cells.source}: the faces that hang on {describe_face(cells, face)} do not add up to its area. {why}"
            )
