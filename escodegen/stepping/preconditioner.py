"""An approximate inverse of a rank's part of Newton's matrix, in levels after Persson and Peraire (2008).

The smooth part of the error is solved for first, as a linear or constant function in each element. A Gauss–Seidel sweep
then solves directly on clusters of elements. Clusters follow the strongest couplings, and so run across the thin cells
of a boundary layer. A coarse level that is too large to factorise is treated in the same way, with groups for elements.
"""

import resource
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.linalg import spilu, splu

from escodegen.compiler import Model

_CLUSTER_ELEMENTS = {2: 32, 3: 8}
_CLUSTER_UNKNOWNS = 6000
_BATCH_UNKNOWNS = 30_000
"""Clusters that do not touch are factorised together. Thousands of small factors would fragment the memory."""
DIRECT_UNKNOWNS = {2: 50_000, 3: 12_000}
"""Beyond this, the time and memory of a factorisation outgrow all the rest."""
_GROUP = {2: 4, 3: 8}


def cluster_size(unknowns: int, dimension: int) -> int:
    """Given those of an element."""
    return max(1, min(_CLUSTER_ELEMENTS[dimension], _CLUSTER_UNKNOWNS // unknowns))


def mode_count(model: Model) -> int:
    """Of each field in each element, on the first coarse level."""
    return 1 + model.dimension if model.operator.size > 2 else 1


def _strengths(matrix: sparse.bsr_array, nodes: int) -> sparse.csr_array:
    count = (len(matrix.indptr) - 1) // nodes
    rows = np.repeat(np.arange(count, dtype=np.int32), np.diff(matrix.indptr[::nodes]))
    squares = np.einsum("kij,kij->k", matrix.data, matrix.data) + 1e-300
    strength = sparse.csr_array((squares, (rows, matrix.indices // nodes)), (count, count))
    return strength + strength.T


def _clusters(strengths: sparse.csr_array, size: int) -> np.ndarray:
    """That of each element, by Kruskal's algorithm with a limit on the size."""
    links, groups = sparse.triu(strengths, 1, "coo"), DisjointSet(range(strengths.shape[0]))
    order = np.argsort(-links.data, kind="stable")
    for first, second in zip(links.row[order].tolist(), links.col[order].tolist(), strict=True):
        if groups.subset_size(first) + groups.subset_size(second) <= size:
            groups.merge(first, second)
    return np.unique([groups[element] for element in range(strengths.shape[0])], return_inverse=True)[1]


def _membership(labels: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))


def _batches(strengths: sparse.csr_array, clusters: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """The elements of some clusters of one colour."""
    members = _membership(clusters)
    touching, colours = sparse.csr_array(members @ strengths @ members.T), np.full(members.shape[0], -1)
    for cluster, others in enumerate(np.split(touching.indices, touching.indptr[1:-1])):
        colours[cluster] = min(set(range(len(others) + 1)) - set(colours[others].tolist()))
    for colour in range(colours.max() + 1):
        own = np.flatnonzero(colours == colour)
        pieces = np.cumsum(np.diff(members.indptr)[own]) // most
        for piece in np.unique(pieces):
            yield members[own[pieces == piece]].indices


def _factorised(matrix: Any) -> Any:
    """The pattern is symmetric, and pivots far from the diagonal would fill it in."""
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-7, "options": {"SymmetricMode": True}}
    if resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY:
        return splu(sparse.csc_array(matrix), **options)
    # That reserves ten times the addresses that it uses. This gives the same factors, in twice the time.
    return spilu(sparse.csc_array(matrix), drop_tol=0.0, fill_factor=3, drop_rule="basic", **options)


def _blocks(matrix: sparse.bsr_array, places: sparse.csr_array) -> sparse.bsr_array:
    shape = tuple(np.multiply(places.shape, matrix.blocksize))
    return sparse.bsr_array((matrix.data[places.data], places.indices, places.indptr), shape)


class _Level:
    """Its unknowns are (element, node, field). `restrict` and `prolong` lead to the nodes of the next, and back."""

    def __init__(
        self, matrix: sparse.bsr_array, nodes: int, dimension: int, transfers: Callable[[sparse.csr_array], Any]
    ) -> None:
        self.fields = fields = matrix.blocksize[0]
        strengths, self.parts = _strengths(matrix, nodes), []
        self.restrict, self.prolong, coarse_nodes = transfers(strengths)
        places = sparse.csr_array((np.arange(len(matrix.indices)), matrix.indices, matrix.indptr))
        clusters = _clusters(strengths, cluster_size(nodes * fields, dimension))
        for members in _batches(strengths, clusters, max(1, _BATCH_UNKNOWNS // (nodes * fields))):
            own = (members[:, None] * nodes + np.arange(nodes)).ravel()
            rows = places[own]
            self.parts.append((own, _blocks(matrix, rows), _factorised(_blocks(matrix, rows[:, own]))))
        left, right = (
            sparse.bsr_array(
                (part.data[:, None, None] * np.eye(fields), part.indices, part.indptr), np.multiply(part.shape, fields)
            )
            for part in (self.restrict, self.prolong)
        )
        self.coarse = _solver(left @ matrix @ right, coarse_nodes, dimension)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        given = vector.reshape(-1, self.fields)
        result = self.prolong @ self.coarse((self.restrict @ given).ravel()).reshape(-1, self.fields)
        for own, rows, factors in self.parts:
            result[own] += factors.solve(given[own].ravel() - rows @ result.ravel()).reshape(-1, self.fields)
        return result.reshape(vector.shape)


def _by_modes(count: int, tests: np.ndarray, modes: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array, int]:
    each = sparse.eye_array(count)
    return (
        sparse.csr_array(sparse.kron(each, tests, "csr")),
        sparse.csr_array(sparse.kron(each, modes.T, "csr")),
        len(modes),
    )


def _solver(matrix: sparse.bsr_array, nodes: int, dimension: int) -> Callable[[np.ndarray], np.ndarray]:
    if matrix.shape[0] <= DIRECT_UNKNOWNS[dimension]:
        return _factorised(matrix).solve

    def transfers(strengths: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array, int]:
        if nodes > 1:
            return _by_modes(strengths.shape[0], np.eye(1, nodes), np.eye(1, nodes))
        groups = _membership(_clusters(strengths, _GROUP[dimension]))
        if groups.shape[0] > 0.8 * groups.shape[1]:
            groups = _membership(np.arange(groups.shape[1]) // _GROUP[dimension])
        return groups, sparse.csr_array(groups.T), 1

    return _Level(matrix, nodes, dimension, transfers)


def preconditioner(matrix: sparse.bsr_array, model: Model) -> Callable[[np.ndarray], np.ndarray]:
    """`matrix` is for vectors (element, node, field). Its rows are each element's equations, divided by ωJ."""
    operator, dimension = model.operator, model.dimension
    places = operator.nodes[np.indices((operator.size,) * dimension).reshape(dimension, -1)]
    modes = np.vstack([np.ones(places.shape[1]), places])[: mode_count(model)]
    tests = modes * operator.product_weights(dimension)
    return _Level(matrix, modes.shape[1], dimension, lambda strengths: _by_modes(strengths.shape[0], tests, modes))
