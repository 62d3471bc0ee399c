"""A *sheet* is a layer of cells side by side. What is done along its thickness, to all of them, leaves no gap."""

from dataclasses import replace

import numpy as np

from escodegen.mesh.cells import Cells
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.walls import components
from escodegen.mesh.welding import scrambled
from escodegen.sbp import interpolation_matrix, tensor


def labels(mesh: Mesh) -> np.ndarray:
    """(element, axis, sense): a number for each sheet and each way through it, which a cell's axis takes or not."""
    graph, dimension = mesh.graph, mesh.dimension
    sides, faces = tensor.face_nodes(2, dimension), np.flatnonzero(graph.partner >= 0)
    (first, own), (second, other) = np.divmod(faces, 2 * dimension), np.divmod(graph.partner[faces], 2 * dimension)
    theirs = np.take_along_axis(sides[other], tensor.orientations(2, dimension)[graph.orientation[faces]], axis=1)

    def ways(elements: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """Along the face's edges from its first corner, and back."""
        bits = corners[:, :1] ^ corners[:, 1:dimension]
        axes = dimension - 1 - np.log2(bits).astype(int)
        forth = (elements[:, None] * dimension + axes) * 2 + (corners[:, :1] & bits > 0)
        return np.array([forth, forth ^ 1])

    count = mesh.element_count * dimension * 2
    return components(count, ways(first, sides[own]), ways(second, theirs)).reshape(-1, dimension, 2)


def thin_sheets(mesh: Mesh, layers: int) -> np.ndarray:
    """(element, axis): some sheets that share no cell, if the grid is one cell thick, or too few for `layers`."""
    partner, dimension = mesh.graph.partner, mesh.dimension
    is_end = mesh.graph.group >= 0
    # How many cells lie in a line along each axis, where that is fewer than `layers`.
    faces, lengths = np.arange(len(partner)), np.zeros(len(partner), int)
    for _ in range(layers - 1):
        lengths += ~is_end[faces]
        faces = np.where(is_end[faces], faces, partner[faces] ^ 1)
    counts = 1 + lengths.reshape(-1, dimension, 2).sum(axis=2)
    is_thin = (counts < layers) & (layers % counts == 0) & (counts == counts.min(axis=1, keepdims=True))
    if not is_thin.any(axis=1).all():
        return np.zeros_like(is_thin)
    if np.all(is_thin.sum(axis=1) == 1):
        return is_thin
    sheets = labels(mesh).min(axis=2)
    return sheets == np.bincount(sheets[is_thin]).argmax()


def halved(mesh: Mesh, is_chosen: np.ndarray) -> Cells:
    """Each cell becomes two, along its one axis that `is_chosen`."""
    cells, dimension, size = mesh.cells, mesh.dimension, mesh.cells.size
    grid, parents = cells.elements.reshape(-1, *(size,) * dimension), np.flatnonzero(is_chosen.any(axis=1))
    columns, axes = grid[parents], is_chosen[parents].argmax(axis=1)
    for axis in range(dimension - 1):
        columns[axes == axis] = np.moveaxis(columns[axes == axis], 1 + axis, -1)
    lines = columns.reshape(-1, size)
    is_back = lines[:, :1] > lines[:, -1:]
    lines = np.where(is_back, lines[:, ::-1], lines)
    _, first, which = np.unique(lines[:, 0].astype(np.int64) * len(cells.nodes) + lines[:, -1], True, True)
    between = interpolation_matrix(np.linspace(-1, 1, size), np.linspace(-1, 1, 2 * size - 1)[1::2])
    points = cells.nodes[lines[first]]
    points = between @ (points - points[:, :1]) + points[:, :1]
    longer = np.empty((len(lines), 2 * size - 1), np.int64)
    longer[:, ::2], longer[:, 1::2] = lines, len(cells.nodes) + which[:, None] * (size - 1) + np.arange(size - 1)
    longer = np.where(is_back, longer[:, ::-1], longer)
    halves = [longer[:, start : start + size].reshape(len(parents), -1) for start in (0, size - 1)]

    sides = tensor.face_nodes(2, dimension)[:-2]
    old, *new = (
        replace(cells, elements=part).corners[:, sides].reshape(-1, sides.shape[1])
        for part in (columns.reshape(len(parents), -1), *halves)
    )
    keys = scrambled(old).sum(axis=1)

    def new_faces(faces: np.ndarray) -> np.ndarray:
        own = scrambled(faces).sum(axis=1)
        return np.concatenate([faces[~np.isin(own, keys)], *(part[np.isin(keys, own)] for part in new)])

    def new_nodes(listed: np.ndarray) -> np.ndarray:
        return np.union1d(listed, new[0][np.isin(old, listed).all(axis=1)])

    elements = np.concatenate([np.delete(cells.elements, parents, axis=0), *halves])
    numbers = np.concatenate([np.delete(cells.numbers, parents), np.tile(cells.numbers[parents], 2)])
    nodes = np.concatenate([cells.nodes, points.reshape(-1, dimension)])
    return cells.relisted(nodes, elements, numbers, new_faces, new_nodes)


def evened(cells: Cells, sheets: np.ndarray, shares: np.ndarray) -> Cells:
    """Polynomials through the same points. Where a sheet's share is 1, they take them at an even speed."""
    dimension, even = cells.dimension, np.linspace(0, 1, cells.size)
    chosen = np.flatnonzero(shares[sheets].any(axis=(1, 2)))
    points, own = cells.nodes[cells.elements[chosen]].reshape(-1, *(cells.size,) * dimension, dimension), sheets[chosen]
    lengths = np.zeros((len(shares), cells.size - 1))
    for axis in range(dimension):
        steps = np.moveaxis(np.linalg.norm(np.diff(points, axis=1 + axis), axis=-1), 1 + axis, -1)
        steps = (steps / steps.sum(axis=-1, keepdims=True)).reshape(len(chosen), -1, cells.size - 1).mean(axis=1)
        np.add.at(lengths, own[:, axis], np.stack([steps, steps[:, ::-1]], axis=1))
    matrices = np.tile(np.eye(cells.size), (len(shares), 1, 1))
    for sheet in np.flatnonzero(shares):
        places = np.append(0, np.cumsum(lengths[sheet])) / lengths[sheet].sum()
        matrices[sheet] = interpolation_matrix(even + shares[sheet] * (places - even), even)
    origins = points[:, *[slice(1)] * dimension]
    points = points - origins
    for axis in range(dimension):
        along = np.einsum("cij,cj...->ci...", matrices[own[:, axis, 0]], np.moveaxis(points, 1 + axis, 1))
        points = np.moveaxis(along, 1, 1 + axis)
    nodes = cells.nodes.copy()
    nodes[cells.elements[chosen]] = (points + origins).reshape(len(chosen), -1, dimension)
    return replace(cells, nodes=nodes)
