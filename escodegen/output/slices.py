"""A field file as triangles in a plane, for pictures."""

import itertools
from dataclasses import dataclass

import numpy as np

from escodegen.mesh.geometry import chunks
from escodegen.output.slabs import Arrays
from escodegen.sbp import interpolation_matrix, tensor

_TRIANGLE_BUDGET = 90_000


@dataclass(frozen=True)
class Section:
    """Arrays (component, triangle, corner), and the two axes of the plane."""

    values: Arrays
    axes: tuple[int, ...]


def _simplices(size: int, dimension: int) -> np.ndarray:
    """(simplex, corner) → node, splitting each cell of an element's lattice along its diagonal."""
    origins = np.arange(size**dimension).reshape((size,) * dimension)[(slice(-1),) * dimension].ravel()
    strides = [size**axis for axis in range(dimension)]
    paths = np.array([np.cumsum([0, *steps]) for steps in itertools.permutations(strides)])
    return (origins[:, None, None] + paths).reshape(-1, dimension + 1)


def _cut(values: np.ndarray, height: np.ndarray, tetrahedra: np.ndarray) -> np.ndarray:
    """Marching tetrahedra: (component, triangle, corner) where `height` is zero."""
    tetrahedra = tetrahedra[np.ptp((height > 0).astype(np.int8)[tetrahedra], axis=1) > 0]
    tetrahedra = np.take_along_axis(tetrahedra, np.argsort(height[tetrahedra], axis=1), axis=1)
    below = (height[tetrahedra] <= 0).sum(axis=1)
    # For each count of corners below the plane, the edges that a triangle's corners lie on.
    cases = [(1, [0, 0, 0], [1, 2, 3]), (2, [0, 0, 1], [2, 3, 3]), (2, [0, 1, 1], [2, 3, 2]), (3, [0, 1, 2], [3] * 3)]
    low, high = (np.concatenate([tetrahedra[below == case[0]][:, case[end]] for case in cases]) for end in (1, 2))
    share = height[low] / (height[low] - height[high])
    return values[:, low] * (1 - share) + values[:, high] * share


def section(arrays: Arrays, axis: int, position: float, has_polynomials: bool) -> Section:
    """A 2D file is its own section. Polynomials are sampled finely enough to look smooth, and blocks at their nodes."""
    points = arrays["points"]
    count, size, dimension = points.shape[1], points.shape[2], points.ndim - 2
    cells = np.arange(count)
    if dimension == 3:
        heights = points[axis].reshape(count, -1)
        # Just off the plane, so that faces lying in it belong to one side.
        nudge = 1e-9 * np.ptp(heights)
        position += nudge if position + 2 * nudge < heights.max() else -nudge
        cells = cells[(heights.min(axis=1) <= position) & (heights.max(axis=1) > position)]
    affordable = (_TRIANGLE_BUDGET / max(1, len(cells)) / (2 if dimension == 2 else 8)) ** 0.5
    samples, matrix = size, np.eye(size)
    if has_polynomials:
        samples = 1 + int(np.clip(affordable, size - 1, 3 * size))
        matrix = interpolation_matrix(np.linspace(-1, 1, size), np.linspace(-1, 1, samples))
    simplices = _simplices(samples, dimension)

    pieces = [np.empty((sum(map(len, arrays.values())), 0, 3))]
    for part in chunks(len(cells), samples**dimension):
        nodal = np.concatenate([values[:, cells[part]] for values in arrays.values()])
        values = tensor.along_each(matrix, nodal, dimension).reshape(len(nodal), -1)
        corners = (np.arange(nodal.shape[1])[:, None, None] * samples**dimension + simplices).reshape(-1, dimension + 1)
        pieces.append(values[:, corners] if dimension == 2 else _cut(values, values[axis] - position, corners))
    split = np.split(np.concatenate(pieces, axis=1), np.cumsum([len(values) for values in arrays.values()])[:-1])
    return Section(dict(zip(arrays, split, strict=True)), tuple(other for other in range(3) if other != axis))
