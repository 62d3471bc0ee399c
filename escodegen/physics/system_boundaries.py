"""The boundary conditions that any system has. `boundaries` explains the terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import sympy

from escodegen.physics.algebra import IfLess, Named, Scalar, Vector, dot, jump, substitute
from escodegen.physics.boundaries import ViscousTerms, penalty
from escodegen.physics.calculus import Matrix, jacobian
from escodegen.physics.characteristics import entering
from escodegen.physics.diffusion import DiffusionMatrices

Variables = Callable[[Vector], list[Scalar]]
"""From q to w."""


@dataclass(frozen=True)
class Point:
    """As `BoundaryPoint`, but that the state is q."""

    state: Vector
    normal: Vector
    lift: Scalar
    data: Vector
    viscous_flux: Vector
    memory: Vector = ()
    signs: Sequence[Matrix] = ()
    """Of the condition's `matrices`."""


@dataclass(frozen=True)
class Outside:
    conserved: list[Scalar]


@dataclass(frozen=True)
class SystemCondition:
    outside: Callable[[Point], Outside]
    viscous: Callable[[Point], ViscousTerms]
    data_count: Callable[[int], int]
    remembered: Callable[[Point], Vector] | None = None
    matrices: Callable[[Point], Sequence[Matrix]] | None = None
    """Those whose signs `outside` needs."""


def wall(fields: Vector, variables: Variables, reflection: Callable[[Vector, Vector], Vector]) -> SystemCondition:
    """A mirror. What it leaves alone does not diffuse through it, and what it reverses is zero on it."""

    def viscous(point: Point) -> ViscousTerms:
        normal = [sympy.Dummy(real=True) for _ in point.normal]
        mirror = jacobian(reflection(fields, normal), fields)
        known = dict(zip([*fields, *normal], [*point.state, *point.normal], strict=True))
        mirrored = [dot(substitute(row, known), point.viscous_flux) for row in mirror]
        sides = zip(variables(point.state), variables(reflection(point.state, point.normal)), strict=True)
        flux = [(inner - other) / 2 for inner, other in zip(point.viscous_flux, mirrored, strict=True)]
        return ViscousTerms([(inner + other) / 2 for inner, other in sides], flux)

    return SystemCondition(lambda point: Outside(list(reflection(point.state, point.normal))), viscous, lambda _: 0)


def given_state(count: int, variables: Variables, diffusion: DiffusionMatrices | None) -> SystemCondition:
    """The interface flux takes the incoming waves from it, and diffusion holds the fields to it."""

    def outside(point: Point) -> Outside:
        return Outside([*point.data, *point.state[count:]])

    def viscous(point: Point) -> ViscousTerms:
        assert diffusion is not None
        wanted = variables(outside(point).conserved)
        difference = jump(variables(point.state), wanted)
        pulls = diffusion.normal_flux(point.state, point.normal, difference)
        force = [Named("pen", penalty * point.lift * part) for part in pulls]
        flux = [a + b for a, b in zip(point.viscous_flux, force, strict=True)]
        return ViscousTerms(wanted, flux, dot(wanted, flux), dot(difference, force))

    return SystemCondition(outside, viscous, lambda _: count)


def outflow(variables: Variables) -> SystemCondition:
    """The state outside is the one inside, and nothing diffuses through. It is unstable where a wave enters."""

    def viscous(point: Point) -> ViscousTerms:
        return ViscousTerms(variables(point.state), [sympy.S.Zero] * len(point.state))

    return SystemCondition(lambda point: Outside(list(point.state)), viscous, lambda _: 0)


def absorbing_outflow(
    count: int, variables: Variables, slopes: Callable[[Vector, Vector], Matrix], positive: Callable[[Vector], Vector]
) -> SystemCondition:
    """The waves that enter are those of a far state, which it remembers. The others are those inside.

    A wave must enter both at the state inside, so that a supersonic flow leaves untouched, and at the mean of the two,
    so that a shock leaves with hardly an echo.
    """

    def matrices(point: Point) -> list[Matrix]:
        middle = [Named("middle", (own + far) / 2) for own, far in zip(point.state, point.memory, strict=False)]
        return [slopes(state, point.normal) for state in ([*middle, *point.state[count:]], point.state)]

    def outside(point: Point) -> Outside:
        change, coefficients = jump(point.state[:count], point.memory), point.state[count:]
        for sign in point.signs:
            change = entering(sign, change)
        state = [Named("outside", own + part) for own, part in zip(point.state, change, strict=False)]
        for quantity in positive([*state, *coefficients]):
            state = [Named("outside", IfLess(0, quantity, *pair)) for pair in zip(state, point.memory, strict=True)]
        return Outside([*state, *coefficients])

    return replace(outflow(variables), outside=outside, remembered=lambda point: point.state[:count], matrices=matrices)
