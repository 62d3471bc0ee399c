"""Sums and maxima over an element, without atomics and in a fixed order."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import sympy

from escodegen.compiler.skeleton import Array, Index
from escodegen.physics.algebra import IfLess, Scalar, Vector

from .element import Element


@dataclass(frozen=True)
class Combination:
    combine: Callable[[Scalar, Scalar], Scalar]
    neutral: Scalar


SUM = Combination(lambda a, b: a + b, 0)
LARGEST = Combination(lambda a, b: IfLess(a, b, b, a), -sympy.oo)


@dataclass(frozen=True)
class Visit:
    """One node of a reduction. Call `include` once, with its values."""

    line: Index
    position: Index
    node: Index
    weight: Scalar
    """ω, the product of the operator's weights."""
    include: Callable[[Vector], None]


def column_results(element: Element, columns: list[str]) -> Array:
    """The kernel's row of numbers for each element, which the host reads."""
    element.kernel.columns = columns
    return element.kernel.argument("results", "one number for each column", ("block", len(columns), "lane"))


def kept_results(element: Element, name: str, count: int) -> Array:
    """A row that the rest of the kernel reads."""
    return element.kernel.scratch(element.kernel.unique(name), 1, count).at(0)


@contextmanager
def over_nodes(element: Element, results: Array, how: Combination) -> Iterator[Visit]:
    kernel, count = element.kernel, results.fields
    partial = kernel.scratch(kernel.unique("partial"), element.line_count, count)
    totals = kernel.variables("total", count)

    def include(values: Vector) -> None:
        kernel.assign(totals, map(how.combine, totals, values))

    with kernel.parallel("line", element.line_count) as line:
        kernel.assign(totals, [how.neutral] * count)
        with kernel.loop("position", element.size) as position:
            weight = element.point_weights[line] * kernel.constant("weights", element.operator.weights)[position]
            yield Visit(line, position, kernel.index("node", line * element.size + position), weight, include)
        kernel.assign(partial.row(line), totals)
    with kernel.parallel("column", count) as column:
        (total,) = kernel.let("total", [how.neutral])
        with kernel.loop("line", element.line_count) as line:
            kernel.assign([total], [how.combine(total, partial[line, column])])
        kernel.assign([results[column]], [total])
