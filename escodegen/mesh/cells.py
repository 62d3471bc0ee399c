"""A mesh as a reader or a generator gives it: nodes, elements and the names of faces."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from escodegen.sbp import tensor


@dataclass(frozen=True)
class PeriodicLink:
    """A file's statement that the faces on `nodes` are copies of those `translation` behind them."""

    nodes: np.ndarray
    translation: np.ndarray
    is_translation: bool


@dataclass
class Cells:
    source: str
    """What to call the mesh in a message."""
    nodes: np.ndarray
    """(node, axis)."""
    elements: np.ndarray
    """(element, place) → node, for equally spaced places in tensor order."""
    numbers: np.ndarray
    """The file's number for each element."""
    named_faces: dict[str, np.ndarray]
    """(face, corner) → node."""
    links: list[PeriodicLink] = field(default_factory=list)
    warp: Callable[[np.ndarray], np.ndarray] | None = None
    """A map from points (axis, …) of the elements as given to their true positions."""

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @property
    def size(self) -> int:
        """The nodes along an element's edge."""
        return round(self.elements.shape[1] ** (1 / self.dimension))

    @property
    def corners(self) -> np.ndarray:
        """(element, corner) → node, in tensor order."""
        grid = self.elements.reshape(-1, *(self.size,) * self.dimension)
        return grid[(slice(None), *[slice(None, None, self.size - 1)] * self.dimension)].reshape(len(grid), -1)

    @property
    def face_corners(self) -> np.ndarray:
        """(element × faces + face, corner) → node."""
        return self.corners[:, tensor.face_nodes(2, self.dimension)].reshape(-1, 2 ** (self.dimension - 1))

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        """(…, axis) for the `nodes` (…)."""
        points = self.nodes[nodes]
        return np.moveaxis(self.warp(np.moveaxis(points, -1, 0)), 0, -1) if self.warp else points


def format_point(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{coordinate:.9g}" for coordinate in point) + ")"
