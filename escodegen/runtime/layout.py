"""Where each element, and each face with no element behind it, lives in the device's arrays.

The rank's elements fill blocks of lanes, level after level, each turned as suits its neighbours. Ghost blocks
follow. Each ghost element lends its first two faces to boundaries, hanging faces, other ranks or other levels, so that
the kernels find a neighbour across every face. Last come the *guests*, whose first two faces stand for another rank's
small face and for its ghost.
"""

from functools import cached_property

import numpy as np

from escodegen.compiler import Model, Schedule
from escodegen.runtime.domain import Domain
from escodegen.sbp import tensor
from escodegen.sbp.turns import turns_in


class Layout:
    """A position is block × width + lane. Faces, and the order of their points, are the mesh's own.

    `levels` is for every element of the domain's mesh, `turns` for the rank's own, and `slots` (block, lane) gives
    places in `domain.elements`, or −1 for padding. A block holds one level. `ghosted` faces find a ghost.
    """

    def __init__(
        self,
        domain: Domain,
        model: Model,
        schedule: Schedule,
        levels: np.ndarray,
        turns: np.ndarray,
        slots: np.ndarray,
        ghosted: np.ndarray,
    ) -> None:
        self.domain, self.schedule, self.levels, self.width = domain, schedule, levels, schedule.width
        self.shapes = {
            "state": (domain.node_count, model.field_count),
            "source": (domain.node_count, model.source_count),
            "source_gradients": (domain.node_count, len(model.source_gradients)),
            "traces": (domain.face_count * domain.face_size, model.field_count),
            "boundary_jumps": (domain.face_size, model.gradient_count),
            "tallies": (domain.face_size, model.field_count),
        }
        self.group, self.turns = turns_in(domain.dimension), np.zeros(domain.mesh.element_count, dtype=np.int8)
        self.turns[domain.elements] = turns

        # Within a level, the blocks that wait for other ranks come last.
        first = slots[np.arange(len(slots)), np.argmax(slots >= 0, axis=1)]
        self.local_slots = np.where(slots >= 0, slots, first[:, None])
        waits = (domain.neighbouring_ranks != domain.ranks.rank).any(axis=0)[self.local_slots].any(axis=1)
        keys = 2 * levels[domain.elements[first]] + waits
        order = np.argsort(keys, kind="stable")
        self._keys, self.is_real, self.local_slots = keys[order], slots[order] >= 0, self.local_slots[order]
        """`local_slots` (block, lane) has places in `domain.elements`. Padding repeats its block's first element."""
        self.slots, self.block_count = domain.elements[self.local_slots], len(slots)
        self.position = np.full(domain.mesh.element_count, -1)
        self.position[self.slots[self.is_real]] = np.flatnonzero(self.is_real)

        self.ghosted = ghosted
        self._first_guest = self.block_count + -(-len(self.ghosted) // (2 * self.width))
        self.total_blocks = self._first_guest + -(-len(domain.guest_faces) // self.width)

    def level_of(self, faces: np.ndarray) -> np.ndarray:
        return self.levels[faces // self.domain.face_count]

    def blocks_of(self, level: int) -> tuple[range, range]:
        """Those that need nothing from other ranks, and the rest."""
        start, middle, stop = np.searchsorted(self._keys, 2 * level + np.arange(3)).tolist()
        return range(start, middle), range(middle, stop)

    def element_side(self, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The position of each face's element, and which of its turned faces it is."""
        elements, sides = np.divmod(faces, self.domain.face_count)
        return self.position[elements], self.group.sides[self.turns[elements], sides]

    def point_orientations(self, faces: np.ndarray) -> np.ndarray:
        """The rows of `tensor.orientations` that take each face's points to the turned face's."""
        elements, sides = np.divmod(faces, self.domain.face_count)
        return self.group.orientations[self.turns[elements], sides]

    @cached_property
    def _ghost_numbers(self) -> np.ndarray:
        """The ghosts of one block's face share a vector. Those that fill one come first, and so keep their lanes."""
        positions, sides = self.element_side(self.ghosted)
        vectors = positions // self.width * self.domain.face_count + sides
        return np.argsort(np.lexsort((positions, vectors, np.bincount(vectors)[vectors] < self.width)))

    def ghost_side(self, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `element_side`, for the ghost behind each face. Its points are in the order of the turned face's."""
        vectors, lanes = np.divmod(self._ghost_numbers[np.searchsorted(self.ghosted, faces)], self.width)
        return (self.block_count + vectors // 2) * self.width + lanes, vectors % 2

    def slots_for(self, faces: np.ndarray) -> np.ndarray:
        """(block, turned face): numbers from 1 where some lane has one of `faces`, and 0 elsewhere."""
        positions, sides = self.element_side(faces)
        slots = np.zeros((self.block_count, self.domain.face_count), dtype=np.int32)
        slots[positions // self.width, sides] = 1
        return slots * np.cumsum(slots, dtype=np.int32).reshape(slots.shape)

    def addresses(self, array: str, positions: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(position, turned point) → the place of the first field in the flat array."""
        block_stride, point_stride, _ = self.schedule.strides(*self.shapes[array])
        blocks, lanes = np.divmod(positions, self.width)
        return (blocks * block_stride + lanes)[:, None] + points * point_stride

    def _turned_points(self, faces: np.ndarray) -> np.ndarray:
        return tensor.orientations(self.domain.size, self.domain.dimension)[self.point_orientations(faces)]

    def face_addresses(self, array: str, faces: np.ndarray, of_ghost: bool = False) -> np.ndarray:
        """`addresses` (face, point) in "state" or "traces"."""
        positions, sides = self.ghost_side(faces) if of_ghost else self.element_side(faces)
        return self._on_sides(array, positions, sides, self._turned_points(faces))

    def guest_addresses(self, array: str, faces: np.ndarray, of_ghost: bool = False) -> np.ndarray:
        """Likewise for some of `Domain.guest_faces`."""
        positions = self._first_guest * self.width + np.searchsorted(self.domain.guest_faces, faces)
        return self._on_sides(array, positions, np.full(len(faces), int(of_ghost)), np.arange(self.domain.face_size))

    def _on_sides(self, array: str, positions: np.ndarray, sides: np.ndarray, points: np.ndarray) -> np.ndarray:
        domain = self.domain
        if array == "state":
            return self.addresses(
                array, positions, tensor.face_nodes(domain.size, domain.dimension)[sides[:, None], points]
            )
        return self.addresses(array, positions, sides[:, None] * domain.face_size + points)

    def slot_addresses(self, array: str, slots: np.ndarray, faces: np.ndarray) -> np.ndarray:
        """`addresses` (face, point) in an array whose blocks are the `slots` of `slots_for`."""
        positions, sides = self.element_side(faces)
        blocks, lanes = np.divmod(positions, self.width)
        return self.addresses(array, slots[blocks, sides] * self.width + lanes, self._turned_points(faces))

    @cached_property
    def _nodes(self) -> np.ndarray:
        return self.group.nodes(self.domain.size)

    def unturned_nodes(self, elements: np.ndarray) -> np.ndarray:
        """(…, turned node) → the element's own."""
        return self._nodes[self.turns[elements]]

    def node_addresses(self, array: str, elements: np.ndarray) -> np.ndarray:
        """`addresses` (element, node)."""
        return self.addresses(array, self.position[elements], np.argsort(self._nodes, axis=1)[self.turns[elements]])

    def field_stride(self, array: str) -> int:
        return self.schedule.strides(*self.shapes[array])[2]

    def block_size(self, array: str) -> int:
        return self.schedule.strides(*self.shapes[array])[0]

    def blocked(self, flat: np.ndarray, fields: int) -> np.ndarray:
        """A view (field, block, lane, turned node) of whole blocks of a nodal array."""
        if self.schedule.target == "gpu":
            return flat.reshape(-1, fields, self.domain.node_count, self.width).transpose(1, 0, 3, 2)
        return flat.reshape(-1, self.domain.node_count, fields, self.width).transpose(2, 0, 3, 1)
