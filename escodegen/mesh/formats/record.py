"""What the reader of any format gives."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.cells import PeriodicLink, PeriodicMap
from escodegen.mesh.shapes import Block


@dataclass
class Record:
    source: str
    nodes: np.ndarray
    """(node, axis)."""
    blocks: list[Block] = field(default_factory=list)
    """Those of the highest dimension are the mesh."""
    faces: defaultdict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    """Arrays of (face, corner) → node. Those with too few or too many corners for a face are passed over."""
    node_sets: defaultdict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    """Each names the outer faces whose corners it holds."""
    links: list[PeriodicLink] = field(default_factory=list)
    maps: list[PeriodicMap] = field(default_factory=list)
    pairs: list[tuple[str, str]] = field(default_factory=list)
    """Names that the file says are periodic."""
    has_seams: bool = False
    """Whether blocks meet at nodes that each lists for itself."""
    names_are_sides: bool = False
    """Whether the names are only those of the blocks' sides, which mean nothing where blocks meet."""
    advice: str = ""
    """For a file that has no cells."""
    other_names: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    has_hanging_faces: bool = False
    """All three as in `Cells`."""

    @property
    def dimension(self) -> int:
        return max((block.kind.dimension for block in self.blocks if len(block.nodes)), default=0)

    @property
    def cells(self) -> list[Block]:
        return [block for block in self.blocks if block.kind.dimension == self.dimension and len(block.nodes)]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}: {problem}")

    def name_elements(self, name: str, numbers: np.ndarray) -> None:
        """Name those of the elements `numbers` that are faces."""
        for block in self.blocks:
            if block.kind.dimension == self.dimension - 1 and np.any(is_listed := np.isin(block.numbers, numbers)):
                self.faces[name].append(block.nodes[is_listed][:, block.kind.corners])

    def name_sides(
        self, name: str, numbers: np.ndarray, sides: np.ndarray, tables: Mapping[str, Sequence[Sequence[int]]]
    ) -> None:
        """Name a side of each of the elements `numbers`. Sides count from 1, in their shape's row of `tables`."""
        is_found = np.zeros(len(numbers), dtype=bool)
        for block in self.blocks:
            for side, corners in enumerate(tables.get(block.kind.shape, ()), 1):
                if len(wanted := numbers[sides == side]):
                    is_found[sides == side] |= np.isin(wanted, block.numbers)
                    self.faces[name].append(block.nodes[np.isin(block.numbers, wanted)][:, block.kind.corners[corners]])
        if not is_found.all():
            missing = np.argmin(is_found)
            raise self.error(f"{name!r} lists side {sides[missing]} of element {numbers[missing]}, and there is none")


def node_index(source: str, tags: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From the numbers that a file gives its nodes to their places in its list."""
    order = np.argsort(tags, kind="stable")
    known = np.append(tags[order], -1)
    if np.any(known[1:-1] == known[:-2]):
        raise InputError(f"{source}: lists node {known[np.argmax(known[1:] == known[:-1])]} twice")
    is_gapless = len(tags) > 0 and known[-2] - known[0] == len(tags) - 1

    def index(wanted: np.ndarray) -> np.ndarray:
        places = np.clip(wanted - known[0], 0, len(tags)) if is_gapless else np.searchsorted(known[:-1], wanted)
        is_missing = (known[places] != wanted) | (places == len(tags))
        if is_missing.any():
            raise InputError(
                f"{source}: refers to node {wanted[is_missing][0]}, which it does not list: it is truncated or damaged"
            )
        return order[places]

    return index
