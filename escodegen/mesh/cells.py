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
    pairs: list[tuple[str, str]] = field(default_factory=list)
    """Names that the file says are periodic."""
    split: str = ""
    """What became of the file's cells, if they had other shapes."""
    other_names: dict[str, str] = field(default_factory=dict)
    """Names in the file that need not be those of faces, each with what it is."""
    remarks: list[str] = field(default_factory=list)
    """What was odd about the file."""
    has_seams: bool = False
    """Whether it was put together from blocks."""
    parents: tuple[tuple[str, int], ...] = ()
    """If the elements are still the children of a file's cells, in order: each shape, and how many cells had it."""
    has_hanging_faces: bool = False

    def relisted(
        self,
        nodes: np.ndarray,
        elements: np.ndarray,
        numbers: np.ndarray,
        new_faces: Callable[[np.ndarray], np.ndarray],
        new_nodes: Callable[[np.ndarray], np.ndarray],
    ) -> "Cells":
        """With other nodes and elements. The two functions say what becomes of a list of faces, and of nodes."""
        return replace(
            self,
            nodes=nodes,
            elements=elements,
            numbers=numbers,
            parents=self.parents if len(elements) == len(self.elements) else (),
            named_faces={name: new_faces(faces) for name, faces in self.named_faces.items()},
            links=[replace(link, nodes=new_nodes(link.nodes)) for link in self.links],
            maps=[item if item.nodes is None else replace(item, nodes=new_nodes(item.nodes)) for item in self.maps],
        )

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

    def face_nodes(self, faces: np.ndarray) -> np.ndarray:
        elements, sides = np.divmod(faces, 2 * self.dimension)
        return self.elements[elements[:, None], tensor.face_nodes(self.size, self.dimension)[sides]]

    def shortest_edges(self, faces: np.ndarray) -> np.ndarray:
        """Of the elements that have these `faces`."""
        ends = self.nodes[self.corners[faces // (2 * self.dimension)]][:, tensor.face_nodes(2, self.dimension)]
        return np.linalg.norm(ends[:, 1::2] - ends[:, ::2], axis=-1).min(axis=(1, 2))

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        """(…, axis) for the `nodes` (…)."""
        points = self.nodes[nodes]
        return np.moveaxis(self.warp(np.moveaxis(points, -1, 0)), 0, -1) if self.warp else points


def _scaled_warp(warp: Callable[[np.ndarray], np.ndarray], factor: float, points: np.ndarray) -> np.ndarray:
    return factor * warp(points / factor)


def format_point(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{coordinate:.9g}" for coordinate in point) + ")"
