"""The sizes by which a default step is judged: each element's integrals of `Reports.squared_size`."""

import numpy as np
import sympy

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Array, Skeleton
from escodegen.physics.algebra import IfLess, Named, Scalar, Vector, dot, jump
from escodegen.physics.equations import Equations
from escodegen.sbp import nodal_to_modal

from .element import Element, Geometry
from .lines import each_line
from .reduction import SUM, column_results, over_nodes

COLUMNS = ["state", "variation", "change", "increment", "estimate", "rough_state", "rough_estimate"]


def _highest_modes(element: Element, inverse_jacobian: Geometry) -> Array:
    """For each line, the sizes of the highest Legendre mode of the state and of the estimate, summed over the axes.

    Finite differences have one such mode in each run of as many points as their order of accuracy needs.
    """
    kernel, operator = element.kernel, element.operator
    count = min(operator.size, operator.degree + 2)
    places = operator.nodes if operator.is_spectral else np.linspace(-1, 1, count)
    weights, runs = nodal_to_modal(places)[-1], operator.size // count
    sums = kernel.scratch("highest_modes", element.line_count, 2)
    with kernel.parallel("line", element.line_count) as number:
        kernel.assign(sums.row(number), [0, 0])
    with each_line(element) as line, kernel.loop("run", runs) as run:
        nodes = [kernel.index("node", line.node(run * count + position)) for position in range(count)]
        scales = [inverse_jacobian.row(0, node)[0] for node in nodes]
        of_state, of_estimate = (
            [Named("mode", dot(factors, field)) for field in zip(*map(array.row, nodes), strict=True)]
            for array, factors in (
                (element.state, weights.tolist()),
                (element.estimate, [weight * scale for weight, scale in zip(weights.tolist(), scales, strict=True)]),
            )
        )
        volume = Named("volume", 2 / runs * element.point_weights[line.number] / scales[count // 2])
        sizes = (
            element.system.reports.squared_size(element.state.row(nodes[count // 2]), mode)
            for mode in (of_state, of_estimate)
        )
        row = sums.row(line.number)
        kernel.assign(row, [old + volume * size for old, size in zip(row, sizes, strict=True)])
    return sums


def _damped(system: Equations, state: Vector, data: Vector, error: Vector) -> Scalar:
    """−eᵀ(∂w/∂q)(∂s/∂q)e: how fast a source that depends on the state takes the energy out of this error."""

    def size(change: Vector) -> Scalar:
        return Named("size", system.reports.squared_size(state, change))

    def moved(start: Vector, factor: Scalar, change: Vector) -> list[Scalar]:
        return [Named("moved", old + factor * part) for old, part in zip(start, change, strict=True)]

    without_sponge, own = [*[sympy.S.Zero] * (len(state) + 1), *data[len(state) + 1 :]], size(error)
    nudge = Named("nudge", sympy.sqrt(size(state) / own) / 1000)
    below, above = (system.source(moved(state, side * nudge, error), without_sponge) for side in (-1, 1))
    response = [Named("response", part / (2 * nudge)) for part in jump(below, above)]
    # Two vectors of one size lose no digits when their product is taken from their sum and their difference.
    time = Named("time", sympy.sqrt(own / (strength := size(response))))
    less, more = (size(moved(error, side * time, response)) for side in (-1, 1))
    return IfLess(0, strength, (less - more) / (4 * time), 0)


def build(system: Equations, model: Model, schedule: Schedule) -> list[Skeleton]:
    kernel = Skeleton("step_sizes", model, schedule)
    element = Element(kernel, system)
    inverse_jacobian = element.inverse_jacobian()
    mean = kernel.argument("mean", "the state that the variation is taken about, by field", ("row", "lane"))
    kernel.phase("Modes: the part that the mesh barely holds")
    modes = _highest_modes(element, inverse_jacobian)
    kernel.phase("Sizes: of the state, its distance from the mean, the step's change, its last increment and its error")
    with over_nodes(element, column_results(element, [*COLUMNS, "damped"] if model.forcing else COLUMNS), SUM) as at:
        state, (scale,) = element.state.row(at.node), inverse_jacobian.row(0, at.node)
        volume = Named("volume", at.weight / scale)
        increment, error = (
            [Named("part", scale * part) for part in array.row(at.node)]
            for array in (element.register, element.estimate)
        )
        own = [
            system.reports.squared_size(state, state),
            system.reports.squared_distance([mean[field] for field in range(len(state))], state),
            system.reports.squared_size(state, jump(element.previous.row(at.node), state)),
            system.reports.squared_size(state, increment),
            system.reports.squared_size(state, error),
        ]
        sizes = [*(volume * size for size in own), *(size / element.size for size in modes.row(at.line))]
        if model.forcing:
            sizes.append(volume * _damped(system, state, element.source_data(at.node), error))
        at.include(sizes)
    return [kernel]
