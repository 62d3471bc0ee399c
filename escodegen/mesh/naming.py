"""Naming a mesh's outer faces by where they are."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np

from escodegen.mesh import geometry
from escodegen.mesh.cells import Cells
from escodegen.mesh.welding import outer_faces, scrambled
from escodegen.sbp import tensor


def named_by_position(
    cells: Cells, rules: Mapping[str, Callable[[np.ndarray], np.ndarray]], chosen: Collection[str]
) -> Cells:
    """A rule says which of some centres (axis, face) it takes. `chosen` names the groups that have a condition.

    The faces leave the groups that they were in, unless only the old group has a condition.
    """
    faces, dimension = outer_faces(cells), cells.dimension
    elements, sides = np.divmod(faces, 2 * dimension)
    points = geometry.coordinates(cells, elements, np.array([-1.0, 0, 1])).reshape(dimension, len(faces), -1)
    centres = points[:, np.arange(len(faces)), tensor.face_nodes(3, dimension)[sides, 3 ** (dimension - 1) // 2]]
    corners = cells.face_corners[faces]
    old, new = dict(cells.named_faces), {name: corners[rule(centres)] for name, rule in rules.items()}
    for name, taken in new.items():
        for other, listed in old.items():
            if name in chosen or other not in chosen:
                old[other] = listed[~np.isin(scrambled(listed).sum(axis=1), scrambled(taken).sum(axis=1))]
    groups = {name: np.concatenate([part[name] for part in (old, new) if name in part]) for name in old | new}
    return replace(cells, named_faces=groups)
