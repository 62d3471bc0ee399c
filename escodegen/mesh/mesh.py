"""A connected and checked mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh import geometry, periodicity, search
from escodegen.mesh.cells import Cells
from escodegen.mesh.connectivity import UNNAMED, Connectivity, connect, describe_face, make_right_handed
from escodegen.mesh.naming import Rules, name_by_position
from escodegen.sbp import lobatto, tensor


@dataclass(frozen=True)
class Mesh:
    cells: Cells
    graph: Connectivity
    reoriented: int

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
        # A name by position may be one of a periodic pair. The others take only faces that stay open.
        rules = rules or {}
        paired = {name: rule for name, rule in rules.items() if any(name in pair for pair in periodic)}
        name_by_position(cells, mesh.graph, paired, chosen)
        for first, second in periodic:
            periodicity.join_boundaries(cells, mesh.graph, first, second)
        if use_file_periodicity:
            periodicity.join_as_the_file_says(cells, mesh.graph)
        mesh._refuse_hanging_nodes()
        name_by_position(cells, mesh.graph, {name: rules[name] for name in rules if name not in paired}, chosen)
        return mesh

    @property
    def dimension(self) -> int:
        return self.cells.dimension

    @property
    def element_count(self) -> int:
        return len(self.cells.elements)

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
        """(element, face) → element; −1 on a boundary."""
        return (self.graph.partner // (2 * self.dimension)).reshape(self.element_count, -1)

    def _refuse_hanging_nodes(self) -> None:
        """A face with no partner and no name is a boundary, unless another element lies just behind it."""
        faces = self.graph.open_faces(UNNAMED)
        if not len(faces):
            return
        dimension, operator = self.dimension, lobatto(self.cells.size - 1)
        elements, sides = np.divmod(faces, 2 * dimension)
        outermost, which = np.unique(elements, return_inverse=True)
        geometry.jacobians(self.cells, outermost, operator)
        # A curved face and the finer ones that hang on it differ a little, so look at several points.
        spots = np.array([-1.002, -0.6, 0.1, 0.6, 1.002])
        grid = geometry.coordinates(self.cells, outermost, spots).reshape(dimension, len(outermost), -1)
        diagonal = np.ravel_multi_index((np.arange(1, 4),) * (dimension - 1), (len(spots),) * (dimension - 1))
        points = grid[:, which[:, None], tensor.face_nodes(len(spots), dimension)[sides][:, diagonal]]
        nodes = geometry.coordinates(self.cells, outermost, operator.nodes)
        found = search.locate(nodes, operator, points.reshape(dimension, -1).T, margin=0.1 * (operator.size > 2))
        if np.any(found.excess == 0):
            point = int(np.argmin(found.excess))
            raise InputError(
                f"{self.cells.source}: {describe_face(self.cells, faces[point // 3])} touches element "
                f"{self.cells.numbers[outermost[found.element[point]]]} without sharing its nodes. The mesh has "
                "hanging or duplicate nodes; it must be conforming (in Gmsh, try `Coherence`)"
            )
