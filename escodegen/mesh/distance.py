"""The distance from many points to the nearest of many patches, through a binary tree of boxes.

Each box is turned to lie along its patches, and so is thin. However far away a point is, it then has to look into only
a few boxes of each size.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escodegen.mesh import geometry, patches


class _Boxes(NamedTuple):
    """One level of the tree. Box k holds the boxes 2k and 2k + 1 of the next."""

    frames: np.ndarray
    centres: np.ndarray
    """Within its own frame, as the `reach` is."""
    reach: np.ndarray
    anchors: np.ndarray
    """A point of one of its patches."""

    @classmethod
    def around(cls, hulls: np.ndarray) -> "_Boxes":
        """`hulls` is (box, point, axis), and each one's first point lies on a patch."""
        offsets = hulls - hulls.mean(axis=1, keepdims=True)
        frames = np.linalg.eigh(offsets.mT @ offsets)[1]
        low, high = (extreme(hulls @ frames, axis=1) for extreme in (np.min, np.max))
        return cls(frames, (low + high) / 2, (high - low) / 2, hulls[:, 0])

    def distances(self, points: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        outside = np.abs(np.einsum("pk,pka->pa", points, self.frames[boxes]) - self.centres[boxes]) - self.reach[boxes]
        return np.linalg.norm(outside.clip(min=0), axis=1)


class _Tree:
    def __init__(self, shapes: np.ndarray) -> None:
        hulls, depth = patches.control_points(shapes), (shapes.shape[1] - 1).bit_length()
        # Some patches are listed twice, so that every box has two halves.
        order, centres = np.arange(2**depth) * len(hulls) // 2**depth, hulls.mean(axis=1)
        self.levels = []
        for level in range(depth):
            groups = order.reshape(2**level, -1)
            widest = np.ptp(centres[groups], axis=1).argmax(axis=1)
            order = np.take_along_axis(groups, np.argsort(centres[groups, widest[:, None]], axis=1), axis=1).ravel()
            self.levels.append(_Boxes.around(hulls[order].reshape(2 ** (level + 1), -1, hulls.shape[-1])))
        self.shapes = shapes[:, order]

    def _guess(self, points: np.ndarray) -> np.ndarray:
        """The patch that the nearer half always leads to."""
        boxes = np.zeros(len(points), int)
        for level in self.levels:
            boxes = 2 * boxes + (level.distances(points, 2 * boxes + 1) < level.distances(points, 2 * boxes))
        return boxes

    def distances(self, points: np.ndarray) -> np.ndarray:
        guess = self._guess(points)
        least = patches.distances(self.shapes[:, guess], points)
        which, boxes = np.arange(len(points)), np.zeros(len(points), int)
        for level in self.levels:
            which, boxes = which.repeat(2), (2 * boxes[:, None] + [0, 1]).ravel()
            np.minimum.at(least, which, np.linalg.norm(points[which] - level.anchors[boxes], axis=1))
            may_be_nearer = level.distances(points[which], boxes) < (1 - 1e-12) * least[which]
            which, boxes = which[may_be_nearer], boxes[may_be_nearer]
        which, boxes = (part[boxes != guess[which]] for part in (which, boxes))
        for part in geometry.chunks(len(which), 4):
            np.minimum.at(least, which[part], patches.distances(self.shapes[:, boxes[part]], points[which[part]]))
        return least


def _images(shapes: np.ndarray, points: np.ndarray, shifts: Sequence[np.ndarray]) -> np.ndarray:
    """The patches, and all their periodic copies that can be nearest. A slanted passage passes many."""
    basis = np.zeros((0, len(shapes)))
    for shift in sorted(shifts, key=np.linalg.norm):
        wider = np.vstack([basis, shift])
        directions = wider / np.linalg.norm(wider, axis=1, keepdims=True)
        basis = wider if np.linalg.matrix_rank(directions, tol=1e-4) == len(wider) else basis
    if not len(basis):
        return shapes
    ours, theirs = (part @ np.linalg.pinv(basis) for part in (points, shapes.reshape(len(shapes), -1).T))
    low, high = np.floor(ours.min(axis=0) - theirs.max(axis=0) + 0.01), ours.max(axis=0) - theirs.min(axis=0) + 0.99
    moves = np.array(list(itertools.product(*map(np.arange, low, high)))) @ basis
    return np.concatenate([(shapes.T + move).T for move in moves], axis=1)


def to_nearest(shapes: np.ndarray, points: np.ndarray, shifts: Sequence[np.ndarray] = ()) -> np.ndarray:
    """`shapes` are patches, `points` is (point, axis), and space repeats by each of the `shifts`."""
    tree = _Tree(_images(shapes, points, shifts))
    return geometry.fill(np.empty(len(points)), lambda part: tree.distances(points[part]), 4)
