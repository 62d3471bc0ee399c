"""What `time.tolerance` bounds: the largest entry of a step's error estimate, relative to the state at its node."""

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Skeleton
from escodegen.physics.algebra import Magnitude, largest
from escodegen.physics.equations import Equations

from .element import Element
from .reduction import LARGEST, column_results, over_nodes


def build(system: Equations, model: Model, schedule: Schedule) -> list[Skeleton]:
    element = Element(Skeleton("largest_error", model, schedule), system)
    inverse_jacobian = element.inverse_jacobian()
    with over_nodes(element, column_results(element, ["error"]), LARGEST) as at:
        terms = zip(element.estimate.row(at.node), system.reports.scales(element.state.row(at.node)), strict=True)
        at.include([inverse_jacobian.row(0, at.node)[0] * largest((Magnitude(e) / size for e, size in terms))])
    return [element.kernel]
