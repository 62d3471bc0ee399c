"""Formulas as people write them get the verdicts that they deserve, in any units."""

import math

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from sympy import Piecewise, cosh, log, tanh

from escodegen import InputError
from escodegen.custom import DividedDifference, LogMean, Magnitude, Parameter, System, mean
from escodegen.proving.wave_samples import NOT_CONVEX
from escodegen.user_formulas.exact_numbers import without_floats
from tests.cases import long

ADVECTION = {
    "dimension": 1,
    "fields": ["u"],
    "flux": lambda q, n: [q[0] * n[0]],
    "entropy": lambda q: q[0] ** 2 / 2,
    "entropy_flux": lambda q, n: q[0] ** 2 / 2 * n[0],
    "wave_speed": lambda q, n: 1,
}
SOUND = {
    "fields": ["p", "u"],
    "flux": lambda q, n: [q[1] * n[0], q[0] * n[0]],
    "entropy": lambda q: (q[0] ** 2 + q[1] ** 2) / 2,
    "entropy_flux": lambda q, n: q[0] * q[1] * n[0],
}


def verdicts(**laws):
    return System("mine", **ADVECTION | laws).check()


def doubts(**laws):
    return {verdict.claim: verdict.outcome for verdict in verdicts(**laws) if not verdict.is_proved}


def water(g):
    return {
        "fields": ["h", "m"],
        "positive": ["h"],
        "flux": lambda q, n: [q[1] * n[0], (q[1] ** 2 / q[0] + 0.5 * g * q[0] ** 2) * n[0]],
        "entropy": lambda q: 0.5 * q[1] ** 2 / q[0] + 0.5 * g * q[0] ** 2,
        "entropy_flux": lambda q, n: (0.5 * q[1] ** 3 / q[0] ** 2 + g * q[0] * q[1]) * n[0],
        "wave_speed": lambda q, n: Magnitude(q[1] / q[0]) + sympy.sqrt(g * q[0]),
    }


def burgers(factor):
    return {
        "flux": lambda q, n: [factor * q[0] ** 2 / 2 * n[0]],
        "entropy_flux": lambda q, n: factor * q[0] ** 3 / 3 * n[0],
        "wave_speed": lambda q, n: Magnitude(factor * q[0]),
    }


def isothermal_flux(a, b, n):
    mass, u = LogMean(a[0], b[0]) * mean(a[1] / a[0], b[1] / b[0]), mean(a[1] / a[0], b[1] / b[0])
    return [mass * n[0], (mass * u + mean(a[0], b[0])) * n[0]]


RIGHT = {
    "0.5": burgers(1.0),
    "pi": burgers(math.pi),
    "e": burgers(math.e * 1e-12),
    "9.81": water(9.81),
    "km per h²": water(9.81 * 3600**2 / 1000),
    "Matrix": {
        "flux": lambda q, n: sympy.Matrix([[n[0]]]) * sympy.Matrix(q),
        "entropy": lambda q: sympy.Matrix(q).T * sympy.Matrix(q) / 2,
    },
    "Piecewise": {"diffusion": lambda q: [[Piecewise((0, (q[0] < 1) & (q[0] >= -1)), (1, True))]]},
    "complete Piecewise": {"diffusion": lambda q: [[Piecewise((0.5, q[0] < 1), (1, q[0] >= 1))]]},
    "fraction": {
        "positive": ["u", "gap"],
        "primitives": lambda q: {"gap": 1 - q[0]},
        "conserved": lambda gap: [1 - gap],
    },
    "absorbing wall": SOUND | {"reflection": lambda q, n: [q[0] / 2, -q[1] / 2]},
    "gravity": {
        "fields": ["rho", "m"],
        "coefficients": ["phi"],
        "positive": ["rho"],
        "flux": lambda q, n: isothermal_flux(q, q, n),
        "two_point_flux": isothermal_flux,
        "nonconservative": lambda own, other, n: [0, LogMean(own[0], other[0]) * (other[2] - own[2]) * n[0]],
        "entropy": lambda q: q[1] ** 2 / (2 * q[0]) + q[0] * (log(q[0]) + q[2]),
        "entropy_flux": lambda q, n: q[1] * (q[1] ** 2 / (2 * q[0] ** 2) + log(q[0]) + 1 + q[2]) * n[0],
        "wave_speed": lambda q, n: Magnitude(q[1] / q[0]) + 1,
    },
}


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_system_is_proved(name):
    assert doubts(**RIGHT[name]) == {}


@long
def test_running_out_of_digits_refutes_nothing():
    def flux(a, b, n):
        potential = DividedDifference(lambda u: u * tanh(u) - log(cosh(u)), a[0], b[0])
        return [potential / DividedDifference(tanh, a[0], b[0]) * n[0]]

    laws = {"entropy": lambda q: log(cosh(q[0])), "entropy_flux": lambda q, n: log(cosh(q[0])) * n[0]}
    assert not {"refuted", "undefined"} & set(doubts(**laws, two_point_flux=flux).values())


@pytest.mark.parametrize("size", [1e-40, 3.0, 299792458.0])
def test_a_wrong_system_is_refuted_in_any_units(size):
    c = Parameter("c", positive=True)
    light = {
        "fields": ["E", "B"],
        "flux": lambda q, n: [c**2 * q[1] * n[0], q[0] * n[0]],
        "entropy": lambda q: (q[0] ** 2 + c**2 * q[1] ** 2) / 2,
        "entropy_flux": lambda q, n: c**2 * q[0] * q[1] * n[0],
        "parameters": {"c": size},
    }
    assert doubts(**light, wave_speed=lambda q, n: 0.99 * c) == {"has no wave faster than wave_speed": "refuted"}
    central = burgers(size) | {"two_point_flux": lambda a, b, n: [size * (a[0] ** 2 + b[0] ** 2) / 4 * n[0]]}
    assert doubts(**central) == {"has an entropy-conservative flux": "refuted"}


def test_a_wall_that_amplifies_is_refuted():
    assert doubts(**SOUND, reflection=lambda q, n: [2 * q[0], -2 * q[1]]) == {
        "has walls that produce no entropy": "refuted"
    }


def test_an_entropy_that_is_not_convex_is_refuted_with_its_least_eigenvalue():
    def flux(a, b, n):
        m, carried = mean(a[1], b[1]), mean(a[2] * a[1] / a[0], b[2] * b[1] / b[0])
        return [m * n[0], (m * mean(a[1] / a[0], b[1] / b[0]) + (a[0] * b[2] + a[2] * b[0]) / 4) * n[0], carried * n[0]]

    ripa = {"fields": ["h", "m", "ht"], "positive": ["h", "ht"], "flux": lambda q, n: flux(q, q, n)}
    ripa |= {"entropy": lambda q: (q[1] ** 2 / q[0] + q[0] * q[2]) / 2, "entropy_flux": None, "two_point_flux": flux}
    (found,) = (item for item in verdicts(**ripa | {"wave_speed": None}) if item.claim == "has a convex entropy")
    assert found.counter_example["defect"] == [pytest.approx(-0.49, abs=0.01)]


def test_a_piecewise_with_a_gap_is_refused():
    with pytest.raises(InputError, match="diffusion has a Piecewise that may leave out"):
        verdicts(diffusion=lambda q: [[Piecewise((0, q[0] < 1), (1, q[0] > 2))]])


@pytest.mark.parametrize(("power", "positive", "is_convex"), [(2, [], True), (3, [], False), (3, ["u"], True)])
def test_a_flux_that_is_not_convex_is_said_to_be(power, positive, is_convex):
    laws = {"flux": lambda q, n: [q[0] ** power * n[0]], "entropy_flux": None, "wave_speed": None}
    assert any(NOT_CONVEX in verdict.remark for verdict in verdicts(**laws, positive=positive)) != is_convex


@given(st.lists(st.floats(-1e250, 1e250, allow_subnormal=False), min_size=1, max_size=4))
def test_no_number_moves_by_more_than_its_rounding(numbers):
    floats = list(map(sympy.Float, numbers))
    exact = list(map(without_floats(floats), floats))
    assert not any(item.has(sympy.Float) for item in exact)
    assert list(map(float, exact)) == pytest.approx(numbers, rel=2e-14, abs=0)
