"""Derivatives along one line of nodes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import sympy

from escodegen.compiler.skeleton import Index, Place
from escodegen.physics.algebra import Named, Scalar, Vector, dot

from .element import Element


@dataclass(frozen=True)
class Line:
    """`number` is also that of the face points at its ends."""

    axis: Index
    number: Index
    first: Index
    stride: Index

    def node(self, position: Index) -> Index:
        return self.first + position * self.stride


@contextmanager
def lines_along(element: Element, axis: Index) -> Iterator[Line]:
    kernel = element.kernel
    with kernel.parallel("line", element.line_count) as line:
        first = kernel.index("first", element.face_nodes[2 * axis, line])
        yield Line(axis, line, first, kernel.index("stride", element.strides[axis]))


@contextmanager
def each_line(element: Element) -> Iterator[Line]:
    """Axis after axis, with the lines along each in parallel."""
    with element.kernel.loop("axis", element.dimension) as axis, lines_along(element, axis) as line:
        yield line


def add_sparse_derivative(
    element: Element, values: Callable[[Index], Vector], results: Callable[[Index], list[Place]]
) -> None:
    """results ← results + D values, by a loop over Q's entries that is as short for any number of points."""
    kernel, derivative = element.kernel, element.operator.derivative
    pairs = element.operator.pairs
    entries = kernel.constant("pair_entries", [(-derivative[i, m], -derivative[m, i]) for i, m in pairs])
    with kernel.loop("pair", len(pairs), kernel.schedule.unroll) as pair:
        ends = list(map(kernel.index, "im", kernel.constant("pair_ends", pairs).row(pair)))
        for inner, other, entry in zip(ends, ends[::-1], entries.row(pair), strict=True):
            kernel.assign(
                results(inner), [old - entry * v for old, v in zip(results(inner), values(other), strict=True)]
            )
    for end in (0, element.size - 1):
        terms = zip(results(end), values(end), strict=True)
        kernel.assign(results(end), [old + derivative[end, end] * value for old, value in terms])


def dense_derivative(derivative: np.ndarray, values: Vector) -> list[Scalar]:
    """D `values`, from their even and odd parts: D_{n−1−i, n−1−m} = −D_im halves the multiplications."""
    size, half = len(values), len(values) // 2
    even = [
        *(Named("even", values[m] + values[-1 - m]) for m in range(half)),
        *values[half : size - half],
    ]
    odd = [Named("odd", values[m] - values[-1 - m]) for m in range(half)]
    result = [sympy.S.Zero] * size
    for i, row in enumerate(derivative[: size - half]):
        on_even = [*((row + row[::-1])[:half] / 2), *row[half : size - half]]
        first = Named("of_even", dot(on_even, even)) if i < half else 0
        second = Named("of_odd", dot((row - row[::-1])[:half] / 2, odd))
        result[i], result[-1 - i] = second + first, second - first
    return result
