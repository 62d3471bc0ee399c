"""The shape of a mesh's boundary: where its faces meet, and by how much they turn there."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from escodegen.mesh import geometry
from escodegen.mesh.mesh import Mesh
from escodegen.sbp import interpolation_matrix, lobatto, tensor

SHARP_DEGREES = 30.0
_LEAST_TURN = np.radians(0.05)
_LEAST_FACETS = 8


def walls_among(types: Mapping[str, str]) -> list[str]:
    return [name for name, kind in types.items() if kind in ("wall", "slip")]


def sharp_joints(mesh: Mesh, types: Mapping[str, str], degrees: float) -> np.ndarray:
    """(joint, end) → node, for the walls' convex ones. A periodic image counts as one more."""
    skin = skin_of(mesh, walls_among(types))
    is_sharp = skin.mirrored_turns(mesh, [name for name in types if types[name] == "slip"]) > np.radians(degrees)
    nodes = skin.corners[skin.joints[is_sharp][..., None], skin.joint_corners[is_sharp]]
    return np.unique(np.sort(nodes.reshape(-1, nodes.shape[-1]), axis=1), axis=0)


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A label for each of `count` things, of which each `first` belongs with its `second`."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    links = sparse.coo_array((np.ones(first.size, bool), (first.ravel(), second.ravel())), (count, count))
    return connected_components(links, directed=False)[1]


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def periodic_vertices(mesh: Mesh) -> np.ndarray:
    """A label for each node, which its periodic images share."""
    graph = mesh.graph
    faces = graph.periodic_faces
    if not len(faces):
        return np.arange(len(mesh.cells.nodes))
    corners, (turns, is_shared) = mesh.cells.face_corners, graph.shared_corners(faces)
    theirs = np.take_along_axis(corners[graph.partner[faces]], turns, 1)
    return components(len(mesh.cells.nodes), corners[faces][is_shared], theirs[is_shared])


@dataclass(frozen=True)
class Skin:
    """Some boundary faces. A *joint* is where two of them meet: a vertex in 2D, and an edge in 3D."""

    faces: np.ndarray
    corners: np.ndarray
    """(face, corner) → node."""
    labels: np.ndarray
    """The same, with periodic images alike."""
    points: np.ndarray
    normals: np.ndarray
    """(face, corner, axis), out of the fluid."""
    is_straight: np.ndarray
    joints: np.ndarray
    """(joint, side) → face."""
    joint_corners: np.ndarray
    """(joint, side, end) → that face's corner."""

    @classmethod
    def of(cls, mesh: Mesh, faces: np.ndarray) -> "Skin":
        cells, dimension, size = mesh.cells, mesh.dimension, max(mesh.cells.size, 4 if mesh.cells.warp else 0)
        elements, sides = np.divmod(faces, 2 * dimension)
        of_face, rows = tensor.face_nodes(2, dimension)[sides], np.arange(len(faces))[:, None]
        corners = cells.corners[elements[:, None], of_face]
        nodes = geometry.coordinates(cells, elements, lobatto(size - 1).nodes)
        ends = interpolation_matrix(lobatto(size - 1).nodes, np.array([-1.0, 1.0]))
        slopes = [tensor.along(lobatto(size - 1).derivative, nodes, axis - dimension) for axis in range(dimension)]
        tangents = np.array(
            [tensor.along_each(ends, part, dimension).reshape(dimension, len(faces), 2**dimension) for part in slopes]
        )
        tangents = tangents.transpose(2, 3, 0, 1)[rows, of_face]
        turned = np.take_along_axis(
            tangents, ((sides[:, None] // 2 + np.arange(1, dimension)) % dimension)[:, None, :, None], 2
        )
        across = np.cross(turned[:, :, 0], turned[:, :, 1]) if dimension == 3 else turned[:, :, 0, ::-1] * [1, -1]
        outward = np.einsum("fck,fck->f", across, tangents[rows[:, 0], :, sides // 2]) * (2 * (sides % 2) - 1)
        normals, points = unit(across * np.sign(outward)[:, None, None]), cells.positions(corners)
        edges = tensor.face_nodes(2, dimension - 1)
        chords = unit(points[:, edges[1::2]] - points[:, edges[::2]])
        slants = [np.abs((chords * normals[:, edges[end::2]]).sum(axis=-1)) for end in (0, 1)]
        is_straight = np.max(slants, axis=(0, 2, 3)) < 1e-6
        labels = periodic_vertices(mesh)[corners]
        return cls(faces, corners, labels, points, normals, is_straight, *_joints(corners, labels, edges))

    def rejoined(self, mesh: Mesh, ends: np.ndarray) -> "Skin":
        """In 2D, with the two halves of each straight face that was split as one again, between its `ends`."""
        is_first = (ends == self.corners)[np.arange(len(ends)), ends.argmin(axis=1)]
        kept = is_first | ~self.is_straight
        corners = np.where(self.is_straight[:, None], ends, self.corners)[kept]
        labels, points = periodic_vertices(mesh)[corners], mesh.cells.nodes[corners]
        joints = _joints(corners, labels, tensor.face_nodes(2, 1))
        return Skin(self.faces[kept], corners, labels, points, self.normals[kept], self.is_straight[kept], *joints)

    @property
    def turns(self) -> np.ndarray:
        """The angle at each joint: positive where the body is convex."""
        normals = self.normals[self.joints[..., None], self.joint_corners].mean(axis=2)
        places = self.points[self.joints[..., None], self.joint_corners].mean(axis=2)
        away = self.points[self.joints].mean(axis=2) - places
        angle = 2 * np.arctan2(*(np.linalg.norm(normals[:, 0] + sign * normals[:, 1], axis=-1) for sign in (-1, 1)))
        # At a cusp or the edge of a plate, each face lies in the other's plane.
        is_convex = ((away[:, ::-1] * normals).sum(axis=(1, 2)) > 0) | (angle > np.radians(175))
        return np.where(is_convex, angle, -angle)

    def mirrored_turns(self, mesh: Mesh, slipping: Collection[str]) -> np.ndarray:
        """Where a wall ends on a plane of symmetry, which is one of `slipping`, it turns into its mirror image."""
        groups, turns = mesh.graph.group[self.faces[self.joints]], self.turns
        slips = np.isin(groups, [number for number, name in enumerate(mesh.graph.names) if name in slipping])
        # Two faces that slip, and lie in one plane, are no corner.
        is_possible = (groups[:, 0] != groups[:, 1]) & (turns < np.where(slips.all(axis=1), -_LEAST_TURN, _LEAST_TURN))
        joints, sides = np.nonzero(is_possible[:, None] & slips & self.is_straight[self.joints])
        faces, outer = self.joints[joints, sides], self.points.reshape(-1, mesh.dimension)
        is_mirror = [
            ((outer - self.points[face, 0]) @ self.normals[face, 0]).max() < 1e-6 * mesh.extent for face in faces
        ]
        turns[joints[is_mirror]] = np.pi + 2 * turns[joints[is_mirror]]
        return turns

    @property
    def is_faceted(self) -> bool:
        """Whether straight faces turn gently in many directions, as a curve's polygon does."""
        turns = np.abs(self.turns)
        is_gentle = (
            (turns > _LEAST_TURN) & (turns < np.radians(SHARP_DEGREES + 1)) & self.is_straight[self.joints].all(axis=1)
        )
        directions = self.normals[self.joints[is_gentle, 0]].mean(axis=1)
        return len(np.unique(np.round(directions / _LEAST_TURN).astype(int), axis=0)) >= _LEAST_FACETS


def _joints(corners: np.ndarray, labels: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where just two faces meet, by their own nodes or else periodically. The two sides of a plate meet only at
    its rim.
    """
    count, found, is_free = len(edges), [], np.ones(len(corners) * len(edges), bool)
    for names in (corners, labels):
        keys = np.sort(names[:, edges], axis=-1).reshape(-1, edges.shape[1])
        slots = np.flatnonzero(is_free)
        _, which, uses = np.unique(keys[slots], axis=0, return_inverse=True, return_counts=True)
        order = np.argsort(which.ravel(), kind="stable")
        pairs = slots[order[uses[which.ravel()[order]] == 2]].reshape(-1, 2)
        is_free[slots[uses[which.ravel()] > 1]] = False
        places = edges[pairs % count]
        ends = names[(pairs // count)[..., None], places]
        is_reversed = ends[:, 0, 0] != ends[:, 1, 0]
        places[is_reversed, 1] = places[is_reversed, 1, ::-1]
        found.append((pairs // count, places))
    return np.concatenate([part[0] for part in found]), np.concatenate([part[1] for part in found])


def skin_of(mesh: Mesh, names: Collection[str]) -> Skin:
    boundaries = mesh.graph.boundaries
    return Skin.of(
        mesh, np.concatenate([np.zeros(0, int), *(boundaries[name] for name in names if name in boundaries)])
    )
