"""Sharing an error among the mesh's vertices (Richter and Wick, 2015), so that what only crosses a face cancels."""

from functools import reduce

import numpy as np
from scipy import sparse

from escodegen.mesh.mesh import Mesh
from escodegen.mesh.walls import periodic_vertices
from escodegen.sbp import Operator


def hats(operator: Operator, dimension: int) -> np.ndarray:
    """(node, corner): the multilinear functions that are 1 at one corner."""
    return reduce(np.kron, [np.column_stack([1 - operator.nodes, 1 + operator.nodes]) / 2] * dimension)


def _constraints(mesh: Mesh) -> sparse.csr_array:
    """(element and corner, vertex): the weights of the vertices that do not hang, whose hats are then continuous."""
    graph, labels, axes = mesh.graph, periodic_vertices(mesh), mesh.dimension - 1
    corners, small, count = labels[mesh.cells.face_corners], graph.small_faces, labels.max() + 1
    theirs, is_shared = graph.shared_corners(small)
    ends = 2 * np.indices((2,) * axes).reshape(axes, -1).T - 1
    halves = graph.halves[small, None]
    places = np.where(halves == 0, ends[theirs], (ends[theirs] + halves) / 2)[~is_shared]
    hanging, first = np.unique(corners[small][~is_shared], return_index=True)
    weights = np.prod((1 + places[first, None] * ends) / 2, axis=-1)
    masters = corners[graph.partner[small]][np.nonzero(~is_shared)[0][first]]
    spread = sparse.csr_array((weights.ravel(), (hanging.repeat(2**axes), masters.ravel())), (count, count))
    spread = spread + sparse.diags_array(1.0 * ~np.isin(np.arange(count), hanging))
    # A large face's corner can hang too.
    for _ in range(4):
        spread = spread @ spread
    result = sparse.csr_array(spread)[labels[mesh.cells.corners].ravel()]
    return result[:, np.flatnonzero(result.sum(axis=0) > 0)]


class Vertices:
    def __init__(self, mesh: Mesh, operator: Operator) -> None:
        self._spread, self._hats = _constraints(mesh), hats(operator, mesh.dimension)
        self._weights = operator.product_weights(mesh.dimension)

    def of_corners(self, parts: np.ndarray) -> np.ndarray:
        """The sums of (element, corner)."""
        return self._spread.T @ parts.ravel()

    def of_nodes(self, parts: np.ndarray) -> np.ndarray:
        """The sums of (element, node)."""
        return self.of_corners(parts @ self._hats)

    def _at_corners(self, values: np.ndarray) -> np.ndarray:
        return (self._spread @ values).reshape(-1, self._hats.shape[1])

    def to_elements(self, sizes: np.ndarray) -> np.ndarray:
        """With the same total."""
        return self._at_corners(sizes / self._spread.sum(axis=0)).sum(axis=1)

    def sizes_at_shocks(
        self, shares: np.ndarray, adjoint: np.ndarray, rates: np.ndarray, has_shock: np.ndarray
    ) -> np.ndarray:
        """|`shares`|, but that at a shock what comes from the adjoint's smooth part counts by its sum alone.

        Two orders draw a shock differently, however fine the mesh, and so one side of it gains what the other loses.
        """
        volumes, beyond = self.of_nodes(np.broadcast_to(self._weights, rates.shape[:2])), np.zeros(len(shares))
        for own, rate in zip(np.moveaxis(adjoint, -1, 0), np.moveaxis(rates, -1, 0), strict=True):
            smooth = self._at_corners(self.of_nodes(own) / volumes) @ self._hats.T
            beyond += self.of_nodes((own - self._weights * smooth) * rate)
        is_near = self.of_corners(has_shock.repeat(self._hats.shape[1])) > 0
        moved, sizes = (shares - beyond)[is_near], np.abs(np.where(is_near, beyond, shares))
        sizes[is_near] += np.abs(moved) * abs(moved.sum()) / (np.abs(moved).sum() or 1.0)
        return sizes
