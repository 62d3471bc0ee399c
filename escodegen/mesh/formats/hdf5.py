"""HDF5 files, which hold the meshes of several formats."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from escodegen import files
from escodegen.errors import InputError
from escodegen.mesh.formats.cgns_tree import Node


@contextmanager
def opened(source: str, data: bytes) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(io.BytesIO(data)) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{source}: is truncated or damaged: {error}") from None


def array(source: str, dataset: Any) -> np.ndarray:
    # Deflate packs at most 1,032 bytes into one.
    if dataset.nbytes > 1032 * dataset.id.get_storage_size() + 2**20:
        raise InputError(f"{source}: {dataset.name} promises {dataset.size:,} values, which the file does not hold")
    return np.asarray(dataset[()])


def text(value: Any) -> str:
    """A string of fixed length, padded with zero bytes or spaces."""
    data = value.encode() if isinstance(value, str) else np.asarray(value).tobytes()
    return files.canonical_name(files.decode(data.partition(b"\0")[0]))


def cgns_node(source: str, group: Any) -> Node:
    """CGNS keeps a node as a group, whose own members' names start with a space."""
    return Node(
        source,
        group.name.rpartition("/")[2],
        text(group.attrs.get("label", "")),
        text(group.attrs.get("type", "")) == "LK",
        lambda: array(source, group[" data"]).ravel() if " data" in group else np.empty(0),
        lambda: [cgns_node(source, group[name]) for name in group if not name.startswith(" ")],
    )
