"""Plot3D grids, in the "whole" layout. The file does not say which kind it is, so its length decides."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.formats import numbers, structured
from escodegen.mesh.formats.record import Record


class _Header(NamedTuple):
    length: int
    """In numbers."""
    sizes: list[list[int]]


def _headers(values: np.ndarray) -> Iterator[_Header]:
    """The ways to read the first numbers: with a count of blocks or without, and in 3D or 2D."""
    for skipped, dimension in itertools.product((1, 0), (3, 2)):
        count = values[0] if skipped and len(values) else 1
        if 1 <= count <= (len(values) - skipped) / dimension and count % 1 == 0:
            sizes = values[skipped : skipped + int(count) * dimension]
            if np.all((sizes >= 1) & (sizes < 2**31) & (sizes == np.floor(sizes))):
                blocks = sizes.astype(int).reshape(-1, dimension)
                if np.all(np.sum(blocks > 1, axis=1) >= 2):
                    yield _Header(skipped + len(sizes), blocks.tolist())


def _from_bytes(source: str, header: _Header, data: np.ndarray, real: np.dtype, integer: np.dtype) -> Record | None:
    """`data` follows the header: each block's coordinates, and then perhaps its IBLANK values."""
    dimension, counts = len(header.sizes[0]), [math.prod(size) for size in header.sizes]
    width = dimension * real.itemsize
    if len(data) not in (sum(counts) * width, sum(counts) * (width + integer.itemsize)):
        return None
    record, points = Record(source, np.empty(0), has_seams=True, names_are_sides=True), []
    parts = np.split(data, np.cumsum(counts)[:-1] * (len(data) // sum(counts)))
    first_node, first_cell = 0, 1
    for number, (size, count, part) in enumerate(zip(header.sizes, counts, parts, strict=True), 1):
        if np.any(part[count * width :].view(integer) == 0):
            raise record.error(f"block {number} has blanked points, and overset grids are not supported")
        points.append(part[: count * width].view(real).reshape(dimension, count).T)
        grid = structured.numbered(size, first_node)
        record.blocks.append(structured.block(grid, first_cell))
        first_node, first_cell = first_node + count, first_cell + len(record.blocks[-1].nodes)
        for axis, (end, side) in itertools.product(np.flatnonzero(np.array(size) > 1), ((0, "min"), (-1, "max"))):
            name = (f"block{number}_" if len(counts) > 1 else "") + "ijk"[axis] + side
            record.faces[name].append(structured.corners(grid.take(end, axis)))
    if len({block.kind.dimension for block in record.blocks}) > 1:
        raise record.error("mixes blocks of two and three dimensions")
    record.nodes = np.concatenate(points)
    return record


def _mismatch(source: str, header: _Header) -> InputError:
    count = sum(map(math.prod, header.sizes))
    return InputError(
        f"{source}: starts as a Plot3D grid of {count:,} points, and has not the length of one: "
        "it is truncated or damaged, or no grid"
    )


def _written_out(source: str, text: bytes) -> np.ndarray:
    """Fortran may write 3*0.5 for three equal values."""
    if b"*" not in text:
        return numbers.parse(f"{source}:", text)
    pieces = re.split(rb"(?<![^\s,])(\d{1,12})\*(?=\S)", text)
    values = [numbers.parse(f"{source}:", piece) for piece in pieces[::2]]
    counts = [int(count) for count in pieces[1::2]]
    # Real grids repeat a coordinate along a line or a plane, and list the others.
    if sum(counts) > 100 * len(text):
        raise InputError(f"{source}: repeats {sum(counts):,} values, which is too many for a grid of its length")
    repeated = (np.append(np.repeat(run[:1], count), run[1:]) for count, run in zip(counts, values[1:], strict=True))
    return np.concatenate([values[0], *repeated])


def read_text(source: str, text: bytes) -> Record:
    values = _written_out(source, text)
    headers = list(_headers(values))
    for header in headers:
        if record := _from_bytes(source, header, values[header.length :].view(np.uint8), values.dtype, values.dtype):
            return record
    if not headers:
        raise InputError(f"{source}: holds numbers, but not the sizes that start a Plot3D grid: is it truncated?")
    raise _mismatch(source, headers[0])


def _without_record_marks(data: bytes, order: str) -> bytes | None:
    """Fortran's unformatted files put each record between two copies of its length."""
    parts, position = [], 0
    while position < len(data):
        mark = data[position : position + 4]
        end = position + 4 + int.from_bytes(mark, "little" if order == "<" else "big")
        if end == position + 4 or data[end : end + 4] != mark:
            return None
        parts.append(data[position + 4 : end])
        position = end + 4
    return b"".join(parts)


def read_binary(source: str, data: bytes) -> Record | None:
    for order in "<>":
        for stream in filter(None, (_without_record_marks(data, order), data)):
            codes, integer = np.frombuffer(stream, np.uint8), np.dtype(f"{order}i4")
            for header, real in itertools.product(_headers(codes[: len(codes) // 4 * 4].view(integer)), ("f8", "f4")):
                if record := _from_bytes(source, header, codes[4 * header.length :], np.dtype(order + real), integer):
                    return record
    return None
