"""A rank's share of the mesh, whatever order its device keeps it in."""

from functools import cached_property

import numpy as np

from escodegen.compiler import Model
from escodegen.mesh.lattice import Lattice, unfold
from escodegen.mesh.mesh import Mesh
from escodegen.runtime.ranks import Ranks


class Domain:
    """`mesh` holds the rank's `elements` and their neighbours. Elements and faces keep their numbers in it."""

    def __init__(
        self, mesh: Mesh, owners: np.ndarray, ranks: Ranks, model: Model, indices: np.ndarray | None = None
    ) -> None:
        self.mesh, self.owners, self.ranks = mesh, owners, ranks
        self.indices = np.arange(mesh.element_count) if indices is None else indices
        """The place of each element of `mesh` in the whole mesh."""
        self.dimension, self.size = model.dimension, model.operator.size
        self.node_count, self.face_size = self.size**self.dimension, self.size ** (self.dimension - 1)
        self.face_count = 2 * self.dimension
        self.elements = np.flatnonzero(owners == ranks.rank)
        self.faces = (self.elements[:, None] * self.face_count + np.arange(self.face_count)).ravel()
        self._across = mesh.neighbours[:, : self.face_count].ravel()
        across, is_hanging, small = self._across[self.faces], mesh.graph.is_hanging[self.faces], mesh.graph.small_faces
        self.boundary_faces, self.hanging_faces = self.faces[across < 0], self.faces[is_hanging]
        self.conforming_faces = self.faces[(across >= 0) & ~is_hanging]
        self.remote_faces = self.conforming_faces[self.owners_across(self.conforming_faces) != ranks.rank]
        self.small_faces = np.intersect1d(self.hanging_faces, small)
        self.large_faces = np.setdiff1d(self.hanging_faces, small)
        self.mortar_faces = small[self.owners_across(small) == ranks.rank]
        """The small faces, of any rank, that hang on this one's large faces."""
        self.guest_faces = np.setdiff1d(self.mortar_faces, self.small_faces)
        """Those of them that are other ranks'."""
        self._lattices: dict[int, Lattice] = {}

    def elements_across(self, faces: np.ndarray) -> np.ndarray:
        """−1 on a boundary, and one of several across a large face."""
        return self._across[faces]

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(column of `Mesh.neighbours`, the rank's element)."""
        return np.ascontiguousarray(self.mesh.neighbours[self.elements].T)

    @cached_property
    def neighbouring_ranks(self) -> np.ndarray:
        """The owners of those, with this rank where there is none."""
        return np.append(self.owners, self.ranks.rank)[self.neighbours]

    def owners_across(self, faces: np.ndarray) -> np.ndarray:
        return self.owners[self.elements_across(faces)]

    @cached_property
    def centres(self) -> np.ndarray:
        return self.mesh.centres[self.elements]

    def lattice(self, last_axis: int) -> Lattice:
        if last_axis not in self._lattices:
            self._lattices[last_axis] = unfold(self.mesh.graph_of(self.elements), last_axis)
        return self._lattices[last_axis]

    @cached_property
    def _contacts(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each rank, our elements that touch it and its elements that touch us."""
        groups = ((self.neighbouring_ranks == rank) & (rank != self.ranks.rank) for rank in range(self.ranks.size))
        return [(self.elements[is_its.any(axis=0)], np.unique(self.neighbours[is_its])) for is_its in groups]

    def with_neighbours(self, values: np.ndarray) -> np.ndarray:
        """A number for each element of `mesh`, from every rank's numbers for its own."""
        if self.ranks.size == 1:
            return values
        result = np.empty(self.mesh.element_count, values.dtype)
        result[self.elements] = values
        received = self.ranks.exchange([result[ours] for ours, _ in self._contacts])
        for (_, theirs), part in zip(self._contacts, received, strict=True):
            result[theirs] = part
        return result
