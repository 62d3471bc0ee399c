"""An approximate inverse of a rank's part of Newton's matrix, in two levels after Persson and Peraire (2008).

The smooth part of the error is solved for directly, as a linear function in each element. A Gauss–Seidel sweep then
solves directly on one cluster of elements after another. Clusters follow the strongest couplings, and so run across
the thin cells of a boundary layer.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.linalg import splu

from escodegen.compiler import Model

_CLUSTER_ELEMENTS = {2: 32, 3: 8}
_CLUSTER_UNKNOWNS = 6000
_LINEAR_ELEMENTS = {2: 20_000, 3: 1500}
"""Above this many elements, a direct solve can afford only their means."""
_MEAN_ELEMENTS = {2: 400_000, 3: 20_000}
"""And above this many, not even those."""


def cluster_size(model: Model) -> int:
    unknowns = model.field_count * model.operator.size**model.dimension
    return max(1, min(_CLUSTER_ELEMENTS[model.dimension], _CLUSTER_UNKNOWNS // unknowns))


def mode_count(model: Model, elements: int) -> int:
    """Of each field in each element, on the coarse level."""
    dimension = model.dimension
    return (elements <= _MEAN_ELEMENTS[dimension]) + dimension * (elements <= _LINEAR_ELEMENTS[dimension])


def factor_entries(model: Model, elements: int) -> float:
    """About how many numbers the factors hold."""
    dimension, size, fields = model.dimension, model.operator.size, model.field_count

    def dissected(count: int, inside: float, on_face: float) -> float:
        separators = 2 * np.log2(count) if dimension == 2 else 5 * (count ** (1 / 3) - 1)
        return float(elements * (inside + 4 * separators * on_face**2))

    unknowns, modes = fields * size**dimension, fields * mode_count(model, elements)
    own = unknowns * min(unknowns, 12 * fields * size ** (dimension - 1))
    return dissected(cluster_size(model), own, unknowns / size) + dissected(elements, modes**2, modes)


def _clusters(matrix: sparse.bsr_array, nodes: int, size: int) -> list[np.ndarray]:
    """Kruskal's algorithm with a limit on the size."""
    count = (len(matrix.indptr) - 1) // nodes
    rows = np.repeat(np.arange(count), np.diff(matrix.indptr[::nodes]))
    squares = np.einsum("kij,kij->k", matrix.data, matrix.data)
    strength = sparse.csr_array((squares, (rows, matrix.indices // nodes)), (count, count))
    links, groups = sparse.triu(strength + strength.T, 1, "coo"), DisjointSet(range(count))
    order = np.argsort(-links.data, kind="stable")
    for first, second in zip(links.row[order].tolist(), links.col[order].tolist(), strict=True):
        if groups.subset_size(first) + groups.subset_size(second) <= size:
            groups.merge(first, second)
    return sorted((np.sort(list(members)) for members in groups.subsets()), key=lambda members: members[0])


def _factorised(matrix: Any) -> Any:
    """The pattern is symmetric, and pivots far from the diagonal would fill it in."""
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 1e-7, options={"SymmetricMode": True})


def _block_rows(matrix: sparse.bsr_array, nodes: np.ndarray) -> sparse.bsr_array:
    places = sparse.csr_array((np.arange(len(matrix.indices)), matrix.indices, matrix.indptr))[nodes]
    shape = len(nodes) * matrix.blocksize[0], matrix.shape[1]
    return sparse.bsr_array((matrix.data[places.data], places.indices, places.indptr), shape)


class Preconditioner:
    def __init__(self, matrix: sparse.bsr_array, model: Model) -> None:
        """`matrix` is for vectors (element, node, field). Its rows are each element's equations, divided by ωJ."""
        operator, dimension, fields = model.operator, model.dimension, model.field_count
        nodes = operator.size**dimension
        elements = matrix.shape[0] // (nodes * fields)
        places = operator.nodes[np.indices((operator.size,) * dimension).reshape(dimension, -1)]
        self.modes = np.vstack([np.ones(nodes), places])[: mode_count(model, elements)]
        self.tests = self.modes * operator.product_weights(dimension)
        self.shape, self.parts = (elements, nodes, fields), []

        def on_every_element(rows: np.ndarray, count: int) -> sparse.csr_array:
            return sparse.kron(sparse.eye_array(count), sparse.kron(rows, sparse.eye_array(fields)), "csr")

        clusters = _clusters(matrix, nodes, cluster_size(model))
        spread, coarse = on_every_element(self.modes.T, elements), []
        for members in clusters:
            rows = _block_rows(matrix, (members[:, None] * nodes + np.arange(nodes)).ravel())
            unknowns = (members[:, None] * nodes * fields + np.arange(nodes * fields)).ravel()
            plain = rows.tocsr()
            self.parts.append((unknowns, rows, _factorised(plain[:, unknowns])))
            coarse.append(on_every_element(self.tests, len(members)) @ plain @ spread)
        if size := len(self.modes) * fields:
            order = np.argsort(np.concatenate(clusters))[:, None] * size + np.arange(size)
            self.coarse = _factorised(sparse.vstack(coarse, "csr")[order.ravel()])

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        result, vector = np.zeros(vector.size), vector.ravel()
        if len(self.modes):
            moments = self.tests @ vector.reshape(self.shape)
            result = (self.modes.T @ self.coarse.solve(moments.ravel()).reshape(moments.shape)).ravel()
        for unknowns, rows, factors in self.parts:
            result[unknowns] += factors.solve(vector[unknowns] - rows @ result)
        return result.reshape(self.shape)
