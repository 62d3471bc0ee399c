"""For each element: the largest 1/Δt, infinite if its state is not physical, and the negated minima."""

import sympy

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Skeleton
from escodegen.physics.algebra import IfLess, named
from escodegen.physics.navier_stokes import NavierStokes

from .element import Element
from .reduction import over_nodes


def build(system: NavierStokes, model: Model, schedule: Schedule) -> list[Skeleton]:
    positive = system.positive_quantities(sympy.symbols(f"q:{system.field_count}"))
    kernel = Skeleton("step_limit", model, schedule, columns=["inverse_step", *(f"min_{name}" for name in positive)])
    element = Element(kernel, system)
    metrics, inverse_jacobian = element.metrics(), element.inverse_jacobian()
    with over_nodes(element, len(kernel.columns), lambda a, b: IfLess(a, b, b, a), -sympy.oo) as (
        node,
        include,
    ):
        state, (scale,) = element.state.row(node), inverse_jacobian.row(0, node)
        gradients = [named("xi", (scale * part for part in metrics.row(a, node))) for a in range(model.dimension)]
        minima = system.positive_quantities(state).values()
        damping = element.source.row(node)[-1] if model.has_source else 0
        include([system.inverse_step(state, gradients, damping), *(-quantity for quantity in minima)])
    return [kernel]
