"""VTK's XML files, written a slab at a time. An element is one Lagrange cell, and a block is many of order 1."""

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from escodegen import files
from escodegen.errors import InputError
from escodegen.output.slabs import Arrays, Share
from escodegen.sbp import Operator, tensor

Facts = Mapping[str, float | list[str]]
"""Of the file as a whole."""
_CELL_TYPES = {1: 68, 2: 70, 3: 72}
_TYPE_NAMES = {"<f8": "Float64", "<i8": "Int64", "|u1": "UInt8"}
_DATA_START = b'<AppendedData encoding="raw">_'


@cache
def _vtk_order(size: int, dimension: int) -> np.ndarray:
    """The tensor-order nodes in VTK's order: corners, edges, faces and inside, each with x fastest.

    This is the order of file version 2.2; earlier ones swap a hexahedron's last two edges.
    """
    square = ["00", "10", "11", "01"]
    edges = ["*0", "1*", "*1", "0*"]
    parts = {
        1: ["0", "1", "*"],
        2: [*square, *edges, "**"],
        3: [
            *(place + level for places in (square, edges) for level in "01" for place in places),
            *(corner + "*" for corner in square),
            *("0**", "1**", "*0*", "*1*", "**0", "**1", "***"),
        ],
    }[dimension]
    spans = {"0": [0], "1": [size - 1], "*": range(1, size - 1)}
    places = [place[::-1] for part in parts for place in itertools.product(*(spans[mark] for mark in part[::-1]))]
    return np.ravel_multi_index(np.transpose(places), (size,) * dimension)


def _fact(name: str, value: float | list[str]) -> str:
    if not isinstance(value, list):
        return (
            f'<DataArray type="Float64" Name="{name}" NumberOfTuples="1" format="ascii">{float(value)!r}</DataArray>\n'
        )
    # VTK writes text as the numbers of its bytes, with a 0 after each entry.
    codes = " ".join(map(str, np.frombuffer("".join(f"{text}\0" for text in value).encode(), np.int8)))
    return f'<Array type="String" Name="{name}" NumberOfTuples="{len(value)}" format="ascii">{codes}</Array>\n'


class _Writer:
    """Lays out the file from the first slab, and then fills each array's range in turn."""

    def __init__(self, file: BinaryIO, first: Arrays, total: int, numbers: Facts) -> None:
        self.file = file
        self.places: dict[str, tuple[int, int]] = {}
        tags, offset = {}, 0
        for name, values in first.items():
            each = values[0].nbytes
            self.places[name] = offset, each
            components = values.shape[2] if values.ndim == 3 else 1
            tags[name] = (
                f'<DataArray type="{_TYPE_NAMES[values.dtype.str]}" Name="{name}" '
                f'NumberOfComponents="{components}" format="appended" offset="{offset}"/>\n'
            )
            offset += 8 + total * each
        cell_count = total * first["types"].shape[1]
        cells = "".join(tags.pop(name) for name in ("connectivity", "offsets", "types"))
        facts = "".join(itertools.starmap(_fact, numbers.items()))
        header = (
            '<?xml version="1.0"?>\n'
            '<VTKFile type="UnstructuredGrid" version="2.2" byte_order="LittleEndian" header_type="UInt64">\n'
            f'<UnstructuredGrid>\n<FieldData>{facts}<DataArray type="Int64" Name="ElementCount" NumberOfTuples="1" '
            f'format="ascii">{total}</DataArray></FieldData>\n'
            f'<Piece NumberOfPoints="{total * first["points"].shape[1]}" NumberOfCells="{cell_count}">\n'
            f"<Points>\n{tags.pop('points')}</Points>\n<Cells>\n{cells}</Cells>\n"
            f"<PointData>\n{''.join(tags.values())}</PointData>\n</Piece>\n</UnstructuredGrid>\n"
        )
        self.start = file.write(header.encode() + _DATA_START)
        for place, each in self.places.values():
            self._put(place, np.array(total * each, "<u8").tobytes())
        self._put(offset, b"\n</AppendedData>\n</VTKFile>\n")

    def _put(self, place: int, data: bytes) -> None:
        self.file.seek(self.start + place)
        self.file.write(data)

    def add(self, first_cell: int, arrays: Arrays) -> None:
        for name, (place, each) in self.places.items():
            self._put(place + 8 + first_cell * each, arrays[name].tobytes())


def _records(slab: slice, arrays: Arrays, operator: Operator, never_negative: Collection[str]) -> Arrays:
    """Each array as (element, …). A polynomial is sampled at the equally spaced points that Lagrange cells have.

    Whole numbers are labels, and stay as they are. What is `never_negative` could dip between the nodes.
    """
    dimension, size = arrays["points"].ndim - 2, operator.size
    nodes = np.arange(size**dimension).reshape((size,) * dimension)
    side = size if operator.is_spectral else 2
    cells = sliding_window_view(nodes, (side,) * dimension).reshape(-1, side**dimension)[:, _vtk_order(side, dimension)]
    if operator.is_spectral:
        matrix = operator.interpolation(np.linspace(-1, 1, size))
        with np.errstate(all="ignore"):
            arrays = {
                name: values if values.dtype.kind == "i" else tensor.along_each(matrix, values, dimension)
                for name, values in arrays.items()
            }
        arrays |= {name: arrays[name].clip(min=0) for name in never_negative if name in arrays}
    elements = np.arange(slab.start, slab.stop, dtype="<i8")[:, None]
    return {
        **{name: np.moveaxis(v.reshape(len(v), len(elements), -1), 0, -1).astype("<f8") for name, v in arrays.items()},
        "connectivity": elements * nodes.size + cells.ravel(),
        "offsets": elements * cells.size + cells.shape[1] * np.arange(1, len(cells) + 1),
        "types": np.full((len(elements), len(cells)), _CELL_TYPES[dimension], np.uint8),
    }


def write(
    path: Path,
    share: Share,
    arrays: Callable[[slice], Arrays],
    operator: Operator,
    time: float,
    numbers: Facts | None = None,
    never_negative: Collection[str] = (),
) -> None:
    """On every rank. `arrays` gives (component, cell, n, …) at the operator's nodes, with 3D "points"."""
    slabs = ((slab, _records(slab, values, operator, never_negative)) for slab, values in share.slabs(arrays))
    for slab, records in slabs:
        with files.replacing(path) as scratch, scratch.open("wb") as file:
            writer = _Writer(file, records, share.total, {"TimeValue": time, **(numbers or {})})
            for later, more in itertools.chain([(slab, records)], slabs):
                writer.add(later.start, more)


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        text = b""
        while _DATA_START not in text and len(text) < 2**24 and (more := file.read(16384 + len(text))):
            text += more
    return text.partition(_DATA_START)[0]


def has_polynomials(path: Path) -> bool:
    """Whether each element is one cell, in a file that `read` has accepted."""
    root = ElementTree.fromstring(_header(path) + b"</VTKFile>")
    return root.findall(".//Piece")[0].get("NumberOfCells") == root.findtext(".//*[@Name='ElementCount']")


def read(path: Path) -> Arrays:
    """The arrays (component, element, n, …) of a file that `write` made, mapped and not loaded."""
    try:
        header = _header(path)
        root = ElementTree.fromstring(header + b"</VTKFile>")
        piece = root.find(".//Piece")
        assert piece is not None
        points, cells = int(piece.attrib["NumberOfPoints"]), int(root.findtext(".//*[@Name='ElementCount']", ""))
        tags = {tag.attrib["Name"]: tag.attrib for tag in piece.iter("DataArray")}
        start = len(header) + len(_DATA_START) + 8
        cell_type = np.memmap(path, np.uint8, "r", start + int(tags["types"]["offset"]), 1)[0]
        dimension = list(_CELL_TYPES.values()).index(cell_type) + 1
        shape = (cells, *(round((points / cells) ** (1 / dimension)),) * dimension)
        return {
            name: np.moveaxis(
                np.memmap(path, "<f8", "r", start + int(tag["offset"]), (*shape, int(tag["NumberOfComponents"]))),
                -1,
                0,
            )
            for name, tag in tags.items()
            if tag["type"] == "Float64"
        }
    except (OSError, ValueError, KeyError, AssertionError, ElementTree.ParseError) as error:
        raise InputError(f"{path}: is not as the run wrote it: {error}") from None


def write_collection(path: Path, entries: Iterable[tuple[float, str]]) -> None:
    rows = "".join(f'<DataSet timestep="{float(time)!r}" file="{name}"/>\n' for time, name in entries)
    opening = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
    files.write_text(path, f"{opening}<Collection>\n{rows}</Collection>\n</VTKFile>\n")


def read_collection(path: Path) -> list[tuple[float, str]]:
    text = path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
    return [(float(time), name) for time, name in re.findall(r'timestep="([-+.e\d]+)" file="(\w+/\w+\.vtu)"', text)]


def last_fields(folder: Path) -> Path:
    return folder / read_collection(folder / "fields.pvd")[-1][1]
