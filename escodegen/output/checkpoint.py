"""Checkpoints: HDF5 files that hold the state in the mesh's element order, whatever device made them."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from escodegen import files, sbp
from escodegen.errors import InputError
from escodegen.mesh.geometry import CHUNK_NODES, chunks
from escodegen.output.slabs import Arrays, Share

FORMAT_VERSION = 2
"""Version 2 is version 1 on a mesh whose cells were halved or hang. Any other is written as version 1."""
_CHUNK_NUMBERS = 2048
"""A checksum covers this many, and so they are the least that a rank can read."""


class _Guarded:
    """A file whose first failed write is remembered, and hidden from HDF5.

    HDF5 cannot close a file after a write has failed, and then crashes as the process exits.
    """

    def __init__(self, file: Any) -> None:
        self.file = file
        self.failure: OSError | None = None

    def _attempt(self, action: Callable[[], Any]) -> None:
        try:
            if self.failure is None:
                action()
        except OSError as error:
            self.failure = error

    def write(self, data: Any) -> int:
        def write_all() -> None:
            view = memoryview(data).cast("B")
            while view:
                view = view[self.file.write(view) :]

        self._attempt(write_all)
        return len(data)

    def truncate(self, size: int) -> int:
        self._attempt(lambda: self.file.truncate(size))
        return size

    def __getattr__(self, name: str) -> Any:
        return getattr(self.file, name)


def write(
    path: Path, share: Share, arrays: Callable[[slice], Arrays], header: dict[str, Any], version: int = 1
) -> None:
    """On every rank. `header` has the time, step, order and dimension, and a `run` of anything JSON holds."""
    slabs = share.slabs(arrays)
    if not share.ranks.is_root:
        next(slabs, None)
        return
    with files.replacing(path) as scratch, scratch.open("wb+", buffering=0) as raw:
        guarded = _Guarded(raw)
        with h5py.File(guarded, "w") as file:
            file.attrs.update({**header, "run": json.dumps(header["run"]), "format_version": version})
            for slab, named in slabs:
                for name, values in named.items():
                    if name not in file:
                        shape = (len(values), share.total, *values.shape[2:])
                        count = min(share.total, max(1, _CHUNK_NUMBERS // math.prod(shape[2:])))
                        file.create_dataset(name, shape, "<f8", chunks=(1, count, *shape[2:]), fletcher32=True)
                    file[name][:, slab] = values
        if guarded.failure:
            raise guarded.failure


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError(f"{path}: is not a file")
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: is not a checkpoint, or is damaged: {error}") from None


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


class NewerFormatError(InputError):
    pass


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    time: float
    step: int
    order: int
    dimension: int
    element_count: int
    field_count: int
    run: dict[str, Any]

    @classmethod
    def open(cls, path: Path) -> "Checkpoint":
        with _opened(path) as file:
            attributes = file.attrs
            if attributes["format_version"] > FORMAT_VERSION:
                raise NewerFormatError(
                    f"{path}: has format version {attributes['format_version']}, and this release reads up to "
                    f"{FORMAT_VERSION}; upgrade escodegen"
                )
            step, order, dimension = (int(attributes[name]) for name in ("step", "order", "dimension"))
            run = json.loads(attributes["run"])
            fields, elements, *_ = file["state"].shape
            return cls(path, float(attributes["time"]), step, order, dimension, elements, fields, run)

    @property
    def operator(self) -> sbp.Operator:
        return sbp.described(self.order, _as_tuples(self.run.get("operator", [])))

    @property
    def splits(self) -> tuple[list[int], ...]:
        """As `MeshSource.splits`."""
        return tuple(self.run.get("splits", ()))

    @property
    def flow_time(self) -> float:
        """Where a restart begins. A steady run's `time` only counts its iterations."""
        return 0.0 if "steady" in self.run.get("stepping", {}) else self.time

    @property
    def first_time(self) -> float:
        """At which its run began."""
        fields = self.run["progress"]["series"]["fields"]
        return fields[0][0] if fields else self.time

    def slabs(self, *names: str) -> Iterator[tuple[slice, list[np.ndarray]]]:
        """Runs of consecutive elements of the named arrays. Reading them verifies their checksums."""
        with _opened(self.path) as file:
            for slab in chunks(self.element_count, max(1, math.prod(file["state"].shape[2:]) // 16)):
                yield slab, [file[name][:, slab] for name in names]

    def read(self, name: str, elements: np.ndarray) -> np.ndarray:
        """(component, element, …) for ascending `elements`."""
        with _opened(self.path) as file:
            dataset = file[name]
            step, result = (
                (dataset.chunks or dataset.shape)[1],
                np.empty((len(dataset), len(elements), *dataset.shape[2:])),
            )
            # Runs of the chunks that are wanted, none longer than a slab.
            slabs = elements // max(step, 16 * CHUNK_NODES // math.prod(dataset.shape[2:]))
            starts = np.flatnonzero((np.diff(elements // step, prepend=-2) > 1) | (np.diff(slabs, prepend=-1) > 0))
            for local in map(slice, starts, [*starts[1:], None]):
                wanted = elements[local]
                result[:, local] = dataset[:, wanted[0] : wanted[-1] + 1][:, wanted - wanted[0]]
        return result
