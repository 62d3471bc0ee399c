"""HOPR's meshes, which FLEXI and FLUXO run (HOPR user guide, "HOPR HDF5 Curved Mesh Format")."""

from typing import Any

import numpy as np

from escodegen.mesh.cells import format_point
from escodegen.mesh.formats import hdf5
from escodegen.mesh.formats.record import Record
from escodegen.mesh.shapes import SIDES, Block, Kind, full_lattice

# By the last digit of an element's type, which counts its corners.
_SHAPES = {4: "tetrahedra", 6: "prisms", 8: "hexahedra"}
_PERIODIC = 1
_MORTARS = {-1: 4, -2: 2, -3: 2}
"""The small faces on a large one, by what it has in place of a neighbour."""


def read(source: str, file: Any) -> Record:
    elements, sides, nodes, names, types = (
        hdf5.array(source, file[name]) for name in ("ElemInfo", "SideInfo", "NodeCoords", "BCNames", "BCType")
    )
    record, order = Record(source, nodes), int(np.ravel(file.attrs["Ngeo"])[0])
    shapes = [table.shape[1:] for table in (elements, sides, nodes, types)]
    # Newer files add columns for edges and vertices.
    if (
        shapes[0] not in ((6,), (10,))
        or shapes[1:] != [(5,), (3,), (4,)]
        or len(types) != len(names)
        or not len(elements)
    ):
        raise record.error("has tables of other shapes than HOPR's format gives; make it again with a current HOPR")
    corners, side_counts, first_nodes = elements[:, 0] % 10, elements[:, 3] - elements[:, 2], elements[:, 4]
    ends = np.concatenate([[0], elements[:, 3]])
    if np.any(elements[:, 2] != ends[:-1]) or side_counts.min() < 0 or ends[-1] != len(sides):
        raise record.error("ElemInfo does not match SideInfo: it is damaged")
    if first_nodes.min() < 0 or max(first_nodes.max() + 1, elements[:, 5].max()) > len(nodes) or not 1 <= order <= 30:
        raise record.error(f"ElemInfo and Ngeo = {order} do not match NodeCoords: it is damaged")

    def place(element: np.intp) -> str:
        points = nodes[first_nodes[element] : elements[element, 5]]
        return f"element {element + 1} at {format_point(points.mean(axis=0))}"

    owners = np.repeat(np.arange(len(elements)), side_counts)
    # A row for each small face follows a large one's. Their nodes say all that those rows do.
    is_own = np.ones(len(sides), bool)
    for code, count in _MORTARS.items():
        is_own[np.minimum(np.flatnonzero(sides[:, 2] == code)[:, None] + np.arange(1, count + 1), len(sides) - 1)] = (
            False
        )
    sides, owners, record.has_hanging_faces = sides[is_own], owners[is_own], not is_own.all()
    side_counts = np.bincount(owners, minlength=len(elements))
    first_sides = np.cumsum(side_counts) - side_counts
    if record.has_hanging_faces and np.any(corners != 8):
        raise record.error(f"has mortars, and {place(np.argmax(corners != 8))} is no hexahedron")
    # Each element lists its own copies of its nodes.
    _, first, which = np.unique(hdf5.array(source, file["GlobalNodeIDs"]), return_index=True, return_inverse=True)
    if which.shape != (len(nodes),):
        raise record.error("GlobalNodeIDs does not match NodeCoords: it is damaged")
    shared = first[which]
    # Some versions give one number to the two nodes of a periodic pair.
    is_apart = np.abs(nodes[shared] - nodes).max(axis=1) > 1e-9 * np.ptp(nodes, axis=0).max()
    shared[is_apart], record.has_seams = np.flatnonzero(is_apart), bool(is_apart.any())
    for count in np.unique(corners):
        chosen = np.flatnonzero(corners == count)
        if count not in _SHAPES:
            raise record.error(f"holds pyramids or unknown shapes, such as {place(chosen[0])}. Mesh it without them")
        places = full_lattice(_SHAPES[count], order)
        if np.any(elements[chosen, 5] - first_nodes[chosen] != len(places)):
            raise record.error(f"ElemInfo does not match Ngeo = {order}: it is damaged")
        widths = [len(side) for side in SIDES[_SHAPES[count]]]
        if np.any(side_counts[chosen] != len(widths)) or np.any(
            np.abs(sides[first_sides[chosen, None] + np.arange(len(widths)), 0]) % 10 != widths
        ):
            raise record.error(f"SideInfo does not list the sides of its {_SHAPES[count]} in CGNS's order")
        kind = Kind(_SHAPES[count], order, places[np.lexsort(places.T)])
        record.blocks.append(Block(kind, shared[first_nodes[chosen, None] + np.arange(len(places))], chosen + 1))
    labels = [hdf5.text(name) for name in names]
    for number, name in enumerate(labels, 1):
        listed = np.flatnonzero(sides[:, 4] == number)
        record.name_sides(name, owners[listed] + 1, listed - first_sides[owners[listed]] + 1, SIDES)
    record.other_names = dict.fromkeys(labels, "has no face in the file")
    periodic = [(int(row[3]), name) for row, name in zip(types, labels, strict=True) if row[0] == _PERIODIC]
    record.pairs = [(a, b) for i, a in periodic for j, b in periodic if i == -j > 0]
    return record
