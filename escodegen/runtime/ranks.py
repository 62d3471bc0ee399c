"""The processes of a run. A serial run is one rank, and imports no MPI."""

import os
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

from escodegen.errors import InputError, RunError

Value = TypeVar("Value")

# What each launcher calls the number of processes that it started, and this one's number.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# Launchers that do not say how many they started, and what they call a process's number.
_TRACES = (
    "PMI_PORT",
    "PMI_FD",
    "PMIX_NAMESPACE",
    "PMIX_RANK",
    "PALS_APID",
    "ALPS_APP_PE",
    "PMI_ID",
    "PALS_RANKID",
    "PMI_RANK",
)
_RANKS = ("PMI_ID", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")


def launched() -> tuple[int | None, int]:
    """According to whatever started the processes: their number, or None if only MPI can tell, and this one's."""
    for size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return int(os.environ[size]), int(os.environ[rank])
    if any(name in os.environ for name in _TRACES):
        return None, max((int(os.environ[name]) for name in _RANKS if os.environ.get(name, "").isdecimal()), default=0)
    return 1, 0


def _free(communicator: Any) -> None:
    from mpi4py import MPI

    if not MPI.Is_finalized():
        communicator.Free()


class Ranks:
    def __init__(self, given: Any = None) -> None:
        self._given = given
        self.rank: int = given.rank if given else 0
        self.size: int = given.size if given else 1

    def _owned(self, communicator: Any) -> Any:
        weakref.finalize(self, _free, communicator)
        return communicator

    @cached_property
    def communicator(self) -> Any:
        """A copy of the given one, so that a script's own messages never meet ours. Every rank makes the first call."""
        return self._owned(self._given.Dup()) if self._given else None

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def collect(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank."""
        return self.communicator.allgather(value) if self.communicator else [value]

    def total(self, values: Any) -> np.ndarray:
        """The sum, in the order of the ranks so that it repeats bit for bit."""
        return np.sum(self.collect(np.asarray(values)), axis=0) if self.communicator else np.array(values)[()]

    def largest(self, values: Any) -> np.ndarray:
        result = np.array(values, dtype=float)
        if self.communicator:
            from mpi4py import MPI

            self.communicator.Allreduce(MPI.IN_PLACE, result, op=MPI.MAX)
        return result

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the block fails on any rank, every rank raises that error. The block must not communicate."""
        failure: Exception | None = None
        try:
            yield
        except (InputError, RunError, OSError) as error:
            failure = error
        first = next((error for error in self.collect(failure) if error), None)
        if first:
            first.is_on_every_rank = True  # type: ignore[attr-defined]
            raise first

    def from_root(self, compute: Callable[[], Value]) -> Value:
        """Compute on the root alone, and share the result or the error."""
        with self.together():
            value: Any = compute() if self.is_root else None
        return self.communicator.bcast(value) if self.communicator else value

    def exchange(self, values: list[Value]) -> list[Value]:
        """Send one of `values` to each rank, and take one from each."""
        return self.communicator.alltoall(values) if self.communicator else values

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value on the root, and nothing on the others."""
        return (self.communicator.gather(value) or []) if self.communicator else [value]

    def deal(self, share: Callable[[int], Value]) -> Value:
        """The root computes each rank's `share` in turn and sends it."""
        if not self.is_root:
            return self.communicator.recv(source=0)
        for rank in range(1, self.size):
            self.communicator.send(share(rank), dest=rank)
        return share(0)

    @cached_property
    def _neighbours(self) -> "Ranks":
        from mpi4py import MPI

        return Ranks(self._owned(self.communicator.Split_type(MPI.COMM_TYPE_SHARED)))

    def on_this_machine(self) -> "Ranks":
        return self._neighbours if self.communicator else self


@cache
def world() -> Ranks:
    """All the processes that the launcher started."""
    expected, rank = launched()
    if expected == 1:
        return Ranks()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if expected is None and rank == 0:
            # It may be alone. If not, the others say so.
            return Ranks()
        raise InputError(
            f"started as one of {expected or 'several'} ranks, but MPI cannot be loaded ({error}): "
            'pip install ".[mpi]", and '
            "`pip install mpich` if the machine has no MPI library"
        ) from None
    local_size = os.environ.get("PALS_LOCAL_SIZE", "")
    least = max(rank + 1, int(local_size) if local_size.isdecimal() else 1)
    if MPI.COMM_WORLD.size != expected if expected else MPI.COMM_WORLD.size < least:
        library = MPI.Get_library_version().splitlines()[0].strip()
        raise InputError(
            f"the launcher started {expected or f'at least {least}'} processes, but mpi4py's library "
            f"({' '.join(library.split())}) sees {MPI.COMM_WORLD.size}. "
            "Use the mpiexec that belongs to that library, or build mpi4py for this one"
        )
    return Ranks(MPI.COMM_WORLD if MPI.COMM_WORLD.size > 1 else None)
