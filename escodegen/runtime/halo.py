"""Exchanging face data with other ranks, while the device goes on with interior elements."""

import time
from typing import Any

import numpy as np

from escodegen.runtime.ranks import Ranks
from escodegen.runtime.storage import Storage
from escodegen.sbp import tensor


class Halo:
    """For "state" or "traces". Call `pack`, enqueue the interior work, and then call `exchange`."""

    def __init__(self, storage: Storage, ranks: Ranks, array: str) -> None:
        layout, self.queue = storage.layout, storage.queue
        graph, faces = layout.mesh.graph, layout.remote_faces
        partners = graph.partner[faces]
        others = layout.owners[partners // layout.face_count]
        # A message holds the receiver's faces in the order of their numbers, with points in its order too.
        sent, received = faces[np.lexsort((partners, others))], faces[np.lexsort((faces, others))]
        turns = tensor.orientations(layout.size, layout.dimension)[graph.orientation[graph.partner[sent]]]
        addresses = {
            "pack": np.take_along_axis(layout.face_addresses(array, *layout.own_side(sent)), turns, axis=1),
            "unpack": layout.face_addresses(array, *layout.ghost_side(received)),
        }

        fields, real = layout.shapes[array][1], storage.model.dtype
        program = storage.program("halo", fields, layout.field_stride(array))
        self.outgoing, self.incoming = np.zeros((2, len(faces), layout.face_size * fields), real)
        self.messages, self.launches = {}, {}
        for name, places in addresses.items():
            self.messages[name] = self.queue.zeros(self.outgoing.size, real)
            values = {
                "values": storage.values[array],
                "addresses": self.queue.upload(places, np.int32),
                "message": self.messages[name],
            }
            self.launches[name] = storage.launch(program, name, range(places.size), values)

        self.communicator = ranks.communicator
        neighbours, starts, counts = np.unique(np.sort(others), return_index=True, return_counts=True)
        self.parts = {int(rank): slice(a, a + count) for rank, a, count in zip(neighbours, starts, counts, strict=True)}
        self._packed: Any = None
        self._written: Any = None

    def pack(self) -> None:
        self.launches["pack"]()
        self._packed = self.queue.start_reading(self.messages["pack"], self.outgoing)

    def exchange(self) -> None:
        from mpi4py import MPI

        self.queue.queue.flush()
        self._packed.wait()
        requests = [self.communicator.Irecv(self.incoming[part], rank) for rank, part in self.parts.items()]
        requests += [self.communicator.Isend(self.outgoing[part], rank) for rank, part in self.parts.items()]
        # MPI's own wait spins, and would take the core from a CPU device that is computing the interior.
        while not MPI.Request.Testall(requests):
            time.sleep(2e-5)
        self._written = self.queue.start_writing(self.messages["unpack"], self.incoming)
        self.launches["unpack"]()
