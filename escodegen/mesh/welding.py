"""Making one node of several: those that are the same point of the same corners, or that lie together."""

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.cells import Cells, format_point
from escodegen.mesh.shapes import SIDES, Block, Kind

TOLERANCE = 1e-3
"""How far apart two copies of a node may lie, as a fraction of the shortest edge beside them."""


def scrambled(numbers: np.ndarray) -> np.ndarray:
    """Keys whose sums stand for sets of numbers, in any order. The constants are SplitMix64's."""
    keys = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def _are_alone(parts: list[np.ndarray]) -> list[np.ndarray]:
    keys = np.concatenate([sum(map(scrambled, faces.T)) for faces in parts])
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.split(counts[which] == 1, np.cumsum([len(faces) for faces in parts])[:-1])


def outer_faces(cells: Cells) -> np.ndarray:
    """The faces whose corners no other has."""
    return np.flatnonzero(_are_alone([cells.face_corners])[0])


def outer_sides(blocks: list[Block], numbers: np.ndarray | None = None) -> list[np.ndarray]:
    """Likewise for cells of any shape, or for those of them with these `numbers`, as arrays of (face,
    corner) → node.
    """
    pairs = [(block, side) for block in blocks for side in SIDES[block.kind.shape]]
    sides = [block.nodes[:, block.kind.corners[side]] for block, side in pairs]
    return [
        faces[is_alone & (numbers is None or np.isin(block.numbers, numbers))]
        for faces, is_alone, (block, _) in zip(sides, _are_alone(sides) if sides else [], pairs, strict=True)
    ]


def listed_once(groups: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The `groups` of faces without those that are in two, or twice in one."""
    marks = zip(groups.items(), _are_alone(list(groups.values())), strict=True)
    return {name: faces[is_alone] for (name, faces), is_alone in marks if is_alone.any()}


def node_keys(corner_keys: np.ndarray, order: int) -> np.ndarray:
    """(element, place), equal where two elements have the same point of the same corners."""
    dimension = int(np.log2(corner_keys.shape[1]))
    weights = Kind.tensor(dimension, 1).interpolation(Kind.tensor(dimension, order).places / order)
    return scrambled(corner_keys) @ np.round(weights.T * order**dimension).astype(np.uint64)


def shared_nodes(source: str, points: np.ndarray, corner_keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and elements, from each element's own `points` (element, place, axis) and a key for each corner.

    Neighbours then see the very same face, and not two that differ by round-off.
    """
    dimension = points.shape[2]
    keys = node_keys(corner_keys, round(points.shape[1] ** (1 / dimension)) - 1)
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    nodes, elements = points.reshape(-1, dimension)[first], which.reshape(keys.shape)
    gaps = np.abs(nodes[elements] - points).max(axis=(1, 2))
    if np.any(is_torn := gaps > TOLERANCE * np.ptp(points, axis=1).max(axis=1)):
        place = format_point(points[np.argmax(is_torn)].mean(axis=0))
        raise InputError(f"{source}: the element at {place} and its neighbour curve the face between them differently")
    return nodes, elements


def welded(cells: Cells) -> Cells:
    """Join the blocks of a mesh, and close its cuts, wherever nodes of outer faces lie together."""
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    faces = outer_faces(cells)
    if not len(faces):
        return cells
    on_faces = cells.face_nodes(faces)
    reach = np.full(len(cells.nodes), np.inf)
    np.minimum.at(reach, on_faces, TOLERANCE * cells.shortest_edges(faces)[:, None])
    outer = np.unique(on_faces)
    distances, near = KDTree(cells.nodes[outer]).query(cells.nodes[outer], k=min(8, len(outer)))
    ours, column = np.nonzero(distances <= np.minimum(reach[outer, None], reach[outer[near]]))
    graph = coo_array((np.ones(len(ours)), (ours, near[ours, column])), shape=(len(outer),) * 2)
    _, first, which = np.unique(csgraph.connected_components(graph)[1], return_index=True, return_inverse=True)
    new = np.arange(len(cells.nodes))
    new[outer] = outer[first[which]]
    return cells.relisted(cells.nodes, new[cells.elements], cells.numbers, new.__getitem__, new.__getitem__)
