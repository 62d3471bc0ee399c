"""Exchanging face data with other ranks, while the device goes on with interior elements."""

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from escodegen.runtime.storage import Storage
from escodegen.sbp import tensor

Addresses = Callable[[np.ndarray], np.ndarray]
"""Faces → (face, point): the place of the first number in a flat buffer."""


class Halo:
    """Call `pack`, enqueue the interior work, and then call `exchange`.

    `sent` and `received` are each some of the rank's remote faces, with the addresses of their data in `buffer`.
    """

    def __init__(
        self,
        storage: Storage,
        buffer: str,
        fields: int,
        stride: int,
        sent: tuple[np.ndarray, Addresses],
        received: tuple[np.ndarray, Addresses],
    ) -> None:
        domain, self.queue, real = storage.layout.domain, storage.queue, storage.model.dtype
        graph, communicator = domain.mesh.graph, domain.ranks.communicator
        # A message holds the receiver's faces in the order of their numbers, with points in its order too.
        ours = sent[0][np.lexsort((graph.partner[sent[0]], domain.owners_across(sent[0])))]
        theirs = received[0][np.lexsort((received[0], domain.owners_across(received[0])))]
        turns = tensor.orientations(domain.size, domain.dimension)[graph.orientation[graph.partner[ours]]]

        program = storage.program("halo", fields, stride)
        self.hosts, self.messages, self.launches, self.transfers = {}, {}, {}, []
        for name, faces, places, request in (
            ("unpack", theirs, received[1](theirs), communicator.Irecv),
            ("pack", ours, np.take_along_axis(sent[1](ours), turns, axis=1), communicator.Isend),
        ):
            self.hosts[name] = np.zeros((len(faces), domain.face_size * fields), real)
            self.messages[name] = self.queue.zeros(self.hosts[name].size, real)
            values = {
                "values": storage.values[buffer],
                "addresses": self.queue.upload(places, np.int32),
                "message": self.messages[name],
            }
            self.launches[name] = storage.launch(program, name, range(places.size), values)
            parts = np.unique(domain.owners_across(faces), return_index=True, return_counts=True)
            for rank, first, count in zip(*parts, strict=True):
                self.transfers.append(partial(request, self.hosts[name][first : first + count], int(rank)))
        self.requests: list[Any] = []
        self._packed: Any = None
        self._written: Any = None

    def pack(self) -> None:
        if self.hosts["pack"].size:
            self.launches["pack"]()
            self._packed = self.queue.start_reading(self.messages["pack"], self.hosts["pack"])
        if self.queue.is_synchronous:
            self._send()

    def _send(self) -> None:
        self.queue.queue.flush()
        for event in filter(None, (self._written, self._packed)):
            event.wait()
        self.requests = [start() for start in self.transfers]

    def exchange(self) -> None:
        if not self.queue.is_synchronous:
            self._send()
        # MPI's own wait spins, and would take the core from whatever else computes there.
        while not self.requests[0].Testall(self.requests):
            if self.queue.is_synchronous:
                os.sched_yield()
            else:
                time.sleep(2e-5)
        if self.hosts["unpack"].size:
            self._written = self.queue.start_writing(self.messages["unpack"], self.hosts["unpack"])
            self.launches["unpack"]()
