"""Splitting each cell into one quadrilateral or hexahedron for each of its corners, through its own mapping."""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np

from escodegen.mesh.cells import Cells
from escodegen.mesh.shapes import CORNERS, SIDES, Block, Kind
from escodegen.mesh.welding import scrambled, shared_nodes
from escodegen.sbp import tensor


@cache
def _parts(shape: str) -> np.ndarray:
    """(child, its corner, the parent's corner): of which corners each child's corner is the middle.

    A child reaches from a corner to the middles of the edges and faces there, and of the cell.
    """
    corners, sides = CORNERS[shape], [set(side) for side in SIDES[shape]]
    count, dimension = corners.shape
    result = np.zeros((count, 2**dimension, count), dtype=bool)
    for corner in range(count):
        for ordered in itertools.permutations([side for side in sides if corner in side]):
            # Leaving a side along an axis keeps a point on all the others.
            for number, leaves in enumerate(itertools.product((False, True), repeat=dimension)):
                kept = [side for side, is_left in zip(ordered, leaves, strict=True) if not is_left]
                result[corner, number] = np.isin(np.arange(count), list(set(range(count)).intersection(*kept)))
            middles = result[corner] @ corners / result[corner].sum(axis=1, keepdims=True)
            if np.linalg.det(middles[2 ** np.arange(dimension)[::-1]] - middles[0]) > 0:
                break
    return result


def child_places(shape: str, order: int) -> np.ndarray:
    """(child, place, axis): its equally spaced nodes, in the shape whose corners are `CORNERS`."""
    parts, dimension = _parts(shape), CORNERS[shape].shape[1]
    middles = parts @ CORNERS[shape] / parts.sum(axis=2, keepdims=True)
    return Kind.tensor(dimension, 1).interpolation(Kind.tensor(dimension, order).places / order) @ middles


def _points(nodes: np.ndarray, block: Block) -> np.ndarray:
    """(child, place, axis). The mapping keeps its degree along each of a child's axes, so nothing is lost."""
    kind, places = block.kind, child_places(block.kind.shape, block.kind.order)
    matrix = kind.interpolation(places.reshape(-1, kind.dimension))
    given = nodes[block.nodes]
    return (matrix @ (given - given[:, :1]) + given[:, :1]).reshape(-1, *places.shape[1:])


def split(cells: Cells, blocks: Sequence[Block]) -> Cells:
    """`cells`, with the children of `blocks` for its elements. A child has its parent's number."""
    dimension = cells.dimension
    tables = [(block.corners, _parts(block.kind.shape).reshape(-1, len(CORNERS[block.kind.shape]))) for block in blocks]
    keys = np.concatenate([(scrambled(corners) @ parts.T).ravel() for corners, parts in tables])
    keys = keys.reshape(-1, 2**dimension)
    nodes, elements = shared_nodes(cells.source, np.concatenate([_points(cells.nodes, b) for b in blocks]), keys)
    numbers = np.concatenate([np.repeat(block.numbers, len(CORNERS[block.kind.shape])) for block in blocks])
    new_corners = Cells(cells.source, nodes, elements, numbers, {}).corners
    # A child's lower faces lie on its parent's, whose middles are their last corners.
    lower = tensor.face_nodes(2, dimension)[::2]
    face_keys = keys[:, lower[:, -1]]

    def faces_on(faces: np.ndarray) -> np.ndarray:
        children, axes = np.nonzero(np.isin(face_keys, (scrambled(faces) * (faces >= 0)).sum(axis=1)))
        return new_corners[children[:, None], lower[axes]]

    def nodes_amid(listed: np.ndarray) -> np.ndarray:
        is_within = [~(~np.isin(corners, listed) @ parts.T).ravel() for corners, parts in tables]
        return np.unique(new_corners.ravel()[np.concatenate(is_within)])

    return cells.relisted(nodes, elements, numbers, faces_on, nodes_amid)


def refined(cells: Cells) -> Cells:
    return split(cells, [Block(Kind.tensor(cells.dimension, cells.size - 1), cells.elements, cells.numbers)])
