"""Bending straight-sided walls into smooth ones, and the thin cells behind them too.

No vertex of the file moves: only the edges between them bend.
"""

from dataclasses import replace

import numpy as np

from escodegen.mesh import geometry, kinks, tangents
from escodegen.mesh.cells import Cells, format_point
from escodegen.mesh.edges import Edges, SplitEdges
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.walls import Skin, periodic_vertices, skin_of
from escodegen.sbp import interpolation_matrix, lobatto, tensor

_REACH = 8.0
"""The displacement fades over this many times its own size."""
_LEAST_JACOBIAN = 0.2
"""Of the straight element's, at the same place."""
_MOST_CUBIC_CELLS = 300_000
"""A larger mesh in 3D gets quadratic cells, which take under half the memory."""


def _face_edges(corners: np.ndarray) -> np.ndarray:
    return corners[:, None] if corners.shape[1] == 2 else corners[:, tensor.face_nodes(2, 2)]


def _skin(mesh: Mesh, names: list[str], edges: Edges) -> tuple[Skin, np.ndarray]:
    """And which of its faces are the walls'. In 3D their rims must stay in the other boundaries, so it has those."""
    others = [name for name in mesh.graph.boundaries if name not in names and mesh.dimension == 3]
    skin = skin_of(mesh, [*names, *others])
    if mesh.dimension == 2 and mesh.cells.parents:
        skin = skin.rejoined(mesh, edges.whole(skin.corners)[0])
    return skin, np.isin(mesh.graph.group[skin.faces], [mesh.graph.names.index(name) for name in names])


def _wall_slopes(
    mesh: Mesh, names: list[str], sharpness: kinks.Sharpness, edges: Edges
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The ends (edge, 1, end) of the walls' edges, dx/ds there, and a remark on any kinks."""
    (skin, is_wall), limit = _skin(mesh, names, edges), np.radians(sharpness.degrees) + 1e-9
    is_kink = kinks.kinks(skin, sharpness.degrees, 1 + (mesh.dimension == 3 and bool(mesh.cells.parents)))
    is_kink &= is_wall[skin.joints].all(axis=1) & skin.is_straight[skin.joints].any(axis=1)
    is_gentle = (np.abs(skin.turns) <= limit) & ~(is_kink & sharpness.keeps_kinks)
    ends, is_part = edges.whole(_face_edges(skin.corners))
    if mesh.dimension == 2:
        slopes = tangents.plane_slopes(skin, is_gentle)
    else:
        slopes = tangents.solid_slopes(skin, limit, is_gentle, is_wall, ends, mesh.cells.nodes)
    # The edges of a split face that is curved already are no chords of the whole edges.
    is_kept = is_part & (is_wall & (skin.is_straight | (not mesh.cells.parents)))[:, None]
    remarks = []
    if is_kink.any():
        what = kinks.described(skin, is_kink)
        kept = f"mesh.curve keeps {what}. To round off all that turn by less than some angle, give mesh.corner_angle"
        remarks = [
            kept if sharpness.keeps_kinks else f"mesh.curve rounds off {what}, unless the wall is flat beside it"
        ]
    return ends[is_kept][:, None], slopes[is_kept][:, None], remarks


def _wall_bulges(
    mesh: Mesh, ends: np.ndarray, slopes: np.ndarray, edges: Edges, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The walls' edges, their displacements at `places`, and a label that periodic images share."""
    excess = slopes - np.diff(mesh.cells.nodes[ends], axis=2)
    bulges = np.stack([places * (1 - places) ** 2, -(places**2) * (1 - places)], axis=-1) @ excess
    labels = periodic_vertices(mesh)[ends]
    # An edge that is its own image, across a single cell, goes by its nodes.
    names_of = np.where((labels[..., :1] == labels[..., 1:]), ends, labels)
    is_back = (names_of[..., 0] > names_of[..., 1])[..., None, None]
    spans = np.round(np.abs(np.diff(mesh.cells.nodes[ends], axis=2))[:, :, 0] / (1e-7 * mesh.extent)).astype(np.int64)
    keys = np.concatenate(
        [np.sort(names_of, axis=-1), spans * (mesh.dimension == 3), ends[..., :1] * (mesh.dimension == 2)], axis=-1
    )
    classes = np.unique(keys.reshape(-1, keys.shape[-1]), axis=0, return_inverse=True)[1].reshape(ends.shape[:2])
    means = np.zeros((classes.max() + 1, *bulges.shape[2:]))
    np.add.at(means, classes, np.where(is_back, bulges[:, :, ::-1], bulges))
    shared = (means / np.bincount(classes.ravel())[:, None, None])[classes]
    shared = np.where(is_back != (ends[..., 0] > ends[..., 1])[..., None, None], shared[:, :, ::-1], shared)
    numbers, first = np.unique(edges.numbers(ends), return_index=True)
    return numbers, shared.reshape(-1, *shared.shape[2:])[first], classes.ravel()[first]


def _carried(
    mesh: Mesh, names: list[str], edges: Edges, walls: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each edge: the wall's edge that it follows, or −1; whether it runs the other way; and its share."""
    graph, nodes, count = mesh.graph, mesh.cells.nodes, len(edges.keys)
    groups, corners = np.zeros(count, np.int64), mesh.cells.face_corners
    for number, name in enumerate(graph.names):
        if name not in names:
            ends, is_part = edges.whole(_face_edges(corners[graph.group == number]))
            groups[edges.numbers(ends[is_part])] |= 1 << number % 62
    source, is_reversed, distance = np.full(count, -1), np.zeros(count, bool), np.zeros(count)
    source[walls], front, reach = np.arange(len(walls)), walls, reach.copy()
    while len(front):
        rows, others, flips = edges.opposite(front)
        before = front[rows]
        theirs = np.where(flips[:, None], edges.ends[others, ::-1], edges.ends[others])
        gaps = np.linalg.norm(nodes[theirs] - nodes[edges.ends[before]], axis=-1)
        # Two edges of a triangle meet.
        further = distance[before] + np.where(gaps.all(axis=1), gaps.min(axis=1), gaps.mean(axis=1))
        # Another boundary keeps its shape, so the displacement must have faded by then. Along one, it may go on.
        is_barred = (groups[others] & ~groups[before]) != 0
        np.minimum.at(reach, source[before[is_barred]], further[is_barred])
        chosen = np.flatnonzero((source[others] < 0) & ~is_barred & (further < reach[source[before]]))
        chosen = chosen[np.argsort(further[chosen], kind="stable")]
        front, first = np.unique(others[chosen], return_index=True)
        chosen = chosen[first]
        source[front], distance[front] = source[before[chosen]], further[chosen]
        is_reversed[front] = is_reversed[before[chosen]] != flips[chosen]
    return source, is_reversed, np.where(source < 0, 0, np.maximum(1 - distance / np.maximum(reach[source], 1e-300), 0))


def _least_jacobians(points: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """For elements (element, node, axis): over each, relative to that of `beside`."""
    dimension = points.shape[-1]
    size, fine = round(points.shape[1] ** (1 / dimension)), lobatto(8 if dimension == 2 else 4)
    values = interpolation_matrix(np.linspace(-1, 1, size), fine.nodes)

    def jacobians(nodes: np.ndarray) -> np.ndarray:
        dense = tensor.along_each(
            values, np.moveaxis(nodes - nodes[:, :1], -1, 0).reshape(dimension, -1, *(size,) * dimension), dimension
        )
        rows = np.array([tensor.along(fine.derivative, dense, axis - dimension) for axis in range(dimension)])
        across = np.cross(rows[1], rows[2], axis=0) if dimension == 3 else np.array([rows[1, 1], -rows[1, 0]])
        return (rows[0] * across).sum(axis=0).reshape(len(nodes), -1)

    def ratio(part: slice) -> np.ndarray:
        return (jacobians(points[part]) / jacobians(beside[part])).min(axis=1)

    return geometry.fill(np.empty(len(points)), ratio, fine.size**dimension // 8)


def with_own_nodes(cells: Cells, corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and elements, given each element's `points`. Only the `corners` need be shared."""
    dimension, count = cells.dimension, points.shape[1]
    size = round(count ** (1 / dimension))
    at_corners = np.ravel_multi_index(
        np.indices((2,) * dimension).reshape(dimension, -1) * (size - 1), (size,) * dimension
    )
    inner = np.setdiff1d(np.arange(count), at_corners)
    elements = np.empty((len(points), count), np.int64)
    elements[:, at_corners] = corners
    elements[:, inner] = len(cells.nodes) + np.arange(len(points) * len(inner)).reshape(len(points), -1)
    return np.concatenate([cells.nodes, points[:, inner].reshape(-1, dimension)]), elements


def curved(mesh: Mesh, names: list[str], sharpness: kinks.Sharpness) -> Cells:
    """Faces of `names` that meet gently become one smooth wall. Curved faces stay as they are."""
    cells, dimension = mesh.cells, mesh.dimension
    edges = SplitEdges(cells) if cells.parents else Edges(cells)
    size = max(cells.size, 3 if dimension == 3 and mesh.element_count > _MOST_CUBIC_CELLS else 4)
    ends, slopes, remarks = _wall_slopes(mesh, names, sharpness, edges)
    chords = np.diff(cells.nodes[ends], axis=2)
    if not np.any(np.linalg.norm(slopes - chords, axis=-1) > 1e-8 * np.linalg.norm(chords, axis=-1)):
        why = f"{', '.join(names)} has no straight faces that turn evenly by less than {sharpness.degrees:g}°"
        return replace(cells, remarks=[*cells.remarks, f"mesh.curve has no effect: {why}"])
    walls, bulges, classes = _wall_bulges(mesh, ends, slopes, edges, np.linspace(0, 1, size)[1:-1])
    heights = np.linalg.norm(bulges, axis=-1).max(axis=1)
    source, is_reversed, shares = _carried(mesh, names, edges, walls, _REACH * heights)
    line = interpolation_matrix(np.linspace(-1, 1, cells.size), np.linspace(-1, 1, size))
    raised = np.kron(np.kron(line, line), line if dimension == 3 else 1)
    points = np.empty((mesh.element_count, len(raised), dimension))
    geometry.fill(points, lambda part: _raised(raised, cells.nodes[cells.elements[part]]), cells.size**dimension)

    changed = np.flatnonzero((shares * heights[source] > 0)[edges.of_slot].any(axis=1))
    straight, scales = points[changed], np.ones(classes.max() + 1)
    while len(changed):
        own = edges.of_slot[changed]
        moves = bulges[source[own]] * (shares[own] * scales[classes[source[own]]])[..., None, None]
        moves = np.where((is_reversed[own] != edges.is_reversed[changed])[..., None, None], moves[..., ::-1, :], moves)
        points[changed] = straight + edges.spread(changed, moves)
        bad = own[~(_least_jacobians(points[changed], straight) > _LEAST_JACOBIAN)]
        guilty = np.unique(classes[source[bad[shares[bad] > 0]]])
        if not scales[guilty].any():
            break
        scales[guilty] = np.where(scales[guilty] > 0.1, scales[guilty] / 2, 0)
    if len(less := np.flatnonzero((scales[classes] < 1) & (heights > 0))):
        places = ", ".join(
            format_point(cells.nodes[edges.ends[wall]].mean(axis=0).round(9)) for wall in walls[less[:3]]
        )
        remarks.append(
            f"mesh.curve bent {len(less)} of the wall's edges less, to keep their cells valid: at {places}"
            + (", …" if len(less) > 3 else "")
        )
    nodes, elements = with_own_nodes(cells, cells.corners, points)
    if cells.parents:
        # The vertices that splitting made lie on the edges and faces, and go with them.
        nodes[elements[changed]] = points[changed]
    return replace(cells, nodes=nodes, elements=elements, remarks=cells.remarks + remarks, parents=())


def _raised(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return matrix @ (points - points[:, :1]) + points[:, :1]
