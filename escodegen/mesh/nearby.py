"""Neighbour searches among points. Small ones try every pair, since loading SciPy takes half a second."""

from collections.abc import Iterator

import numpy as np

from escodegen.mesh.geometry import chunks

_FEW_PAIRS = 2_000_000


def nearest(points: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """For each of `points` (point, axis), the index of the nearest of `candidates`."""
    if len(points) * len(candidates) <= _FEW_PAIRS:
        return np.argmin(sum((a[:, None] - b) ** 2 for a, b in zip(points.T, candidates.T, strict=True)), axis=1)
    from scipy.spatial import KDTree

    return KDTree(candidates).query(points)[1]


def in_boxes(points: np.ndarray, centres: np.ndarray, reach: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of (box, point) indices, by ascending box, for each point within `reach` of a centre."""
    if len(points) * len(centres) <= _FEW_PAIRS:
        boxes, which = np.nonzero(np.all(np.abs(points - centres[:, None]) <= reach[:, None], axis=2))
        yield boxes, which
        return
    from scipy.spatial import KDTree

    tree = KDTree(points)
    for part in chunks(len(centres), 8):
        found = tree.query_ball_point(centres[part], reach[part].max(axis=1), p=np.inf)
        boxes = np.repeat(np.arange(part.start, part.stop), [len(near) for near in found])
        which = np.concatenate(list(found)).astype(int)
        is_inside = np.all(np.abs(points[which] - centres[boxes]) <= reach[boxes], axis=1)
        yield boxes[is_inside], which[is_inside]
