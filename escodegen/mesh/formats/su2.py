"""SU2's native meshes."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from escodegen import files
from escodegen.errors import InputError
from escodegen.mesh.formats.numbers import Rows, plain_newlines, whole
from escodegen.mesh.formats.record import Record, node_index
from escodegen.mesh.shapes import Block, Kind

_SHAPES = {
    1: "points",
    3: "lines",
    5: "triangles",
    9: "quadrilaterals",
    10: "tetrahedra",
    12: "hexahedra",
    13: "prisms",
    14: "pyramids",
}


def _sections(text: bytes) -> Iterator[tuple[str, bytes, bytes]]:
    """Each keyword, with its value and the lines that follow it."""
    pieces = re.split(rb"\n[ \t]*([A-Za-z_]\w*)[ \t]*=(.*)", b"\n" + re.sub(rb"%.*", b"", plain_newlines(text)))
    return zip((key.decode().upper() for key in pieces[1::3]), pieces[2::3], pieces[3::3], strict=True)


def _count(source: str, key: str, value: bytes) -> int:
    if not (match := re.match(rb"\s*(\d{1,18})\b", value)):
        raise InputError(f"{source}: {key} = {files.decode(value).strip()!r} is no count: it is truncated or damaged")
    return int(match[1])


def _rows(source: str, key: str, value: bytes, body: bytes) -> Rows:
    count, rows = _count(source, key, value), Rows.of(f"{source}: {key}", body)
    if len(rows.starts) != count:
        raise InputError(
            f"{source}: {key} promises {count:,} lines, and has {len(rows.starts):,}: it is truncated or damaged"
        )
    return rows


def _blocks(rows: Rows, index: Callable[[np.ndarray], np.ndarray]) -> Iterator[Block]:
    types = rows.values[rows.starts]
    for number in np.unique(types):
        if number not in _SHAPES:
            raise InputError(f"{rows.place} holds elements of type {number:g}, which is not supported")
        kind, chosen = Kind.linear(_SHAPES[number]), np.flatnonzero(types == number)
        yield Block(kind, index(whole(rows.place, rows.columns(1, len(kind.places), chosen), "nodes")), chosen)


def read(source: str, text: bytes) -> Record:
    sections = list(_sections(text))

    def only(key: str) -> tuple[bytes, bytes]:
        found = [(value, body) for own, value, body in sections if own == key]
        if len(found) > 1:
            raise InputError(f"{source}: has {key} {len(found)} times; several zones are not supported, so save one")
        if not found:
            raise InputError(f"{source}: has no {key}: it is truncated or damaged")
        return found[0]

    if (dimension := _count(source, "NDIME", only("NDIME")[0])) not in (2, 3):
        raise InputError(f"{source}: NDIME = {dimension} must be 2 or 3")
    record = Record(source, _rows(source, "NPOIN", *only("NPOIN")).columns(0, dimension))
    index = node_index(source, np.arange(len(record.nodes)))
    record.blocks = list(_blocks(_rows(source, "NELEM", *only("NELEM")), index))
    names = [files.canonical_name(files.decode(value)) for key, value, _ in sections if key == "MARKER_TAG"]
    markers = [at for at, section in enumerate(sections) if section[0] == "MARKER_ELEMS"]
    if "SEND_RECEIVE" in names:
        raise record.error("has SEND_RECEIVE markers, from partitioning or SU2_MSH; use the mesh from before that step")
    # Gmsh leaves NMARK out of a mesh with no groups.
    count = sum(_count(source, key, value) for key, value, _ in sections if key == "NMARK")
    if not count == len(names) == len(markers):
        raise record.error(f"NMARK promises {count:,} markers, which it does not hold: it is truncated or damaged")
    for name, at in zip(names, markers, strict=True):
        record.faces[name] += [block.nodes for block in _blocks(_rows(source, *sections[at]), index)]
    return record
