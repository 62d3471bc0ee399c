"""A structured block's cells and faces, from the grid of its nodes' numbers."""

import numpy as np

from escodegen.mesh.shapes import Block, Kind


def numbered(counts: list[int], first: int) -> np.ndarray:
    """The first index runs fastest."""
    return first + np.arange(np.prod(counts)).reshape(counts, order="F")


def corners(grid: np.ndarray) -> np.ndarray:
    """(cell, corner) in tensor order. A grid that is one node thick gives faces."""
    grid = grid.squeeze()
    views = [
        grid[tuple(slice(shift, count - 1 + shift) for shift, count in zip(offset, grid.shape, strict=True))]
        for offset in np.ndindex((2,) * grid.ndim)
    ]
    return np.column_stack([np.ravel(view, order="F") for view in views])


def block(grid: np.ndarray, first: int) -> Block:
    cells = corners(grid)
    return Block(Kind.tensor(grid.squeeze().ndim, 1), cells, first + np.arange(len(cells)))
