"""Where a node lies, by arithmetic: a GPU's constant memory is small, and slow when its work-items read apart."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from pymbolic.primitives import Product, RightShift

from escodegen.compiler.skeleton import Index

from .element import Element


def _bits(element: Element) -> int:
    """20 make the quotients of an element of 11³ nodes exact, with 32-bit products. A larger takes 64-bit ones."""
    return 20 if element.size <= 11 else 30


def _multiplier(element: Element, divisor: int) -> int:
    return -(-(2 ** _bits(element)) // divisor)


def _shifted(element: Element, number: Index, multiplier: Index) -> Index:
    if _bits(element) == 20:
        return RightShift(number * multiplier, 20)
    return RightShift(Product((np.int64(2), number, multiplier)), 31)


def quotient(element: Element, number: Index, divisor: int) -> Index:
    return _shifted(element, number, _multiplier(element, divisor)) if divisor > 1 else number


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
        stride, above = strides[axis], quotient(element, node, strides[axis])
    else:
        stride = kernel.index("stride", element.strides[axis])
        multipliers = kernel.constant("stride_multipliers", [_multiplier(element, step) for step in strides])
        above = _shifted(element, node, multipliers[axis])
    above = kernel.index("above", above)
    outer = kernel.index("outer_line", quotient(element, above, size))
    position = kernel.index("position", above - outer * size)
    line = kernel.index("line", node + (outer - above) * stride)
    return PlaceOnLine(position, line, kernel.index("first", node - position * stride), stride)


@contextmanager
def at_end(element: Element, node: Index, axis: int) -> Iterator[tuple[Index, Index]]:
    """Statements for a node at either end of its line along `axis`, with its face and its point there."""
    kernel, place = element.kernel, place_on_line(element, node, axis)
    with kernel.when(kernel.index("is_inside", place.position * (element.size - 1 - place.position)), "==", 0):
        yield (
            kernel.index("face", 2 * axis + kernel.index("side", quotient(element, place.position, element.size - 1))),
            place.line,
        )
