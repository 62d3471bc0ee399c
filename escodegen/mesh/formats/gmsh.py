"""Gmsh's MSH files, of formats 1, 2, 4.0 and 4.1."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from escodegen import files
from escodegen.errors import InputError
from escodegen.mesh.cells import PeriodicLink, PeriodicMap
from escodegen.mesh.formats.gmsh_elements import TYPES, ElementType, kind_of
from escodegen.mesh.formats.gmsh_sections import Sections
from escodegen.mesh.formats.numbers import Numbers
from escodegen.mesh.formats.record import Record, node_index
from escodegen.mesh.shapes import CORNERS, Block


class _Block(NamedTuple):
    kind: ElementType
    numbers: np.ndarray
    nodes: np.ndarray
    groups: np.ndarray
    """The physical group of each element; 0 for none."""
    entities: np.ndarray


def _element_type(stream: Numbers, number: int) -> ElementType:
    if number in (90, 91, 106, 107, 108, 109, 110):
        raise stream.error("holds prisms above order 2, which are not supported: set Mesh.ElementOrder = 2")
    if number not in TYPES:
        raise stream.error(
            f"holds elements of Gmsh type {number}, which is not supported. Above order 2, elements must be "
            "complete: set Mesh.SecondOrderIncomplete = 0"
        )
    return TYPES[number]


def _parametric_nodes_2(sections: Sections) -> tuple[np.ndarray, np.ndarray]:
    """A row ends in its entity's dimension and tag, and then a parameter for each dimension of a curve or surface."""
    remaining, stream = sections.counted("ParametricNodes")
    kinds, tables = ["int", "double", "double", "double", "int", "int"], [[np.empty(0, int), *np.empty((3, 0))]]
    while remaining:
        start = stream.cursor
        dimension = int(stream.table(1, kinds, "more nodes")[4][0])
        row = kinds + ["double"] * (dimension % 3)
        width, offset = (sum(map(stream.width, part)) for part in (row, kinds[:4]))
        # The rows from here on that are laid out alike, as long as their dimensions say so.
        stream.cursor = start
        count = min(remaining, 4096, max(1, stream.left // width))
        stream.require(count, width, "more nodes")
        marks = stream.data[start : start + count * width].reshape(count, width)[
            :, offset : offset + stream.width("int")
        ]
        count = int(np.argmin(np.append(np.all(marks == marks[0], axis=1), False)))
        tables.append(stream.table(count, row, "nodes")[:4])
        remaining -= count
    stream.finish()
    tags, *axes = map(np.concatenate, zip(*tables, strict=True))
    return tags, np.column_stack(axes)


def _nodes_2(sections: Sections) -> tuple[np.ndarray, np.ndarray]:
    if "Nodes" not in sections.bodies and "ParametricNodes" in sections.bodies:
        return _parametric_nodes_2(sections)
    count, stream = sections.counted("Nodes")
    tags, *axes = stream.table(count, ["int", "double", "double", "double"], "nodes")
    stream.finish()
    return tags, np.column_stack(axes)


def _run_length(stream: Numbers, width: int, most: int, last: int = 2) -> int:
    """How many rows from here on, in text, are like the first from their type to column `last`."""
    count = min(most, 4096, max(1, stream.left // width))
    stream.require(count, width, "more elements")
    kinds = stream.data[stream.cursor : stream.cursor + count * width].reshape(count, width)[:, 1 : last + 1]
    return int(np.argmin(np.append(np.all(kinds == kinds[0], axis=1), False)))


def _elements_1(sections: Sections) -> Iterator[_Block]:
    remaining, stream = sections.counted("Elements")
    while remaining > 0:
        start = stream.cursor
        kind = _element_type(stream, int(stream.take(2, "int", "more element values")[1]))
        stream.cursor, width = start, 5 + kind.node_count
        count = _run_length(stream, width, remaining, last=1)
        rows = stream.take(count * width, "int", "element values").reshape(count, width)
        yield _Block(kind, rows[:, 0], rows[:, 5:], rows[:, 2], rows[:, 3])
        remaining -= count
    stream.finish()


def _elements_2(sections: Sections) -> Iterator[_Block]:
    for body in sections.repeats.get("Elements") or [sections.body("Elements")]:
        yield from _element_runs(*sections.counted("Elements", body))


def _element_runs(remaining: int, stream: Numbers) -> Iterator[_Block]:
    while remaining > 0:
        start = stream.cursor
        first, second, tags = map(int, stream.take(3, "int", "more element values"))
        kind = _element_type(stream, first if stream.binary else second)
        stream.require(tags, 1, "tags")
        if stream.binary:
            skipped, count = 1, second
            stream.require(count - 1, 1, "elements")
        else:
            stream.cursor = start
            skipped, count = 3, _run_length(stream, 3 + tags + kind.node_count, remaining)
        rows = stream.take(count * (skipped + tags + kind.node_count), "int", "element values").reshape(count, -1)
        yield _Block(
            kind,
            rows[:, 0],
            rows[:, skipped + tags :],
            rows[:, skipped] * (tags > 0),
            rows[:, skipped + (tags > 1)] * (tags > 1),
        )
        remaining -= count
    stream.finish()


def _blocks_4(stream: Numbers, what: str, version: float) -> Iterator[tuple[int, int, int, int]]:
    """The header of each block: the entity's dimension and tag, one more integer, and the count."""
    blocks, total, *_ = map(int, stream.take(4 if version > 4 else 2, "size", "header values"))
    stream.require(blocks, 4, "blocks")
    stream.require(total, 2, what)
    for _ in range(blocks):
        dimension, entity, extra = map(int, stream.take(3, "int", "more header values"))
        count = stream.one("size")
        total -= count
        yield (dimension, entity, extra, count) if version > 4 else (entity, dimension, extra, count)
    if total:
        raise stream.error(f"does not hold the number of {what} that its header promises")
    stream.finish()


def _nodes_4(sections: Sections) -> tuple[np.ndarray, np.ndarray]:
    stream = sections.numbers("Nodes")
    tags, points = [np.empty(0, int)], [np.empty((0, 3))]
    for dimension, _, is_parametric, count in _blocks_4(stream, "nodes", sections.version):
        width = 3 + (dimension % 4 if is_parametric else 0)
        if sections.version > 4:
            tags.append(stream.take(count, "size", "nodes"))
            points.append(stream.take(count * width, "double", "coordinates").reshape(count, width)[:, :3])
        else:
            listed, *axes = stream.table(count, ["int"] + ["double"] * width, "nodes")
            tags.append(listed)
            points.append(np.column_stack(axes[:3]))
    return np.concatenate(tags), np.concatenate(points)


def _entities_4(sections: Sections) -> dict[tuple[int, int], tuple[list[int], np.ndarray]]:
    """The physical groups and the bounding box of each entity, by its dimension and tag."""
    entities = {}
    if "Entities" in sections.bodies:
        stream = sections.numbers("Entities")
        for dimension, count in enumerate(stream.take(4, "size", "header values")):
            stream.require(int(count), 5, "entities")
            for _ in range(count):
                entity, bounds = (
                    stream.one("int"),
                    stream.take(6 if dimension or sections.version == 4 else 3, "double", "bounds"),
                )
                entities[dimension, entity] = list(stream.take(stream.one("size"), "int", "physical tags")), bounds
                stream.take(stream.one("size") if dimension else 0, "int", "bounding entities")
    return entities


def _elements_4(sections: Sections) -> Iterator[_Block]:
    if "PartitionedEntities" in sections.bodies:
        raise InputError(f"{sections.path}: is partitioned; save it whole, since runs partition it themselves")
    groups = {key: listed for key, (listed, _) in _entities_4(sections).items()}
    stream = sections.numbers("Elements")
    for dimension, entity, number, count in _blocks_4(stream, "elements", sections.version):
        kind = _element_type(stream, number)
        rows = stream.take(count * (1 + kind.node_count), "size" if sections.version > 4 else "int", "element values")
        rows = rows.reshape(count, 1 + kind.node_count)
        for group in groups.get((dimension, entity)) or [0]:
            yield _Block(kind, rows[:, 0], rows[:, 1:], np.full(count, group), np.full(count, entity))


def _periodic(sections: Sections) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """For each link: its dimension and entity, its affine matrix if it has one, and its (copy, original) node tags."""
    if "Periodic" not in sections.bodies:
        return
    is_old = sections.version < 4.1
    if sections.version == 4 and sections.binary:
        raise InputError(f"{sections.path}: $Periodic is not read in binary format 4.0; save it again from Gmsh")
    # No count is negative, so a negative number can stand for the one word that older formats have here.
    body = re.sub(rb"(?i)Affine", b"-16", sections.body("Periodic")) if is_old else None
    stream = sections.numbers("Periodic", body, is_text=is_old)
    links = stream.one("size")
    stream.require(links, 4, "links")
    for _ in range(links):
        dimension, entity, _ = map(int, stream.take(3, "int", "more header values"))
        count, matrix = stream.one("size"), np.empty(0)
        if count < 0 or not is_old:
            matrix, count = stream.take(abs(count), "double", "matrix entries"), stream.one("size")
        yield dimension, entity, matrix, stream.take(2 * count, "size", "node tags").reshape(-1, 2)


def _links(
    sections: Sections, nodes: np.ndarray, saved: np.ndarray, index: Callable[[np.ndarray], np.ndarray]
) -> list[PeriodicLink]:
    """A link for each periodic face entity, with the nodes of the edges and points that move alike."""
    found = []
    for dimension, _, matrix, tags in _periodic(sections):
        # Gmsh also lists the nodes of entities that it did not save.
        tags = tags[np.isin(tags, saved).all(axis=1)]
        if len(tags):
            copies, originals = index(tags).T
            shifts = nodes[copies] - nodes[originals]
            shift, tolerance = np.median(shifts, axis=0), 1e-6 * np.abs(shifts).max()
            is_rigid = len(matrix) != 16 or np.allclose(matrix.reshape(4, 4)[:3, :3], np.eye(3), atol=1e-9)
            is_translation = is_rigid and np.ptp(shifts, axis=0).max() <= tolerance
            found.append((dimension, copies, np.where(np.abs(shift) < 1e-5 * tolerance, 0, shift), is_translation))
    links = []
    for dimension, _, shift, is_translation in found:
        if dimension == nodes.shape[1] - 1:
            alike = [
                copies
                for _, copies, other, also in found
                if also == is_translation and (not also or np.abs(other - shift).max() <= 1e-6 * np.abs(shift).max())
            ]
            links.append(PeriodicLink(np.concatenate(alike), shift, is_translation))
    return links


def _maps(
    sections: Sections, blocks: list[_Block], dimension: int, index: Callable[[np.ndarray], np.ndarray]
) -> Iterator[PeriodicMap]:
    """Gmsh gives a transfinite or extruded surface its matrix, and no pairs of nodes."""
    for own, entity, matrix, tags in _periodic(sections):
        if own == dimension - 1 and len(matrix) == 16 and not len(tags):
            parts = [block.nodes[block.entities == entity].ravel() for block in blocks if block.kind.dimension == own]
            nodes, rows = np.concatenate([np.empty(0, int), *parts]), matrix.reshape(4, 4)[:dimension]
            known = _entities_4(sections).get((own, entity))
            bounds = known[1].reshape(2, 3)[:, :dimension] if known else None
            yield PeriodicMap(rows[:, :dimension], rows[:, 3], index(nodes) if len(nodes) else None, bounds)


def _names(sections: Sections, dimension: int) -> dict[int, str]:
    text = files.decode(sections.bodies.get("PhysicalNames", b""))
    rows = re.findall(r'^[ \t]*(\d)[ \t]+(\d{1,18})[ \t]+"?(.*?)"?[ \t]*$', text, re.MULTILINE)
    return {int(tag): files.canonical_name(name) for own, tag, name in rows if int(own) == dimension}


def read(source: str, data: bytes) -> Record:
    sections = Sections(source, data)
    tags, nodes = (_nodes_4 if sections.version >= 4 else _nodes_2)(sections)
    if not np.isfinite(nodes).all():
        raise InputError(f"{source}: node {tags[np.argmin(np.isfinite(nodes).all(axis=1))]} has no finite position")
    index, by_type = node_index(source, tags), defaultdict(list)
    for block in {1: _elements_1, 2: _elements_2, 4: _elements_4}[int(sections.version)](sections):
        if len(block.numbers):
            by_type[block.kind].append(block[1:])
    blocks = [_Block(kind, *map(np.concatenate, zip(*parts, strict=True))) for kind, parts in by_type.items()]
    dimension = max((block.kind.dimension for block in blocks), default=0)
    advice = "Once a mesh has physical groups Gmsh saves only those, so give the fluid one too"
    record, names = Record(source, nodes, advice=advice), _names(sections, dimension - 1)
    for block in blocks:
        corners = block.nodes[:, : len(CORNERS[block.kind.shape])]
        if block.kind.dimension == dimension:
            # An element in two physical groups is listed twice.
            once = np.sort(np.unique(corners, axis=0, return_index=True)[1])
            record.blocks.append(Block(kind_of(block.kind), index(block.nodes[once]), block.numbers[once]))
        elif block.kind.dimension == dimension - 1:
            for group in np.unique(np.abs(block.groups[block.groups != 0])):
                record.faces[names.get(group) or str(group)].append(index(corners[np.abs(block.groups) == group]))
    for own, what in enumerate(("points", "curves", "surfaces", "volumes")):
        what = "has no face in the file" if own == dimension - 1 else f"is a group of {what}"
        record.other_names |= dict.fromkeys(_names(sections, own).values(), what)
    if dimension > 1:
        record.links = _links(sections, nodes[:, :dimension], tags, index)
        record.maps = list(_maps(sections, blocks, dimension, index))
    return record
