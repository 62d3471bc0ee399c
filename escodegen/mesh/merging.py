"""Joining a structured grid's cells, two to a side, into curved cells through all their nodes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh import kinks, sheets, untangling
from escodegen.mesh.cells import Cells, format_point
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.walls import Skin, components, skin_of
from escodegen.mesh.welding import scrambled
from escodegen.sbp import tensor


def _ends(skin: Skin) -> np.ndarray:
    return skin.corners[skin.joints[:, :1], skin.joint_corners[:, 0]]


def _kept_corners(mesh: Mesh, sharp: np.ndarray, wanted: str) -> np.ndarray:
    """The one corner of each cell that stays a corner. Choosing one cell's settles every other's.

    `sharp` has the nodes of the boundary's corners, which only the file's own straight faces tell reliably.
    """
    graph, dimension, count = mesh.graph, mesh.dimension, 2**mesh.dimension
    sides, faces = tensor.face_nodes(2, dimension), np.flatnonzero(graph.partner > np.arange(len(graph.partner)))
    (first, own), (second, other) = np.divmod(faces, 2 * dimension), np.divmod(graph.partner[faces], 2 * dimension)
    theirs = np.take_along_axis(sides[other], tensor.orientations(2, dimension)[graph.orientation[faces]], axis=1)
    ours, theirs = first[:, None] * count + sides[own], second[:, None] * count + theirs
    behind = ours ^ (count >> 1 + own // 2)[:, None], theirs ^ (count >> 1 + other // 2)[:, None]
    choices = components(mesh.element_count * count, np.append(ours, behind[0]), np.append(theirs, behind[1])).reshape(
        -1, count
    )

    # A boundary, a change of its name and a sharp corner must all lie between the new cells.
    faults, is_fault = np.zeros(choices.max() + 1), np.zeros(choices.shape, bool)
    cells, named = np.divmod(np.flatnonzero(graph.group >= 0), 2 * dimension)
    is_fault[cells[:, None], sides[named ^ 1]] = True
    skin = skin_of(mesh, list(graph.boundaries))
    is_break = np.isin(_ends(skin), sharp).all(axis=1) | (np.diff(graph.group[skin.faces[skin.joints]])[:, 0] != 0)
    cells, named = np.divmod(skin.faces[skin.joints[is_break]], 2 * dimension)
    allowed = np.zeros((*cells.shape, count), bool)
    np.put_along_axis(allowed, np.take_along_axis(sides[named], skin.joint_corners[is_break], axis=-1), True, axis=-1)
    np.logical_or.at(is_fault, cells, ~allowed)
    np.add.at(faults, choices[is_fault], 1)
    is_twice = (choices[:, :, None] == choices[:, None]).sum(axis=2) > 1
    faults[choices[is_twice]] += len(choices)
    best = (faults + np.arange(len(faults)) / (2 * len(faults)))[choices].argmin(axis=1)
    if (is_wrong := (is_fault | is_twice)[np.arange(len(best)), best]).any():
        place = format_point(mesh.centres[np.argmax(is_wrong)])
        raise InputError(
            f"{wanted} needs a structured grid in which the cells between any two boundaries, corners or changes of "
            f"name divide by that number. They do not near {place}"
        )
    return best


def merged(
    cells: Cells, connected: Callable[[Cells], Mesh], times: int, sharpness: kinks.Sharpness, order: int, wanted: str
) -> Cells:
    """`order` is that of the run, which sees a cell at its own nodes. `wanted` is how an error begins."""
    mesh = connected(cells)
    # A grid that is one cell thick gets as many layers as merging will take away.
    while (thin := sheets.thin_sheets(mesh, 2**times)).any():
        mesh = connected(sheets.halved(mesh, thin))
    skin = skin_of(mesh, mesh.graph.boundaries)
    is_corner, is_kink = np.abs(skin.turns) > np.radians(sharpness.degrees), kinks.kinks(skin, sharpness.degrees)
    try:
        cells = _repeated(mesh, connected, times, _ends(skin)[is_corner | is_kink], wanted)
    except InputError:
        if not is_kink.any():
            raise
        cells = _repeated(mesh, connected, times, _ends(skin)[is_corner], wanted)
        what = kinks.described(skin, is_kink)
        if sharpness.keeps_kinks:
            raise InputError(
                f"{wanted} would round off {what}, or one like it. Merge less; or give "
                "mesh.corner_angle, and it rounds off all that turn by less"
            ) from None
        cells.remarks = [*cells.remarks, f"mesh.merge rounds off {what}"]
    return untangling.unfolded(connected(cells), order, wanted)


def _repeated(mesh: Mesh, connected: Callable[[Cells], Mesh], times: int, sharp: np.ndarray, wanted: str) -> Cells:
    cells = _joined(mesh, sharp, wanted)
    return _repeated(connected(cells), connected, times - 1, sharp, wanted) if times > 1 else cells


def _joined(mesh: Mesh, sharp: np.ndarray, wanted: str) -> Cells:
    cells, dimension, size, count = mesh.cells, mesh.dimension, mesh.cells.size, 2**mesh.dimension
    kept, corners, rows = _kept_corners(mesh, sharp, wanted), cells.corners, np.arange(mesh.element_count)
    centres, bits = corners[rows, kept ^ (count - 1)], count >> 1 + np.arange(dimension)
    if np.any(np.unique(centres, return_counts=True)[1] != count):
        vertices, uses = np.unique(centres, return_counts=True)
        raise InputError(
            f"{wanted} needs a structured grid, and this has none at "
            f"{format_point(cells.nodes[vertices[uses != count][0]])}"
        )
    family = np.argsort(centres, kind="stable").reshape(-1, count)
    # Along each of its axes, a child leads from the centre to the middle of one of the new faces.
    middles = corners[family[..., None], (kept[family] ^ (count - 1))[..., None] ^ bits]
    is_low = middles[..., None] == middles[:, :1, None]
    is_high = ~is_low.any(axis=2)
    highs = np.empty((len(family), dimension), middles.dtype)
    for axis in range(dimension):
        child = (is_high == (np.arange(dimension) == axis)).all(axis=2).argmax(axis=1)
        own = np.arange(len(family)), child
        highs[:, axis] = middles[own][own[0], (~is_low[own].any(axis=2)).argmax(axis=1)]
    axes = (is_low | (middles[..., None] == highs[:, None, None])).argmax(axis=3)

    wide, elements = 2 * size - 1, np.empty((len(family), (2 * size - 1) ** dimension), np.int64)
    places = np.indices((size,) * dimension).reshape(dimension, -1)
    for child in range(count):
        index = np.zeros((len(family), places.shape[1]), np.int32)
        for axis in range(dimension):
            inward = np.where((kept[family[:, child]] & bits[axis] > 0)[:, None], size - 1 - places[axis], places[axis])
            along = np.where(
                is_high[np.arange(len(family)), child, axes[:, child, axis], None], wide - 1 - inward, inward
            )
            index += along * wide ** (dimension - 1 - axes[:, child, axis, None])
        np.put_along_axis(elements, index, cells.elements[family[:, child]], axis=1)
    new = replace(cells, elements=elements).corners

    sides = tensor.face_nodes(2, dimension)
    outer = 2 * np.arange(dimension) + (kept[family][..., None] & bits > 0)
    old_keys = scrambled(corners[family[..., None, None], sides[outer]]).sum(axis=-1).ravel()
    new_sides = (
        np.arange(len(family))[:, None, None] * 2 * dimension + 2 * axes + np.take_along_axis(is_high, axes, axis=2)
    ).ravel()

    def new_faces(faces: np.ndarray) -> np.ndarray:
        return new[:, sides].reshape(-1, sides.shape[1])[
            np.unique(new_sides[np.isin(old_keys, scrambled(faces).sum(axis=1))])
        ]

    # Its blocks have been checked for overlaps, and a cell may fold until it is untangled.
    return replace(cells, has_seams=False).relisted(
        cells.nodes, elements, cells.numbers[family[:, 0]], new_faces, lambda nodes: nodes
    )
