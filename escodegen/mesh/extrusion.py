"""Layers of hexahedra along z, from a mesh of quadrilaterals."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from escodegen.mesh.cells import Cells, PeriodicMap

ENDS = ("zmin", "zmax")


def _warp(plane: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    return np.concatenate([plane(points[:2]), points[2:]])


def _map(item: PeriodicMap, length: float) -> PeriodicMap:
    matrix = np.eye(3)
    matrix[:2, :2] = item.matrix
    bounds = None if item.bounds is None else np.column_stack([item.bounds, [0, length]])
    return PeriodicMap(matrix, np.append(item.shift, 0), item.nodes, bounds)


def extruded(cells: Cells, length: float, layers: int) -> Cells:
    """From z = 0 to `length`. The two new boundaries are the `ENDS`."""
    order, count = cells.size - 1, len(cells.nodes)
    heights = np.linspace(0, length, layers * order + 1)
    nodes = np.column_stack([np.tile(cells.nodes, (len(heights), 1)), np.repeat(heights, count)])

    def stacked(rows: np.ndarray, step: int) -> np.ndarray:
        planes = order * np.arange(layers)[:, None] + np.arange(0, order + 1, step)
        return (rows[None, :, :, None] + count * planes[:, None, None]).reshape(
            layers * len(rows), planes.shape[1] * rows.shape[1]
        )

    result = cells.relisted(
        nodes,
        stacked(cells.elements, 1),
        np.tile(cells.numbers, layers),
        lambda faces: stacked(faces, order),
        lambda listed: stacked(listed[:, None], order).ravel(),
    )
    ends = {ENDS[0]: cells.corners, ENDS[1]: cells.corners + count * layers * order}
    return replace(
        result,
        named_faces=result.named_faces | ends,
        links=[replace(link, translation=np.append(link.translation, 0)) for link in result.links],
        maps=[_map(item, length) for item in result.maps],
        warp=partial(_warp, cells.warp) if cells.warp else None,
    )
