"""Arranging elements into blocks of lanes, so that neighbours are near in memory or whole vectors."""

import numpy as np


def _bisection_order(ranks: np.ndarray, parts: int) -> np.ndarray:
    """An order in which every run of elements is compact, and `parts` equal runs are each one region."""
    count = len(ranks)
    order, region = np.arange(count), np.zeros(count, dtype=np.int64)
    starts, sizes = np.array([0]), np.array([-(-count // parts) * parts])
    while sizes.max() > 1:
        points = ranks[order]
        extent = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
        along = points[np.arange(count), extent.argmax(axis=1)[region]]
        order = order[np.lexsort((along, region))]
        # Cutting at a multiple of a power of two keeps blocks of any width within one region.
        unit = 2 ** np.maximum(np.log2(sizes).astype(int) - 3, 0)
        half = sizes // 2 if len(starts) < parts else np.round(sizes / 2 / unit).astype(int) * unit
        starts, sizes = (
            np.column_stack([starts, starts + half]).ravel(),
            np.column_stack([half, sizes - half]).ravel(),
        )
        is_used = (sizes > 0) & (starts < count)
        starts, sizes = starts[is_used], sizes[is_used]
        region = np.searchsorted(starts, np.arange(count), side="right") - 1
    return order


def _padded(order: np.ndarray, width: int) -> np.ndarray:
    return np.concatenate([order, np.full(-len(order) % width, -1)])


def whole_vector_faces(slots: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """(block, face): whether the lanes' neighbours are the same lanes of one block."""
    width = slots.shape[1]
    position = np.full(len(neighbours) + 1, -width - 1)
    position[slots[slots >= 0]] = np.flatnonzero(slots >= 0)
    across = position[np.where(slots[..., None] >= 0, neighbours[slots], -1)]
    return np.all(across == across[:, :1] + np.arange(width)[:, None], axis=1) & (across[:, 0] % width == 0)


def arrange(centres: np.ndarray, neighbours: np.ndarray, width: int) -> np.ndarray:
    """(block, lane) → element, or −1 for padding. `neighbours` is (element, face), with −1 for none.

    On a structured or extruded mesh, lanes can sweep congruent regions side by side. Elsewhere a block
    is a compact cluster, whose neighbours share few cache lines.
    """
    # Ranks in place of coordinates treat stretched and uniform regions alike.
    scale = np.ptp(centres, axis=0).max() or 1.0
    rounded = np.round((centres - centres.min(axis=0)) / scale, 8)
    ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in rounded.T])
    candidates = [
        _padded(_bisection_order(ranks, width), width).reshape(width, -1).T,
        _padded(np.arange(len(centres)), width).reshape(width, -1).T,
        _padded(np.arange(len(centres)), width).reshape(-1, width),
    ]
    shares = [whole_vector_faces(slots, neighbours).mean() for slots in candidates]
    if width > 1 and max(shares) > 0.5:
        return np.ascontiguousarray(candidates[int(np.argmax(shares))])
    return _padded(_bisection_order(rounded, 1), width).reshape(-1, width)
