"""Halving some cells, each along any of its axes. Faces then hang, two to one."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from escodegen.mesh.cells import Cells
from escodegen.mesh.connectivity import Connectivity
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.walls import components
from escodegen.sbp import halving_matrices, tensor


class _Contacts:
    """Each face that lies wholly on another. Arrays are (contact, axis of that face)."""

    def __init__(self, mesh: Mesh) -> None:
        graph, dimension = mesh.graph, mesh.dimension
        self.faces = graph.covered_faces
        self.orientations = graph.orientation[self.faces]
        self.across, self.senses = (table[self.orientations] for table in tensor.oriented_axes(dimension))
        self.halves = np.take_along_axis(graph.halves[self.faces], self.across, axis=1).astype(int)
        (own, self.sides), (other, self.other_sides) = (
            np.divmod(faces, 2 * dimension) for faces in (self.faces, graph.partner[self.faces])
        )
        axes = tensor.face_axes(dimension)
        self.ours = own[:, None], axes[self.sides]
        self.theirs = other[:, None], np.take_along_axis(axes[self.other_sides], self.across, axis=1)
        """Both index an array (element, axis)."""


def marks_at(mesh: Mesh, places: Sequence[int]) -> np.ndarray:
    marks = np.zeros((mesh.element_count, mesh.dimension), bool)
    marks.flat[list(places)] = True
    return marks


def balanced(mesh: Mesh, marks: np.ndarray) -> np.ndarray:
    """`marks` (element, axis) and those that must follow, so that a face still lies on one at most twice as long."""
    contacts, marks, count = _Contacts(mesh), marks.copy(), -1
    while count != (count := int(marks.sum())):
        finer = np.abs(contacts.halves) + marks[contacts.ours] - marks[contacts.theirs]
        # Neither of two faces would hold the other, if each were the finer along one axis.
        is_crossed = (finer < 0) & (finer > 0).any(axis=1, keepdims=True)
        for (elements, axes), is_needed in ((contacts.theirs, finer > 1), (contacts.ours, is_crossed)):
            marks[np.broadcast_to(elements, axes.shape)[is_needed], axes[is_needed]] = True
    return marks


@dataclass(frozen=True)
class Children:
    """The cells of the new mesh, which take their parents' places in its order."""

    parents: np.ndarray
    halves: np.ndarray
    """(child, axis): the half of its parent that it is, −1 or 1, and 0 where it spans it all."""
    at_corners: np.ndarray
    """(parent, corner) → child."""

    @classmethod
    def of(cls, marks: np.ndarray) -> "Children":
        dimension = marks.shape[1]
        corners = np.indices((2,) * dimension).reshape(dimension, -1).T
        is_new = np.all(corners <= marks[:, None], axis=2)
        parents, own = np.nonzero(is_new)
        numbers = np.cumsum(is_new).reshape(is_new.shape) - 1
        same = (corners * marks[:, None]) @ 2 ** np.arange(dimension)[::-1]
        return cls(parents, (2 * corners[own] - 1) * marks[parents], np.take_along_axis(numbers, same, axis=1))

    def values(self, nodal: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The parents' polynomials (component, element, n, n[, n]), on `nodes`, at the children's."""
        result = nodal[:, self.parents]
        for axis, halves in enumerate(self.halves.T, 2):
            for half in (-1, 1):
                part = result[:, halves == half]
                # Far from the origin, differences keep digits that the values would lose.
                first = part.take([0], axis)
                result[:, halves == half] = first + tensor.along(halving_matrices(nodes)[half], part - first, axis)
        return result

    def face_at(self, places: tuple[np.ndarray, np.ndarray], sides: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """The child's face that is towards `signs` on a side of its parent. `places` are those of `_Contacts`."""
        (elements, axes), last = places, self.halves.shape[1] - 1
        corners = ((signs > 0) << (last - axes)).sum(axis=1) + ((sides % 2) << (last - sides // 2))
        return self.at_corners[elements[:, 0], corners] * 2 * (last + 1) + sides


def _inherited(mesh: Mesh, children: Children) -> Connectivity:
    """With the parents' names, and with only the children of one parent joined."""
    old, dimension, count = mesh.graph, mesh.dimension, 2 * mesh.dimension
    sides, halves = np.arange(count), children.halves.repeat(2, axis=1)
    is_inner = halves == 1 - 2 * (sides % 2)
    own = ((children.halves > 0) @ 2 ** np.arange(dimension)[::-1])[:, None]
    siblings = children.at_corners[children.parents[:, None], own ^ (1 << (dimension - 1 - sides // 2))]
    faces = children.parents[:, None] * count + sides
    return replace(
        old,
        partner=np.where(is_inner, siblings * count + (sides ^ 1), -1).ravel(),
        orientation=np.zeros(faces.size, np.int8),
        group=np.where(is_inner, -1, old.group[faces]).ravel().astype(np.int32),
        is_plate=(old.is_plate[faces] & ~is_inner).ravel(),
        halves=np.zeros((faces.size, dimension - 1), np.int8),
    )


def _connected(mesh: Mesh, marks: np.ndarray, children: Children) -> Connectivity:
    graph, at, dimension = _inherited(mesh, children), _Contacts(mesh), mesh.dimension
    # Lengths and middles are in the coordinates of the old partner's face.
    old_length, old_middle = 0.5 ** np.abs(at.halves), at.halves / 2
    lengths = old_length / (1 + marks[at.ours]), 1 / (1 + marks[at.theirs])
    for quarter in 2 * np.indices((2,) * (dimension - 1)).reshape(dimension - 1, -1).T - 1:
        spot = old_middle + at.senses * quarter * old_length / 2
        ours, theirs = children.face_at(at.ours, at.sides, quarter), children.face_at(at.theirs, at.other_sides, spot)
        apart = np.where(marks[at.ours], spot, old_middle) - marks[at.theirs] * np.sign(spot) / 2
        halves = np.sign(apart) * (lengths[0] != lengths[1])
        in_theirs = np.take_along_axis(halves, np.argsort(at.across, axis=1), axis=1)
        inverse = tensor.inverse_orientations(dimension)[at.orientations]
        for own, other, orientations, parts, is_covered in (
            (ours, theirs, at.orientations, in_theirs, lengths[0] <= lengths[1]),
            (theirs, ours, inverse, -at.senses * halves, lengths[1] <= lengths[0]),
        ):
            graph.partner[own], graph.orientation[own] = other, orientations
            graph.halves[own] = parts * is_covered.all(axis=1, keepdims=True)
    return graph


def _cells(old: Cells, children: Children, graph: Connectivity) -> Cells:
    """Neighbours share their nodes, and so see the very same face."""
    dimension, size, is_new = old.dimension, old.size, np.abs(children.halves).max(axis=1) > 0
    new = replace(children, parents=np.arange(is_new.sum()), halves=children.halves[is_new])
    elements = old.elements[children.parents]
    given, shape = elements[is_new], (size,) * dimension
    points = np.moveaxis(old.nodes[given], -1, 0).reshape(dimension, -1, *shape)
    points = new.values(points, np.linspace(-1, 1, size)).reshape(dimension, -1).T
    elements[is_new] = len(old.nodes) + np.arange(len(points)).reshape(given.shape)
    cells = replace(old, nodes=np.concatenate([old.nodes, points]), elements=elements)

    ends = np.indices((2,) * dimension).reshape(dimension, -1).T
    is_kept = ((2 * ends - 1) * new.halves[:, None]).min(axis=2) >= 0
    links = [(cells.corners[is_new][is_kept], replace(old, elements=given).corners[is_kept])]
    faces = graph.covered_faces
    faces = faces[(graph.group[faces] < 0) & is_new[np.array([faces, graph.partner[faces]]) // (2 * dimension)].any(0)]
    corners, (theirs, is_shared) = cells.face_corners, graph.shared_corners(faces)
    links.append((corners[faces][is_shared], np.take_along_axis(corners[graph.partner[faces]], theirs, 1)[is_shared]))
    faces = faces[is_shared.all(axis=1)]
    turned = tensor.orientations(size, dimension)[graph.orientation[faces]]
    links.append((cells.face_nodes(faces), np.take_along_axis(cells.face_nodes(graph.partner[faces]), turned, 1)))

    labels = components(
        len(cells.nodes), *(np.concatenate([part.ravel() for part in side]) for side in zip(*links, strict=True))
    )
    used, elements = np.unique(np.unique(labels, return_index=True)[1][labels[elements]], return_inverse=True)
    cells = replace(cells, nodes=cells.nodes[used], elements=elements, numbers=old.numbers[children.parents])
    corners = cells.face_corners
    named = {name: corners[graph.group == graph.names.index(name)] for name in old.named_faces}
    return replace(cells, named_faces=named, links=[], maps=[], parents=(), has_hanging_faces=bool(graph.halves.any()))


def digest_after(digest: str, splits: Iterable[Sequence[int]]) -> str:
    """Of a mesh that is halved at each of these places in turn."""
    for places in splits:
        digest = hashlib.sha256(digest.encode() + np.array(places, "<i8").tobytes()).hexdigest()
    return digest


def halved(mesh: Mesh, marks: np.ndarray) -> Mesh:
    """`marks` (element, axis) must be `balanced`. Its cells are `Children.of` them, with their parents' shape."""
    children = Children.of(marks)
    graph = _connected(mesh, marks, children)
    lineage = digest_after(mesh.digest, [np.flatnonzero(marks).tolist()])
    return Mesh(_cells(mesh.cells, children, graph), graph, mesh.reoriented, lineage)
