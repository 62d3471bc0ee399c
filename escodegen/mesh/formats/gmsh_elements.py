"""Gmsh's element types, and the order of their nodes (Gmsh reference manual, "Node ordering")."""

from collections.abc import Callable
from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np

from escodegen.mesh.shapes import CORNERS, Kind, corner_lists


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
    ("prisms", 3): ((6, 13), lambda order: comb(order + 2, 2) * (order + 1)),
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

_EDGES = {
    "lines": "01",
    "triangles": "01 12 20",
    "quadrilaterals": "01 12 23 30",
    "tetrahedra": "01 12 20 30 32 31",
    "prisms": "01 02 03 12 14 25 34 35 45",
    "hexahedra": "01 03 04 12 15 23 26 37 45 47 56 67",
}
_FACES = {
    "tetrahedra": "021 013 032 312",
    "prisms": "021 345 0143 0352 1254",
    "hexahedra": "0321 0154 0473 1265 2376 4567",
}


def _within(shape: str, order: int) -> np.ndarray:
    return lattice(shape, order - {"triangles": 3, "prisms": 3, "tetrahedra": 4}.get(shape, 2)) + 1


@cache
def lattice(shape: str, order: int) -> np.ndarray:
    """(node, axis): whole-number places in Gmsh's order, which is corners, edges, faces and then inside."""
    unit = CORNERS[shape]
    if order <= 0:
        return np.zeros((int(order == 0), unit.shape[1]), dtype=int)
    steps = np.arange(1, order)[:, None]
    parts = [order * unit, *(order * unit[a] + steps * (unit[b] - unit[a]) for a, b in corner_lists(_EDGES[shape]))]
    for face in corner_lists(_FACES.get(shape, "")):
        within = _within("triangles" if len(face) == 3 else "quadrilaterals", order)
        parts.append(order * unit[face[0]] + within @ (unit[[face[1], face[-1]]] - unit[face[0]]))
    return np.concatenate(parts if shape == "lines" else [*parts, _within(shape, order)])


def kind_of(element: ElementType) -> Kind:
    """Of a point or a pyramid, only the corners."""
    if element.shape not in _EDGES:
        return Kind.linear(element.shape)
    return Kind(element.shape, element.order, lattice(element.shape, element.order)[: element.node_count])
