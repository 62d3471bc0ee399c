"""What is called proved is true, and what is compiled is what was written."""

import json
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import sympy
from escodegen.examples.own_physics import burgers, gas_formulas, shallow_water
from escodegen.examples.own_physics.euler import euler_laws

from escodegen import InputError, Simulation
from escodegen.custom import (
    IfLess,
    Magnitude,
    Maximum,
    Named,
    Parameter,
    Physics,
    System,
    dot,
    entropy_jump,
    mean,
)
from escodegen.errors import CaseWarning
from escodegen.proving.signs import is_nonnegative, is_positive
from escodegen.proving.time_limit import OutOfTime, time_limit
from escodegen.proving.vanishing import vanishes
from escodegen.studies.balance import imbalance
from tests.cases import extra, long, save
from tests.custom import mutation

AIR = sympy.Rational(7, 5)
BOX = {"lower": [0, 0], "upper": [1, 1], "cells": [4, 2], "periodic": ["x", "y"]}
WAVE = {"mesh": {"box": BOX}, "scheme": {"order": 2}, "initial": {"u": "sin(2*pi*x)"}, "time": {"end": 0.1, "cfl": 1}}


def scalar(**changes):
    laws = {
        "dimension": 2,
        "fields": ["u"],
        "flux": lambda q, n: [q[0] ** 2 / 2 * n[0]],
        "entropy": lambda q: q[0] ** 2 / 2,
        "entropy_flux": lambda q, n: q[0] ** 3 / 3 * n[0],
        "wave_speed": lambda q, n: Magnitude(q[0] * n[0]),
    }
    return System("scalar", **laws | changes)


def advection(speed, **changes):
    laws = {
        "flux": lambda q, n: [speed() * q[0] * n[0]],
        "entropy_flux": lambda q, n: speed() * q[0] ** 2 / 2 * n[0],
        "wave_speed": lambda q, n: Magnitude(speed() * n[0]),
    }
    return scalar(**laws | changes)


def doubts(verdicts):
    return {verdict.claim: verdict.outcome for verdict in verdicts if not verdict.is_proved}


BARE_EULER = {**euler_laws(), "positive": ["rho", "E"], "primitives": None, "conserved": None, "reflection": None}
DEFINED, CONVEX = "is defined on all admissible states", "has a convex entropy"
gamma = Parameter("gamma", positive=True)
QUARTIC = {"entropy": lambda q: q[0] ** 4 / 4, "entropy_flux": lambda q, n: q[0] ** 5 / 5 * n[0]}


def quartic_flux(left, right, n):
    a, b = left[0], right[0]
    return [3 * sum(a**k * b ** (4 - k) for k in range(5)) / (10 * (a * a + a * b + b * b)) * n[0]]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {
                "entropy": lambda q: q[0],
                "entropy_flux": lambda q, n: q[0] ** 2 / 2 * n[0],
                "two_point_flux": lambda a, b, n: [mean(a[0] ** 2, b[0] ** 2) / 2 * n[0]],
            },
            {CONVEX: "refuted"},
        ),
        ({**QUARTIC, "two_point_flux": quartic_flux}, {DEFINED: "undefined"}),
        (
            {"wave_speed": lambda q, n: Magnitude(q[0]) + 1 / (3 * q[0] - 1) ** 2 + 1 / (3 * q[0] - 1) + 1},
            {DEFINED: "undefined"},
        ),
        ({"wave_speed": lambda q, n: Magnitude(q[0]) + IfLess(0, q[0], sympy.sqrt(q[0]), 0)}, {}),
        ({"wave_speed": lambda q, n: Magnitude(q[0]) + 1 / (2 + sympy.sin(q[0])) + 1 / (q[0] ** 4 + q[0] + 1)}, {}),
        ({"wave_speed": lambda q, n: q[0] * n[0]}, {}),
        ({"wave_speed": lambda q, n: Magnitude(q[0] * n[0]) * 0.9}, {"has no wave faster than wave_speed": "refuted"}),
        (
            {"diffusion": lambda q: [[1 + (gamma - 1) * q[0] ** 2 / 100]], "parameters": {"gamma": 0.5}},
            {"has a diffusion that removes entropy": "refuted"},
        ),
        ({"diffusion": lambda q: [[1 + (gamma - 1) * q[0] ** 2 / 100]], "parameters": {"gamma": 1.5}}, {}),
        ({"dissipation": lambda a, b, n: [Maximum(Magnitude(a[0]), Magnitude(b[0])) * (b[0] - a[0])]}, {}),
        (
            {"dissipation": lambda a, b, n: [a[0] ** 2 * (b[0] - a[0])]},
            {"has a dissipation that is the same from both sides": "refuted"},
        ),
        ({"dissipation": lambda a, b, n: [a[0] - b[0]]}, {"has a dissipation that removes entropy": "refuted"}),
    ],
)
def test_a_scalar_law_gets_the_verdicts_that_it_deserves(changes, expected):
    assert doubts(scalar(**changes).check()) == expected


def test_a_quotient_is_refused_as_zero_over_zero(nothing_compiles):
    quotient = scalar(two_point_flux=lambda a, b, n: [(b[0] ** 3 - a[0] ** 3) / (6 * (b[0] - a[0])) * n[0]])
    with pytest.raises(InputError, match="two_point_flux is 0/0 between equal states"):
        Simulation(WAVE, physics=quotient)


@long
def test_euler_is_undefined_at_negative_pressures_and_proved_once_they_are_ruled_out():
    outcomes = doubts(System("Euler", **BARE_EULER).check())
    assert outcomes[DEFINED] == "undefined"
    assert "refuted" not in outcomes.values()
    assert doubts(System("Euler", **euler_laws()).check()) == {}


def test_a_proof_says_which_parameters_it_is_for():
    verdicts = System("Euler", **euler_laws(gamma), parameters={"gamma": 1.4}).check()
    assert doubts(verdicts) == {}
    assert {verdict.remark for verdict in verdicts} == {"", "for gamma > 1"}


def test_a_dissipation_that_leaks_through_a_wall_is_refuted():
    def frozen(left, right, normal):
        return [dot([1] * 4, entropy_jump(left, right))] * 4

    assert doubts(Physics(dissipation=frozen).check(2)) == {
        "carries no mass, energy or entropy through a wall": "refuted"
    }


def test_a_time_limit_holds_in_a_thread():
    ended = []

    def search():
        with pytest.raises(OutOfTime), time_limit(0.05):
            while True:
                pass
        ended.append(True)

    thread = threading.Thread(target=search, daemon=True)
    thread.start()
    thread.join(5)
    assert ended


def test_the_prover_knows_powers_and_is_not_taken_in():
    a, b, x = *sympy.symbols("a b", positive=True), sympy.Symbol("x", real=True)
    assert vanishes(Named("p", (a * b) ** x) - a ** (x - 1) * a * Named("q", b**x))
    assert vanishes(Named("r", (a + b) ** sympy.Rational(1, 3)) ** 3 - a - b)
    assert not vanishes(sympy.sqrt(Named("square", x**2 + 2 * x + 1)) - x - 1)
    assert is_nonnegative(x**2 + 2 * x * a + a**2)
    assert not any(map(is_positive, [x**2 + 2 * x * a + a**2, 1 + sympy.sin(x), (a - 1) ** 2, Magnitude(x)]))


@pytest.mark.parametrize(
    ("flux", "message"),
    [
        (lambda q, n: [q[0] if q[0] > 0 else 0], "scalar: flux .*line .*IfLess in place of `if`"),
        (lambda q, n: [q[3]], "scalar: flux .*IndexError"),
        (lambda q, n: [sympy.gamma(q[0])], "flux uses gamma, which kernels cannot compute"),
        (lambda q, n: [q[0] / 0], "flux holds zoo"),
        (lambda q, n: [sympy.sqrt(-1) * q[0]], "flux holds I"),
        (lambda q, n: [Maximum(q[0], 1, 2)], "3 arguments, not 2"),
        (3, "flux must be a function"),
    ],
)
def test_a_bad_formula_is_named(flux, message):
    with pytest.raises(InputError, match=message):
        scalar(flux=flux)


def test_each_function_is_called_once_and_what_it_gave_then_is_what_runs():
    speeds, calls = [1], Counter()

    def flux(q, n):
        calls["flux"] += 1
        return [speeds[0] * q[0] * n[0]]

    system = advection(lambda: speeds[0], flux=flux)
    speeds[0] = 3
    assert np.abs(Simulation(WAVE, physics=system).residual()).max() == pytest.approx(2 * np.pi, rel=0.25)
    assert calls == {"flux": 1}


@long
def test_no_name_of_a_users_collides_with_a_kernels():
    names = ("source", "state", "half", "local", "dt", "keep", "block", "exp", "γ", "interface_penalty", "share", "n0")

    def speed():
        return Named("M_PI", Named("not a word", sum(Parameter(name, positive=True) for name in names)))

    system = advection(speed, fields=["n1"], parameters=dict.fromkeys(names, 0.25))
    simulation = Simulation({**WAVE, "initial": {"n1": "sin(2*pi*x)"}}, physics=system)
    plain = Simulation(WAVE, physics=advection(lambda: 3))
    np.testing.assert_allclose(simulation.residual(), plain.residual(), atol=1e-12)


@long
def test_an_unproved_run_says_so_on_the_console_and_in_the_report(command):
    system = advection(lambda: 1, wave_speed=lambda q, n: Magnitude(n[0]) / 2, allow_unproved=True)
    with pytest.warns(CaseWarning, match="Not proved.*no wave faster than wave_speed: refuted"):
        Simulation(save(WAVE), physics=system).run()
    assert command("report", "case.out")[0] == 0
    assert "no wave faster than wave_speed: refuted" in Path("case.out/report.html").read_text(encoding="utf-8")


def test_the_keys_that_stored_runs_have_are_kept():
    """As commit ea8613b wrote them into checkpoints and manifests."""
    physics = Physics(
        flux=gas_formulas.mean_temperature_flux,
        dissipation=gas_formulas.floored_waves,
        walls={"wall": gas_formulas.dragging_wall},
        parameters={"least_mach": 0.1},
    )
    verdicts = [*physics.check(2), *burgers.BURGERS.check(), *shallow_water.SHALLOW_WATER.check()]
    assert list(dict.fromkeys(verdict.formula for verdict in verdicts)) == KEYS
    assert doubts(verdicts) == {}


KEYS = [
    "user:mean_temperature_flux:a468238cda0b729f94c8eaa7",
    "user:floored_waves:bbe8c0a58b5e436902b979f0",
    "user:dragging_wall:b40e90a56bba3c06f5484248",
    "user:viscous Burgers:d6cea820dff6a3e5383d8801",
    "user:shallow water:6008334c47dcf1bed4300baf",
]


@long
def test_a_manifest_gives_a_parameter_its_own_name():
    burgers.BURGERS.generate({"order": 1}, "kernels")
    kernels = json.loads(Path("kernels/manifest.json").read_text(encoding="utf-8"))["kernels"]
    assert "viscosity" in [argument["name"] for argument in kernels[0]["arguments"]]


@long
@pytest.mark.parametrize("first", [0, pytest.param(12, marks=extra), mutation.DERIVED_FROM])
def test_a_mutant_that_is_still_proved_closes_its_budget(first):
    outcomes = Counter(map(mutation.outcome, range(first, first + 12)))
    assert outcomes["refuted"] >= 6
    assert not [outcome for outcome in outcomes if "MISS" in outcome]


@long
def test_a_guarded_division_and_a_literal_zero_run():
    def guarded(left, right, n):
        a, b = left[0], right[0]
        return [
            IfLess((a - b) ** 2, 1e-12, mean(a, b) ** 2 / 2, (b**3 - a**3) / (6 * (b - a))) * n[0]
            + 1 / (1 + left[1] ** 2)
            - 1 / (1 + right[1] ** 2),
            0,
        ]

    system = scalar(
        fields=["u", "still"],
        flux=lambda q, n: [q[0] ** 2 / 2 * n[0], 0],
        entropy=lambda q: dot(q, q) / 2,
        two_point_flux=guarded,
        allow_unproved=True,
    )
    with pytest.warns(CaseWarning, match="Not proved"):
        simulation = Simulation(WAVE, physics=system)
    simulation.advance(0.1)
    assert imbalance(simulation.monitor()) < 1e-11
