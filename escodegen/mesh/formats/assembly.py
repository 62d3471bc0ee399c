"""From any format's record to quadrilaterals or hexahedra."""

from collections import Counter
from dataclasses import replace

import numpy as np

from escodegen.mesh import splitting, welding
from escodegen.mesh.cells import Cells, format_point
from escodegen.mesh.formats.record import Record
from escodegen.mesh.shapes import TENSOR, Block, full_lattice


def _checked_blocks(record: Record) -> list[Block]:
    blocks = record.cells
    if record.dimension < 2:
        raise record.error(f"holds no cells of two or three dimensions. {record.advice}".strip())
    if record.dimension > record.nodes.shape[1]:
        raise record.error(f"holds {blocks[0].kind.shape}, and only {record.nodes.shape[1]} coordinates for a node")
    is_sound = np.all(np.abs(record.nodes) < 1e30, axis=1)
    for kind, nodes, numbers in blocks:
        if not is_sound[nodes].all():
            number = numbers[np.argmin(is_sound[nodes].all(axis=1))]
            raise record.error(f"a node of element {number} has no finite position")
        if kind.shape == "pyramids":
            raise record.error(
                f"holds pyramids, such as element {numbers[0]} at {format_point(record.nodes[nodes[0]].mean(axis=0))}, "
                "which cannot be split into hexahedra that match their neighbours. Mesh it without them"
            )
        if kind.order != blocks[0].kind.order:
            orders = f"{blocks[0].kind.order} and {kind.order}"
            raise record.error(f"mixes elements of orders {orders}; give the whole mesh one geometric order")
    return blocks


def _positions(record: Record, blocks: list[Block]) -> np.ndarray:
    if record.dimension < record.nodes.shape[1]:
        extent = np.ptp(np.concatenate([record.nodes[block.nodes.ravel()] for block in blocks]), axis=0)
        if extent[2] > 1e-8 * extent.max():
            problem = f"has no cells of three dimensions, and its {blocks[0].kind.shape} are not at one z."
            raise record.error(f"{problem} {record.advice}".strip())
    return record.nodes[:, : record.dimension].astype(float)


def _in_tensor_order(block: Block, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elements with their nodes reordered, and the nodes with any that an 8- or 20-node element lacks."""
    kind, elements, places = block.kind, block.nodes, block.kind.places
    lattice = full_lattice(kind.shape, kind.order)
    if len(places) < len(lattice):
        # Checkpoints know their mesh by its nodes, so the order of these, and their rounding, must not change.
        lacking = np.array([(1, 1)] if kind.dimension == 2 else _HEXAHEDRON_MIDDLES)
        added = np.ascontiguousarray(np.round(kind.interpolation(lacking / 2), 12)) @ nodes[elements]
        numbers = len(nodes) + np.arange(added.shape[0] * added.shape[1]).reshape(added.shape[:2])
        elements, places = np.hstack([elements, numbers]), np.vstack([places, lacking])
        nodes = np.concatenate([nodes, added.reshape(-1, nodes.shape[1])])
    return elements[:, np.lexsort(places.T[::-1])], nodes


_HEXAHEDRON_MIDDLES = [(1, 1, 0), (1, 0, 1), (0, 1, 1), (2, 1, 1), (1, 2, 1), (1, 1, 2), (1, 1, 1)]


def _named_faces(record: Record, blocks: list[Block]) -> dict[str, np.ndarray]:
    """In 3D a triangle has −1 for its fourth corner, until it is split."""
    widths, result = ((2,) if record.dimension == 2 else (3, 4)), {}
    groups = {name: [*parts] for name, parts in record.faces.items()}
    if record.node_sets:
        outer = welding.outer_sides(blocks)
        for name, parts in record.node_sets.items():
            listed = np.concatenate(parts)
            groups.setdefault(name, []).extend(faces[np.isin(faces, listed).all(axis=1)] for faces in outer)
    for name, parts in groups.items():
        if kept := [part for part in parts if part.shape[1] in widths and len(part)]:
            padded = [np.pad(part, ((0, 0), (0, widths[-1] - part.shape[1])), constant_values=-1) for part in kept]
            result[name] = np.concatenate(padded)
    return result


def assemble(record: Record) -> Cells:
    blocks = _checked_blocks(record)
    nodes, named, nothing = _positions(record, blocks), _named_faces(record, blocks), np.empty((0, 0), int)
    links = [replace(link, translation=link.translation[: record.dimension]) for link in record.links]
    cells = Cells(record.source, nodes, nothing, nothing, named, links, maps=record.maps, pairs=record.pairs)
    cells.other_names = record.other_names | dict.fromkeys([*record.faces, *record.node_sets], "has no outer face")
    cells.remarks, cells.has_seams = list(dict.fromkeys(record.remarks)), record.has_seams
    cells.has_hanging_faces = record.has_hanging_faces
    if any(block.kind.shape not in TENSOR.values() for block in blocks):
        shapes = sum((Counter({block.kind.shape: len(block.nodes)}) for block in blocks), Counter[str]())
        cells = splitting.split(cells, blocks)
        cells.parents = tuple((block.kind.shape, len(block.nodes)) for block in blocks)
        before = " and ".join(f"{count:,} {shape}" for shape, count in shapes.items())
        cells.split = f"{before} were split into {len(cells.elements):,} {TENSOR[record.dimension]}"
    else:
        parts = []
        for block in blocks:
            elements, cells.nodes = _in_tensor_order(block, cells.nodes)
            parts.append(elements)
        cells.elements, cells.numbers = np.concatenate(parts), np.concatenate([block.numbers for block in blocks])
    if record.has_seams:
        cells = welding.welded(cells)
    if record.names_are_sides:
        cells.named_faces, cells.other_names = welding.listed_once(cells.named_faces), {}
    return cells
