"""The keywords of an Abaqus input file, its types of element, and where its instances lie."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from escodegen import files
from escodegen.errors import InputError
from escodegen.mesh.formats.numbers import Rows, parse, whole
from escodegen.mesh.shapes import SIDES, Kind, corner_lists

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
NUMBERED_SIDES = SIDES | {
    "tetrahedra": corner_lists("012 031 132 230"),
    "prisms": corner_lists("012 354 0341 1452 2530"),
    "hexahedra": corner_lists("0123 4765 0451 1562 2673 3740"),
}
# Each would make or move nodes or elements, so none may be passed over.
_REFUSED = ("INCLUDE", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")


_PARAMETERS = {
    "NODE": ("NSET", "SYSTEM", "INPUT"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "INPUT"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "INPUT"),
    "SURFACE": ("NAME", "TYPE", "INPUT"),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
    **dict.fromkeys(("END PART", "END INSTANCE", "SYSTEM", *_REFUSED), ()),
}
"""Of the keywords that bear on the mesh."""
_VALUES = {("SURFACE", "TYPE"): ("ELEMENT", "NODE"), ("NODE", "SYSTEM"): ("RECTANGULAR",)}
# After a comma, a keyword's line goes on in the next.
_KEYWORD_LINE = rb"\n[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*(?:[A-Za-z].*=|(?i:gen|generate|internal|unsorted)\b)))*.*)"


class Card(NamedTuple):
    place: str
    keyword: str
    options: dict[str, str]
    body: bytes


def _spelt_out(place: str, word: str, known: Collection[str]) -> str:
    """Abaqus ignores blanks and case, and takes any beginning that tells a word from the others."""
    short = "".join(word.split()).upper()
    found = [full for full in known if full.replace(" ", "").startswith(short)] if short not in ("", "END") else []
    if len(found) > 1:
        raise InputError(f"{place} has {word.strip()!r}, which may be {' or '.join(found)}")
    return found[0] if found else short


def cards_of(source: str, text: bytes) -> Iterator[Card]:
    pieces = re.split(_KEYWORD_LINE, re.sub(rb"\n[ \t]*\*\*.*", b"", b"\n" + text))
    for line, body in zip(pieces[1::2], pieces[2::2], strict=True):
        place, (first, *given) = f"{source}: *{files.decode(line[:60]).strip()}", files.decode(line).split(",")
        if (keyword := _spelt_out(place, first, _PARAMETERS)) not in _PARAMETERS:
            continue
        options = {}
        for word, _, value in (word.partition("=") for word in given):
            key, value = _spelt_out(place, word, _PARAMETERS[keyword]), plain_name(value)
            options[key] = (
                _spelt_out(place, value, _VALUES.get((keyword, key), ())) if key in ("TYPE", "SYSTEM") else value
            )
        moves = keyword == "SYSTEM" and np.any(parse(place, body))
        if keyword in _REFUSED or moves or "INPUT" in options or options.get("SYSTEM", "RECTANGULAR") != "RECTANGULAR":
            raise InputError(f"{place} is not supported; write one flat file that lists every node and element")
        yield Card(place, keyword, options, body)


def _rows(card: Card) -> Rows:
    """An empty field is 0."""
    body = card.body
    if re.search(rb"[,\n][ \t]*,", body):
        body = re.sub(rb"([,\n])(?=[ \t]*,)", rb"\g<1>0", re.sub(rb"(?m)[ \t,]+$", b"", body))
    return Rows.of(card.place, body)


def plain_name(word: str) -> str:
    return files.canonical_name(word.strip().strip('"'))


def kind_of(card: Card) -> Kind:
    name = card.options.get("TYPE", "").upper()
    name = {"STRI65": "S6", "B21": "T2D2", "B31": "T3D2", "B22": "T2D3", "B32": "T3D3"}.get(name, name)
    for start, kinds in _FAMILIES.items():
        if match := re.match(rf"(?:{start})(\d{{1,2}})", name):
            for kind in kinds:
                if len(kind.places) == int(match[1]):
                    return kind
    raise InputError(f"{card.place} holds a type of element that is not supported")


def nodes_of(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates that a line leaves out are 0."""
    rows = _rows(card)
    points = np.zeros((len(rows.starts), 3))
    for axis in range(3):
        is_given = rows.lengths > 1 + axis
        points[is_given, axis : axis + 1] = rows.columns(1 + axis, 1, is_given)
    return whole(card.place, rows.columns(0, 1)[:, 0], "numbers"), points


def placed(instance: Card, points: np.ndarray) -> np.ndarray:
    """An instance is first moved, and then turned by some degrees about the line from one point to another."""
    rows = _rows(instance)
    lines = np.split(rows.values, rows.starts[1:]) if len(rows.starts) else []
    shift, turn = (next((line for line in lines if (len(line) > 3) == is_long), None) for is_long in (False, True))
    if len(lines) != (shift is not None) + (turn is not None) or (turn is not None and len(turn) != 7):
        raise InputError(f"{instance.place} must have a line of 3 numbers to move it, and then one of 7 to turn it")
    if shift is not None:
        points = points + np.append(shift, [0, 0])[:3]
    if turn is None or not turn[6]:
        return points
    from scipy.spatial.transform import Rotation

    axis = turn[3:6] - turn[:3]
    if not 0 < np.linalg.norm(axis) < np.inf or not np.isfinite(turn[6]):
        raise InputError(f"{instance.place} is turned about a line of no length")
    return turn[:3] + Rotation.from_rotvec(turn[6] * axis / np.linalg.norm(axis), degrees=True).apply(points - turn[:3])
