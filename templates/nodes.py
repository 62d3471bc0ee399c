"""Where a node lies, by arithmetic: a GPU's constant memory is small, and slow when its work-items read apart."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pymbolic.primitives import RightShift

from escodegen.compiler.skeleton import Index

from .element import Element

_BITS = 20
"""Enough for the quotients of an element of 11³ nodes to be exact, and few enough for 32-bit products."""


def _multiplier(divisor: int) -> int:
    return -(-(2**_BITS) // divisor)


def quotient(number: Index, divisor: int) -> Index:
    return RightShift(number * _multiplier(divisor), _BITS) if divisor > 1 else number


@dataclass(frozen=True)
class PlaceOnLine:
    position: Index
    line: Index
    """Also the number of the face points at its ends."""
    first: Index
    stride: Index


def place_on_line(element: Element, node: Index, axis: Index) -> PlaceOnLine:
    kernel, size = element.kernel, element.size
    strides = [size**power for power in reversed(range(element.dimension))]
    if isinstance(axis, int):
        stride, above = strides[axis], quotient(node, strides[axis])
    else:
        stride = kernel.index("stride", element.strides[axis])
        above = RightShift(node * kernel.constant("stride_multipliers", list(map(_multiplier, strides)))[axis], _BITS)
    above = kernel.index("above", above)
    outer = kernel.index("outer_line", quotient(above, size))
    position = kernel.index("position", above - outer * size)
    line = kernel.index("line", node + (outer - above) * stride)
    return PlaceOnLine(position, line, kernel.index("first", node - position * stride), stride)


@contextmanager
def at_end(element: Element, node: Index, axis: int) -> Iterator[tuple[Index, Index]]:
    """Statements for a node at either end of its line along `axis`, with its face and its point there."""
    kernel, place = element.kernel, place_on_line(element, node, axis)
    with kernel.when(kernel.index("is_inside", place.position * (element.size - 1 - place.position)), "==", 0):
        yield (
            kernel.index("face", 2 * axis + kernel.index("side", quotient(place.position, element.size - 1))),
            place.line,
        )
