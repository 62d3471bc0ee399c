"""A connected and checked mesh."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from escodegen.mesh import hanging, overlaps, periodicity
from escodegen.mesh.cells import Cells
from escodegen.mesh.connectivity import Connectivity, connect, make_right_handed
from escodegen.mesh.lattice import Graph
from escodegen.mesh.naming import Rules, name_by_position


@dataclass(frozen=True)
class Mesh:
    cells: Cells
    graph: Connectivity
    reoriented: int
    lineage: str = ""
    """If it was halved: a digest of its parent's and of the marks, which no processor's rounding changes."""

    @classmethod
    def from_cells(
        cls,
        cells: Cells,
        periodic: Sequence[tuple[str, str]] = (),
        use_file_periodicity: bool = True,
        types: Mapping[str, str] | None = None,
        rules: Rules | None = None,
    ) -> "Mesh":
        """`types` gives the type of each boundary that the case has a condition for."""
        walls = [name for name, kind in (types or {}).items() if kind in ("wall", "slip")]
        chosen = [*(types or {}), *(name for pair in periodic for name in pair)]
        reoriented = make_right_handed(cells)
        mesh = cls(cells, connect(cells, chosen, walls), reoriented)
        hanging.join_inner_hanging(cells, mesh.graph)
        overlaps.refuse_overlaps(cells, mesh.graph)
        # A name by position may be one of a periodic pair. The others take only faces that stay open.
        rules = rules or {}
        paired = {name: rule for name, rule in rules.items() if any(name in pair for pair in periodic)}
        name_by_position(cells, mesh.graph, paired, chosen)
        for first, second in periodic:
            periodicity.join_boundaries(cells, mesh.graph, first, second)
        if use_file_periodicity:
            periodicity.join_as_the_file_says(cells, mesh.graph)
        overlaps.refuse_hanging_nodes(cells, mesh.graph)
        name_by_position(cells, mesh.graph, {name: rules[name] for name in rules if name not in paired}, chosen)
        return mesh

    @property
    def dimension(self) -> int:
        return self.cells.dimension

    @property
    def element_count(self) -> int:
        return len(self.cells.elements)

    @property
    def digest(self) -> str:
        """Identifies it, before any warp."""
        if self.lineage:
            return self.lineage
        digest = hashlib.sha256()
        for array in (self.cells.nodes, self.cells.elements.astype(np.int64)):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    @property
    def centres(self) -> np.ndarray:
        """(element, axis), before any warp."""
        return self.cells.nodes[self.cells.corners].mean(axis=1)

    @cached_property
    def extent(self) -> float:
        """Along the longest axis."""
        return float(np.ptp(self.cells.positions(np.unique(self.cells.corners)), axis=0).max())

    @property
    def neighbours(self) -> np.ndarray:
        """(element, face) → element; −1 on a boundary. Further columns have the rest of those on large faces."""
        graph, sides, small = self.graph, 2 * self.dimension, self.graph.small_faces
        rest = small[graph.partner[graph.partner[small]] != small]
        rest = rest[np.argsort(graph.partner[rest], kind="stable")]
        large = graph.partner[rest] // sides
        columns = np.arange(len(large)) - np.searchsorted(large, large)
        more = np.full((self.element_count, columns.max(initial=-1) + 1), -1)
        more[large, columns] = rest // sides
        return np.hstack([(graph.partner // sides).reshape(self.element_count, -1), more])

    @property
    def unused_names(self) -> dict[str, str]:
        """The file's names that became no boundary and no periodic pair, each with the reason."""
        graph, cells = self.graph, self.cells
        used = {graph.names[group] for group in np.unique(graph.group[graph.group >= 0])}
        reasons = {
            name: "lies inside the fluid" if name in graph.inside else "has no outer face of its own"
            for name in cells.named_faces
        }
        return {name: reason for name, reason in sorted((cells.other_names | reasons).items()) if name not in used}

    def graph_of(self, elements: np.ndarray) -> Graph:
        """Of these elements alone, by their places in that list, and of the faces that meet one to one."""
        places, count, sides = np.full(self.element_count + 1, -1), self.element_count, 2 * self.dimension
        conforming = np.where(self.graph.is_hanging, -1, self.graph.partner)
        places[elements] = np.arange(len(elements))
        partners, orientations = (
            array.reshape(count, sides)[elements] for array in (conforming, self.graph.orientation)
        )
        return Graph(places[partners // sides], partners % sides, orientations)
