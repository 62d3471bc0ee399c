"""A polynomial through strongly stretched points can fold. Moving the nodes near it a little unfolds it.

Where that is not enough, the polynomial goes through the same points at a more even pace.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from escodegen.errors import InputError
from escodegen.mesh import geometry, sheets
from escodegen.mesh.cells import Cells, format_point
from escodegen.mesh.mesh import Mesh
from escodegen.sbp import interpolation_matrix, lobatto

_LEAST, _WANTED = 0.05, 0.15
"""Of the Jacobian of the straight cells that were merged, at the same place."""
_SWEEPS = 60


def _cofactors(slopes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(cell, sample, a, k), and the Jacobians, given the matrices (a, sample, node)."""
    rows = np.moveaxis(slopes @ (points - points[:, :1])[:, None], 1, 2)
    if points.shape[-1] == 2:
        cofactors = rows[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    else:
        cofactors = np.cross(np.roll(rows, -1, axis=2), np.roll(rows, -2, axis=2))
    return cofactors, (cofactors[:, :, 0] * rows[:, :, 0]).sum(axis=-1)


def _slopes(values: np.ndarray, derivative: np.ndarray, dimension: int) -> np.ndarray:
    return np.array(
        [reduce(np.kron, [derivative if a == b else values for b in range(dimension)]) for a in range(dimension)]
    )


def unfolded(mesh: Mesh, order: int, wanted: str) -> Cells:
    """Valid everywhere, and at the nodes of a run of this `order`. `wanted` is how an error begins."""
    fixed = mesh.cells.face_nodes(np.flatnonzero(mesh.graph.group >= 0))
    cells, least = _untangled(mesh.cells, fixed)
    orders = [order] if order < cells.size - 1 else []
    if least.min() >= _LEAST / 10 and not any(_folds_at(cells, own) for own in orders):
        return cells
    labels = sheets.labels(mesh)
    (cells, least), shares = _untangled(mesh.cells, fixed, orders), np.zeros(labels.max() + 1)
    while (is_folded := least < _LEAST).any() and shares[labels[is_folded]].min() < 1:
        shares[labels[is_folded]] = np.minimum(shares[labels[is_folded]] + 0.25, 1)
        evened = _noted(sheets.evened(mesh.cells, labels, shares), "spaced the points of stretched cells more evenly")
        cells, least = _untangled(evened, fixed, orders)
    if least.min() < _LEAST / 10:
        place = format_point(mesh.centres[least.argmin()])
        raise InputError(f"{wanted} folds the cell at {place}, where the grid is too uneven; merge less")
    return cells


def _noted(cells: Cells, deed: str) -> Cells:
    return replace(cells, split=(f"{cells.split}; " if cells.split else "") + f"merging {deed}")


def _samples(cells: Cells, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The slopes at the nodes of this order: of the polynomial through those, and of the straight cells."""
    even, operator = np.linspace(-1, 1, cells.size), lobatto(order)
    values = interpolation_matrix(even, operator.nodes)
    linear = np.array([np.interp(operator.nodes, even, row) for row in np.eye(cells.size)]).T
    return (
        _slopes(values, operator.derivative @ values, cells.dimension),
        _slopes(linear, linear @ np.gradient(np.eye(cells.size), even, axis=0), cells.dimension),
    )


def _folds_at(cells: Cells, order: int) -> bool:
    slopes = _samples(cells, order)[0]
    parts = geometry.chunks(len(cells.elements), slopes.shape[1])
    return any(_cofactors(slopes, cells.nodes[cells.elements[part]])[1].min() <= 0 for part in parts)


def _untangled(cells: Cells, fixed: np.ndarray, orders: Sequence[int] = ()) -> tuple[Cells, np.ndarray]:
    """And each one's least Jacobian, as these lower `orders` see it too. The nodes in `fixed` stay."""
    dimension = cells.dimension
    samples = (_samples(cells, order) for order in ((cells.size - 1) * (6 if dimension == 2 else 2), *orders))
    curved, straight = (np.concatenate(parts, axis=1) for parts in zip(*samples, strict=True))
    nodes = cells.nodes.copy()

    def ratios(which: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        cofactors, jacobians = _cofactors(curved, nodes[cells.elements[which]])
        usual = np.abs(_cofactors(straight, cells.nodes[cells.elements[which]])[1])
        return cofactors / usual[..., None, None], jacobians / usual

    least = geometry.fill(np.empty(len(cells.elements)), lambda part: ratios(part)[1].min(axis=1), curved.shape[1] // 8)
    first = int(np.sum(least < _LEAST))
    if not first:
        return cells, least
    for _ in range(_SWEEPS):
        moving = np.setdiff1d(cells.elements[least < _WANTED], fixed)
        near = np.flatnonzero(np.isin(cells.elements, moving).any(axis=1))
        if least.min() >= _LEAST or not len(moving):
            break
        cofactors, found = ratios(near)
        cell, sample = np.nonzero(found < _WANTED)
        slopes = np.einsum("rak,arn->rnk", cofactors[cell, sample], curved[:, sample])
        own = cells.elements[near[cell]]
        places = np.searchsorted(moving, own).clip(max=len(moving) - 1)
        columns = (places[..., None] * dimension + np.arange(dimension)).ravel()
        entries = (slopes * (moving[places] == own)[..., None]).ravel()
        matrix = sparse.csr_array(
            (entries, (np.arange(len(cell)).repeat(slopes[0].size), columns)), (len(cell), len(moving) * dimension)
        )
        # A move within a thick cell may be large beside a thin neighbour, so cells that are still sound resist it too.
        rows = (
            np.einsum("csak,asn->csnk", cofactors[:, ::5], curved[:, ::5])
            / np.maximum(found[:, ::5], _WANTED)[..., None, None]
        )
        stiffness = np.zeros((len(nodes), dimension, dimension))
        np.add.at(stiffness, cells.elements[near], np.einsum("csnk,csnl->cnkl", rows, rows))
        roots, vectors = np.linalg.eigh(stiffness[moving])
        scales = sparse.block_diag(vectors / np.sqrt(np.maximum(roots, 1e-14 * roots[:, -1:]))[:, None], "csr")
        move = scales @ lsmr(matrix @ scales, 1.5 * _WANTED - found[cell, sample], damp=0.02, maxiter=50)[0]
        nodes[moving] += move.reshape(-1, dimension) / 2
        least[near] = ratios(near)[1].min(axis=1)
    return _noted(replace(cells, nodes=nodes), f"moved inner nodes near {first} cells that would have folded"), least
