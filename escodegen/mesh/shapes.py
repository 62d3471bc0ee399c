"""The shapes that a file's cells may have, and the polynomial that maps each."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

_TRIANGLE, _SQUARE = [(0, 0), (1, 0), (0, 1)], [(0, 0), (1, 0), (1, 1), (0, 1)]
CORNERS = {
    "points": np.zeros((1, 0), int),
    "lines": np.array([(0,), (1,)]),
    "triangles": np.array(_TRIANGLE),
    "quadrilaterals": np.array(_SQUARE),
    "tetrahedra": np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]),
    "pyramids": np.array([*((*corner, 0) for corner in _SQUARE), (0, 0, 1)]),
    "prisms": np.array([(*corner, top) for top in (0, 1) for corner in _TRIANGLE]),
    "hexahedra": np.array([(*corner, top) for top in (0, 1) for corner in _SQUARE]),
}
"""In the order that all the formats share."""
TENSOR = {2: "quadrilaterals", 3: "hexahedra"}
SIMPLEX_AXES = {"triangles": 2, "tetrahedra": 3, "prisms": 2}


def corner_lists(text: str) -> list[list[int]]:
    """[[0, 1], [1, 2]] from "01 12"."""
    return [[int(digit) for digit in word] for word in text.split()]


SIDES = {
    "triangles": corner_lists("01 12 20"),
    "quadrilaterals": corner_lists("01 12 23 30"),
    "tetrahedra": corner_lists("021 013 123 203"),
    "prisms": corner_lists("0143 1254 2035 021 345"),
    "hexahedra": corner_lists("0321 0154 1265 2376 0473 4567"),
}
"""As CGNS numbers them."""


def full_lattice(shape: str, order: int) -> np.ndarray:
    """(node, axis) in tensor order. These are also the powers in the shape's complete polynomial."""
    places = np.array(list(itertools.product(range(order + 1), repeat=CORNERS[shape].shape[1])))
    return places[places[:, : SIMPLEX_AXES.get(shape, 0)].sum(axis=1) <= order]


@dataclass(frozen=True, eq=False)
class Kind:
    shape: str
    order: int
    places: np.ndarray
    """(node, axis): whole numbers from 0 to `order`, in the file's order of nodes."""

    @classmethod
    def linear(cls, shape: str) -> "Kind":
        return cls(shape, 1, CORNERS[shape])

    @classmethod
    def quadratic(cls, shape: str, middles: str) -> "Kind":
        """After the corners comes a node amid each list of corners in `middles`."""
        corners = CORNERS[shape]
        added = [2 * corners[listed].sum(axis=0) // len(listed) for listed in corner_lists(middles)]
        return cls(shape, 2, np.vstack([2 * corners, *added]))

    @classmethod
    def tensor(cls, dimension: int, order: int) -> "Kind":
        return cls(TENSOR[dimension], order, full_lattice(TENSOR[dimension], order))

    @property
    def dimension(self) -> int:
        return self.places.shape[1]

    @property
    def corners(self) -> np.ndarray:
        """Which nodes are the shape's `CORNERS`."""
        return np.all(self.places == self.order * CORNERS[self.shape][:, None], axis=2).argmax(axis=1)

    @property
    def powers(self) -> np.ndarray:
        """With nodes on its edges alone, a cell lacks the terms that are quadratic along two directions."""
        powers, joined = full_lattice(self.shape, self.order), SIMPLEX_AXES.get(self.shape, 1)
        if len(powers) == len(self.places):
            return powers
        degrees = np.column_stack([powers[:, :joined].sum(axis=1), powers[:, joined:]])
        return powers[np.sum(degrees == 2, axis=1) <= 1]

    def interpolation(self, points: np.ndarray) -> np.ndarray:
        """(point, node), for `points` (point, axis) of the shape whose corners are `CORNERS`."""
        powers = self.powers

        def basis(at: np.ndarray) -> np.ndarray:
            values = legvander(2 * at - 1, self.order)
            return np.prod([values[:, axis, powers[:, axis]] for axis in range(self.dimension)], axis=0)

        matrix = np.linalg.solve(basis(self.places / self.order).T, basis(points).T).T
        return np.where(np.abs(matrix) < 1e-13, 0, matrix)


class Block(NamedTuple):
    kind: Kind
    nodes: np.ndarray
    """(element, place) → node."""
    numbers: np.ndarray
    """The file's number for each element."""

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, self.kind.corners]
