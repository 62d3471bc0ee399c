"""A Cartesian box, perhaps curved by a map."""

from collections.abc import Callable, Sequence

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.cells import Cells
from escodegen.sbp import tensor


def box(
    lower: Sequence[float],
    upper: Sequence[float],
    counts: Sequence[int],
    warp: Callable[[np.ndarray], np.ndarray] | None = None,
    source: str = "the box",
) -> Cells:
    """Elements run fastest along x. The boundaries are xmin, xmax, ymin and so on."""
    dimension = len(counts)
    axes = [np.linspace(a, b, count + 1) for a, b, count in zip(lower, upper, counts, strict=True)]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimension)
    shape = [count + 1 for count in counts]
    cells = np.array([index.ravel(order="F") for index in np.indices(counts)])
    offsets = np.indices((2,) * dimension).reshape(dimension, -1)
    elements = np.ravel_multi_index(cells, shape)[:, None] + np.ravel_multi_index(offsets, shape)
    corners = tensor.face_nodes(2, dimension)
    faces = {
        "xyz"[axis] + end: elements[cells[axis] == side * (counts[axis] - 1)][:, corners[2 * axis + side]]
        for axis in range(dimension)
        for side, end in enumerate(("min", "max"))
    }
    return Cells(source, nodes, elements, np.arange(len(elements)), faces, warp=warp)


def check_periodic_warp(cells: Cells, axis: int) -> None:
    """Opposite sides must still be translations of each other, between the corners as well."""
    if cells.warp is None:
        return
    lower, upper = cells.nodes.min(axis=0), cells.nodes.max(axis=0)
    points = np.random.default_rng(0).uniform(lower, upper, (2, 200, cells.dimension))
    points[1] = points[0]
    points[:, :, axis] = [[lower[axis]], [upper[axis]]]
    first, second = (cells.warp(side.T) for side in points)
    spread = np.ptp(second - first, axis=1).max()
    if not spread <= 1e-11 * np.abs([first, second]).max():
        name = "xyz"[axis]
        raise InputError(
            f"{cells.source}: mesh.box.map is not periodic in {name}: the shift from {name}min to {name}max "
            f"varies by {spread:.3g}"
        )
