"""Joining boundary faces that are translations of each other."""

import re

import numpy as np

from escodegen.errors import InputError, suggestion
from escodegen.mesh import nearby
from escodegen.mesh.cells import Cells, format_point
from escodegen.mesh.connectivity import Connectivity, describe_face
from escodegen.sbp import tensor

TOLERANCE = 1e-3
"""How far matching nodes may lie apart, as a fraction of their element's shortest edge."""


def _shortest_edges(cells: Cells, faces: np.ndarray) -> np.ndarray:
    dimension = cells.dimension
    corners = cells.nodes[cells.corners[faces // (2 * dimension)]]
    ends = corners[:, tensor.face_nodes(2, dimension)]
    return np.linalg.norm(ends[:, 1::2] - ends[:, ::2], axis=-1).min(axis=(1, 2))


def _face_nodes(cells: Cells, faces: np.ndarray) -> np.ndarray:
    elements, sides = np.divmod(faces, 2 * cells.dimension)
    return cells.elements[elements[:, None], tensor.face_nodes(cells.size, cells.dimension)[sides]]


def _join(
    cells: Cells,
    graph: Connectivity,
    copies: np.ndarray,
    candidates: np.ndarray,
    shift: np.ndarray,
    what: str,
) -> None:
    """Join each face of `copies` to the one of `candidates` that lies `shift` behind it."""
    nodes, their_nodes = _face_nodes(cells, copies), _face_nodes(cells, candidates)
    points = cells.nodes[nodes] - shift
    nearest = nearby.nearest(points.mean(axis=1), cells.nodes[their_nodes].mean(axis=1))
    originals, their_nodes = candidates[nearest], their_nodes[nearest]
    permutations = tensor.orientations(cells.size, cells.dimension)
    gaps = np.array([np.abs(cells.nodes[their_nodes[:, order]] - points).max(axis=(1, 2)) for order in permutations])
    misfit = gaps.min(axis=0) / _shortest_edges(cells, copies)
    misfit[originals == copies] = np.inf
    if not misfit.max() <= TOLERANCE:
        worst = int(np.argmax(misfit))
        raise InputError(
            f"{cells.source}: {what} do not match by a translation: {describe_face(cells, copies[worst])} has no "
            f"partner {format_point(-shift)} away. Mesh both sides alike, with Gmsh's `Periodic` command"
        )
    orientation = gaps.argmin(axis=0)
    inverse = np.array([(permutations == np.argsort(order)).all(axis=1).argmax() for order in permutations])
    graph.partner[copies], graph.partner[originals] = originals, copies
    graph.orientation[copies], graph.orientation[originals] = orientation, inverse[orientation]
    # Mesh generators leave errors near 1e-11, which would leak mass through the join.
    if cells.warp is None:
        cells.nodes[nodes] = cells.nodes[np.take_along_axis(their_nodes, permutations[orientation], 1)] + shift


def join_boundaries(cells: Cells, graph: Connectivity, first: str, second: str) -> None:
    for name in (first, second):
        if name not in graph.names:
            advice = suggestion(name, graph.boundaries)
            raise InputError(f"{cells.source}: mesh.periodic names {name!r}, which is no boundary. {advice}")
    originals, copies = graph.open_faces(first), graph.open_faces(second)
    what = f"the periodic boundaries {first!r} and {second!r}"
    if first == second or len(originals) != len(copies):
        raise InputError(f"{cells.source}: {what} do not match: they have {len(originals)} and {len(copies)} faces")
    if len(copies):
        corners = cells.face_corners
        lows = [cells.nodes[corners[faces]].min(axis=(0, 1)) for faces in (originals, copies)]
        shift = lows[1] - lows[0]
        shift[np.abs(shift) < 1e-6 * _shortest_edges(cells, copies).min()] = 0
        _join(cells, graph, copies, originals, shift, what)


def join_as_the_file_says(cells: Cells, graph: Connectivity) -> None:
    """Apply the names periodic_N_l and periodic_N_r, and then Gmsh's $Periodic."""
    for name in graph.names:
        match = re.fullmatch(r"(periodic[_-].+[_-])([lL])", name, re.IGNORECASE)
        if match and (other := match[1] + {"l": "r", "L": "R"}[match[2]]) in graph.names:
            join_boundaries(cells, graph, name, other)
    corners = cells.face_corners if cells.links else np.empty(0)
    for link in cells.links:
        unjoined = np.flatnonzero(graph.partner < 0)
        is_copy = np.isin(corners[unjoined], link.nodes).all(axis=1)
        if not is_copy.any():
            continue
        if not link.is_translation:
            raise InputError(
                f"{cells.source}: $Periodic joins {describe_face(cells, unjoined[is_copy][0])} by a rotation or "
                "reflection, and only translations are supported. Set mesh.periodic = false to give these faces "
                "boundary conditions instead"
            )
        _join(cells, graph, unjoined[is_copy], unjoined, link.translation, "the faces in $Periodic")
