"""A step's error estimate: a weighted sum of its increments, and that sum's largest relative entry."""

from functools import reduce

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Array, Skeleton
from escodegen.physics.algebra import IfLess, Magnitude, Maximum, Parameter
from escodegen.physics.equations import Equations

from .element import Element
from .reduction import LARGEST, column_results, over_nodes


def _estimate(element: Element) -> Array:
    meaning = "J times the difference from the embedded solution"
    return element.kernel.element_argument("estimate", meaning, element.node_count, element.system.field_count)


def build(system: Equations, model: Model, schedule: Schedule) -> list[Skeleton]:
    add, measure = (Element(Skeleton(name, model, schedule), system) for name in ("add_error", "largest_error"))
    with add.kernel.parallel("node", add.node_count) as node:
        row = _estimate(add).row(node)
        # A selection, since a failed step may have left a NaN, which no product with zero removes.
        kept = (IfLess(0, Parameter("keep"), old, 0) for old in row)
        add.kernel.assign(row, [a + Parameter("weight") * b for a, b in zip(kept, add.register.row(node), strict=True)])

    inverse_jacobian = measure.inverse_jacobian()
    with over_nodes(measure, column_results(measure, ["error"]), LARGEST) as at:
        terms = zip(_estimate(measure).row(at.node), system.scales(measure.state.row(at.node)), strict=True)
        at.include([inverse_jacobian.row(0, at.node)[0] * reduce(Maximum, (Magnitude(e) / size for e, size in terms))])
    return [add.kernel, measure.kernel]
