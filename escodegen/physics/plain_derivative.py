"""The flux's plain derivative in an element, corrected to make the entropy that flux differencing would.

With F = f·Ja, a line's rates times its weights are QᵀF. They make more entropy than its pairs do, by an *excess* that
comes from aliasing. Taking α(q − q̄) from an element's rates conserves every field, and removes α times its *spread*,
which convexity keeps positive. So α is the excess over the spread. This is a relative of the correction of Abgrall
(J. Comput. Phys. 372, 2018): it is along q and not w, which makes it independent of the fields' units.
"""

from collections.abc import Callable, Sequence

from escodegen.physics.algebra import IfLess, Magnitude, Maximum, Minimum, Named, Scalar, Vector, dot

CALM = 1e-3
"""An element is calm while its spread is below this share of the state's squared size, and not from twice that."""
_ROUNDINGS = 4


def moments(state: Vector, variables: Vector) -> list[Scalar]:
    """The means of these over an element give its spread. The first are the state's."""
    return [*state, *variables, Named("product", dot(state, variables))]


def spread(means: Vector) -> Scalar:
    """The mean of w·(q − q̄), from those of the `moments`."""
    *both, product = means
    return Named("spread", product - dot(both[: len(both) // 2], both[len(both) // 2 :]))


def plain_share(spread: Scalar, size: Scalar) -> Scalar:
    """It has no jump, so the rates stay continuous in the state."""
    return IfLess(spread, 2 * CALM * size, Minimum(2 - spread / (CALM * size), 1), 0)


def along_line(
    weak: Callable[[Vector], Vector],
    fluxes: Sequence[Vector],
    variables: Sequence[Vector],
    directions: Sequence[Vector],
    potential: Callable[[int, Vector], Scalar],
) -> tuple[list[list[Scalar]], Scalar]:
    """QᵀF, and its excess. Sequences are by node, `weak` multiplies by Qᵀ, and `potential` is ψ·n at a node."""

    def weakened(vectors: Sequence[Vector]) -> list[Vector]:
        return list(zip(*map(weak, zip(*vectors, strict=True)), strict=True))

    rates = [[Named("plain", rate) for rate in row] for row in weakened(fluxes)]
    made = (Named("made", dot(*pair)) for pair in zip(variables, rates, strict=True))
    # By Tadmor's condition, the pairs make Σ ψ·QᵀJa.
    differenced = (potential(node, normal) for node, normal in enumerate(weakened(directions)) if set(normal) != {0})
    return rates, Named("excess", sum(made) - sum(differenced))


def correction(strength: Scalar, state: Vector, means: Vector) -> list[Scalar]:
    """Of a node's rates."""
    return [-strength * Named("departure", q - mean) for q, mean in zip(state, means, strict=False)]


def strength(excess: Scalar, of_excess: Vector, spread: Scalar, of_spread: Vector, epsilon: float) -> Scalar:
    """α, from the means of both, and some of the terms that each was added up from.

    It leaves an excess that rounding explains, since in a uniform element the spread is rounding too.
    """
    noise, floor = (Named("rounding", _ROUNDINGS * epsilon * sum(map(Magnitude, of))) for of in (of_excess, of_spread))
    divisor = Named("divisor", Magnitude(spread) + floor)
    return IfLess(0, divisor, (excess - Maximum(-noise, Minimum(excess, noise))) / divisor, 0)
