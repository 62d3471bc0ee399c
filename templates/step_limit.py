"""For each element: the largest 1/Δt, infinite if its state is not physical, and the negated minima."""

import numpy as np
import sympy

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import BLOCK, Skeleton
from escodegen.physics.algebra import IfLess, Magnitude, Named, Parameter, Scalar, Vector, named, substitute
from escodegen.physics.equations import Equations

from . import subcells
from .element import Element
from .reduction import LARGEST, column_results, over_nodes


def _source_rates(system: Equations, model: Model, state: Vector, data: Vector) -> list[Scalar]:
    """The size of the eigenvalues of ∂s/∂q, and the rate at which the source damps. No field's unit changes either."""
    count = system.field_count
    fields = [number for number, tree in enumerate(model.forcing) if tree != 0]
    without_sponge = [*[sympy.S.Zero] * (count + 1), *data[count + 1 :]]
    here, slopes = system.source(state, without_sponge), {}
    for j in fields:
        nudge = Named(
            "nudge", Magnitude(state[j]) / 1000 + np.finfo(model.dtype).eps ** 0.5 * system.reports.scales(state)[j]
        )
        above, below = (
            system.source([*state[:j], Named("nudged", state[j] + side * nudge), *state[j + 1 :]], without_sponge)
            for side in (1, -1)
        )
        for i in fields:
            up, down = named("slope", ((above[i] - here[i]) / nudge, (here[i] - below[i]) / nudge))
            # A source may jump on one side, or have no value there.
            slopes[i, j] = Named("slope", IfLess(Magnitude(down), Magnitude(up), down, up))
    stiffness = sympy.sqrt(sum(Magnitude(slope * slopes[j, i]) for (i, j), slope in slopes.items()))
    return [Parameter("damping_factor") * stiffness, data[count] - sum(slopes[i, i] for i in fields)]


def build(system: Equations, model: Model, schedule: Schedule, splits: bool = False) -> list[Skeleton]:
    """If it `splits`, more columns have the part of 1/Δt that is due to waves, and the rates of any source."""
    element = Element(Skeleton("step_limit", model, schedule), system)
    positive = system.positive_quantities(sympy.symbols(f"q:{system.field_count}"))
    parts = (["of_waves", "of_source", "damping"] if model.has_source else ["of_waves"]) if splits else []
    results = column_results(element, ["inverse_step", *(f"min_{name}" for name in positive), *parts])
    metrics, inverse_jacobian = element.metrics(), element.inverse_jacobian()
    factor = Parameter("convective_factor")
    if model.captures_shocks:
        factor += subcells.blending(element) * Parameter("blending_factor")
    element.kernel.phase("The fastest rate, and the least of each positive quantity, over the element")
    with over_nodes(element, results, LARGEST) as at:
        state, (scale,) = element.state.row(at.node), inverse_jacobian.row(0, at.node)
        element.prefetch(element.state, BLOCK + 1, at.node, element.node_count)
        element.prefetch_geometry(metrics, model.dimension, at.node, element.node_count)
        element.prefetch_geometry(inverse_jacobian, 1, at.node, element.node_count)
        gradients = [named("xi", (scale * part for part in metrics.row(a, at.node))) for a in range(model.dimension)]
        rate = system.waves.fastest_rate(state, gradients, factor)
        split = substitute([rate] if splits else [], {Parameter(f"{name}_factor"): 0 for name in ("viscous", "wall")})
        if model.has_source:
            rate += Parameter("damping_factor") * element.source.row(at.node)[system.field_count]
            split += _source_rates(system, model, state, element.source_data(at.node)) if splits else []
        minima = system.positive_quantities(state).values()
        at.include([system.infinite_unless_physical(state, rate), *(-quantity for quantity in minima), *split])
    return [element.kernel]
