"""Faces that meet one to one: the tables by which the kernels find their neighbours, and share the work."""

from functools import cached_property

import numpy as np

from escodegen.runtime.domain import Domain
from escodegen.runtime.layout import Layout
from escodegen.runtime.storage import Storage
from escodegen.sbp import tensor


def nodes_across(domain: Domain, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The element across each face, or −1 on a boundary; and its node (…, point) on each of the face's points."""
    graph = domain.mesh.graph
    elements, sides = np.divmod(graph.partner[faces], domain.face_count)
    contacts = sides * len(tensor.orientations(2, domain.dimension)) + graph.orientation[faces]
    return elements, tensor.opposite_nodes(domain.size, domain.dimension)[contacts]


def touching_nodes(domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of the rank's nodes that meet on such a face, each way round, numbered element by element."""
    faces = np.setdiff1d(domain.conforming_faces, domain.remote_faces)
    elements, sides = np.divmod(faces, domain.face_count)
    ours = elements, tensor.face_nodes(domain.size, domain.dimension)[sides]
    first, second = (
        (np.searchsorted(domain.elements, listed)[:, None] * domain.node_count + nodes).ravel()
        for listed, nodes in (ours, nodes_across(domain, faces))
    )
    return first, second


class FaceTables:
    """Arrays are (block, turned face, lane). A lane of padding has the neighbours of its block's first element."""

    def __init__(self, layout: Layout) -> None:
        self.layout, group, graph = layout, layout.group, layout.domain.mesh.graph
        unturned_sides = group.unturned_sides[layout.turns[layout.slots]].transpose(0, 2, 1)
        self.faces = layout.slots[:, None, :] * layout.domain.face_count + unturned_sides
        self.partners = graph.partner[self.faces]
        self.is_ghost = np.isin(self.faces, layout.ghosted)
        positions, self.sides = layout.element_side(self.partners)
        positions[self.is_ghost], self.sides[self.is_ghost] = layout.ghost_side(self.faces[self.is_ghost])
        self.blocks, self.lanes = np.divmod(positions, layout.width)
        ours, theirs = map(layout.point_orientations, (self.faces, self.partners))
        orientations = np.where(self.is_ghost, 0, group.contact(ours, graph.orientation[self.faces], theirs))
        self.contacts = self.sides * len(group.inverse) + orientations

    @cached_property
    def source_numbers(self) -> np.ndarray:
        """Numbers from 0 in each block's face, equal where lanes find the same vector. The first lane has 0."""
        keys = self.blocks * (self.contacts.max() + 1) + self.contacts
        first = (keys[..., None] == keys[..., None, :]).argmax(axis=-1)
        return np.take_along_axis(np.cumsum(first == np.arange(self.layout.width), axis=-1) - 1, first, axis=-1)

    @property
    def is_whole(self) -> np.ndarray:
        """(block, face): whether the neighbours are the same lanes of one block."""
        return np.all((self.source_numbers == 0) & (self.lanes == np.arange(self.layout.width)), axis=-1)

    def for_gathering(self) -> dict[str, np.ndarray]:
        is_whole = np.broadcast_to(self.is_whole[..., None], self.faces.shape)
        return {"neighbours": _with_spare(np.stack([self.blocks, self.lanes, self.contacts, is_whole], axis=2))}

    def for_shuffling(self, dtype: np.dtype) -> dict[str, np.ndarray]:
        numbers, width, words = self.source_numbers, self.layout.width, dtype.itemsize // 4
        counts = numbers.max(axis=-1) + 1
        block, face, number = np.nonzero(np.arange(width) < counts[..., None])
        takes = numbers[block, face] == number[:, None]
        picks = np.ascontiguousarray(np.where(takes, self.lanes[block, face], -1), dtype=np.int8)
        # Few patterns occur, and stay in the cache.
        _, examples, rows = np.unique(picks.view(f"V{width}").ravel(), return_index=True, return_inverse=True)
        first = block, face, takes.argmax(axis=1)
        entries = np.zeros((*counts.shape, width, 3), dtype=np.int32)
        entries[block, face, number] = np.column_stack([self.blocks[first], self.contacts[first], rows])
        sources = np.concatenate([counts[..., None], entries.reshape(*counts.shape, -1)], axis=-1)
        picked_words = picks[examples, :, None].astype(np.int32) * words + np.arange(words, dtype=np.int32)
        return {"sources": _with_spare(sources), "picks": picked_words}

    @cached_property
    def computes_flux(self) -> np.ndarray:
        """(block, face). A face is skipped if all its lanes' neighbours compute theirs, and so can send it."""
        count, face_count = self.faces.shape[:2]
        own = np.arange(count * face_count).reshape(count, face_count)
        others = np.where(self.is_ghost, own[..., None], self.blocks * face_count + self.sides)
        # Even faces go first, which in a structured mesh is best. The rest is any fixed order without long chains.
        priority = (1 - own % 2) * own.size + np.random.default_rng(0).permutation(own.size).reshape(own.shape)
        skips, is_open = np.zeros(own.shape, dtype=bool), np.all(others != own[..., None], axis=-1)
        while is_open.any():
            skips |= is_open & (priority > np.where(is_open, priority, -1).ravel()[others].max(axis=-1))
            is_open &= ~skips & ~skips.ravel()[others].any(axis=-1)
        return ~skips

    def weights(self, bias: float) -> np.ndarray:
        """`face_weights`. σ comes from the order of the mesh's faces, which no partition or layout changes."""
        faces, partners = self.faces, self.partners
        # Comparing the sides first keeps one direction across a periodic join of a structured mesh.
        by_side = faces % 2 - partners % 2
        weight = (1 + bias * np.where(by_side != 0, by_side, np.sign(faces - partners))) / 2
        is_wanted = ~self.is_ghost & ~self.computes_flux[np.where(self.is_ghost, 0, self.blocks), self.sides]
        table = np.stack([np.where(partners < 0, 0, weight), np.where(partners < 0, 1, weight), is_wanted], axis=2)
        # A small face takes all of the jump and gives all of the viscous flux, so that a large one needs only its own.
        domain = self.layout.domain
        is_small, is_hanging = (np.isin(faces, listed) for listed in (domain.small_faces, domain.hanging_faces))
        table = np.where(is_hanging[:, :, None], np.stack([is_small, is_small, is_hanging], axis=2), table)
        return table * self.layout.is_real[:, None, None, :]

    def upload(self, storage: Storage, bias: float, tally_slots: np.ndarray) -> None:
        """A face with one of the `tally_slots` has another level across it. Like a large one, it reads a trace."""
        real = storage.model.dtype
        tables = self.for_shuffling(real) if self.layout.schedule.faces == "shuffle" else self.for_gathering()
        # Without viscosity, `update` reads traces only where `needs_no_trace` is 0.
        reads = (tally_slots > 0) | (self.layout.slots_for(self.layout.domain.large_faces) > 0)
        tables |= {"computes_flux": self.computes_flux, "needs_no_trace": self.computes_flux & ~reads}
        storage.values |= {name: storage.queue.upload(table, np.int32) for name, table in tables.items()}
        storage.values["face_weights"] = storage.queue.upload(self.weights(bias), real)


def _with_spare(table: np.ndarray) -> np.ndarray:
    """The last block looks ahead too."""
    return np.concatenate([table, np.zeros_like(table[:1])])
