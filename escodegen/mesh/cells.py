"""A mesh as a reader or a generator gives it: nodes, elements and the names of faces."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from escodegen.sbp import tensor


@dataclass(frozen=True)
class PeriodicLink:
    """A file's statement that the faces on `nodes` are copies of those `translation` behind them."""

    nodes: np.ndarray
    translation: np.ndarray
    is_translation: bool


@dataclass(frozen=True)
class PeriodicMap:
    """A file's statement that some faces are images of others, without saying of which."""

    matrix: np.ndarray
    shift: np.ndarray
    nodes: np.ndarray | None
    """Those of the images, if the file saved these faces. Faces that it did not save are in no group."""
    bounds: np.ndarray | None
    """(2, axis): a box around the images."""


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
    maps: list[PeriodicMap] = field(default_factory=list)

    def scaled(self, factor: float) -> "Cells":
        links = [replace(link, translation=factor * link.translation) for link in self.links]
        maps = [
            replace(item, shift=factor * item.shift, bounds=None if item.bounds is None else factor * item.bounds)
            for item in self.maps
        ]
        result = replace(self, nodes=factor * self.nodes, links=links, maps=maps)
        return replace(result, warp=partial(_scaled_warp, self.warp, factor)) if self.warp else result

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


def _scaled_warp(warp: Callable[[np.ndarray], np.ndarray], factor: float, points: np.ndarray) -> np.ndarray:
    return factor * warp(points / factor)


def format_point(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{coordinate:.9g}" for coordinate in point) + ")"
