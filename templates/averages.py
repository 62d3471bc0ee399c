"""The integrals in time behind the mean fields, by the trapezoidal rule over each step.

They are of departures from a reference state, so that a faint sound's variance does not drown in rounding.
"""

import math

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Skeleton
from escodegen.physics.algebra import Named, Parameter, Scalar, Vector
from escodegen.physics.equations import Equations

from .element import Element


def build(system: Equations, model: Model, schedule: Schedule, terms: tuple[tuple[str, ...], ...]) -> list[Skeleton]:
    """Each of the `terms` is a product of quantities, as a case's expressions name them."""
    element = Element(kernel := Skeleton("average", model, schedule), system)
    nodes, fields = element.node_count, system.field_count
    reference = kernel.element_argument("average_reference", "q when the averages began", nodes, fields)
    last = kernel.element_argument("average_state", "q after the step before", nodes, fields)
    sums = kernel.element_argument("average_sums", "each term's integral in time", nodes, len(terms))
    with kernel.parallel("node", nodes) as node:
        usual = system.case_variables(reference.row(node))

        def sample(state: Vector) -> list[Scalar]:
            now = system.case_variables(state)
            return [math.prod(Named("departure", now[name] - usual[name]) for name in term) for term in terms]

        parts = zip(sums.row(node), sample(last.row(node)), sample(element.state.row(node)), strict=True)
        kernel.assign(sums.row(node), [old + Parameter("dt") / 2 * (first + second) for old, first, second in parts])
    with kernel.parallel("node", nodes) as node:
        kernel.assign(last.row(node), element.state.row(node))
    return [kernel]
