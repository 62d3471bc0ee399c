"""A rank's part of ∂residual/∂q as a sparse matrix, from a few hundred tangents (Curtis, Powell and Reid, 1974)."""

from functools import reduce
from operator import or_

import numpy as np
from scipy import sparse

from escodegen.compiler import Model
from escodegen.runtime.domain import Domain
from escodegen.runtime.faces.conforming import touching_nodes
from escodegen.runtime.faces.mortars import hanging_pairs
from escodegen.runtime.tangent import Tangent
from escodegen.sbp import tensor


def nodes_on(domain: Domain, faces: np.ndarray) -> np.ndarray:
    """(face, point) → the rank's node."""
    elements, sides = np.divmod(faces, domain.face_count)
    first = np.searchsorted(domain.elements, elements)[:, None] * domain.node_count
    return first + tensor.face_nodes(domain.size, domain.dimension)[sides]


def _between(domain: Domain, first: np.ndarray, second: np.ndarray) -> sparse.csr_array:
    """Each node of some faces, with all those of a second face for each."""
    rows, columns = np.broadcast_arrays(nodes_on(domain, first)[:, :, None], nodes_on(domain, second)[:, None])
    count = len(domain.elements) * domain.node_count
    return sparse.csr_array((np.ones(rows.size, bool), (rows.ravel(), columns.ravel())), (count, count))


def gradient_couplings(domain: Domain, model: Model) -> sparse.csr_array:
    """Which of the rank's nodes each node's gradient depends on."""
    size, dimension, nodes = domain.size, domain.dimension, domain.node_count
    line = (model.operator.derivative != 0) | np.eye(size, dtype=bool)
    lines = sum(
        sparse.kron(sparse.kron(sparse.eye_array(size**axis), line), sparse.eye_array(nodes // size ** (axis + 1)))
        for axis in range(dimension)
    )
    ours, theirs = touching_nodes(domain)
    each = sparse.eye_array(len(domain.elements))
    first = sparse.csr_array(sparse.kron(each, lines), dtype=bool)
    first += sparse.csr_array((np.ones(ours.size, bool), (ours, theirs)), first.shape)
    return first + _between(domain, *hanging_pairs(domain))


def couplings(domain: Domain, model: Model) -> sparse.csr_array:
    """Which of the rank's nodes each node's residual depends on. It is symmetric."""
    first, on_large = gradient_couplings(domain, model), _between(domain, domain.large_faces, domain.large_faces)
    each, nodes = sparse.eye_array(len(domain.elements)), domain.node_count
    # The viscous terms are a derivative of a derivative, and α depends on the whole element.
    result = on_large + (first + first.T if model.viscosity is None else sparse.csr_array(first.T) @ first)
    if model.captures_shocks:
        result += sparse.csr_array(sparse.kron(each, np.ones((nodes, nodes))), dtype=bool)
    result.eliminate_zeros()
    result.sort_indices()
    return result


def colours_of(pattern: sparse.csr_array) -> np.ndarray:
    """Given the rows that each node reaches. Those of one colour share none, so one tangent gives all their columns."""
    taken, colours = [0] * pattern.shape[1], np.empty(pattern.shape[0], np.int32)
    for node in np.argsort(-np.diff(pattern.indptr), kind="stable").tolist():
        rows = pattern.indices[pattern.indptr[node] : pattern.indptr[node + 1]].tolist()
        used = reduce(or_, map(taken.__getitem__, rows))
        free = ~used & (used + 1)
        colours[node] = free.bit_length() - 1
        for row in rows:
            taken[row] |= free
    return colours


class Assembler:
    def __init__(self, tangent: Tangent) -> None:
        self.tangent = tangent
        self.pattern = pattern = couplings(tangent.solver.domain, tangent.solver.problem.model)
        self.colours = colours_of(pattern)
        of_entry = self.colours[pattern.indices]
        self._entries = np.split(np.argsort(of_entry, kind="stable"), np.cumsum(np.bincount(of_entry))[:-1])
        self._rows = np.repeat(np.arange(pattern.shape[0], dtype=np.int32), np.diff(pattern.indptr))

    def __call__(self, left: np.ndarray, right: np.ndarray, dtype: type = float) -> sparse.bsr_array:
        """diag(`left`) · (∂(J·dq/dt)/∂q) · diag(`right`), without what passes through other ranks."""
        tangent, pattern, fields = self.tangent, self.pattern, self.tangent.shape[-1]
        left, right = (np.broadcast_to(part, tangent.shape).reshape(-1, fields) for part in (left, right))
        blocks = np.empty((pattern.nnz, fields, fields), dtype)
        tangent.cut_off_other_ranks()
        for colour, entries in enumerate(self._entries):
            nodes, rows = np.flatnonzero(self.colours == colour), self._rows[entries]
            columns = []
            for field in range(fields):
                direction = np.zeros(right.shape)
                direction[nodes, field] = right[nodes, field]
                result = tangent(direction.reshape(tangent.shape), is_alone=True).reshape(-1, fields)
                columns.append(result.take(rows, axis=0))
            blocks[entries] = np.stack(columns, axis=-1) * left[rows, :, None]
        return sparse.bsr_array((blocks, pattern.indices, pattern.indptr), shape=(left.size, left.size))
