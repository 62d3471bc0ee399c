"""The numbering of a tensor-product element's nodes and faces.

Nodes are flattened in C order. Face 2a lies at ξ_a = −1 and face 2a + 1 at ξ_a = +1. A face's
points are the nodes on it, in the same order.
"""

import itertools
from functools import cache

import numpy as np


@cache
def face_nodes(size: int, dimension: int) -> np.ndarray:
    """(face, point) → node."""
    nodes = np.arange(size**dimension).reshape((size,) * dimension)
    return np.array([np.take(nodes, end, axis).ravel() for axis in range(dimension) for end in (0, -1)])


@cache
def orientations(size: int, dimension: int) -> np.ndarray:
    """(orientation, point) → the point of the neighbour's face that lies on it. The first is the identity."""
    points = np.arange(size ** (dimension - 1)).reshape((size,) * (dimension - 1))
    return np.array(
        [
            points.transpose(axes)[tuple(slice(None, None, step) for step in steps)].ravel()
            for axes in itertools.permutations(range(dimension - 1))
            for steps in itertools.product((1, -1), repeat=dimension - 1)
        ]
    )


@cache
def face_axes(dimension: int) -> np.ndarray:
    """(face, axis of the face) → the element's axis."""
    return np.array([np.delete(np.arange(dimension), face // 2) for face in range(2 * dimension)])


@cache
def oriented_axes(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """(orientation, axis of a face) → the axis of the neighbour's face that lies along it, and its sense, ±1."""
    corners = np.array(np.unravel_index(orientations(2, dimension), (2,) * (dimension - 1)))
    steps = corners[..., 2 ** np.arange(dimension - 1)[::-1]] - corners[..., :1]
    return np.abs(steps).argmax(axis=0), steps.sum(axis=0)


@cache
def inverse_orientations(dimension: int) -> np.ndarray:
    """For each orientation, that which the neighbour's face has."""
    rows = orientations(2, dimension)
    return np.array([(rows == np.argsort(row)).all(axis=1).argmax() for row in rows])


def opposite_nodes(size: int, dimension: int) -> np.ndarray:
    """(contact, point) → the neighbour's node. A contact is its face × the orientations + the orientation."""
    return face_nodes(size, dimension)[:, orientations(size, dimension)].reshape(-1, size ** (dimension - 1))


def opposite_points(size: int, dimension: int) -> np.ndarray:
    """(contact, point) → the place among all the neighbour's face points."""
    points = np.arange(2 * dimension * size ** (dimension - 1)).reshape(2 * dimension, -1)
    return points[:, orientations(size, dimension)].reshape(-1, points.shape[1])


def along(matrix: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """Apply `matrix` along one axis of `values`."""
    return np.moveaxis(np.tensordot(matrix, values, axes=(1, axis)), 0, axis)


def along_each(matrix: np.ndarray, values: np.ndarray, dimension: int) -> np.ndarray:
    """Apply `matrix` along each of the last `dimension` axes."""
    for axis in range(-dimension, 0):
        values = along(matrix, values, axis)
    return values
