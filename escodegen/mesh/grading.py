"""Layers of ever smaller cells towards the sharp convex corners and edges of walls, with no hanging node.

A cell that touches one becomes a small copy of itself there, and a frustum along each axis that leads away.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.cells import Cells, format_point
from escodegen.mesh.curving import with_own_nodes
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.walls import components, periodic_vertices, sharp_joints
from escodegen.mesh.welding import scrambled
from escodegen.sbp import interpolation_matrix, tensor

RATIO = 0.4


@dataclass
class _Patch:
    """The cells near the corners."""

    vertices: np.ndarray
    corners: np.ndarray
    points: np.ndarray
    parents: np.ndarray
    is_outer: np.ndarray
    """(cell, side): whether that face lies on the same side of the cell that it came from."""


def _bits(dimension: int) -> np.ndarray:
    return np.indices((2,) * dimension).reshape(dimension, -1).T


def _children(origin: np.ndarray, is_free: np.ndarray) -> list[np.ndarray]:
    """The corners of each, in the cell's own coordinates from 0 to 1. What is sharp lies at `origin` on the
    free axes.
    """
    away = np.abs(_bits(len(origin)) - origin).astype(float)
    shapes = [np.where(is_free, RATIO * away, away)]
    for axis in np.flatnonzero(is_free):
        far = away.copy()
        far[:, axis] = 1
        shapes.append(np.where(is_free & (away[:, [axis]] == 0), RATIO * far, far))
    return [np.abs(shape - origin) for shape in shapes]


def _sampling(corners: np.ndarray, size: int) -> np.ndarray:
    """From a cell's nodes to those of its child with these `corners`."""
    dimension, line = corners.shape[1], np.linspace(0, 1, size)
    places = tensor.along_each(
        np.column_stack([1 - line, line]), corners.T.reshape(dimension, *(2,) * dimension), dimension
    )
    factors = [interpolation_matrix(2 * line - 1, 2 * axis.ravel() - 1) for axis in places]
    return np.array([np.prod(np.meshgrid(*rows, indexing="ij"), axis=0).ravel() for rows in zip(*factors, strict=True)])


def _layer(patch: _Patch, marked: np.ndarray, size: int) -> dict[tuple[int, int], int]:
    """Split each cell that has `marked` vertices. Gives the new vertex between each of those and another."""
    dimension, made, new_points = patch.vertices.shape[1], dict[tuple[int, int], int](), list[np.ndarray]()
    rows: list[tuple[np.ndarray, ...]] = []
    bits, is_marked = _bits(dimension), np.isin(patch.corners, marked)
    at_corners, weights = (
        np.ravel_multi_index(bits.T * (size - 1), (size,) * dimension),
        2 ** np.arange(dimension)[::-1],
    )
    for pattern in np.unique(is_marked[is_marked.any(axis=1)], axis=0):
        cells, origin, is_free = (
            np.flatnonzero((is_marked == pattern).all(axis=1)),
            bits[pattern][0],
            np.ptp(bits[pattern], axis=0) == 0,
        )
        for shape in _children(origin, is_free):
            points = patch.points[cells, :1] + _sampling(shape, size) @ (patch.points[cells] - patch.points[cells, :1])
            is_cut = (shape > 0) & (shape < 1)
            near = np.where(is_free & is_cut.any(axis=1, keepdims=True), origin, shape.round()).astype(int)
            far = np.where(is_cut, 1 - origin, near)
            corners = patch.corners[cells][:, near @ weights]
            for row, corner in itertools.product(range(len(cells)), np.flatnonzero(is_cut.any(axis=1))):
                key = int(corners[row, corner]), int(patch.corners[cells[row], far[corner] @ weights])
                if key not in made:
                    made[key] = len(patch.vertices) + len(new_points)
                    new_points.append(points[row, at_corners[corner]])
                corners[row, corner] = made[key]
            sides = [
                np.all(shape[face, side // 2] == side % 2) for side, face in enumerate(tensor.face_nodes(2, dimension))
            ]
            rows.append((corners, points, patch.parents[cells], patch.is_outer[cells] & sides))
    rows.append(
        tuple(part[~is_marked.any(axis=1)] for part in (patch.corners, patch.points, patch.parents, patch.is_outer))
    )
    patch.corners, patch.points, patch.parents, patch.is_outer = map(np.concatenate, zip(*rows, strict=True))
    patch.vertices = np.concatenate([patch.vertices, new_points])
    return made


def _lines(mesh: Mesh, joints: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """A label for each joint. Those with one are graded together: periodic images, and edges that run straight on."""
    labels, count = periodic_vertices(mesh)[joints], len(joints)
    holders: dict[int, set[int]] = {}
    for cell, row in enumerate(corners.tolist()):
        for vertex in row:
            holders.setdefault(vertex, set()).add(cell)
    cells = [set.intersection(*(holders[vertex] for vertex in joint)) for joint in joints.tolist()]
    meeting: dict[int, list[int]] = {}
    for number, joint in enumerate(labels.tolist()):
        for label in set(joint):
            meeting.setdefault(label, []).append(number)
    pairs = [(number, number) for number in range(count)]
    for group in meeting.values():
        is_plain = len({tuple(sorted(labels[number])) for number in group}) <= 2
        pairs += [
            (a, b)
            for a, b in itertools.combinations(group, 2)
            if sorted(labels[a]) == sorted(labels[b]) or (is_plain and cells[a].isdisjoint(cells[b]))
        ]
    return components(count, *np.array(pairs).T)


def _compatible(patch: _Patch, lines: list[np.ndarray], source: str) -> list[int]:
    """Some of the `lines`, the first among them, that share no cell."""
    chosen, is_taken, bits = [], np.zeros(len(patch.corners), bool), _bits(patch.vertices.shape[1])
    for number, line in enumerate(lines):
        is_marked = np.isin(patch.corners, line)
        if not np.any(is_taken & is_marked.any(axis=1)):
            for pattern in np.unique(is_marked[is_marked.any(axis=1)], axis=0):
                if pattern.sum() != 2 ** np.ptp(bits[pattern], axis=0).sum() or pattern.all():
                    place = format_point(patch.points[(is_marked == pattern).all(axis=1)][0].mean(axis=0))
                    raise InputError(
                        f"{source}: mesh.corners: the cell at {place} touches one sharp edge twice; refine the mesh"
                    )
            chosen.append(number)
            is_taken |= is_marked.any(axis=1)
    return chosen


def graded(mesh: Mesh, types: Mapping[str, str], layers: int, degrees: float) -> Cells:
    cells, dimension = mesh.cells, mesh.dimension
    joints = sharp_joints(mesh, types, degrees)
    if not len(joints):
        remark = f"mesh.corners has no effect: no wall has a convex corner that turns by more than {degrees:g}°"
        return replace(cells, remarks=[*cells.remarks, remark])
    near = np.flatnonzero(np.isin(cells.corners, joints).any(axis=1))
    is_outer = np.ones((len(near), 2 * dimension), bool)
    patch = _Patch(cells.nodes, cells.corners[near], cells.nodes[cells.elements[near]], near, is_outer)
    labels = _lines(mesh, joints, patch.corners)
    lines = [joints[labels == label] for label in range(labels.max() + 1)]
    while lines:
        chosen = _compatible(patch, lines, cells.source)
        marked, lines = (
            np.concatenate([lines[k] for k in chosen]),
            [line for k, line in enumerate(lines) if k not in chosen],
        )
        for _ in range(layers):
            made = _layer(patch, marked, cells.size)
            # A line that ends on a graded one has had its last edge cut.
            lines = [np.array([part for joint in line.tolist() for part in _halves(joint, made)]) for line in lines]

    nodes, children = with_own_nodes(replace(cells, nodes=patch.vertices), patch.corners, patch.points)
    is_kept, sides = ~np.isin(np.arange(mesh.element_count), near), tensor.face_nodes(2, dimension)
    old, new = (corners[:, sides][patch.is_outer] for corners in (cells.corners[patch.parents], patch.corners))
    old_keys = scrambled(old).sum(axis=1)

    def new_faces(faces: np.ndarray) -> np.ndarray:
        keys = scrambled(faces).sum(axis=1)
        return np.concatenate([faces[~np.isin(keys, old_keys)], new[np.isin(old_keys, keys)]])

    def new_nodes(listed: np.ndarray) -> np.ndarray:
        return np.union1d(listed, new[np.isin(old, listed).all(axis=1)])

    elements, numbers = np.concatenate([cells.elements[is_kept], children]), cells.numbers
    return cells.relisted(
        nodes, elements, np.concatenate([numbers[is_kept], numbers[patch.parents]]), new_faces, new_nodes
    )


def _halves(joint: list[int], made: dict[tuple[int, int], int]) -> list[list[int]]:
    middle = made.get((joint[0], joint[-1]), made.get((joint[-1], joint[0])))
    return [joint] if middle is None else [[joint[0], middle], [middle, joint[-1]]]
