"""Abaqus input files, as Cubit, Gmsh and HOHQMesh write them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from escodegen import files
from escodegen.errors import InputError
from escodegen.mesh.formats import hohqmesh
from escodegen.mesh.formats.numbers import Rows, parse, plain_newlines, whole
from escodegen.mesh.formats.record import Record, node_index
from escodegen.mesh.shapes import SIDES, Block, Kind, corner_lists

_HEXAHEDRON_EDGES = "01 12 23 30 45 56 67 74 04 15 26 37"
# By the start of a type's name, and the number of nodes that follows it.
_FAMILIES = {
    r"[A-Z]*C3D": [
        *map(Kind.linear, ("tetrahedra", "pyramids", "prisms", "hexahedra")),
        Kind.quadratic("tetrahedra", "01 12 20 03 13 23"),
        Kind.quadratic("prisms", "01 12 20 34 45 53 03 14 25"),
        Kind.quadratic("hexahedra", _HEXAHEDRON_EDGES),
        Kind.quadratic("hexahedra", f"{_HEXAHEDRON_EDGES} 01234567 0123 4567 0154 1265 2376 3047"),
    ],
    r"CPS|CPEG?|D?CAX|[A-Z]*C2D|D?S|STRI|S?F?M3D|R3D": [
        *map(Kind.linear, ("triangles", "quadrilaterals")),
        Kind.quadratic("triangles", "01 12 20"),
        Kind.quadratic("quadrilaterals", "01 12 23 30"),
        Kind.quadratic("quadrilaterals", "01 12 23 30 0123"),
    ],
    r"T[23]D|R2D": [Kind.linear("lines"), Kind("lines", 2, np.array([[0], [1], [2]]))],
}
_SIDES = SIDES | {
    "tetrahedra": corner_lists("012 031 132 230"),
    "prisms": corner_lists("012 354 0341 1452 2530"),
    "hexahedra": corner_lists("0123 4765 0451 1562 2673 3740"),
}
# Each would make or move nodes or elements, so none may be passed over.
_REFUSED = ("INCLUDE", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")


class _Card(NamedTuple):
    place: str
    keyword: str
    options: dict[str, str]
    body: bytes


def _cards(source: str, text: bytes) -> Iterator[_Card]:
    pieces = re.split(
        rb"\n[ \t]*\*(.*(?:,[ \t]*\n[ \t]*[A-Za-z].*=.*)*)", re.sub(rb"\n[ \t]*\*\*.*", b"", b"\n" + text)
    )
    for line, body in zip(pieces[1::2], pieces[2::2], strict=True):
        keyword, *given = (word.strip() for word in files.decode(line).split(","))
        options = {key.strip().upper(): _name(value) for key, _, value in (word.partition("=") for word in given)}
        card = _Card(f"{source}: *{files.decode(line[:60]).strip()}", keyword.upper(), options, body)
        moves = card.keyword in ("INSTANCE", "SYSTEM") and np.any(parse(card.place, body))
        if card.keyword in _REFUSED or moves or "INPUT" in options or options.get("SYSTEM", "R").upper() != "R":
            raise InputError(f"{card.place} is not supported; write one flat file that lists every node and element")
        yield card


def _name(word: str) -> str:
    return files.canonical_name(word.strip().strip('"'))


def _kind(card: _Card) -> Kind:
    name = card.options.get("TYPE", "").upper()
    name = {"STRI65": "S6", "B21": "T2D2", "B31": "T3D2", "B22": "T2D3", "B32": "T3D3"}.get(name, name)
    for start, kinds in _FAMILIES.items():
        if match := re.match(rf"(?:{start})(\d{{1,2}})", name):
            for kind in kinds:
                if len(kind.places) == int(match[1]):
                    return kind
    raise InputError(f"{card.place} holds a type of element that is not supported")


def _nodes(card: _Card) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates that a line leaves out are 0."""
    rows = Rows.of(card.place, card.body)
    points, has_z = np.zeros((len(rows.starts), 3)), rows.lengths > 3
    points[:, :2], points[has_z, 2:] = rows.columns(1, 2), rows.columns(3, 1, has_z)
    return whole(card.place, rows.columns(0, 1)[:, 0], "numbers"), points


class _Sets:
    """Sets of nodes or of elements. Abaqus takes no notice of the case of their names."""

    def __init__(self, known: np.ndarray) -> None:
        self.known = known
        self.members: defaultdict[str, list[np.ndarray]] = defaultdict(list)
        self.spellings: dict[str, str] = {}

    def add(self, name: str, members: np.ndarray) -> None:
        self.spellings.setdefault(name.upper(), name)
        self.members[name.upper()].append(members)

    def get(self, place: str, word: str) -> np.ndarray:
        """A set by its name, or one member by its number; either may follow an instance's name."""
        for key in (_name(word).upper(), _name(word.rpartition(".")[2]).upper()):
            if key in self.members:
                return np.concatenate(self.members[key])
            if re.fullmatch(r"[0-9]{1,18}", key):
                return np.array([int(key)])
        raise InputError(f"{place} refers to {word.strip()!r}, which is no set: it is truncated or damaged")

    def read(self, card: _Card) -> None:
        if not (name := card.options.get(card.keyword)):
            raise InputError(f"{card.place} has no name: it is truncated or damaged")
        if "GENERATE" in card.options:
            rows = Rows.of(card.place, card.body)
            for start, length in zip(rows.starts, rows.lengths, strict=True):
                first, last, step, *_ = *whole(card.place, rows.values[start : start + length], "numbers"), 1, 1
                is_listed = (self.known >= first) & (self.known <= last) & ((self.known - first) % max(step, 1) == 0)
                self.add(name, self.known[is_listed])
        elif re.search(rb"[A-Za-z]", card.body):
            for word in filter(str.strip, re.split(r"[,\n]", files.decode(card.body))):
                self.add(name, self.get(card.place, word))
        else:
            self.add(name, whole(card.place, parse(card.place, card.body), "numbers"))


def _surface(record: Record, card: _Card, elements: _Sets, nodes: _Sets) -> None:
    name, sides = card.options.get("NAME", ""), defaultdict(list)
    for line in filter(str.strip, files.decode(card.body).split("\n")):
        word, side, *_ = *line.split(","), ""
        if card.options.get("TYPE", "").upper() == "NODE":
            nodes.add(name, nodes.get(card.place, word))
        else:
            match = re.fullmatch(r"[SE]([1-6])", side.strip().upper())
            sides[int(match[1]) if match else 0].append(elements.get(card.place, word))
    for side_number, parts in sides.items():
        numbers = np.concatenate(parts)
        if side_number:
            record.name_sides(name, numbers, np.full(len(numbers), side_number), _SIDES)
        else:
            record.name_elements(name, numbers)


def read(source: str, text: bytes) -> Record:
    text = plain_newlines(text)
    cards = list(_cards(source, text))
    if sum(card.keyword == "INSTANCE" for card in cards) > 1:
        raise InputError(f"{source}: has several instances; write one flat file that lists every node and element")
    tables = [(card, *_nodes(card)) for card in cards if card.keyword == "NODE"]
    if not tables:
        raise InputError(f"{source}: has no *NODE: it is truncated, or no mesh")
    tags = np.concatenate([table[1] for table in tables])
    record, index = Record(source, np.concatenate([table[2] for table in tables])), node_index(source, tags)
    own_sets = []
    for card in (card for card in cards if card.keyword == "ELEMENT"):
        kind, values = _kind(card), whole(card.place, parse(card.place, card.body), "nodes")
        if len(values) % (1 + len(kind.places)):
            raise InputError(f"{card.place} ends within an element: it is truncated or damaged")
        rows = values.reshape(-1, 1 + len(kind.places))
        record.blocks.append(Block(kind, index(rows[:, 1:]), rows[:, 0]))
        own_sets.append((card.options.get("ELSET", ""), rows[:, 0]))
    nodes, elements = _Sets(tags), _Sets(np.concatenate([np.empty(0, int), *(listed for _, listed in own_sets)]))
    for card, listed, _ in tables:
        nodes.add(card.options.get("NSET", ""), listed)
    for name, listed in own_sets:
        elements.add(name, listed)
    named = [np.empty(0, int)]
    for card in cards:
        if card.keyword in ("NSET", "ELSET"):
            (nodes if card.keyword == "NSET" else elements).read(card)
        elif card.keyword == "SURFACE":
            _surface(record, card, elements, nodes)
    for name in dict.fromkeys(card.options["ELSET"].upper() for card in cards if card.keyword == "ELSET"):
        named.append(np.concatenate([np.empty(0, int), *elements.members[name]]))
        record.name_elements(elements.spellings.get(name, name), named[-1])
    # Gmsh repeats each group of elements as a set of nodes, and a set of all nodes is no boundary.
    taken = {"", *elements.members, *(name.upper() for name in record.faces)}
    for key, parts in nodes.members.items():
        if key not in taken and len(np.unique(listed := np.concatenate(parts))) < len(tags):
            record.node_sets[nodes.spellings[key]].append(index(listed))
    # Gmsh also gives every curve and surface a set of its own, which serves only where there are no other names.
    for name, listed in own_sets:
        if name and not (record.node_sets and re.fullmatch(r"(Line|Surface)\d+", name, re.IGNORECASE)):
            record.name_elements(name, np.setdiff1d(listed, np.concatenate(named)))
    return hohqmesh.with_curves_and_names(record, text)
