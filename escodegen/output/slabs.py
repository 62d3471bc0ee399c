"""Bringing the ranks' nodal arrays to the root a slab at a time, so that it never holds a whole field."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from escodegen.mesh.geometry import chunks
from escodegen.runtime.ranks import Ranks

Arrays = dict[str, np.ndarray]


def spatial(vector: np.ndarray) -> np.ndarray:
    """Three components. In two dimensions a vector gets z = 0, and a rotation lies along z."""
    zero = np.zeros_like(vector[:1])
    return np.concatenate({1: [zero, zero, vector], 2: [vector, zero], 3: [vector]}[len(vector)])


@dataclass(frozen=True)
class Share:
    """The rank's elements or faces, by their ascending places among the `total` of all ranks."""

    ranks: Ranks
    indices: np.ndarray
    total: int
    nodes_each: int

    def slabs(self, arrays: Callable[[slice], Arrays]) -> Iterator[tuple[slice, Arrays]]:
        """Runs of consecutive elements, on the root. Every rank must exhaust the iterator.

        `arrays` gives arrays (component, element, …) for a slice of the rank's own elements.
        """
        for slab in chunks(self.total, max(1, self.nodes_each // 4)):
            local = slice(*np.searchsorted(self.indices, [slab.start, slab.stop]))
            parts = self.ranks.gather((self.indices[local], arrays(local)))
            if parts:
                order = np.argsort(np.concatenate([indices for indices, _ in parts]))
                joined = {name: np.concatenate([part[name] for _, part in parts], axis=1) for name in parts[0][1]}
                yield slab, {name: values[:, order] for name, values in joined.items()}
