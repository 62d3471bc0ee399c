"""Exchanging face data with other ranks, while the device goes on with interior elements."""

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from escodegen.runtime.domain import Domain
from escodegen.runtime.storage import Storage
from escodegen.sbp import tensor

Faces = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]
"""Some of the rank's remote faces, and what gives the places (face, point) of their first numbers in a buffer."""


class Parcels(NamedTuple):
    """Faces to send or to receive. Two ranks list those that pass between them in the same order."""

    ranks: np.ndarray
    places: np.ndarray
    """(face, point): that of the first number in a buffer."""


def between_partners(domain: Domain, sent: Faces, received: Faces) -> tuple[Parcels, Parcels]:
    """A message holds the receiver's faces in the order of their numbers, with points in its order too."""
    graph, theirs = domain.mesh.graph, np.sort(received[0])
    ours = sent[0][np.argsort(graph.partner[sent[0]])]
    turns = tensor.orientations(domain.size, domain.dimension)[graph.orientation[graph.partner[ours]]]
    outgoing = Parcels(domain.owners_across(ours), np.take_along_axis(sent[1](ours), turns, axis=1))
    return outgoing, Parcels(domain.owners_across(theirs), received[1](theirs))


class _OnDevice:
    """Kernels move the faces between the buffer and a message, which is copied to or from the host."""

    def __init__(
        self, storage: Storage, buffer: str, stride: int, name: str, places: np.ndarray, host: np.ndarray
    ) -> None:
        self.queue, self.host, self.event = storage.queue, host, None
        self.message = self.queue.zeros(host.size, host.dtype)
        values = {
            "values": storage.values[buffer],
            "addresses": self.queue.upload(places, np.int32),
            "message": self.message,
        }
        self.launch = storage.launch(storage.program("halo", host.shape[-1], stride), name, range(places.size), values)

    def pack(self) -> None:
        if self.host.size:
            self.launch()
            self.event = self.queue.start_reading(self.message, self.host)

    def unpack(self) -> None:
        if self.host.size:
            self.event = self.queue.start_writing(self.message, self.host)
            self.launch()

    def wait(self) -> None:
        """Until the host's message is free."""
        self.queue.queue.flush()
        if self.event:
            self.event.wait()


class _InPlace:
    """The same for a device that works in this thread and this memory, where a launch costs more than the copy."""

    def __init__(
        self, storage: Storage, buffer: str, stride: int, name: str, places: np.ndarray, host: np.ndarray
    ) -> None:
        self.finish, self.host = storage.queue.queue.finish, host
        self.values = storage.values[buffer].hostbuf.view(host.dtype)
        self.places = places[..., None] + stride * np.arange(host.shape[-1])

    def pack(self) -> None:
        self.finish()
        self.values.take(self.places, out=self.host, mode="clip")

    def unpack(self) -> None:
        self.finish()
        self.values[self.places] = self.host

    def wait(self) -> None:
        pass


class Halo:
    """Call `pack`, enqueue the interior work, and then call `exchange`."""

    def __init__(
        self, storage: Storage, buffer: str, fields: int, stride: int, sent: Parcels, received: Parcels
    ) -> None:
        communicator, self.is_synchronous = storage.layout.domain.ranks.communicator, storage.queue.is_synchronous
        self.transfers, movers = [], []
        for name, parcels, request in (("unpack", received, communicator.Irecv), ("pack", sent, communicator.Isend)):
            ranks, places = (part[np.argsort(parcels.ranks, kind="stable")] for part in parcels)
            host = np.zeros((*places.shape, fields), storage.model.dtype)
            movers.append((_InPlace if self.is_synchronous else _OnDevice)(storage, buffer, stride, name, places, host))
            parts = np.unique(ranks, return_index=True, return_counts=True)
            for rank, first, count in zip(*parts, strict=True):
                self.transfers.append(partial(request, host[first : first + count], int(rank)))
        self.incoming, self.outgoing = movers
        self.requests: list[Any] = []

    def pack(self) -> None:
        self.outgoing.pack()
        if self.is_synchronous:
            self.requests = [start() for start in self.transfers]

    def exchange(self) -> None:
        if not self.is_synchronous:
            self.incoming.wait()
            self.outgoing.wait()
            self.requests = [start() for start in self.transfers]
        # MPI's own wait spins, and would take the core from whatever else computes there.
        while not self.requests[0].Testall(self.requests):
            if self.is_synchronous:
                os.sched_yield()
            else:
                time.sleep(2e-5)
        self.incoming.unpack()
