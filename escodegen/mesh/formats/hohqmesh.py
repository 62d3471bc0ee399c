"""The curves and the names that HOHQMesh adds to an Abaqus file, as comments."""

import re

import numpy as np

from escodegen import files
from escodegen.mesh.formats.numbers import Rows
from escodegen.mesh.formats.record import Record
from escodegen.mesh.shapes import TENSOR, Block, Kind
from escodegen.mesh.welding import TOLERANCE, shared_nodes
from escodegen.sbp import interpolation_matrix, tensor

# The axis and the end of each side, in the order of the curves. The names go −x, +x, −y and so on.
_CURVED_SIDES = {2: [(1, 0), (0, 1), (1, 1), (0, 0)], 3: [(1, 0), (1, 1), (2, 0), (0, 1), (2, 1), (0, 0)]}


def _curves(record: Record, rows: Rows, count: int, points: int) -> np.ndarray:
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


def _points(record: Record, corners: np.ndarray, rows: Rows, degree: int) -> np.ndarray:
    """(element, place, axis): transfinite interpolation of the sides, given at Chebyshev–Lobatto points."""
    dimension, size = record.dimension, degree + 1
    starts = _curves(record, rows, len(corners), size ** (dimension - 1))
    given = (1 - np.cos(np.pi * np.arange(size) / degree)) / 2
    places = Kind.tensor(dimension, degree).places
    points = Kind.tensor(dimension, 1).interpolation(given[places]) @ record.nodes[corners, :dimension]
    grid = points.reshape(len(corners), *(size,) * dimension, dimension)
    for side, (axis, end) in enumerate(_CURVED_SIDES[dimension]):
        curved = np.flatnonzero(starts[:, side] >= 0)
        values = rows.columns(0, dimension, (starts[curved, side, None] + np.arange(size ** (dimension - 1))).ravel())
        face = values.reshape(len(curved), *(size,) * (dimension - 1), dimension).swapaxes(1, dimension - 1)
        change = face - grid[curved].take(end * degree, axis + 1)
        at_corners = change[:, *[slice(None, None, degree)] * (dimension - 1)].reshape(
            len(curved), 2 ** (dimension - 1) * dimension
        )
        if not np.all(
            is_near := np.abs(at_corners).max(axis=1) <= TOLERANCE * np.ptp(points[curved], axis=1).max(axis=1)
        ):
            raise record.error(f"a curve of element {curved[np.argmin(is_near)] + 1} does not end at its corners")
        weights = (given if end else 1 - given).reshape(size, *(1,) * (dimension - axis))
        grid[curved] += weights * np.expand_dims(change, axis + 1)
    matrix = interpolation_matrix(given, np.linspace(0, 1, size))
    for axis in range(1, dimension + 1):
        grid = tensor.along(matrix, grid, axis)
    return grid.reshape(points.shape)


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
    (block,), degree = record.blocks, int(header[1])
    lines = text[header.end() :].replace(b"**", b"").strip().split(b"\n")
    names = [line.split() for line in lines[-len(block.nodes) :]]
    rows = Rows.of(f"{record.source}: the HOHQMesh boundary information", b"\n".join(lines[: -len(block.nodes)]))
    corners = block.nodes[:, np.lexsort(block.kind.places.T[::-1])]
    nodes, elements = shared_nodes(record.source, _points(record, corners, rows, degree), corners)
    if {len(row) for row in names} != {2 * dimension}:
        raise record.error("its HOHQMesh boundary names are truncated or damaged")
    result = Record(record.source, nodes, [Block(Kind.tensor(dimension, degree), elements, block.numbers)])
    at_corners = np.sort(result.blocks[0].kind.corners)
    faces, table = elements[:, at_corners[tensor.face_nodes(2, dimension)]], np.array(names)
    for name in np.unique(table[table != b"---"]):
        result.faces[files.canonical_name(files.decode(name))].append(faces[table == name])
    return result
