"""Which face meets which, and in what orientation."""

from dataclasses import dataclass

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.cells import Cells, format_point
from escodegen.sbp import tensor

UNNAMED = "default"


@dataclass
class Connectivity:
    """The arrays run over faces, numbered element × faces of an element + face."""

    partner: np.ndarray
    """The face across; −1 on a boundary."""
    orientation: np.ndarray
    """A row of `tensor.orientations`."""
    group: np.ndarray
    """The index in `names`, for a face that has no partner or only a periodic one; otherwise −1."""
    names: list[str]

    def open_faces(self, name: str) -> np.ndarray:
        return np.flatnonzero((self.group == self.names.index(name)) & (self.partner < 0))

    @property
    def boundaries(self) -> dict[str, np.ndarray]:
        """The faces that need a condition, by name."""
        return {name: faces for name in self.names if len(faces := self.open_faces(name))}


def make_right_handed(cells: Cells) -> int:
    """Reverse the first axis of each left-handed element, and count them."""
    corners = cells.positions(cells.corners)
    signs = np.indices((2,) * cells.dimension).reshape(cells.dimension, -1) * 2.0 - 1
    is_left = np.linalg.det(signs @ (corners - corners[:, :1])) < 0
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


def connect(cells: Cells) -> Connectivity:
    """Join the faces that share their corner nodes, and name the others."""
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
    start = count
    for number, faces in enumerate(cells.named_faces.values()):
        listed = identities[start : start + len(faces)]
        start += len(faces)
        clashes = listed[(group_of[listed] >= 0) & (uses[listed] == 1)]
        if len(clashes):
            place = describe_face(cells, int(np.argmax(own == clashes[0])))
            both = f"{names[group_of[clashes[0]]]!r} and {names[number]!r}"
            raise InputError(f"{cells.source}: {place} belongs to both {both}; give each face one physical group")
        group_of[listed] = number
    group = np.where(partner >= 0, -1, np.where(group_of[own] < 0, names.index(UNNAMED), group_of[own]))
    return Connectivity(partner, orientation, group.astype(np.int32), names)
