"""Where each element, and each face with no element behind it, lives in the device's arrays.

The rank's elements fill blocks of lanes. Ghost blocks follow. Each ghost element lends its first two
faces to boundaries or to other ranks, so that the kernels find a neighbour across every face.
"""

import numpy as np

from escodegen.compiler import Model, Schedule
from escodegen.mesh import ordering
from escodegen.mesh.mesh import Mesh
from escodegen.sbp import tensor


class Layout:
    """Elements and faces keep their numbers in `mesh`. A position is block × width + lane."""

    def __init__(self, mesh: Mesh, owners: np.ndarray, rank: int, model: Model, schedule: Schedule) -> None:
        self.mesh, self.owners, self.schedule = mesh, owners, schedule
        self.dimension, self.size, self.width = model.dimension, model.operator.size, schedule.width
        self.node_count, self.face_size = self.size**self.dimension, self.size ** (self.dimension - 1)
        self.face_count = 2 * self.dimension
        self.shapes = {
            "state": (self.node_count, model.field_count),
            "source": (self.node_count, model.field_count + 1),
            "traces": (self.face_count * self.face_size, model.field_count),
            "boundary_jumps": (self.face_size, self.dimension + 1),
        }
        self.elements = np.flatnonzero(owners == rank)
        self.slots, self.interior_count = self._arrange(rank)
        self.block_count = len(self.slots)
        self.is_real = self.slots >= 0
        self.position = np.full(mesh.element_count, -1)
        self.position[self.slots[self.is_real]] = np.flatnonzero(self.is_real)

        faces = (self.elements[:, None] * self.face_count + np.arange(self.face_count)).ravel()
        partners = mesh.graph.partner[faces]
        self.boundary_faces = faces[partners < 0]
        self.remote_faces = faces[(partners >= 0) & (owners[partners // self.face_count] != rank)]
        self.ghosted = np.union1d(self.boundary_faces, self.remote_faces)
        self.total_blocks = self.block_count + -(-len(self.ghosted) // (2 * self.width))

        positions, sides = self.own_side(self.boundary_faces)
        self.boundary_slots = np.zeros((self.block_count, self.face_count), dtype=np.int32)
        self.boundary_slots[positions // self.width, sides] = 1
        self.boundary_slots *= np.cumsum(self.boundary_slots, dtype=np.int32).reshape(self.boundary_slots.shape)

    def _arrange(self, rank: int) -> tuple[np.ndarray, int]:
        """The slots, with the blocks that wait for other ranks last, and the number of the others."""
        across = self.mesh.neighbours[self.elements]
        is_remote = (across >= 0) & (self.owners[across] != rank)
        local = np.where((across >= 0) & ~is_remote, np.searchsorted(self.elements, across), -1)
        slots = ordering.arrange(self.mesh.centres[self.elements], local, self.width)
        waits = np.any((slots >= 0) & is_remote.any(axis=1)[slots], axis=1)
        slots = slots[np.argsort(waits, kind="stable")]
        return np.where(slots >= 0, self.elements[slots], -1), int(np.sum(~waits))

    def own_side(self, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The position of each face's element, and which of its faces it is."""
        elements, sides = np.divmod(faces, self.face_count)
        return self.position[elements], sides

    def ghost_side(self, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for the ghost behind each face. Its points are in the order of the face's own."""
        ghosts, sides = np.divmod(np.searchsorted(self.ghosted, faces), 2)
        return self.block_count * self.width + ghosts, sides

    def addresses(self, array: str, positions: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(position, point) → the place of the first field in the flat array."""
        block_stride, point_stride, _ = self.schedule.strides(*self.shapes[array])
        blocks, lanes = np.divmod(positions, self.width)
        return (blocks * block_stride + lanes)[:, None] + points * point_stride

    def face_addresses(self, array: str, positions: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """`addresses` of whole faces in "state" or "traces"."""
        in_traces = np.arange(self.face_count * self.face_size).reshape(self.face_count, -1)
        points = tensor.face_nodes(self.size, self.dimension) if array == "state" else in_traces
        return self.addresses(array, positions, points[sides])

    def field_stride(self, array: str) -> int:
        return self.schedule.strides(*self.shapes[array])[2]

    def block_size(self, array: str) -> int:
        return self.schedule.strides(*self.shapes[array])[0]

    @property
    def slot_faces(self) -> np.ndarray:
        """(block, face, lane) → face of the mesh. Padding gets nonsense."""
        return self.slots[:, None, :] * self.face_count + np.arange(self.face_count)[:, None]

    def neighbour_table(self) -> np.ndarray:
        """The kernels' `neighbours`. A lane of padding is its own neighbour."""
        graph, faces = self.mesh.graph, self.slot_faces
        is_real = np.broadcast_to(self.is_real[:, None, :], faces.shape)
        is_ghost = is_real & np.isin(faces, self.ghosted)
        positions, sides = self.own_side(graph.partner[faces])
        turns = np.where(is_ghost, 0, graph.orientation[faces])
        positions[is_ghost], sides[is_ghost] = self.ghost_side(faces[is_ghost])
        contacts = sides * len(tensor.orientations(2, self.dimension)) + turns
        own = np.arange(self.slots.size).reshape(self.block_count, 1, self.width)
        blocks, lanes = np.divmod(np.where(is_real, positions, own), self.width)
        agrees = (blocks == blocks[..., :1]) & (lanes == np.arange(self.width)) & (contacts == contacts[..., :1])
        is_aligned = np.broadcast_to(agrees.all(axis=2, keepdims=True), faces.shape)
        table = np.stack([blocks, lanes, contacts, is_aligned], axis=2)
        return np.concatenate([table, np.zeros_like(table[:1])])

    def computes_flux(self) -> np.ndarray:
        """(block, face). A block skips a face of even number if every lane meets an odd one on this rank."""
        faces = self.slot_faces
        partners = self.mesh.graph.partner[faces]
        can_skip = (faces % 2 == 0) & (partners % 2 == 1) & ~np.isin(faces, self.ghosted)
        return ~np.all(can_skip | ~self.is_real[:, None, :], axis=2)

    def face_weights(self, bias: float) -> np.ndarray:
        """The kernels' table. σ comes from the order of the faces' numbers, which no partition changes."""
        faces = self.slot_faces
        partners = self.mesh.graph.partner[faces]
        # Comparing the sides first keeps one direction across a periodic join of a structured mesh.
        by_side = faces % 2 - partners % 2
        sign = np.where(by_side != 0, by_side, np.sign(faces - partners))
        weight = (1 + bias * sign) / 2
        positions, sides = self.own_side(partners)
        is_wanted = (partners >= 0) & (positions >= 0) & ~self.computes_flux()[positions // self.width, sides]
        table = np.stack([np.where(partners < 0, 0, weight), np.where(partners < 0, 1, weight), is_wanted], axis=2)
        return table * self.is_real[:, None, None, :]

    def blocked(self, flat: np.ndarray, fields: int) -> np.ndarray:
        """A view (field, block, lane, node) of whole blocks of a nodal array."""
        if self.schedule.target == "gpu":
            return flat.reshape(-1, fields, self.node_count, self.width).transpose(1, 0, 3, 2)
        return flat.reshape(-1, self.node_count, fields, self.width).transpose(2, 0, 3, 1)

    def local_slots(self, blocks: slice) -> np.ndarray:
        """Slots as indices into `elements`. Padding points at the first."""
        return np.searchsorted(self.elements, self.slots[blocks])
