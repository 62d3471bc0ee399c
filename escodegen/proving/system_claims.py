"""What a user's system must satisfy for the entropy estimate of docs/own_physics.md to hold."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import sympy

from escodegen.physics.algebra import (
    IfLess,
    Magnitude,
    Maximum,
    Minimum,
    Scalar,
    Vector,
    dot,
    jump,
    parts_of,
    substitute,
)
from escodegen.physics.calculus import jacobian
from escodegen.physics.laws import Laws
from escodegen.physics.records import formulas_in, slots
from escodegen.physics.system import DerivedSystem
from escodegen.proving import convexity
from escodegen.proving.claims import Claim
from escodegen.proving.definedness import Defined, defined
from escodegen.proving.gas_identities import any_unit_normal, differences
from escodegen.proving.signs import is_nonnegative
from escodegen.proving.states import AnyState
from escodegen.proving.vanishing import tidied, vanishes

ENTROPY_PAIR = "has an entropy pair"


class _Claims:
    def __init__(self, laws: Laws) -> None:
        self.laws, self.system, self.count = laws, DerivedSystem(laws.dimension, laws), len(laws.fields)
        self.left, self.right = AnyState(laws, "left"), AnyState(laws, "right")
        self.unit = any_unit_normal(laws.dimension)
        self.units = self.unit, [*[sympy.S.Zero] * (laws.dimension - 1), -sympy.S.One]
        """The second is the one direction that the first misses."""
        self.one = {"q": self.left.q, "n": laws.normal}
        self.two = {"left": self.left.q, "right": self.right.q, "n": laws.normal}

    def at_any(self, formula: Scalar) -> Scalar:
        return substitute([formula], dict(zip(self.laws.state, self.left.q, strict=True)))[0]

    def mirrors(self) -> Iterator[tuple[Vector, Vector]]:
        return ((unit, self.system.boundaries.reflected(self.left.q, unit)) for unit in self.units)

    def definedness(self) -> Claim:
        laws, left, right, formulas = self.laws, self.left.q, self.right.q, {}
        for name, formula in formulas_in(laws).items():
            states = [left, right][: 1 + (name in _OF_PAIRS)]
            normals = self.units if name in _OF_UNITS else [laws.normal] if name in _OF_NORMALS else [()]
            if name != "conserved":
                formulas[name] = [value for normal in normals for value in formula(*states, normal)]
        formulas["the entropy's derivative"] = laws.variables(left)
        if laws.reflection:
            quantities = [self.system.positive_quantities(outside).values() for _, outside in self.mirrors()]
            formulas["the state behind a wall"] = [sympy.log(q, evaluate=False) for part in quantities for q in part]
        return defined(formulas, {**self.two, "unit n": self.unit}, [*self.left.bounds, *self.right.bounds])

    def of_states(self) -> Iterator[Claim]:
        laws, state, count, variables = self.laws, self.left.q, self.count, self.left.variables
        if laws.primitives and laws.conserved:
            yield Claim("has primitives that `conserved` inverts", inversion_defects(laws), {})
        hessian = [row(state) for row in laws.hessian]
        is_smooth = not any(part.func in _KINKS for part in parts_of(laws.entropy.values))

        def prove() -> bool:
            matrix = hessian
            if self.left.uses_primitives:
                # A congruent matrix, which for a gas is nearly diagonal.
                slopes = sympy.Matrix(jacobian(state[:count], variables[:count]))
                changes = jacobian(list(map(tidied, laws.variables(state))), variables[:count])
                matrix = (slopes.T * sympy.Matrix(changes)).tolist()
            return is_smooth and convexity.is_strictly_convex(matrix, variables[:count])

        yield Claim("has a convex entropy", convexity.pivots(hessian), {"q": state}, "positive", prove, matrix=hessian)
        if self.left.uses_primitives:
            middle = [(a + b) / 2 for a, b in zip(state[:count], self.right.q, strict=False)] + state[count:]
            own = list(self.system.positive_quantities(laws.state).values())
            proof = partial(convexity.is_convex_set, own, laws.state[:count], self.at_any)
            between = list(self.system.positive_quantities(middle).values())
            yield Claim("has a convex set of states", between, self.two, "positive", proof)

    def of_waves(self) -> Iterator[Claim]:
        laws, system, normal, left, right = self.laws, self.system, self.laws.normal, self.left.q, self.right.q
        variables, (wanted,) = laws.variables(left), jacobian(laws.entropy_flux.values, laws.state)
        columns = zip(*laws.quasilinear_matrix(left, normal), strict=True)
        chain = differences((dot(variables, column) for column in columns), map(self.at_any, wanted))
        yield Claim(ENTROPY_PAIR, chain, self.one)
        speeds = [system.waves.speed(left, unit) for unit in self.units]
        yield Claim("has no negative wave speed", speeds, {**self.one, "n": self.unit}, "non-negative")

        flux = system.waves.volume_flux
        yield Claim("has a symmetric flux", differences(flux(left, right, normal), flux(right, left, normal)), self.two)
        yield Claim(
            "has a consistent flux",
            differences(flux(left, left, normal), system.waves.physical_flux(left, normal)),
            self.one,
        )
        linear = [
            item for function in (flux, system.waves.side_flux) for item in nonlinearity(function, left, right, normal)
        ]
        yield Claim("has a flux linear in n", linear, self.two)
        yield self.conservation()

    def conservation(self) -> Claim:
        left, right, normal = self.left.q, self.right.q, self.laws.normal
        produced = self.production(right, left, normal) - self.production(left, right, normal)
        return Claim("has an entropy-conservative flux", [produced], self.two)

    def production(self, own: Vector, other: Vector, normal: Vector) -> Scalar:
        """w·H − Ψ, on one side."""
        system = self.system
        flux = system.waves.with_side_flux(system.waves.volume_flux(own, other, normal), own, other, normal)
        return dot(system.entropy_variables(own), flux) - system.waves.entropy_potential(own, normal)

    def _asymmetry(self, unit: Vector, outside: Vector) -> list[Scalar]:
        """A linear reflection that undoes itself and keeps the entropy also keeps any measure made from its Hessian."""
        laws, fields = self.laws, self.laws.state[: self.count]
        mirror = sympy.Matrix(jacobian(self.system.boundaries.reflected(laws.state, unit)[: self.count], fields))
        if mirror.has(*fields):
            return []
        return [*(mirror * mirror - sympy.eye(self.count)), laws.entropy(outside)[0] - laws.entropy(self.left.q)[0]]

    def of_walls(self) -> Iterator[Claim]:
        """A mirror makes no entropy, and its dissipation is half of an interface's. Another wall may remove more."""
        system, state, removed, of_mirror = self.system, self.left.q, [], []
        for unit, outside in self.mirrors():
            inside, behind = map(system.entropy_variables, (state, outside))
            damped = system.waves.dissipation(state, outside, unit) if self.laws.dissipation else None
            damped = damped or system.waves.damped_jump(state, outside)
            removed += [self.production(state, outside, unit), -dot(inside, damped)]
            is_solved = self.laws.coefficients and not self.laws.dissipation
            halves = self._asymmetry(unit, outside) if is_solved else []
            of_mirror.append([removed[-2], *(halves or [dot(inside, damped) + dot(behind, damped)])])

        def prove() -> bool:
            # An identity that holds for all other normals holds for the last too, unless there are only two.
            is_mirror = all(vanishes(item) for items in of_mirror[: 1 + (self.laws.dimension == 1)] for item in items)
            return is_mirror or all(vanishes(item) or is_nonnegative(item) for item in removed)

        yield Claim("has walls that produce no entropy", removed, {**self.one, "n": self.unit}, "non-negative", prove)

    def of_dissipation(self) -> Iterator[Claim]:
        system, left, right, shown = self.system, self.left.q, self.right.q, {**self.two, "n": self.unit}
        vector, theirs = (
            system.waves.dissipation(left, right, self.unit),
            system.waves.dissipation(right, left, [-n for n in self.unit]),
        )
        yield Claim(
            "has a dissipation that is the same from both sides", differences(vector, (-d for d in theirs)), shown
        )
        equal = [item for unit in self.units for item in system.waves.dissipation(left, left, unit)]
        yield Claim("has a dissipation that vanishes between equal states", equal, shown)
        change = jump(*map(system.entropy_variables, (left, right)))

        def removes(vector: Vector) -> bool:
            """As a multiple of q⁺ − q⁻, by convexity; or term by term; or as a whole."""
            steps = differences(right, left)
            is_multiple = all(vanishes(d * steps[0] - vector[0] * step) for d, step in zip(vector, steps, strict=True))
            if is_multiple and not self.laws.coefficients and is_nonnegative(vector[0] * steps[0]):
                return True
            is_termwise = all(is_nonnegative(w * d) for w, d in zip(change, vector, strict=True))
            return is_termwise or is_nonnegative(dot(change, vector))

        vectors = [system.waves.dissipation(left, right, unit) for unit in self.units]
        removed = [dot(change, item) for item in vectors]
        yield Claim(
            "has a dissipation that removes entropy", removed, shown, "non-negative", lambda: all(map(removes, vectors))
        )

    def of_diffusion(self) -> Iterator[Claim]:
        system, state, count, diffusion = self.system, self.left.q, len(self.left.q), self.system.matrices
        assert diffusion is not None
        theta = [slots(f"gradient {axis}", count) for axis in range(self.laws.dimension)]
        removed = sum(map(dot, diffusion.flux(state, theta), theta))
        shown = {"q": state, **{f"∂w/∂{axis}": row for axis, row in zip("xyz", theta, strict=False)}}
        yield Claim("has a diffusion that removes entropy", [removed], shown, "non-negative")

        # The step's estimate relies on the real eigenvalues that this gives.
        matrix = sympy.Matrix([diffusion.normal_flux(state, self.unit, row) for row in sympy.eye(count).tolist()])
        yield Claim("has a symmetric diffusion", differences(matrix, matrix.T), {"q": state, "n": self.unit})
        if self.laws.reflection:
            flux, inside, flows = slots("flux", count), system.entropy_variables(state), []
            for unit in self.units:
                terms = system.boundaries.condition("wall").viscous(system.boundaries.point(state, unit, 1, (), flux))
                flows.append(dot(inside, terms.flux) + dot(differences(terms.variables, inside), flux))
            yield Claim("has walls that let no entropy diffuse", flows, {"q": state, "n": self.unit, "flux": flux})


_KINKS = (IfLess, Magnitude, Maximum, Minimum)
_OF_PAIRS = ("two_point_flux", "nonconservative", "dissipation")
_OF_UNITS = ("wave_speed", "reflection", "dissipation")
_OF_NORMALS = ("flux", "entropy_flux", "two_point_flux", "nonconservative")


def nonlinearity(function: Callable[..., Vector], left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
    columns = zip(*(function(left, right, row) for row in sympy.eye(len(normal)).tolist()), strict=True)
    return differences(function(left, right, normal), (dot(normal, column) for column in columns))


def inversion_defects(laws: Laws) -> list[Scalar]:
    """Both ways round, since the primitives must reach every state."""
    assert laws.primitives is not None
    assert laws.conserved is not None
    count, given = len(laws.fields), laws.conserved.arguments
    there = laws.primitives(laws.conserved.values, given[count:])
    back = laws.conserved(laws.primitives.values, laws.state[count:])
    return [*differences(there, given[:count]), *differences(back, laws.state[:count])]


def of_two_point_flux(laws: Laws) -> tuple[Defined, Claim]:
    """That it is defined, and that it conserves entropy."""
    claims = _Claims(laws)
    values = claims.system.waves.volume_flux(claims.left.q, claims.right.q, laws.normal)
    domain = [*claims.left.domain, *claims.right.domain]
    return defined({"it": values}, claims.two, domain), replace(claims.conservation(), domain=domain)


def of_system(laws: Laws) -> Iterator[Claim]:
    claims = _Claims(laws)
    groups = [claims.of_states(), claims.of_waves()]
    groups += [claims.of_walls()] if laws.reflection else []
    groups += [claims.of_dissipation()] if laws.dissipation else []
    groups += [claims.of_diffusion()] if laws.diffusion else []
    yield claims.definedness()
    for claim in itertools.chain(*groups):
        yield replace(claim, domain=[*claims.left.domain, *claims.right.domain])
