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
        self._neighbours = mesh.neighbours.ravel()
        across = self.elements_across(self.faces)
        self.boundary_faces = self.faces[across < 0]
        self.remote_faces = self.faces[(across >= 0) & (owners[across] != ranks.rank)]
        self._lattices: dict[int, Lattice] = {}

    def elements_across(self, faces: np.ndarray) -> np.ndarray:
        """−1 on a boundary."""
        return self._neighbours[faces]

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(side, element): `elements_across` all the rank's faces."""
        return np.ascontiguousarray(self.elements_across(self.faces).reshape(-1, self.face_count).T)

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
        others = self.owners_across(self.remote_faces)
        groups = (self.remote_faces[others == rank] for rank in range(self.ranks.size))
        return [(np.unique(faces // self.face_count), np.unique(self.elements_across(faces))) for faces in groups]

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
