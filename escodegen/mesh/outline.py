"""What every rank must know of the whole mesh's faces."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from escodegen.mesh.mesh import Mesh
from escodegen.mesh.walls import SHARP_DEGREES, sharp_joints, skin_of, walls_among


@dataclass(frozen=True)
class Join:
    names: tuple[str, str]
    count: int
    """Of pairs of faces."""
    shift: np.ndarray
    """From the first to the second."""


@dataclass(frozen=True)
class Outline:
    boundaries: dict[str, int]
    """The faces that need a condition."""
    inside: dict[str, int]
    """A group's faces that lie inside the fluid, and were left open to it."""
    plates: dict[str, int]
    """Those that became a wall on both sides, each counted once."""
    joins: list[Join]
    extent: float
    split: str
    unused_names: dict[str, str]
    remarks: list[str]
    digests: dict[str, str]
    """Of the faces that have each name, and of what they are joined to."""
    faceted: list[str]
    """The walls that look like the polygons of curves."""
    sharp_elements: np.ndarray
    """Those that touch a wall's sharp convex corner or edge."""


def _joins(mesh: Mesh) -> list[Join]:
    cells, graph, faces = mesh.cells, mesh.graph, mesh.graph.periodic_faces
    if not len(faces):
        return []
    corners, partners, (turns, is_shared) = cells.face_corners, graph.partner[faces], graph.shared_corners(faces)
    apart = cells.positions(np.take_along_axis(corners[partners], turns, 1)) - cells.positions(corners[faces])
    shifts, is_small = apart.mean(axis=1, where=is_shared[..., None]), ~is_shared.all(axis=1)
    groups = graph.group[np.column_stack([faces, partners])]
    shifts, groups = np.vstack([shifts, -shifts[is_small]]), np.vstack([groups, groups[is_small, ::-1]])
    steps = np.round(shifts / (1e-4 * mesh.extent)).astype(int)
    # Each pair once: from the face that lies behind, along the first axis on which they differ.
    is_first = steps[np.arange(len(steps)), np.argmax(steps != 0, axis=1)] > 0
    found = np.unique(np.hstack([groups, steps])[is_first], axis=0, return_index=True, return_counts=True)
    return [
        Join((graph.names[key[0]], graph.names[key[1]]), int(count), np.where(key[2:], shifts[is_first][first], 0.0))
        for key, first, count in zip(*found, strict=True)
    ]


def outline_of(mesh: Mesh, types: Mapping[str, str] | None = None) -> Outline:
    """`types` are those of the boundaries' conditions."""
    cells, graph, joins = mesh.cells, mesh.graph, _joins(mesh)
    counts = {name: len(faces) for name, faces in graph.boundaries.items()}
    digests = {}
    for group in np.unique(graph.group[graph.group >= 0]):
        own = np.flatnonzero(graph.group == group)
        digests[graph.names[group]] = hashlib.sha256(np.array([own, graph.partner[own]], "<i8").data).hexdigest()[:16]
    found = cells.split, mesh.unused_names, cells.remarks, digests
    own_walls = [name for name in walls_among(types or {}) if name in counts]
    faceted = [name for name in own_walls if skin_of(mesh, [name]).is_faceted]
    sharp = sharp_joints(mesh, types or {}, SHARP_DEGREES) if own_walls else np.zeros(0)
    touching = np.flatnonzero(np.isin(cells.corners, sharp).any(axis=1)) if len(sharp) else np.zeros(0, int)
    return Outline(counts, graph.inside, graph.plates, joins, mesh.extent, *found, faceted, touching)
