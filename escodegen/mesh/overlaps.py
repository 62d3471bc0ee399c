"""Refusing elements that touch without sharing nodes, or that lie over each other."""

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh import geometry, search
from escodegen.mesh.cells import Cells
from escodegen.mesh.connectivity import UNNAMED, Connectivity, describe_face
from escodegen.sbp import lobatto, tensor


def _intruder(
    cells: Cells, faces: np.ndarray, depth: float, among: np.ndarray, margin: float
) -> tuple[str, int] | None:
    """A face, and another element of `among` that holds a point beside it. The face itself is at a `depth` of 1."""
    dimension, operator = cells.dimension, lobatto(cells.size - 1)
    elements, sides = np.divmod(faces, 2 * dimension)
    # A curved face and the finer ones that hang on it differ a little, so look at several points.
    spots = np.array([-depth, -0.6, 0.1, 0.6, depth])
    diagonal = np.ravel_multi_index((np.arange(1, 4),) * (dimension - 1), (len(spots),) * (dimension - 1))
    outermost, which = np.unique(elements, return_inverse=True)
    geometry.jacobians(cells, outermost, operator)
    grid = geometry.coordinates(cells, outermost, spots).reshape(dimension, len(outermost), -1)
    points = grid[:, which[:, None], tensor.face_nodes(len(spots), dimension)[sides][:, diagonal]]
    nodes, own = geometry.coordinates(cells, among, operator.nodes), np.searchsorted(among, elements).repeat(3)
    found = search.locate(nodes, operator, points.reshape(dimension, -1).T, margin if operator.size > 2 else 0.0, own)
    if not np.any(found.excess == 0):
        return None
    point = int(np.argmin(found.excess))
    return describe_face(cells, faces[point // 3]), cells.numbers[among[found.element[point]]]


def _is_in_pieces(cells: Cells, graph: Connectivity) -> bool:
    faces = np.flatnonzero(graph.partner >= 0)
    first, second = (part // (2 * cells.dimension) for part in (faces, graph.partner[faces]))
    roots = np.arange(len(cells.elements))
    while len(first):
        np.minimum.at(roots, first, second)
        while not np.array_equal(roots, shorter := roots[roots]):
            roots = shorter
        is_apart = roots[first] != roots[second]
        first, second = roots[first[is_apart]], roots[second[is_apart]]
    return bool(roots.any())


def refuse_overlaps(cells: Cells, graph: Connectivity) -> None:
    """Where two blocks overlap, an outer face of one has the other on its inner side."""
    faces = np.flatnonzero(graph.group >= 0)
    if not len(faces) or not (cells.has_seams or _is_in_pieces(cells, graph)):
        return
    if found := _intruder(cells, faces, 0.95, np.arange(len(cells.elements)), 0.02):
        raise InputError(
            f"{cells.source}: {found[0]} lies inside element {found[1]}. Blocks overlap there, and overset grids are "
            "not supported: they must meet face to face"
        )


def refuse_hanging_nodes(cells: Cells, graph: Connectivity) -> None:
    """A face with no partner and no name is a boundary, unless another element lies just behind it."""
    faces = graph.open_faces(UNNAMED)
    if len(faces) and (found := _intruder(cells, faces, 1.002, np.unique(faces // (2 * cells.dimension)), 0.1)):
        raise InputError(
            f"{cells.source}: {found[0]} touches element {found[1]} without sharing its nodes. The mesh has "
            "hanging or duplicate nodes; it must be conforming (in Gmsh, try `Coherence`)"
        )
