"""Which face meets which, and in what orientation."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh import geometry
from escodegen.mesh.cells import Cells, format_point
from escodegen.sbp import interpolation_matrix, lobatto, tensor

UNNAMED = "default"


@dataclass
class Connectivity:
    """The arrays run over faces, numbered element × faces of an element + face."""

    partner: np.ndarray
    """The face across; −1 on a boundary. A large face has one of the small ones that hang on it."""
    orientation: np.ndarray
    """A row of `tensor.orientations`."""
    group: np.ndarray
    """The index in `names`, for a face that has no partner or only a periodic one; otherwise −1."""
    names: list[str]
    is_plate: np.ndarray
    """Whether a face is one side of a thin plate."""
    halves: np.ndarray
    """(face, axis of its partner's face): the half that a small face lies on, −1 or 1, and 0 where it spans it all."""
    inside: dict[str, int] = field(default_factory=dict)
    """How many faces of a group join two elements."""
    plates: dict[str, int] = field(default_factory=dict)
    """How many such faces were parted instead, into a wall on each side."""

    @property
    def small_faces(self) -> np.ndarray:
        return np.flatnonzero(self.halves.any(axis=1) & (self.partner >= 0))

    @property
    def is_hanging(self) -> np.ndarray:
        """Whether a face is small or large."""
        result, small = np.zeros(len(self.partner), bool), self.small_faces
        result[small] = result[self.partner[small]] = True
        return result

    @property
    def covered_faces(self) -> np.ndarray:
        """Those that lie wholly on their partner: all that have one, but the large."""
        return np.setdiff1d(np.flatnonzero(self.partner >= 0), self.partner[self.small_faces])

    @property
    def periodic_faces(self) -> np.ndarray:
        """But for large ones."""
        return np.setdiff1d(np.flatnonzero((self.group >= 0) & (self.partner >= 0)), self.partner[self.small_faces])

    def shared_corners(self, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(face, corner): the partner's corner in the direction of each, and whether the two are one point."""
        axes = self.halves.shape[1]
        theirs = tensor.orientations(2, axes + 1)[self.orientation[faces]]
        ends = 2 * np.stack(np.unravel_index(theirs, (2,) * axes), axis=-1) - 1
        return theirs, np.all(ends * self.halves[faces, None] >= 0, axis=-1)

    def open_faces(self, name: str) -> np.ndarray:
        return np.flatnonzero((self.group == self.names.index(name)) & (self.partner < 0))

    @property
    def boundaries(self) -> dict[str, np.ndarray]:
        """The faces that need a condition, by name."""
        return {name: faces for name in self.names if len(faces := self.open_faces(name))}


def _volumes(cells: Cells, elements: np.ndarray) -> np.ndarray:
    operator, dimension = lobatto(2 * cells.size), cells.dimension
    volumes = np.empty(len(elements))
    for part in geometry.chunks(len(elements), operator.size**dimension):
        points = geometry.coordinates(cells, elements[part], operator.nodes)
        slopes = np.array([tensor.along(operator.derivative, points, axis - dimension) for axis in range(dimension)])
        jacobians = np.linalg.det(np.moveaxis(slopes, (0, 1), (-2, -1))).reshape(points.shape[1], -1)
        volumes[part] = jacobians @ operator.product_weights(dimension)
    return volumes


def make_right_handed(cells: Cells) -> int:
    """Reverse the first axis of each left-handed element, and count them."""
    corners = cells.positions(cells.corners)
    signs = np.indices((2,) * cells.dimension).reshape(cells.dimension, -1) * 2.0 - 1
    is_left = np.linalg.det(signs @ (corners - corners[:, :1])) < 0
    if cells.size > 2:
        # A thin, curved cell's corners can mislead. Where its tangents at the first disagree, its volume decides.
        strides, line = cells.size ** np.arange(cells.dimension)[::-1], lobatto(cells.size - 1)
        edges = cells.positions(cells.elements[:, np.outer(strides, range(cells.size))])
        slope = line.derivative[0] @ interpolation_matrix(np.linspace(-1, 1, cells.size), line.nodes)
        doubtful = np.flatnonzero((np.linalg.det(slope @ (edges - edges[:, :, :1])) < 0) != is_left)
        is_left[doubtful] = _volumes(cells, doubtful) < 0
    grid = cells.elements.reshape(len(corners), cells.size, -1).copy()
    grid[is_left] = grid[is_left, ::-1]
    cells.elements = grid.reshape(len(corners), -1)
    return int(is_left.sum())


def _identities(corners: np.ndarray) -> np.ndarray:
    """Numbers from 0 that are equal where rows hold the same nodes."""
    keys = np.sort(corners, axis=1)
    order = np.lexsort(keys.T)
    is_new = np.any(keys[order[1:]] != keys[order[:-1]], axis=1)
    result = np.empty(len(keys), dtype=np.int64)
    result[order] = np.concatenate([[0], np.cumsum(is_new)])
    return result


def describe_face(cells: Cells, face: int) -> str:
    centre = cells.positions(cells.face_corners[face]).mean(axis=0)
    return f"the face of element {cells.numbers[face // (2 * cells.dimension)]} at {format_point(centre)}"


def connect(cells: Cells, chosen: Collection[str] = (), walls: Collection[str] = ()) -> Connectivity:
    """Join the faces that share their corner nodes, unless they are in one of the `walls`, and name the others.

    A face in several groups goes to the one that is `chosen`, and otherwise to the smallest.
    """
    corners = cells.face_corners
    count = len(corners)
    identities = _identities(np.concatenate([corners, *cells.named_faces.values()]))
    own = identities[:count]
    uses = np.bincount(own, minlength=identities.max() + 1)
    if uses.max() > 2:
        place = describe_face(cells, int(np.argmax(uses[own] > 2)))
        raise InputError(f"{cells.source}: more than two elements share {place}; some are duplicates or overlap")

    order = np.argsort(own, kind="stable")
    is_pair = own[order[1:]] == own[order[:-1]]
    first, second = order[:-1][is_pair], order[1:][is_pair]
    partner = np.full(count, -1)
    partner[first], partner[second] = second, first

    orientation = np.where(partner < 0, 0, -1).astype(np.int8)
    theirs = corners[partner]
    for number, permutation in enumerate(tensor.orientations(2, cells.dimension)):
        orientation[(orientation < 0) & np.all(theirs[:, permutation] == corners, axis=1)] = number
    if orientation.min() < 0:
        place = describe_face(cells, int(np.argmin(orientation)))
        raise InputError(f"{cells.source}: {place} is twisted: its neighbour joins the same corners by other edges")

    names = list(dict.fromkeys([*cells.named_faces, UNNAMED]))
    group_of = np.full(len(uses), -1, dtype=np.int32)
    ends = np.cumsum([count, *map(len, cells.named_faces.values())])
    groups = {name: np.unique(identities[a:b]) for name, a, b in zip(cells.named_faces, ends, ends[1:], strict=False)}
    is_chosen = np.array([name in chosen for name in names] + [False])
    inside: dict[str, int] = {}
    plates: dict[str, int] = {}
    for name in sorted(groups, key=lambda name: (name in chosen, -len(groups[name]))):
        listed = groups[name]
        if within := int(np.sum(uses[listed] == 2)):
            (plates if name in walls else inside)[name] = within
        listed = listed[(uses[listed] == 1) | ((uses[listed] == 2) & (name in walls))]
        if len(clashes := listed[is_chosen[group_of[listed]]]):
            place = describe_face(cells, int(np.argmax(own == clashes[0])))
            both = f"{names[group_of[clashes[0]]]!r} and {name!r}"
            raise InputError(f"{cells.source}: {place} belongs to both {both}; give only one of them a condition")
        group_of[listed] = names.index(name)
    is_named = group_of[own] >= 0
    is_plate = is_named & (partner >= 0)
    partner[is_named], orientation[is_named] = -1, 0
    group = np.where(partner >= 0, -1, np.where(is_named, group_of[own], names.index(UNNAMED)))
    halves = np.zeros((count, cells.dimension - 1), np.int8)
    return Connectivity(partner, orientation, group.astype(np.int32), names, is_plate, halves, inside, plates)
