"""CGNS's element types, and the order of their nodes."""

import numpy as np

from escodegen.mesh.shapes import CORNERS, Kind, corner_lists

MIXED = 20
EDGES = {
    "lines": "01",
    "triangles": "01 12 20",
    "quadrilaterals": "01 12 23 30",
    "tetrahedra": "01 12 20 03 13 23",
    "prisms": "01 12 20 03 14 25 34 45 53",
    "hexahedra": "01 12 23 30 04 15 26 37 45 56 67 74",
}
_FACES = {
    "lines": "",
    "triangles": "012",
    "quadrilaterals": "0123",
    "tetrahedra": "012 013 123 203",
    "prisms": "012 0143 1254 2035 345",
    "hexahedra": "0123 0154 1265 2376 3047 4567",
}
# The nodes within a face go round it, by its number of corners and the order.
_WITHIN = {
    (3, 2): "",
    (3, 3): "11",
    (3, 4): "11 21 12",
    (4, 2): "11",
    (4, 3): "11 21 22 12",
    (4, 4): "11 21 31 32 33 23 13 12 22",
}


def _complete(shape: str, order: int) -> Kind:
    unit, steps = CORNERS[shape], np.arange(1, order)[:, None]
    parts = [order * unit, *(order * unit[a] + steps * (unit[b] - unit[a]) for a, b in corner_lists(EDGES[shape]))]
    for face in corner_lists(_FACES[shape]):
        within = np.array(corner_lists(_WITHIN[len(face), order]), int).reshape(-1, 2)
        parts.append(order * unit[face[0]] + within @ (unit[[face[1], face[-1]]] - unit[face[0]]))
    if shape == "hexahedra":
        layer = corner_lists(_WITHIN[4, order])
        parts += [np.array([[*place, height]]) for height in range(1, order) for place in layer]
    if (shape, order) == ("tetrahedra", 4):
        parts.append(np.ones((1, 3), int))
    return Kind(shape, order, np.concatenate(parts))


def _pyramid(count: int) -> Kind:
    """Only its number of nodes matters, since it is refused."""
    return Kind("pyramids", 1, np.resize(CORNERS["pyramids"], (count, 3)))


_BY_ORDER = {
    "lines": (3, 4, 24, 40),
    "triangles": (5, 6, 26, 42),
    "quadrilaterals": (7, 9, 28, 44),
    "tetrahedra": (10, 11, 30, 47),
    "prisms": (14, 16),
    "hexahedra": (17, 19, 39, 56),
}
KINDS = {
    2: Kind.linear("points"),
    **{
        n: Kind.quadratic(shape, EDGES[shape])
        for n, shape in ((8, "quadrilaterals"), (15, "prisms"), (18, "hexahedra"))
    },
    **{number: _pyramid(count) for number, count in ((12, 5), (13, 14), (21, 13), (33, 30), (50, 55))},
    **{
        number: _complete(shape, order) if order > 1 else Kind.linear(shape)
        for shape, numbers in _BY_ORDER.items()
        for order, number in enumerate(numbers, 1)
    },
}
