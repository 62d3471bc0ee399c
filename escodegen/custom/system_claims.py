"""What a user's system must satisfy, for the scheme to be conservative and entropy stable."""

from collections.abc import Iterator
from functools import partial

import sympy

from escodegen.custom.signs import is_nonnegative
from escodegen.custom.verdicts import Claim
from escodegen.physics.algebra import Scalar, Vector, dot, written_out
from escodegen.physics.proofs import any_unit_normal, differences
from escodegen.physics.system import DerivedSystem


def copy_of(fields: Vector, side: str) -> list[Scalar]:
    return [sympy.Symbol(f"{field.name} {side}", **field.assumptions0) for field in fields]


def _of_waves(system: DerivedSystem) -> Iterator[Claim]:
    laws, state, flux = system.laws, system.fields, system.volume_flux
    left, right = copy_of(state, "left"), copy_of(state, "right")
    normal, unit = sympy.symbols(f"n:{system.dimension}", real=True), any_unit_normal(system.dimension)
    one, at_face, two = {"q": state, "n": normal}, {"q": state, "n": unit}, {"left": left, "right": right, "n": normal}

    def derivative(values: Vector) -> sympy.Matrix:
        return sympy.Matrix(list(map(written_out, values))).jacobian(state)

    variables = system.entropy_variables(state)
    chain = sympy.Matrix([variables]) * derivative(laws.flux(state, normal))
    yield Claim("has an entropy pair", differences(chain, derivative([laws.entropy_flux(state, normal)])), one)
    direction = sympy.symbols(f"direction:{len(state)}", real=True)
    curvature = dot(direction, list(derivative(variables) * sympy.Matrix(direction)))
    yield Claim("has a convex entropy", [curvature], {"q": state, "dq": direction}, partial(is_nonnegative, curvature))
    speed = laws.wave_speed(state, unit)
    yield Claim("has no negative wave speed", [speed], at_face, partial(is_nonnegative, speed))

    yield Claim("has a symmetric flux", differences(flux(left, right, normal), flux(right, left, normal)), two)
    yield Claim("has a consistent flux", differences(flux(state, state, normal), laws.flux(state, normal)), one)
    columns = zip(*(flux(left, right, row) for row in sympy.eye(system.dimension).tolist()), strict=True)
    linear = differences(flux(left, right, normal), (dot(normal, column) for column in columns))
    yield Claim("has a flux linear in n", linear, two)
    change = differences(*map(system.entropy_variables, (right, left)))
    potential = system.entropy_potential(right, normal) - system.entropy_potential(left, normal)
    yield Claim("has an entropy-conservative flux", [dot(change, flux(left, right, normal)) - potential], two)
    if laws.reflection:
        outside = laws.reflection(state, unit)
        entropy_flux = dot(variables, flux(state, outside, unit)) - system.entropy_potential(state, unit)
        # The second makes a wall's dissipation half of an interface's.
        change = differences(outside, state)
        balance = dot(change, variables) + dot(change, system.entropy_variables(outside))
        yield Claim("has walls that produce no entropy", [entropy_flux, balance], at_face)


def _of_diffusion(system: DerivedSystem) -> Iterator[Claim]:
    state, count, diffusion = system.fields, system.field_count, system.laws.diffusion
    assert diffusion is not None
    theta = [sympy.symbols(f"gradient{axis}_:{count}", real=True) for axis in range(system.dimension)]
    removed = sum(map(dot, diffusion.flux(state, theta), theta))
    shown = {"q": state, **{f"∂w/∂{axis}": row for axis, row in zip("xyz", theta, strict=False)}}
    yield Claim("has a diffusion that removes entropy", [removed], shown, partial(is_nonnegative, removed))

    # The step's estimate relies on the real eigenvalues that this gives.
    unit = any_unit_normal(system.dimension)
    matrix = sympy.Matrix([diffusion.normal_flux(state, unit, row) for row in sympy.eye(count).tolist()])
    yield Claim("has a symmetric diffusion", differences(matrix, matrix.T), {"q": state, "n": unit})
    if system.laws.reflection:
        flux, inside = sympy.symbols(f"flux:{count}", real=True), system.entropy_variables(state)
        terms = system.boundary("wall").viscous(system.boundary_point(state, unit, 1, (), flux))
        flow = dot(inside, terms.flux) + dot(differences(terms.variables, inside), flux)
        yield Claim("has walls that let no entropy diffuse", [flow], {"q": state, "n": unit, "flux": flux})


def of_system(system: DerivedSystem) -> Iterator[Claim]:
    yield from _of_waves(system)
    if system.is_viscous:
        yield from _of_diffusion(system)
