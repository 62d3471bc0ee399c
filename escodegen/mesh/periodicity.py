"""Joining boundary faces that are translations of each other."""

import re

import numpy as np

from escodegen.errors import InputError, suggestion
from escodegen.mesh import nearby
from escodegen.mesh.cells import Cells, PeriodicMap, format_point
from escodegen.mesh.connectivity import UNNAMED, Connectivity, describe_face
from escodegen.mesh.hanging import join_hanging
from escodegen.sbp import tensor

TOLERANCE = 1e-3
"""How far matching nodes may lie apart, as a fraction of their element's shortest edge."""


def _join(
    cells: Cells,
    graph: Connectivity,
    copies: np.ndarray,
    candidates: np.ndarray,
    shift: np.ndarray,
    what: str,
) -> None:
    """Join each face of `copies` to the one of `candidates` that lies `shift` behind it."""
    nodes, their_nodes = cells.face_nodes(copies), cells.face_nodes(candidates)
    points = cells.nodes[nodes] - shift
    nearest = nearby.nearest(points.mean(axis=1), cells.nodes[their_nodes].mean(axis=1))
    originals, their_nodes = candidates[nearest], their_nodes[nearest]
    permutations = tensor.orientations(cells.size, cells.dimension)
    gaps = np.array([np.abs(cells.nodes[their_nodes[:, order]] - points).max(axis=(1, 2)) for order in permutations])
    misfit = gaps.min(axis=0) / cells.shortest_edges(copies)
    misfit[originals == copies] = np.inf
    if not misfit.max() <= TOLERANCE:
        worst = int(np.argmax(misfit))
        raise InputError(
            f"{cells.source}: {what} do not match by a translation: {describe_face(cells, copies[worst])} has no "
            f"partner {format_point(-shift)} away. Mesh both sides alike (in Gmsh, with `Periodic`)"
        )
    orientation = gaps.argmin(axis=0)
    inverse = tensor.inverse_orientations(cells.dimension)
    graph.partner[copies], graph.partner[originals] = originals, copies
    graph.orientation[copies], graph.orientation[originals] = orientation, inverse[orientation]
    # Mesh generators leave errors near 1e-11, which would leak mass through the join.
    if cells.warp is None:
        cells.nodes[nodes] = cells.nodes[np.take_along_axis(their_nodes, permutations[orientation], 1)] + shift


def _centres_and_normals(cells: Cells, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normals point outwards, and are as long as the faces are large."""
    corners = cells.nodes[cells.face_corners[faces]]
    centres, along = corners.mean(axis=1), corners[:, -1] - corners[:, 0]
    normals = along[:, ::-1] * [1, -1] if cells.dimension == 2 else np.cross(along, corners[:, 2] - corners[:, 1]) / 2
    # Elements are right-handed by now, so a face's number gives its sense.
    sides = faces % (2 * cells.dimension)
    return centres, normals * ((2 * (sides % 2) - 1) * (-1) ** (sides // 2))[:, None]


def _images(cells: Cells, faces: np.ndarray, others: np.ndarray, matrix: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Those of `faces` that the map brings one of `others` onto, back to back."""
    if not len(faces):
        return faces
    (centres, normals), (their_centres, their_normals) = (_centres_and_normals(cells, part) for part in (faces, others))
    moved = their_centres @ matrix.T + shift
    nearest = nearby.nearest(centres, moved)
    is_near = np.linalg.norm(centres - moved[nearest], axis=1) <= 10 * TOLERANCE * cells.shortest_edges(faces)
    return faces[is_near & ((normals * (their_normals[nearest] @ matrix.T)).sum(axis=1) < 0)]


def _without_noise(cells: Cells, faces: np.ndarray, shift: np.ndarray) -> np.ndarray:
    return np.where(np.abs(shift) < 1e-6 * cells.shortest_edges(faces).min(), 0, shift)


def _join_with_itself(cells: Cells, graph: Connectivity, name: str) -> None:
    """All faces of one shape and direction, and all that are their opposites, lie one translation apart."""
    what = f"the faces of the periodic boundary {name!r}"
    while len(faces := graph.open_faces(name)):
        centres, normals = _centres_and_normals(cells, faces)
        tolerance = TOLERANCE * np.linalg.norm(normals[0])
        alike, opposite = (np.linalg.norm(normals - sign * normals[0], axis=1) <= tolerance for sign in (1, -1))
        copies = faces[:0]
        if alike.sum() == opposite.sum():
            shift = _without_noise(cells, faces, centres[alike].mean(axis=0) - centres[opposite].mean(axis=0))
            copies = _images(cells, faces, faces, np.eye(cells.dimension), shift)
        if not len(copies):
            raise InputError(
                f"{cells.source}: {what} do not match by translations: {describe_face(cells, faces[0])} has no partner"
            )
        _join(cells, graph, copies, np.setdiff1d(faces, copies), shift, what)


def join_boundaries(cells: Cells, graph: Connectivity, first: str, second: str) -> None:
    for name in (first, second):
        if name not in graph.names:
            advice = suggestion(name, graph.boundaries)
            raise InputError(f"{cells.source}: mesh.periodic names {name!r}, which is no boundary. {advice}")
    if first == second:
        _join_with_itself(cells, graph, first)
        return
    originals, copies = graph.open_faces(first), graph.open_faces(second)
    what = f"the periodic boundaries {first!r} and {second!r}"
    if not len(originals) and not len(copies):
        return
    corners = cells.face_corners
    lows = [cells.nodes[corners[faces]].min(axis=(0, 1), initial=np.inf) for faces in (originals, copies)]
    shift = _without_noise(cells, copies if len(copies) else originals, lows[1] - lows[0])
    join_hanging(cells, graph, copies, originals, shift)
    join_hanging(cells, graph, graph.open_faces(first), graph.open_faces(second), -shift)
    originals, copies = graph.open_faces(first), graph.open_faces(second)
    if len(originals) != len(copies):
        raise InputError(f"{cells.source}: {what} do not match: they have {len(originals)} and {len(copies)} faces")
    if len(copies):
        _join(cells, graph, copies, originals, shift, what)


def join_as_the_file_says(cells: Cells, graph: Connectivity) -> None:
    """Apply the names periodic_N_l and periodic_N_r, and then what the file declares."""
    for first, second in cells.pairs:
        if first in graph.names and second in graph.names:
            join_boundaries(cells, graph, first, second)
    for name in graph.names:
        match = re.fullmatch(r"(periodic[_-].+[_-])([lL])", name, re.IGNORECASE)
        if match and (other := match[1] + {"l": "r", "L": "R"}[match[2]]) in graph.names:
            join_boundaries(cells, graph, name, other)
    corners = cells.face_corners if cells.links or cells.maps else np.empty(0)

    def join(copies: np.ndarray, shift: np.ndarray, is_translation: bool) -> None:
        if len(copies) and not is_translation:
            raise InputError(
                f"{cells.source}: the file joins {describe_face(cells, copies[0])} by a rotation or "
                "reflection, and only translations are supported. Set mesh.periodic = false to give these faces "
                "boundary conditions instead"
            )
        if len(copies):
            _join(cells, graph, copies, np.flatnonzero(graph.partner < 0), shift, "the file's periodic faces")

    for link in cells.links:
        unjoined = np.flatnonzero(graph.partner < 0)
        join(unjoined[np.isin(corners[unjoined], link.nodes).all(axis=1)], link.translation, link.is_translation)
    for item in cells.maps:
        is_translation = np.allclose(item.matrix, np.eye(cells.dimension), atol=1e-9)
        join(_mapped_faces(cells, graph, corners, item), item.shift, is_translation)


def _mapped_faces(cells: Cells, graph: Connectivity, corners: np.ndarray, item: PeriodicMap) -> np.ndarray:
    unjoined = np.flatnonzero(graph.partner < 0)
    if item.nodes is not None:
        return unjoined[np.isin(corners[unjoined], item.nodes).all(axis=1)]
    faces = graph.open_faces(UNNAMED)
    if item.bounds is not None:
        points, slack = cells.nodes[corners[faces]], 1e-6 * np.ptp(item.bounds, axis=0).max()
        faces = faces[np.all((points >= item.bounds[0] - slack) & (points <= item.bounds[1] + slack), axis=(1, 2))]
    return _images(cells, faces, unjoined, item.matrix, item.shift)
