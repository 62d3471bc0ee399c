"""Abaqus input files, as Abaqus/CAE, Cubit, Gmsh and HOHQMesh write them.

Each instance of a part, and whatever lies outside all of them, is a *scope* with its own numbers and names.
"""

import re
from collections import defaultdict

import numpy as np

from escodegen import files
from escodegen.errors import InputError
from escodegen.mesh import welding
from escodegen.mesh.formats import hohqmesh
from escodegen.mesh.formats.abaqus_cards import NUMBERED_SIDES, Card, cards_of, kind_of, nodes_of, placed, plain_name
from escodegen.mesh.formats.numbers import Rows, parse, plain_newlines, whole
from escodegen.mesh.formats.record import Record, node_index
from escodegen.mesh.shapes import Block

_NONE = np.empty(0, int)
_SETS = ("NSET", "ELSET")


class _Scope:
    """Adds its elements to the record. Sets hold places in the record's lists; Abaqus ignores their names' case."""

    def __init__(self, record: Record, cards: list[Card], instance: Card | None, first_node: int) -> None:
        self.record, self.cards, self.name = record, cards, instance.options.get("NAME", "") if instance else ""
        tables = [(card, *nodes_of(card)) for card in cards if card.keyword == "NODE"]
        self.points = np.concatenate([np.empty((0, 3)), *(table[2] for table in tables)])
        if instance:
            self.points = placed(instance, self.points)
        tags, first = np.concatenate([_NONE, *(table[1] for table in tables)]), sum(len(b.nodes) for b in record.blocks)
        self.firsts, self.inner = {"NSET": first_node, "ELSET": first}, dict[str, _Scope]()
        self.sets: dict[str, defaultdict[str, list[np.ndarray]]] = {kind: defaultdict(list) for kind in _SETS}
        self.spellings: dict[str, str] = {}
        self.sections: list[tuple[str, np.ndarray]] = []
        """The sets that *ELEMENT cards make."""
        index, numbers = node_index(record.source, tags), [_NONE]
        for card, listed, _ in tables:
            self._add("NSET", card.options.get("NSET", ""), first_node + index(listed))
        for card in (card for card in cards if card.keyword == "ELEMENT"):
            kind, values = kind_of(card), whole(card.place, parse(card.place, card.body), "nodes")
            if len(values) % (1 + len(kind.places)):
                raise InputError(f"{card.place} ends within an element: it is truncated or damaged")
            rows = values.reshape(-1, 1 + len(kind.places))
            places, first = first + np.arange(len(rows)), first + len(rows)
            record.blocks.append(Block(kind, first_node + index(rows[:, 1:]), places))
            numbers.append(rows[:, 0])
            self.sections.append((card.options.get("ELSET", ""), places))
            self._add("ELSET", *self.sections[-1])
        self.numbers = {"NSET": tags, "ELSET": np.concatenate(numbers)}

    def _add(self, kind: str, name: str, members: np.ndarray) -> None:
        if name:
            self.spellings.setdefault(name.upper(), name)
            self.sets[kind][name.upper()].append(members)

    def _places(self, kind: str, card: Card, numbers: np.ndarray) -> np.ndarray:
        """Where an assembly has one instance, a bare number may mean one of that."""
        if len(self.inner) == 1 and not len(self.numbers[kind]):
            return next(iter(self.inner.values()))._places(kind, card, numbers)
        if not (is_known := np.isin(numbers, self.numbers[kind])).all():
            name, noun = (
                card.options.get(card.keyword) or card.options.get("NAME"),
                "node" if kind == "NSET" else "element",
            )
            missing = np.unique(numbers[~is_known])
            more = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
            self.record.remarks.append(f"{name!r} lists {noun} {missing[0]}{more}, which the file does not have")
        return self.firsts[kind] + np.flatnonzero(np.isin(self.numbers[kind], numbers))

    def _get(self, kind: str, card: Card, word: str) -> np.ndarray:
        """A set by its name, or one member by its number; either may follow an instance's name."""
        key = plain_name(word).upper()
        if key in self.sets[kind]:
            return np.concatenate(self.sets[kind][key])
        if re.fullmatch(r"[0-9]{1,18}", key):
            return self._places(kind, card, np.array([int(key)]))
        owner, dot, rest = word.rpartition(".")
        if inner := self.inner.get(plain_name(owner).upper() if dot else next(iter(self.inner), "")):
            return inner._get(kind, card, rest)
        if dot:
            return self._get(kind, card, rest)
        raise InputError(f"{card.place} refers to {word.strip()!r}, which is no set: it is truncated or damaged")

    def _read_set(self, card: Card) -> None:
        kind, owner = card.keyword, self.inner.get(card.options.get("INSTANCE", "").upper(), self)
        if not (name := card.options.get(kind)):
            raise InputError(f"{card.place} has no name: it is truncated or damaged")
        if "INSTANCE" in card.options and owner is self and self.inner:
            raise InputError(f"{card.place} is of an instance that the file does not have")
        self._add(kind, name, _NONE)
        if kind == "NSET" and "ELSET" in card.options:
            elements = owner._get("ELSET", card, card.options["ELSET"])
            self._add(kind, name, _nodes_in(self.record, elements))
        elif "GENERATE" in card.options:
            rows = Rows.of(card.place, card.body)
            known = np.concatenate([scope.numbers[kind] for scope in (owner, *owner.inner.values())])
            for start, length in zip(rows.starts, rows.lengths, strict=True):
                first, last, step, *_ = *whole(card.place, rows.values[start : start + length], "numbers"), 1, 1
                is_listed = (known >= first) & (known <= last) & ((known - first) % max(step, 1) == 0)
                self._add(kind, name, owner._places(kind, card, known[is_listed]))
        elif re.search(rb"[A-Za-z]", card.body):
            for word in filter(str.strip, re.split(r"[,\n]", files.decode(card.body))):
                self._add(kind, name, owner._get(kind, card, word))
        else:
            self._add(kind, name, owner._places(kind, card, whole(card.place, parse(card.place, card.body), "numbers")))

    def read_sets(self) -> None:
        for card in (card for card in self.cards if card.keyword in _SETS):
            self._read_set(card)

    def _surface(self, card: Card, name: str) -> None:
        record, sides = self.record, defaultdict(list)
        record.faces[name] += []
        for line in filter(str.strip, files.decode(card.body).split("\n")):
            word, side, *_ = *line.split(","), ""
            if card.options.get("TYPE", "").upper() == "NODE":
                record.node_sets[name].append(self._get("NSET", card, word))
            elif card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
                sides[side.strip().upper()].append(self._get("ELSET", card, word))
        for side, parts in sides.items():
            numbers = np.concatenate(parts)
            if match := re.fullmatch(r"[SE]([1-6])", side):
                record.name_sides(name, numbers, np.full(len(numbers), int(match[1])), NUMBERED_SIDES)
                continue
            record.name_elements(name, numbers)
            if side in ("", "EDGE"):
                record.faces[name] += welding.outer_sides(record.cells, numbers)

    @property
    def keys(self) -> set[str]:
        return {
            *self.spellings,
            *(card.options.get("NAME", "").upper() for card in self.cards if card.keyword == "SURFACE"),
        }

    def name_faces(self, taken: set[str]) -> None:
        """A name that is `taken` gets the instance's before it."""
        record = self.record

        def shown(name: str) -> str:
            return f"{self.name}.{name}" if name.upper() in taken else name

        surfaces = [card for card in self.cards if card.keyword == "SURFACE"]
        for card in surfaces:
            self._surface(card, shown(card.options.get("NAME", "")))
        cards = [card for card in self.cards if card.keyword in _SETS]
        hidden = {card.options[card.keyword].upper() for card in cards if "INTERNAL" in card.options}
        listed = dict.fromkeys(card.options["ELSET"].upper() for card in cards if card.keyword == "ELSET")
        groups = {key: np.concatenate(parts) for key, parts in self.sets["ELSET"].items()}
        for key in listed:
            record.name_elements(shown(self.spellings[key]), groups[key])
        on_faces = np.concatenate(
            [_NONE, *(b.numbers for b in record.blocks if b.kind.dimension == record.dimension - 1)]
        )
        for key, parts in self.sets["NSET"].items():
            nodes, elements = np.concatenate(parts), groups.get(key, _NONE)
            # Gmsh repeats each group of elements as a set of nodes. Abaqus/CAE adds the cells beside a set's nodes.
            is_region = len(elements) and np.isin(_nodes_in(record, elements), nodes).all()
            is_repeat = np.isin(elements, on_faces).any() or key in (
                c.options.get("NAME", "").upper() for c in surfaces
            )
            if not (is_region or is_repeat) and len(np.unique(nodes)) < len(record.nodes):
                record.node_sets[shown(self.spellings[key])].append(nodes)
        # Gmsh also gives every curve and surface a set of its own, which serves only where there are no other names.
        named = np.concatenate([_NONE, *(groups[key] for key in listed)])
        for name, places in self.sections:
            if name and not (record.node_sets and re.fullmatch(r"(Line|Surface)\d+", name, re.IGNORECASE)):
                record.name_elements(shown(name), np.setdiff1d(places, named))
        for key in self.spellings.keys() - hidden:
            record.other_names[shown(self.spellings[key])] = "is a set of cells or nodes"


def _nodes_in(record: Record, elements: np.ndarray) -> np.ndarray:
    return np.concatenate([_NONE, *(block.nodes[np.isin(block.numbers, elements)].ravel() for block in record.blocks)])


def _scopes(record: Record, cards: list[Card]) -> list[_Scope]:
    """The instances, and then the rest. Without an assembly, each part stands once where it is."""
    parts: dict[str, tuple[Card, list[Card]]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    current = outside = list[Card]()
    for card in cards:
        if card.keyword == "PART":
            parts[card.options.get("NAME", "").upper()] = card._replace(body=b""), (current := [])
        elif card.keyword == "INSTANCE":
            instances.append((card, current := []))
        elif card.keyword in ("END PART", "END INSTANCE"):
            current = outside
        else:
            current.append(card)
    for card, own in instances:
        if (key := card.options.get("PART", "").upper()) not in parts and not own:
            raise InputError(f"{card.place} is of a part that the file does not have")
        own[:0] = parts[key][1] if key in parts else []
    if instances:
        used = {card.options.get("PART", "").upper() for card, _ in instances}
        record.remarks += [
            f"the part {parts[key][0].options.get('NAME')!r} has no instance" for key in parts.keys() - used
        ]
    scopes: list[_Scope] = []
    for instance, own in [*(instances or parts.values()), (None, outside)]:
        scopes.append(_Scope(record, own, instance, sum(len(scope.points) for scope in scopes)))
    scopes[-1].inner = {scope.name.upper(): scope for scope in scopes[:-1]}
    return scopes


def read(source: str, text: bytes) -> Record:
    text, record = plain_newlines(text), Record(source, np.empty(0))
    scopes = _scopes(record, list(cards_of(source, text)))
    record.nodes = np.concatenate([scope.points for scope in scopes])
    if not len(record.nodes):
        raise InputError(f"{source}: has no *NODE: it is truncated, or no mesh")
    for scope in scopes:
        scope.read_sets()
    for scope in scopes:
        scope.name_faces(set() if scope is scopes[-1] else scopes[-1].keys)
    numbers = np.concatenate([scope.numbers["ELSET"] for scope in scopes])
    record.blocks = [block._replace(numbers=numbers[block.numbers]) for block in record.blocks]
    record.has_seams = sum(bool(len(scope.numbers["ELSET"])) for scope in scopes) > 1
    return hohqmesh.with_curves_and_names(record, text)
