"""Sums and maxima over an element, without atomics and in a fixed order."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from escodegen.compiler.skeleton import Index
from escodegen.physics.algebra import Scalar, Vector

from .element import Element


@contextmanager
def over_nodes(
    element: Element, count: int, combine: Callable[[Scalar, Scalar], Scalar], neutral: Scalar
) -> Iterator[tuple[Index, Callable[[Vector], None]]]:
    """Yield a node, and a function to call once with `count` values there. They are combined into `results`."""
    kernel = element.kernel
    results = kernel.argument("results", "one number for each column", ("block", count, "lane"))
    partial = kernel.scratch("partial", element.line_count, count)
    totals = kernel.variables("total", count)

    def include(values: Vector) -> None:
        kernel.assign(totals, map(combine, totals, values))

    with kernel.parallel("line", element.line_count) as line:
        kernel.assign(totals, [neutral] * count)
        with kernel.loop("position", element.size) as position:
            yield kernel.index("node", line * element.size + position), include
        kernel.assign(partial.row(line), totals)
    with kernel.parallel("column", count) as column:
        (total,) = kernel.let("total", [neutral])
        with kernel.loop("line", element.line_count) as line:
            kernel.assign([total], [combine(total, partial[line, column])])
        kernel.assign([results[column]], [total])
