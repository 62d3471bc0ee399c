"""HOHQMesh's own formats: ISM, ISM-V2 and ISM-MM ("The ISM Mesh File Formats" in its manual).

Fortran compilers break long lines in different places, so only the first lines of each part are taken as lines.
"""

import re

import numpy as np

from escodegen import files
from escodegen.errors import InputError
from escodegen.mesh.formats import hohqmesh
from escodegen.mesh.formats.numbers import parse, plain_newlines, whole
from escodegen.mesh.formats.record import Record, node_index
from escodegen.mesh.shapes import TENSOR, Block, Kind

_HEADER = re.compile(
    rb"(?i)\s*(?:(ISM[-_]?(?:V?2|MM)?)[ \t]*[\r\n]\s*)?((?:\d{1,12}[ \t,]+){2,3}\d{1,12})[ \t,]*[\r\n!]"
)
_DAMAGED = "it is truncated or damaged"
_DIGIT, _FOREIGN, _NOT_DASH = 1, 2, 4
_CLASSES = bytes(
    0
    if code <= 32 or code == 45
    else _NOT_DASH + (_DIGIT if 48 <= code <= 57 else 0 if code in b".+eEdD" else _FOREIGN)
    for code in range(256)
)


def is_one(text: bytes) -> bool:
    """Plain ISM starts as a Plot3D grid may, but has names."""
    header = _HEADER.match(text)
    return bool(header and (header[1] or b"---" in text or re.search(rb"[A-CF-Za-cf-z_]", text[-400:])))


class _Words:
    """Each word's value; 0 for one that is no number."""

    def __init__(self, source: str, text: bytes) -> None:
        self.text = text = b" " + text.replace(b",", b" ").replace(b"\x1a", b" ") + b"\n"
        codes = np.frombuffer(text, np.uint8)
        edges = np.flatnonzero(np.diff(codes > 32)) + 1
        self.starts, self.ends = edges[::2], edges[1::2]
        self.classes = np.bitwise_or.reduceat(
            np.frombuffer(text.translate(_CLASSES), np.uint8), np.append(self.starts, 0)
        )[:-1]
        self.is_number = (self.classes & (_DIGIT | _FOREIGN) == _DIGIT) & (codes[self.starts] <= 57)
        plain, others = codes.copy(), np.flatnonzero(~self.is_number)
        # Half of the words are flags of one digit, or names, and parsing is most of the time.
        is_digit = self.is_number & (self.ends - self.starts == 1)
        is_parsed, self.values = self.is_number & ~is_digit, np.where(is_digit, codes[self.starts] - 48.0, 0.0)
        plain[self.starts[is_digit]] = 32
        places, ends = self.starts[others], self.ends[others]
        while len(places := places[is_left := places < ends]):
            plain[places] = 32
            places, ends = places + 1, ends[is_left]
        parsed = parse(f"{source}:", plain.tobytes()) if is_parsed.any() else np.zeros(0)
        if len(parsed) != is_parsed.sum():
            raise InputError(f"{source}: holds a word that is neither a number nor a name: {_DAMAGED}")
        self.values[is_parsed] = parsed

    def __getitem__(self, place: int) -> str:
        return files.canonical_name(files.decode(self.text[self.starts[place] : self.ends[place]]))

    def on_line(self, place: int) -> int:
        """How many there are from this one to the end of its line."""
        if place >= len(self.starts):
            return 0
        return int(np.searchsorted(self.starts, self.text.index(b"\n", self.starts[place]))) - place


def _walk(record: Record, words: _Words, first: int, count: int, head: int, sides: int, curve: int) -> np.ndarray:
    """Where each element starts, and the last ends. It has `head` words, flags, `curve` numbers a flag, and names."""
    ones, found, place = np.append(0, np.cumsum(words.values == 1)).data, [], first
    try:
        for _ in range(count):
            found.append(place)
            place += head + 2 * sides + curve * (ones[place + head + sides] - ones[place + head])
    except IndexError:
        place = len(ones)
    if place != len(words.values):
        raise record.error(f"promises {count:,} elements, which is not what it holds: {_DAMAGED}")
    return np.array([*found, place])


def read(source: str, text: bytes) -> Record:
    header = _HEADER.match(text)
    assert header
    node_count, *edge_count, count, degree = map(int, header[2].replace(b",", b" ").split())
    body = plain_newlines(text[header.end(2) :])
    words = _Words(source, re.sub(rb"!.*", b"", body) if b"!" in body else body)
    width = words.on_line(0)
    first = width * node_count
    if width not in (2, 3) or not words.on_line(first) or not words.is_number[:first].all() or not count:
        raise InputError(f"{source}: promises {node_count:,} nodes and {count:,} elements in ISM: {_DAMAGED}")
    record = Record(source, words.values[:first].reshape(-1, width))
    # ISM-MM counts its edges, and need not list them. They say nothing that the elements do not.
    if edge_count and words.on_line(first) == 6:
        first += 6 * edge_count[0]
    dimension = 2 + (words.on_line(first) > 5)
    corners, sides = 2**dimension, 2 * dimension
    has_material = words.on_line(first) == corners + 1 or not words.is_number[first + corners :][:1].all()
    head, curve = corners + has_material, width * (degree + 1) ** (dimension - 1)
    places = _walk(record, words, first, count, head, sides, curve)
    starts, name_places = places[:-1, None], places[1:, None] - sides + np.arange(sides)
    flags, is_name = words.values[starts + head + np.arange(sides)], np.zeros(len(words.values), bool)
    is_name[:first], is_name[name_places], is_name[starts + corners] = True, True, has_material
    if not np.all((flags == 0) | (flags == 1)) or not np.all(words.is_number | is_name):
        raise record.error(f"has other words where its elements' numbers should be: {_DAMAGED}")

    nodes = node_index(source, np.arange(node_count) + 1)(
        whole(source, words.values[starts + np.arange(corners)], "nodes")
    )
    record.blocks.append(Block(Kind.linear(TENSOR[dimension]), nodes, np.arange(count) + 1))
    if flags.any():
        curves = np.where(flags == 1, starts + head + sides + curve * (np.cumsum(flags, axis=1) - 1).astype(int), -1)
        points = np.arange(curve).reshape(-1, width)[:, :dimension]
        record = hohqmesh.curved(record, degree, curves, lambda chosen: words.values[chosen[:, None, None] + points])
    elements, order = np.nonzero(words.classes[name_places])
    names = [words[place] for place in name_places[elements, order].tolist()]
    hohqmesh.name_sides(record, elements, np.array(hohqmesh.SIDES[dimension])[order], names)
    if has_material:
        firsts = starts[:, 0] + corners
        spelt = {
            words.text[a:b]: at
            for a, b, at in zip(
                words.starts[firsts].tolist(), words.ends[firsts].tolist(), firsts.tolist(), strict=True
            )
        }
        record.other_names |= {words[place]: "is a material" for place in spelt.values()}
    return record
