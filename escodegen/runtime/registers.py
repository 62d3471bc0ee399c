"""The arrays that are as large as the state, and who may write each.

| `state`, `increment`, `estimate` | The stage. A residual is a stage that does not advance |
| `previous`                       | `save`, so that a step can be undone                   |
| Each that is given to `keep`     | Whoever gave it                                        |

Arrays on the host are (field, element, n, n[, n]), for the rank's elements in the mesh's order.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from escodegen.runtime.storage import Storage


class Registers:
    def __init__(self, has_estimate: bool) -> None:
        self._names = ("increment", "previous", "estimate") if has_estimate else ("increment", "previous")
        self._kept: dict[str, int] = {}

    def place_in(self, storage: Storage) -> None:
        self._storage, self._uniform, layout = storage, dict[str, Sequence[float]](), storage.layout
        storage.allocate("state", layout.total_blocks * layout.block_size("state"))
        for name in self._names:
            storage.allocate(name, layout.block_count * layout.block_size("state"))

    @contextmanager
    def moving(self) -> Iterator[None]:
        """Around a `place_in` another storage: the state and what is kept go along, by way of the host."""
        state, kept = self.state, {name: self.kept(name) for name in self._kept}
        del self._storage
        yield
        self.state = state
        self.keep(**kept)

    @property
    def state(self) -> np.ndarray:
        return self._storage.read_nodal("state")

    @state.setter
    def state(self, values: np.ndarray) -> None:
        self._storage.write_nodal("state", values)

    def state_of(self, element: int) -> np.ndarray:
        """Of one of the rank's elements, by its index in the mesh."""
        return self._storage.read_element(element).astype(float)

    @property
    def increment(self) -> np.ndarray:
        """After `Solver.residual`, J·dq/dt."""
        return self._storage.read_nodal("increment")

    def clear(self) -> None:
        """Of what the stages left. A NaN there would survive its product with zero."""
        for name in ("increment", "records"):
            self._storage.queue.clear(self._storage.values[name])

    def save(self) -> None:
        self._storage.queue.copy(self._storage.values["previous"], self._storage.values["state"])

    def restore(self) -> None:
        """The state of the last `save`."""
        self._storage.queue.copy(self._storage.values["state"], self._storage.values["previous"])
        self.clear()

    def keep(self, **arrays: np.ndarray) -> None:
        """Put further nodal arrays on the device, for kernels to find by their names."""
        layout = self._storage.layout
        for name, values in arrays.items():
            if name not in self._storage.values:
                self._storage.allocate(name, layout.slots.size * layout.domain.node_count * len(values))
            self._kept[name] = len(values)
            self._storage.write_nodal(name, values)

    def kept(self, name: str) -> np.ndarray:
        return self._storage.read_nodal(name, self._kept[name])

    def set_uniform(self, name: str, values: Sequence[float]) -> None:
        """Likewise one state that is the same at all nodes. Set it before each use."""
        storage = self._storage
        if name not in self._uniform:
            storage.allocate(name, len(values) * storage.layout.width)
        if self._uniform.get(name) != values:
            self._uniform[name] = values
            storage.queue.write(
                storage.values[name], np.repeat(values, storage.layout.width).astype(storage.model.dtype)
            )
