"""The device's buffers, by the names that the kernels use."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from escodegen.compiler import Model, Program, Request, compiled
from escodegen.errors import InputError
from escodegen.mesh.geometry import chunks
from escodegen.runtime.device import Launch, Queue
from escodegen.runtime.geometry import Geometry
from escodegen.runtime.layout import Layout


def check_room(device: Any, model: Model, element_count: int, registers: int, source: str) -> None:
    """Refuse a mesh that would not fit if curved throughout, before anything of its size is allocated."""
    dimension, size = model.dimension, model.operator.size
    fields, face_share = model.field_count, 2 * dimension / size
    arrays = [fields] * registers + [face_share * fields, (fields + 1) * model.has_source]
    arrays += [dimension**2, 1, 2 * face_share]
    if not model.operator.is_spectral:
        # The scratch arrays of `residual` and `diagnostics`, which a large block keeps in global memory.
        arrays += [dimension * (fields - 1), fields + 1, fields - 1, 2 * face_share * fields, 1]
    nodes = element_count * size**dimension
    needed, largest = (nodes * share * model.dtype.itemsize for share in (sum(arrays), max(arrays)))
    if needed > device.global_mem_size or largest > device.max_mem_alloc_size or nodes * max(arrays) >= 2**30:
        raise InputError(
            f"{source}: {element_count:,} elements with {model.label} need {needed / 2**30:,.1f} GiB, with "
            f"{largest / 2**30:,.1f} GiB in one buffer. {device.name.strip()} has "
            f"{device.global_mem_size / 2**30:,.1f} GiB, and allows {device.max_mem_alloc_size / 2**30:,.1f} GiB and "
            "2³⁰ numbers a buffer. Use a lower order, a coarser mesh, single precision or more MPI ranks"
        )


class Storage:
    def __init__(self, queue: Queue, model: Model, layout: Layout, geometry: Geometry, ldg_bias: float) -> None:
        self.queue, self.model, self.layout = queue, model, layout
        real, own = model.dtype, layout.block_count
        self.values: dict[str, Any] = {
            "state": queue.zeros(layout.total_blocks * layout.block_size("state"), real),
            "increment": queue.zeros(own * layout.block_size("state"), real),
            "previous": queue.zeros(own * layout.block_size("state"), real),
            "traces": queue.zeros(layout.total_blocks * layout.block_size("traces"), real),
            "source": queue.zeros(model.has_source * own * layout.block_size("source"), real),
            "boundary_jumps": queue.zeros(
                (layout.boundary_slots.max() + 1) * layout.block_size("boundary_jumps"), real
            ),
            "boundary_slots": queue.upload(layout.boundary_slots, np.int32),
            "neighbours": queue.upload(layout.neighbour_table(), np.int32),
            "face_weights": queue.upload(layout.face_weights(ldg_bias), real),
            "computes_flux": queue.upload(layout.computes_flux(), np.int32),
        }
        for name, packed in geometry.packed.items():
            self.values[f"{name}_layout"] = queue.upload(packed.table, np.int32)
            end = sum(piece.size for piece in packed.pieces)
            self.values[name] = queue.zeros(end, real)
            while packed.pieces:
                end -= packed.pieces[-1].size
                queue.write(self.values[name], packed.pieces.pop(), end)

    def request(self, template: str, *options: Any) -> Request:
        return Request(template, self.model, self.layout.schedule, options)

    def program(self, template: str, *options: Any) -> Program:
        return compiled(self.request(template, *options))

    def launch(self, program: Program, name: str, work: range, values: Mapping[str, Any] | None = None) -> Launch:
        """Bind a kernel to these buffers and to `values`, making any scratch space that it asks for."""
        scratch = {}
        for argument in program.kernel(name).arguments:
            if argument.meaning == "scratch":
                key = f"{argument.name} {argument.strides}"
                if key not in self.values:
                    size = self.layout.block_count * argument.strides[0]
                    self.values[key] = self.queue.zeros(size, self.model.dtype)
                scratch[argument.name] = self.values[key]
        return Launch(self.queue, program, name, {**self.values, **scratch, **(values or {})}, work)

    def write_nodal(self, name: str, values: np.ndarray) -> None:
        """Store (field, element, …), for the rank's elements in the mesh's order."""
        layout, fields = self.layout, len(values)
        values = values.reshape(fields, len(layout.elements), -1)
        block_size = fields * layout.node_count * layout.width
        for blocks in chunks(layout.block_count, layout.node_count * layout.width):
            flat = np.empty((blocks.stop - blocks.start) * block_size, self.model.dtype)
            layout.blocked(flat, fields)[:] = values[:, layout.local_slots(blocks)]
            self.queue.write(self.values[name], flat, blocks.start * block_size)

    def read_nodal(self, name: str) -> np.ndarray:
        """(field, element, n, n[, n]) of an array shaped like the state."""
        layout = self.layout
        fields, block_size = layout.shapes["state"][1], layout.block_size("state")
        values = np.empty((fields, len(layout.elements), layout.node_count))
        for blocks in chunks(layout.block_count, layout.node_count * layout.width):
            is_real = layout.is_real[blocks]
            flat = self.queue.read(
                self.values[name], (len(is_real) * block_size,), self.model.dtype, blocks.start * block_size
            )
            values[:, layout.local_slots(blocks)[is_real]] = layout.blocked(flat, fields)[:, is_real]
        return values.reshape(fields, -1, *(layout.size,) * layout.dimension)

    def read_element(self, element: int) -> np.ndarray:
        """The state (field, n, n[, n]) of one of the rank's elements, by its index in the mesh."""
        layout = self.layout
        block, lane = divmod(int(layout.position[element]), layout.width)
        size = layout.block_size("state")
        flat = self.queue.read(self.values["state"], (size,), self.model.dtype, block * size)
        return layout.blocked(flat, layout.shapes["state"][1])[:, 0, lane].reshape(
            -1, *(layout.size,) * layout.dimension
        )

    def given_data(
        self, trees: tuple[Any, ...], points: np.ndarray, addresses: np.ndarray, stride: int, buffer: Any
    ) -> Launch:
        """A launch that evaluates `trees` at `points` (axis, point) into `buffer`, given the time."""
        padded = np.zeros((points.shape[1], 3))
        padded[:, : len(points)] = points.T
        values = {
            "coordinates": self.queue.upload(padded, self.model.dtype),
            "addresses": self.queue.upload(addresses, np.int32),
            "values": buffer,
            "time": 0.0,
        }
        return self.launch(self.program("evaluate", stride, trees), "evaluate", range(len(padded)), values)
