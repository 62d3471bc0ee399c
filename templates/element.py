"""The arrays of an element, and the ways to reach its neighbours, that several templates share."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from pymbolic.primitives import RightShift

from escodegen.compiler.skeleton import BLOCK, Array, Index, Place, Skeleton, Take
from escodegen.physics.equations import Equations
from escodegen.sbp import tensor


@dataclass(frozen=True)
class Geometry:
    """Values (group, point, field) of which a block keeps one point only, if all its points agree."""

    values: Array
    start: Index
    varies: Index
    points: int
    fields: int
    is_field_major: bool
    only_fields: tuple[int, ...] = ()
    """If any: for each group, its one field that is not zero."""

    def _rows(self, group: Index, point: Index) -> tuple[Index, Index, Index]:
        """The first field's row there, and the steps to the next field and to the next point."""
        kept = 1 + self.varies * (self.points - 1)
        if self.is_field_major:
            return self.start + group * self.fields * kept + point * self.varies, kept, self.varies
        return self.start + (group * kept + point * self.varies) * self.fields, 1, self.varies * self.fields

    def row(self, group: Index, point: Index) -> list[Place]:
        first, step, _ = self._rows(group, point)
        kept = [self.only_fields[group]] if self.only_fields and isinstance(group, int) else range(self.fields)
        return [self.values[first + field * step] if field in kept else sympy.S.Zero for field in range(self.fields)]

    def along(self, kernel: Skeleton, group: Index, point: Index, stride: Index) -> Callable[[Index], list[Place]]:
        """The `row`s of every `stride`th point from that one, with less arithmetic for each."""
        first, step, to_next = self._rows(group, point)
        first, to_next = kernel.index("first_row", first), kernel.index("to_next", stride * to_next)
        return lambda position: [self.values[first + position * to_next + field * step] for field in range(self.fields)]


class Element:
    def __init__(self, kernel: Skeleton, system: Equations) -> None:
        self.kernel, self.system = kernel, system
        self.operator = kernel.model.operator
        self.dimension, self.size = kernel.model.dimension, self.operator.size
        self.node_count = self.size**self.dimension
        self.line_count = self.size ** (self.dimension - 1)
        self.face_count = 2 * self.dimension
        self.face_point_count = self.face_count * self.line_count
        self.end_weight = float(self.operator.weights[0])

        nodes, fields = self.node_count, system.field_count
        self.state = kernel.element_argument("state", "q; ghost blocks follow the elements' own", nodes, fields)
        self.register = kernel.element_argument("increment", "J times the Runge–Kutta register", nodes, fields)
        meaning = "the part of the flux into each face point that the neighbour lacks; with ghost blocks"
        self.traces = kernel.element_argument("traces", meaning, self.face_point_count, fields)
        self.source = kernel.element_argument(
            "source", "the source s, then the sponge's σ", nodes, kernel.model.source_count
        )
        meaning = "for each face: (1 + βσ)/2, or 0 on a boundary; the shares of f^V⁻·n and f* in its trace"
        self.face_weights = kernel.argument("face_weights", meaning, ("block", self.face_count, 3, "lane"))
        meaning = "for each face: 1 if this block computes f*, and 0 if its neighbours send it"
        self.computes_flux = kernel.argument("computes_flux", meaning, ("block", self.face_count), True)
        self.face_nodes = kernel.constant("face_nodes", tensor.face_nodes(self.size, self.dimension))
        self.strides = kernel.constant("strides", [self.size**a for a in reversed(range(self.dimension))])
        self.point_weights = kernel.constant("point_weights", self.operator.product_weights(self.dimension - 1))

    def geometry(self, name: str, meaning: str, points: int, fields: int) -> Geometry:
        """Call this outside any loop."""
        kernel = self.kernel
        values = kernel.argument(name, meaning, ("row", "lane"))
        layout = kernel.argument(
            f"{name}_layout", f"the first row of `{name}`, and 1 if it varies by point", ("block", 2), True
        )
        start, varies = kernel.index(f"{name}_start", layout[0]), kernel.index(f"{name}_varies", layout[1])
        return Geometry(values, start, varies, points, fields, kernel.schedule.target == "gpu")

    def metrics(self, axes: tuple[int, ...] = ()) -> Geometry:
        """With `axes`, every cell is a box, and each of its reference axes lies along that one of x, y and z."""
        metrics = self.geometry("metrics", "Ja^a_k, by (a, node, k)", self.node_count, self.dimension)
        return replace(metrics, varies=0, only_fields=axes) if axes else metrics

    def inverse_jacobian(self) -> Geometry:
        return self.geometry("inverse_jacobian", "1/J, by node", self.node_count, 1)

    @cached_property
    def source_gradients(self) -> Array:
        names = self.kernel.model.source_gradients
        meaning = f"the derivatives that the source reads: {', '.join(names)}"
        return self.kernel.element_argument("source_gradients", meaning, self.node_count, len(names))

    def source_data(self, node: Index) -> list[Place]:
        """What `Equations.source` takes."""
        return self.source.row(node) + (self.source_gradients.row(node) if self.kernel.model.source_gradients else [])

    @cached_property
    def previous(self) -> Array:
        meaning = "q at the start of the step"
        return self.kernel.element_argument("previous", meaning, self.node_count, self.system.field_count)

    @cached_property
    def estimate(self) -> Array:
        meaning = "J times the difference from the embedded solution"
        return self.kernel.element_argument("estimate", meaning, self.node_count, self.system.field_count)

    @cached_property
    def neighbours(self) -> Array:
        meaning = (
            "the block, lane and contact across each face; and 1 if all lanes find one block, in order. "
            "One spare block of zeros follows"
        )
        return self.kernel.argument("neighbours", meaning, ("block", self.face_count, 4, "lane"), True)

    @cached_property
    def sources(self) -> Array:
        meaning = (
            "for each face: how many vectors hold the lanes' neighbours, and then each one's block, contact and row "
            "of `picks`. One spare block of zeros follows"
        )
        shape = ("block", self.face_count, 1 + 3 * self.kernel.schedule.width)
        return self.kernel.argument("sources", meaning, shape, True)

    def prefetch_geometry(self, geometry: Geometry, groups: int, step: Index, steps: int) -> None:
        """In a loop of `steps`, ask for this step's share of the rows that follow a curved block's."""
        rows = groups * geometry.points * geometry.fields
        first = geometry.start + geometry.varies * (rows + RightShift(step * -(-rows * 1024 // steps), 10))
        self.kernel.prefetch(geometry.values.name, first, -(-rows // steps))

    def prefetch(self, array: Array, block: Index, step: Index, steps: int) -> None:
        """In a loop of `steps`, ask for this step's share of one block of `array`."""
        rows = self.kernel.arguments[array.name].strides[0] // self.kernel.schedule.width
        first = RightShift(step * -(-rows * 1024 // steps), 10)
        self.kernel.prefetch(array.name, block * rows + first, -(-rows // steps))

    def prefetch_across(self, array: Array, face: Index, point: Index) -> None:
        """Ask for what the first lane of the next block will find across this face point."""
        if self.kernel.schedule.target == "cpu":
            if self.kernel.schedule.faces == "shuffle":
                _, block, contact, *_ = self.sources.of_block(BLOCK + 1).row(face)
            else:
                block, _, contact, _ = replace(self.neighbours, before=(BLOCK + 1,), after=(0,)).row(face)
            points = self.kernel.arguments[array.name].shape[1]
            first = (block * points + self._opposite(array, contact, point)) * array.fields
            self.kernel.prefetch(array.name, first, array.fields)

    def _opposite(self, array: Array, contact: Index, point: Index) -> Index:
        """The neighbour's place in `array` that lies on one of our face points."""
        places = (tensor.opposite_nodes if array == self.state else tensor.opposite_points)(self.size, self.dimension)
        if self.operator.is_spectral and self.kernel.schedule.target == "cpu":
            return self.kernel.constant(f"opposite_in_{array.name}", places)[contact, point]
        # A large element's table would not fit in a GPU's constant memory, and it is linear in the point's position.
        shape = (self.size,) * (self.dimension - 1)
        positions = self.kernel.constant("point_position", np.indices(shape).reshape(len(shape), -1).T)
        steps = places[:, [self.size**axis for axis in reversed(range(len(shape)))]] - places[:, :1]
        first, *rest = self.kernel.constant(f"steps_in_{array.name}", np.hstack([places[:, :1], steps])).row(contact)
        return first + sum(step * position for step, position in zip(rest, positions.row(point), strict=True))

    def _shuffle(self, array: Array, face: Index, point: Index, values: list[Place]) -> None:
        kernel = self.kernel
        meaning = "as 32-bit integers: for each word of a vector, the word that it takes, or −1"
        picks = kernel.argument("picks", meaning, ("row", "lane"))
        count, *entries = self.sources.row(face)
        count = kernel.index("source_count", count)
        for number in range(kernel.schedule.width):
            block, contact, row = entries[3 * number : 3 * number + 3]
            with kernel.when(count, ">", number) if number else nullcontext():
                whole = array.of_block(kernel.index("other_block", block))
                theirs = whole.row(kernel.index("other_point", self._opposite(array, contact, point)))
                (wanted,) = kernel.let("picks", [picks[kernel.index("row", row)]])
                pairs = zip(values if number else theirs, theirs, strict=True)
                kernel.assign(values, [Take(old, new, wanted) for old, new in pairs])

    def across(self, array: Array, face: Index, point: Index) -> list[Place]:
        """The neighbour's row of `state` or `traces` at one of our face points."""
        kernel = self.kernel
        block_stride, point_stride, field_stride, _ = kernel.arguments[array.name].strides
        values = kernel.variables("outer", array.fields)

        def gather() -> None:
            block, lane, contact, _ = self.neighbours.row(face)
            address = block * block_stride + self._opposite(array, contact, point) * point_stride + lane
            address = kernel.index("address", address, by_lane=True)
            flat = kernel.flat_view(array.name)
            kernel.assign(values, [flat[address + field * field_stride] for field in range(array.fields)])

        if kernel.schedule.target == "gpu":
            gather()
            return values
        if kernel.schedule.faces == "shuffle":
            self._shuffle(array, face, point, values)
            return values
        block, _, contact, is_aligned = replace(self.neighbours, after=(0,)).row(face)
        is_aligned = kernel.index("is_aligned", is_aligned)
        with kernel.when(is_aligned, "!=", 0):
            whole = array.of_block(kernel.index("other_block", block))
            kernel.assign(values, whole.row(kernel.index("other_point", self._opposite(array, contact, point))))
        with kernel.when(is_aligned, "==", 0):
            gather()
        return values
