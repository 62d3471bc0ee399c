"""The device's buffers, by the names that the kernels use."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np

from escodegen import one_sided_data
from escodegen.compiler import Model, Program, Request, compiled
from escodegen.expressions import names_in
from escodegen.mesh.geometry import chunks
from escodegen.one_sided_data import CELL_NAMES, INSIDE_NAMES
from escodegen.runtime.device import Launch, Queue
from escodegen.runtime.layout import Layout
from escodegen.runtime.stage import Call
from escodegen.runtime.trials import Tried

OF_A_LAUNCH = (
    *("keep", "dt", "advance", "weight", "error_weight", "time"),
    *("in_slower", "in_faster", "share", "is_second", "damping"),
)
"""The numbers that a stage's launches take from whoever calls them."""


class Recorded(NamedTuple):
    call: Call | None
    action: Callable[..., None]
    numbers: Mapping[str, float]


class Storage:
    def __init__(self, queue: Queue, model: Model, layout: Layout) -> None:
        self.queue, self.model, self.layout = queue, model, layout
        self._launches = WeakSet[Launch]()
        self.recorded: list[Recorded] | None = None
        self.values: dict[str, Any] = dict.fromkeys(OF_A_LAUNCH, 0.0)
        self.allocate("traces", layout.total_blocks * layout.block_size("traces"))
        self.allocate("source_gradients", layout.block_count * layout.block_size("source_gradients"))
        self.allocate("source", layout.block_count * layout.block_size("source") if self.model.has_source else 0)

    def allocate(self, name: str, size: int) -> None:
        self.values[name] = self.queue.zeros(size, self.model.dtype)

    def add_slots(self, table: str, array: str, faces: np.ndarray) -> np.ndarray:
        """An array with room for only those faces, and the table by which kernels find them: `Layout.slots_for`."""
        slots = self.layout.slots_for(faces)
        self.values[table] = self.queue.upload(slots, np.int32)
        self.allocate(array, (int(slots.max()) + 1) * self.layout.block_size(array))
        return slots

    @property
    def size(self) -> int:
        """The bytes of the buffers that kernels share."""
        return sum(getattr(value, "size", 0) for value in self.values.values() if not np.isscalar(value))

    def request(self, template: str, *options: Any) -> Request:
        return Request(template, self.model, self.layout.schedule.for_kernels(), options)

    def program(self, template: str, *options: Any) -> Program:
        return compiled(self.request(template, *options))

    @contextmanager
    def recording(self) -> Iterator[list[Recorded]]:
        """Meanwhile the parts of a stage are listed, and not launched."""
        self.recorded = []
        try:
            yield self.recorded
        finally:
            self.recorded = None

    def launch(
        self,
        program: Program,
        name: str,
        work: range,
        values: Mapping[str, Any] | None = None,
        tries: str | None = None,
    ) -> Launch:
        """Bind a kernel to these buffers and to `values`, making any scratch space that it asks for.

        If a user has transformed it, or the one within it that it `tries`, it is checked as it runs.
        """
        tries = name if tries is None else tries
        scratch = {}
        for argument in program.kernel(name).arguments:
            if argument.meaning == "scratch":
                key = f"{argument.name} {argument.strides}"
                if key not in self.values:
                    size = self.layout.block_count * argument.strides[0]
                    self.values[key] = self.queue.zeros(size, self.model.dtype)
                scratch[argument.name] = self.values[key]
        bound = self.queue, program, name, {**self.values, **scratch, **(values or {})}, work
        launch = Tried(*bound, self.model, tries) if self.is_transformed(program, tries) else Launch(*bound)
        self._launches.add(launch)
        return launch

    def bind(self, call: Call) -> Launch:
        return self.launch(call.program, call.name, call.work, call.values)

    def is_transformed(self, program: Program, name: str) -> bool:
        return bool(program.plain and self.model.transform and name in self.model.transform.changed)

    def set_number(self, name: str, value: float) -> None:
        """In every launch, those still to be made included."""
        self.values[name] = value
        for launch in self._launches:
            launch.set(**{name: value})

    def _places(self, blocks: slice) -> tuple[Any, ...]:
        """An index that takes (field, element, node), for the rank's elements, to (field, block, lane, turned node)."""
        layout = self.layout
        if layout.turns[layout.slots[blocks]].any():
            return slice(None), layout.local_slots[blocks, :, None], layout.unturned_nodes(layout.slots[blocks])
        return slice(None), layout.local_slots[blocks]

    def write_nodal(self, name: str, values: np.ndarray) -> None:
        """Store (field, element, …), for the rank's elements in the mesh's order."""
        size = self.layout.domain.node_count * self.layout.width
        for blocks in chunks(self.layout.block_count, size):
            self.queue.write(
                self.values[name], self.packed(values, blocks, self.model.dtype), blocks.start * len(values) * size
            )

    def packed(self, values: np.ndarray, blocks: slice, dtype: Any) -> np.ndarray:
        """Those `blocks` of (field, element, …), as the device holds them."""
        layout, fields, nodes = self.layout, len(values), self.layout.domain.node_count
        flat = np.empty((blocks.stop - blocks.start) * fields * nodes * layout.width, dtype)
        layout.blocked(flat, fields)[:] = values.reshape(fields, -1, nodes)[self._places(blocks)]
        return flat

    def _read_blocks(self, name: str, first: int, count: int, fields: int) -> np.ndarray:
        """(field, block, lane, turned node)."""
        size = fields * self.layout.domain.node_count * self.layout.width
        flat = self.queue.read(self.values[name], (count * size,), self.model.dtype, first * size)
        return self.layout.blocked(flat, fields)

    def read_nodal(self, name: str, count: int | None = None, windows: Iterable[slice] | None = None) -> np.ndarray:
        """(field, element, n, n[, n]) of an array that has `count` fields, or those of the state.

        With `windows`, the array holds only the blocks that those have just yielded.
        """
        layout, domain = self.layout, self.layout.domain
        values = np.empty((count or self.model.field_count, len(domain.elements), domain.node_count))
        for blocks in windows or chunks(layout.block_count, domain.node_count * layout.width):
            found = self._read_blocks(name, 0 if windows else blocks.start, blocks.stop - blocks.start, len(values))
            (fields, *places), is_real = self._places(blocks), layout.is_real[blocks]
            values[fields, *(place[is_real] for place in places)] = found[:, is_real]
        return values.reshape(*values.shape[:2], *(domain.size,) * domain.dimension)

    def read_element(self, element: int) -> np.ndarray:
        """The state (field, n, n[, n]) of one of the rank's elements, by its index in the mesh."""
        layout, domain = self.layout, self.layout.domain
        block, lane = divmod(int(layout.position[element]), layout.width)
        turned = self._read_blocks("state", block, 1, self.model.field_count)[:, 0, lane]
        return turned[:, np.argsort(layout.unturned_nodes(np.array(element)))].reshape(
            -1, *(domain.size,) * domain.dimension
        )

    def twins(self, points: np.ndarray, twins: np.ndarray) -> np.ndarray:
        """Those of `one_sided_data`, far enough from their `points` to stay apart in the device's precision."""
        return twins if self.model.precision == "double" else points + 300 * (twins - points)

    def given_data(
        self,
        trees: tuple[Any, ...],
        points: np.ndarray,
        twins: np.ndarray,
        addresses: np.ndarray,
        stride: int,
        buffer: Any,
    ) -> Call:
        """A call that evaluates `trees` at `points` (axis, point) into `buffer`, given the time."""
        sided = tuple(map(one_sided_data.one_sided, trees))
        places, used = {"coordinates": points}, set().union(*map(names_in, sided))
        for key, names, rows in (
            ("twins", INSIDE_NAMES, twins[: len(points)]),
            ("cell_twins", CELL_NAMES, twins[-len(points) :]),
        ):
            places |= {} if used.isdisjoint(names.values()) else {key: self.twins(points, rows)}
        values = {
            name: self.queue.upload(np.pad(array.T, ((0, 0), (0, 3 - len(array)))), self.model.dtype)
            for name, array in places.items()
        }
        values |= {"addresses": self.queue.upload(addresses, np.int32), "values": buffer}
        return Call(self.request("evaluate", stride, sided), "evaluate", range(points.shape[1]), values)
