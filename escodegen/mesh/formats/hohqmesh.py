"""HOHQMesh's curves and names, and the comments that hold them in an Abaqus file."""

import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from escodegen import files
from escodegen.mesh.formats.numbers import Rows
from escodegen.mesh.formats.record import Record
from escodegen.mesh.shapes import TENSOR, Block, Kind
from escodegen.mesh.welding import TOLERANCE, node_keys, shared_nodes
from escodegen.sbp import interpolation_matrix, tensor

SIDES = {2: [2, 1, 3, 0], 3: [2, 3, 4, 1, 5, 0]}
"""Our number for each of HOHQMesh's sides."""
Fetch = Callable[[np.ndarray], np.ndarray]
"""From where some curves start to their points, as (curve, point, axis)."""


def _aligned(curves: np.ndarray, straight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each turned to end at its `straight` side's corners, and its miss. A mirrored half has some backwards."""
    count, size, dimension = len(curves), curves.shape[1], curves.shape[-1]
    turns, corners = tensor.orientations(size, dimension), [0, size - 1, -size, -1][: 2 ** (dimension - 1)]
    flat, wanted = (part.reshape(count, size ** (dimension - 1), dimension) for part in (curves, straight))
    gaps = np.abs(flat[:, turns[:, corners]] - wanted[:, None, corners]).max(axis=(2, 3))
    return flat[np.arange(count)[:, None], turns[gaps.argmin(axis=1)]].reshape(curves.shape), gaps.min(axis=1)


def _carry_over(points: np.ndarray, corners: np.ndarray, is_curved: np.ndarray, degree: int) -> None:
    """A side that is said to be flat takes its neighbours' curves. Over a topography, only the first layer has any."""
    dimension, keys = points.shape[2], node_keys(corners, degree)
    is_given = np.zeros(keys.shape, bool)
    for side, nodes in enumerate(tensor.face_nodes(degree + 1, dimension)[SIDES[dimension]]):
        is_given[:, nodes] |= is_curved[:, [side]]
    if not is_given.any():
        return
    known, first = np.unique(keys[is_given], return_index=True)
    places = np.searchsorted(known, keys).clip(max=len(known) - 1)
    is_known = known[places] == keys
    changes = np.where((is_known & ~is_given)[..., None], points[is_given][first][places] - points, 0)
    chosen = np.flatnonzero(np.abs(changes).max(axis=(1, 2)) > 1e-6 * np.ptp(points, axis=1).max(axis=1))
    shape, line = (len(chosen), *(degree + 1,) * dimension, dimension), np.linspace(0, 1, degree + 1)
    changes, is_known, ends = changes[chosen], is_known[chosen], np.zeros((degree + 1, degree + 1))
    ends[:, 0], ends[:, -1] = 1 - line, line
    is_inner = Kind.tensor(dimension, degree).places % degree > 0
    # Transfinite interpolation: from the edges to the faces, and from those to the inside.
    for axes in (axes for count in range(2, dimension + 1) for axes in itertools.combinations(range(dimension), count)):
        rest = changes.reshape(shape)
        for axis in axes:
            rest = rest - tensor.along(ends, rest, axis + 1)
        is_due = (is_inner == np.isin(range(dimension), axes)).all(axis=1) & ~is_known
        changes = changes - is_due[..., None] * rest.reshape(changes.shape)
    points[chosen] += changes


def _points(record: Record, corners: np.ndarray, degree: int, starts: np.ndarray, fetch: Fetch) -> np.ndarray:
    """(element, place, axis): transfinite interpolation of the sides, given at Chebyshev–Lobatto points."""
    dimension, size = record.dimension, degree + 1
    given = (1 - np.cos(np.pi * np.arange(size) / degree)) / 2
    places = Kind.tensor(dimension, degree).places
    points = Kind.tensor(dimension, 1).interpolation(given[places]) @ record.nodes[corners, :dimension]
    grid = points.reshape(len(corners), *(size,) * dimension, dimension)
    for side, (axis, end) in enumerate(divmod(number, 2) for number in SIDES[dimension]):
        chosen = np.flatnonzero(starts[:, side] >= 0)
        own = grid[chosen].take(end * degree, axis + 1)
        face, gaps = _aligned(fetch(starts[chosen, side]).reshape(own.shape).swapaxes(1, dimension - 1), own)
        if not np.all(is_near := gaps <= TOLERANCE * np.ptp(points[chosen], axis=1).max(axis=1)):
            raise record.error(f"a curve of element {chosen[np.argmin(is_near)] + 1} does not end at its corners")
        change = face - own
        weights = (given if end else 1 - given).reshape(size, *(1,) * (dimension - axis))
        grid[chosen] += weights * np.expand_dims(change, axis + 1)
    matrix = interpolation_matrix(given, np.linspace(0, 1, size))
    for axis in range(1, dimension + 1):
        grid = tensor.along(matrix, grid, axis)
    return grid.reshape(points.shape)


def _corners(block: Block) -> np.ndarray:
    """In tensor order."""
    corners = block.kind.corners
    return block.nodes[:, corners[np.lexsort(block.kind.places[corners].T[::-1])]]


def curved(record: Record, degree: int, starts: np.ndarray, fetch: Fetch) -> Record:
    """From a record of one straight block. `starts` (element, side) is −1 for a straight side."""
    (block,), dimension = record.blocks, record.dimension
    if not 1 <= degree <= 30 or dimension > record.nodes.shape[1]:
        raise record.error(f"has curves of degree {degree} in {dimension}D: it is truncated or damaged")
    if np.ptp(record.nodes[:, dimension:], axis=0).sum() > 1e-8 * np.ptp(record.nodes, axis=0).max():
        raise record.error("has no cells of three dimensions, and its quadrilaterals are not at one z")
    corners = _corners(block)
    points = _points(record, corners, degree, starts, fetch)
    _carry_over(points, corners, starts >= 0, degree)
    nodes, elements = shared_nodes(record.source, points, corners)
    return Record(record.source, nodes, [Block(Kind.tensor(dimension, degree), elements, block.numbers)])


def name_sides(record: Record, elements: np.ndarray, sides: np.ndarray, names: Sequence[str]) -> None:
    """The sides go −x, +x, −y and so on."""
    faces = _corners(record.blocks[0])[elements[:, None], tensor.face_nodes(2, record.dimension)[sides]]
    known, which = np.unique(np.array(names, str), return_inverse=True)
    for number, name in enumerate(known.tolist()):
        record.faces[name].append(faces[which == number])


def _curve_rows(record: Record, rows: Rows, count: int, points: int) -> np.ndarray:
    """(element, side) → the row at which its points start; −1 if it is straight."""
    sides, row = 2 * record.dimension, 0
    result = np.full((count, sides), -1)
    for element in range(count):
        if row + 2 > len(rows.starts) or rows.lengths[row + 1] != sides:
            raise record.error(f"the curves of element {element + 1} are missing: it is truncated or damaged")
        flags, row = rows.values[rows.starts[row + 1] :][:sides], row + 2
        for side in np.flatnonzero(flags):
            result[element, side], row = row, row + points
    if row != len(rows.starts):
        raise record.error("its curves do not match its elements: it is truncated or damaged")
    return result


def with_curves_and_names(record: Record, text: bytes) -> Record:
    if not (mark := re.search(rb"(?i)\*\* HOHQMesh boundary information.*\n", text)):
        return record
    header = re.compile(rb"(?i).*degree\s*=\s*([1-9]\d?)\s*\n").match(text, mark.end())
    dimension = record.dimension
    if (
        not header
        or len(record.blocks) != 1
        or dimension < 2
        or record.blocks[0].nodes.shape[1] != 2**dimension
        or record.blocks[0].kind.shape != TENSOR[dimension]
    ):
        raise record.error("its HOHQMesh boundary information is truncated or damaged")
    count, degree = len(record.blocks[0].nodes), int(header[1])
    lines, points = text[header.end() :].replace(b"**", b"").strip().split(b"\n"), (degree + 1) ** (dimension - 1)
    rows = Rows.of(f"{record.source}: the HOHQMesh boundary information", b"\n".join(lines[:-count]))

    def fetch(starts: np.ndarray) -> np.ndarray:
        return rows.columns(0, dimension, (starts[:, None] + np.arange(points)).ravel())

    result = curved(record, degree, _curve_rows(record, rows, count, points), fetch)
    names = [line.split() for line in lines[-count:]]
    if {len(row) for row in names} != {2 * dimension}:
        raise record.error("its HOHQMesh boundary names are truncated or damaged")
    table = np.array(names)
    elements, sides = np.nonzero(table != b"---")
    name_sides(result, elements, sides, [files.canonical_name(files.decode(name)) for name in table[elements, sides]])
    return result
