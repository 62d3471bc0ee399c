"""Gmsh's element types, and the order of their nodes (Gmsh reference manual, "Node ordering")."""

import itertools
from collections.abc import Callable
from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np


class ElementType(NamedTuple):
    shape: str
    dimension: int
    order: int
    node_count: int


# Each family's numbers by order, and its nodes at a given order.
_FAMILIES: dict[tuple[str, int], tuple[tuple[int, ...], Callable[[int], int]]] = {
    ("lines", 1): ((1, 8, 26, 27, 28, 62, 63, 64, 65, 66), lambda order: order + 1),
    ("quadrilaterals", 2): ((3, 10, 36, 37, 38, 47, 48, 49, 50, 51), lambda order: (order + 1) ** 2),
    ("hexahedra", 3): ((5, 12, 92, 93, 94, 95, 96, 97, 98), lambda order: (order + 1) ** 3),
    ("triangles", 2): ((2, 9, 21, 23, 25, 42, 43, 44, 45, 46), lambda order: comb(order + 2, 2)),
    ("tetrahedra", 3): ((4, 11, 29, 30, 31, 71, 72, 73, 74, 75), lambda order: comb(order + 3, 3)),
    ("prisms", 3): ((6, 13, 90, 91, 106), lambda order: comb(order + 2, 2) * (order + 1)),
    ("pyramids", 3): ((7, 14, 118, 119, 120), lambda order: sum(side**2 for side in range(order + 2))),
}
TYPES = {
    15: ElementType("points", 0, 0, 1),
    16: ElementType("quadrilaterals", 2, 2, 8),
    17: ElementType("hexahedra", 3, 2, 20),
    18: ElementType("prisms", 3, 2, 15),
    19: ElementType("pyramids", 3, 2, 13),
    **{
        number: ElementType(shape, dimension, order, node_count(order))
        for (shape, dimension), (numbers, node_count) in _FAMILIES.items()
        for order, number in enumerate(numbers, 1)
    },
}
SUPPORTED = ("points", "lines", "quadrilaterals", "hexahedra")

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CORNERS = {1: [(0,), (1,)], 2: _SQUARE, 3: [(*corner, top) for top in (0, 1) for corner in _SQUARE]}
_EDGES = {
    1: [(0, 1)],
    2: [(0, 1), (1, 2), (2, 3), (3, 0)],
    3: [(0, 1), (0, 3), (0, 4), (1, 2), (1, 5), (2, 3), (2, 6), (3, 7), (4, 5), (4, 7), (5, 6), (6, 7)],
}
# Each face by a corner and the two corners next to it.
_FACES = [(0, 3, 1), (0, 1, 4), (0, 4, 3), (1, 2, 5), (2, 3, 6), (4, 5, 7)]


@cache
def lattice(dimension: int, order: int) -> np.ndarray:
    """(node, axis): whole-number places in Gmsh's order, which is corners, edges, faces and then inside."""
    if order <= 0:
        return np.zeros((order + 1, dimension), dtype=int)
    unit = np.array(_CORNERS[dimension])
    parts = [order * unit]
    parts += [order * unit[a] + np.arange(1, order)[:, None] * (unit[b] - unit[a]) for a, b in _EDGES[dimension]]
    if dimension == 3:
        inner = lattice(2, order - 2) + 1
        parts += [order * unit[a] + inner @ (unit[[b, c]] - unit[a]) for a, b, c in _FACES]
    if dimension > 1:
        parts.append(lattice(dimension, order - 2) + 1)
    return np.concatenate(parts)


def in_tensor_order(kind: ElementType, elements: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elements with their nodes reordered, and the nodes with any that an 8- or 20-node element lacks."""
    places = lattice(kind.dimension, kind.order)
    if kind.node_count < len(places):
        added = _serendipity(places[: kind.node_count] - 1, places[kind.node_count :] - 1) @ nodes[elements]
        numbers = len(nodes) + np.arange(added.shape[0] * added.shape[1]).reshape(added.shape[:2])
        elements, nodes = (
            np.hstack([elements, numbers]),
            np.concatenate([nodes, added.reshape(-1, nodes.shape[1])]),
        )
    return elements[:, np.lexsort(places.T[::-1])], nodes


def _serendipity(given: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Interpolation by the monomials that are quadratic in at most one variable."""
    powers = np.array([row for row in itertools.product(range(3), repeat=given.shape[1]) if row.count(2) <= 1])
    at_given, at_wanted = (np.prod(points[:, None] ** powers, axis=2) for points in (given, wanted))
    return np.round(at_wanted @ np.linalg.inv(at_given), 12)
