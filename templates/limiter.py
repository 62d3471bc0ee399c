"""Zhang and Shu's positivity limiter (J. Comput. Phys. 229, 2010): nodes move towards their element's mean.

That keeps the mean, and since the entropy is convex it can only lower its integral. A mean that is not
physical cannot be mended here, and the step is then taken again.
"""

import sympy

from escodegen.physics import shocks
from escodegen.physics.algebra import IfLess, Named, Scalar, Vector, largest

from .element import Element, Geometry
from .reduction import LARGEST, SUM, kept_results, over_nodes


def _is_below_rest(element: Element, mean: Vector) -> Scalar:
    """Positive if some node is low, and also far below what it would be at rest, as a shallow shore is not."""
    system, sample = element.system.shocks, element.state.row(0)
    if system.at_rest_with(sample, mean) is None:
        return 1
    shortfall = kept_results(element, "shortfall", 1)
    with over_nodes(element, shortfall, LARGEST) as at:
        state = element.state.row(at.node)
        found = map(system.limited_quantities, (state, system.at_rest_with(state, mean) or (), mean))
        lows = (IfLess(shocks.lowest(at_rest, usual), own, 0, 1) for own, at_rest, usual in zip(*found, strict=True))
        at.include([sum(lows)])
    return shortfall[0]


def limit(element: Element, inverse_jacobian: Geometry, is_wanted: Scalar) -> None:
    """Does nothing unless `is_wanted` is positive."""
    kernel, system, fields = element.kernel, element.system, element.system.field_count
    count = len(system.shocks.limited_quantities(sympy.symbols(f"q:{fields}")))
    if not count:
        return
    kernel.phase("The limiter: move nodes towards their element's mean, until they are positive")
    # One pass over the nodes spares nearly every element the rest.
    extremes = kept_results(element, "extremes", 2 * count)
    with over_nodes(element, extremes, LARGEST) as at:
        state = element.state.row(at.node)
        at.include(
            [*system.shocks.limited_bounds(state), *(-quantity for quantity in system.shocks.limited_quantities(state))]
        )
    shortfalls = (shocks.FLOOR * extremes[number] + extremes[number + count] for number in range(count))

    with kernel.where_positive(is_wanted * largest(shortfalls)):
        sums = kept_results(element, "sums", 1 + fields)
        with over_nodes(element, sums, SUM) as at:
            volume = Named("volume", at.weight / inverse_jacobian.row(0, at.node)[0])
            at.include([volume, *(volume * q for q in element.state.row(at.node))])
        mean = kernel.let("mean", [total / sums[0] for total in sums.row()[1:]])
        is_low = _is_below_rest(element, mean)
        for number, usual in enumerate(system.shocks.limited_quantities(mean)):
            negated = kept_results(element, "negated_least", 1)
            with over_nodes(element, negated, LARGEST) as at:
                at.include([-system.shocks.limited_quantities(element.state.row(at.node))[number]])
            scale = IfLess(-negated[0], shocks.FLOOR * usual, (1 - shocks.FLOOR) * usual / (usual + negated[0]), 1)
            (theta,) = kernel.let("theta", [IfLess(0, is_low, scale, 1) if is_low != 1 else scale])
            with kernel.parallel("node", element.node_count) as node:
                state = element.state.row(node)[: system.evolved_count]
                kernel.assign(
                    state, [IfLess(theta, 1, m + theta * (q - m), q) for q, m in zip(state, mean, strict=False)]
                )
