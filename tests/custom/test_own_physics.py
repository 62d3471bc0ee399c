import json
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy
from escodegen.examples.own_physics import gas_formulas, shallow_water

from escodegen import InputError, Simulation
from escodegen.custom import (
    IfLess,
    LogMean,
    Magnitude,
    Parameter,
    Physics,
    State,
    System,
    SystemSimulation,
    gamma,
    gas_constant,
    state_jump,
    waves,
)
from escodegen.physics.algebra import LogRatio, written_out
from escodegen.physics.dissipation import characteristic
from escodegen.studies.balance import imbalance
from tests.cases import box_case, entropy_terms, extra, long, roughened, shuffled_case
from tests.simulation.test_mpi import finish, launch


def outcomes(verdicts):
    return {verdict.claim: verdict.outcome for verdict in verdicts if not verdict.is_proved}


@extra
def test_the_examples_formulas_are_proved_run_and_recorded():
    physics = Physics(
        flux=gas_formulas.mean_temperature_flux,
        dissipation=gas_formulas.floored_waves,
        walls={"ymax": gas_formulas.dragging_wall},
        parameters={"least_mach": 0.1},
    )
    case = shuffled_case([3, 3], "x")
    simulation = roughened(case, physics=physics)
    row = simulation.monitor()
    assert row["numerical_dissipation"] > 0
    assert imbalance(row) < 1e-12
    assert entropy_terms(simulation).sum() == pytest.approx(row["entropy_rate"], rel=1e-12)
    assert np.abs(simulation.residual() - roughened(case).residual()).max() > 1

    physics.generate(case, "kernels")
    verdicts = json.loads(Path("kernels/manifest.json").read_text(encoding="utf-8"))["verdicts"]
    assert [verdict["outcome"] for verdict in verdicts] == ["proved"] * 14


def test_kennedy_and_grubers_flux_is_refuted_and_refused():
    physics, case = Physics(flux=gas_formulas.kennedy_gruber), box_case([3, 3], "xy", gas={"viscosity": 0})
    assert outcomes(physics.check(2)) == {"is entropy conservative": "refuted"}
    with pytest.raises(InputError, match=r"(?s)entropy conservative: refuted, at left .*allow_unproved"):
        Simulation(case, physics=physics)


@long
def test_a_refuted_flux_runs_on_request_and_its_budget_does_not_close():
    case = box_case([3, 3], "xy", gas={"viscosity": 0})
    allowed = Physics(flux=gas_formulas.kennedy_gruber, allow_unproved=True)
    assert imbalance(roughened(case, physics=allowed).monitor()) > 1e-4


def scaled_jump(scale):
    return lambda left, right, normal: [scale(left, right) * part for part in state_jump(left, right)]


@pytest.mark.parametrize(
    ("dissipation", "expected"),
    [
        (scaled_jump(lambda a, b: a.density + b.density), {}),
        (scaled_jump(lambda a, b: a.density), {"is the same from both sides": "refuted"}),
        (scaled_jump(lambda a, b: a.density * b.density - 1), {"removes entropy": "refuted"}),
        # Wrong only where no sample falls.
        (
            scaled_jump(lambda a, b: IfLess(a.density + b.density, 1e30, 1, -1)),
            {"removes entropy": "held on 400 samples"},
        ),
        (
            lambda a, b, n: waves(a, b, n, lambda speed: speed),
            dict.fromkeys(
                ["is the same from both sides", "removes entropy", "carries no mass, energy or entropy through a wall"],
                "refuted",
            ),
        ),
    ],
)
def test_a_dissipation_gets_the_verdict_that_it_deserves(dissipation, expected):
    assert outcomes(Physics(dissipation=dissipation).check(2)) == expected


def test_a_wall_that_pushes_the_slip_is_refuted():
    def pushing(point):
        variables, flux = gas_formulas.dragging_wall(point)
        return variables, [*(2 * old - new for old, new in zip(point.viscous_flux, flux[:-1], strict=False)), flux[-1]]

    assert outcomes(Physics(walls={"wall": pushing}).check(2)) == {"is entropy stable": "refuted"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"flux": lambda left, right, normal: [0, 0]}, "must give 4"),
        ({"flux": lambda left, right, normal: ["__import__('os')"] * 4}, "sympy expressions"),
        ({"flux": lambda left, right, normal: [sympy.Symbol("stray")] * 4}, "symbol stray"),
        ({"flux": lambda left, right, normal: [Parameter("lost")] * 4}, "'lost'.* no value"),
        ({"dissipation": gas_formulas.floored_waves, "parameters": {"least_mach": -1}}, "least_mach = -1"),
        ({"walls": {"ymni": gas_formulas.dragging_wall}}, "Did you mean 'ymin'"),
    ],
)
def test_bad_formulas_are_refused(nothing_compiles, arguments, message):
    walls = {name: {"type": "wall"} for name in ("ymin", "ymax")}
    with pytest.raises(InputError, match=message):
        Simulation(box_case([2, 2], "x", boundary=walls), physics=Physics(**arguments))


def rough_water(x, y):
    generator = np.random.default_rng(0)
    return [generator.uniform(0.5, 2, x.shape), *generator.normal(0, 1, (2, *x.shape))]


@long
@pytest.mark.parametrize(
    ("dissipation", "schedule"), [("none", "cpu"), pytest.param("lax-friedrichs", "gpu", marks=extra)]
)
def test_shallow_water_has_its_entropy_balance(dissipation, schedule):
    assert outcomes(shallow_water.SHALLOW_WATER.check()) == {}
    mesh, scheme = shuffled_case([3, 3], "x")["mesh"], {"dissipation": dissipation}
    simulation = SystemSimulation(shallow_water.SHALLOW_WATER, mesh, rough_water, scheme, schedule=schedule)
    depth, velocity = simulation.state[0], simulation.state[1:] / simulation.state[0]
    variables = np.array([9.81 * depth - (velocity**2).sum(axis=0) / 2, *velocity])
    terms, row = simulation.weights * variables * simulation.residual(), simulation.monitor()
    assert (row["numerical_dissipation"] > 0) == (dissipation != "none")
    assert abs(terms.sum() + row["numerical_dissipation"]) < 1e-13 * np.abs(terms).sum()
    simulation.advance(0.002)
    assert simulation.monitor()["depth"] == pytest.approx(row["depth"], rel=1e-14)


SLOSH = """
import numpy as np
from escodegen.custom import SystemSimulation
from escodegen.examples.own_physics.shallow_water import SHALLOW_WATER
mesh = {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [6, 2]}}
run = SystemSimulation(SHALLOW_WATER, mesh, lambda x, y: [1 + 1e-5 * np.cos(np.pi * x), 0, 0], {"dissipation": "none"})
run.advance(1 / np.sqrt(9.81))
assert len(run.elements) == 6
assert np.abs(run.state[0] - 1 + 1e-5 * np.cos(np.pi * run.coordinates[0])).max() < 1e-8
"""


@extra
def test_shallow_water_sloshes_with_its_period_on_two_ranks():
    assert finish(launch(2, program=[sys.executable, "-c", SLOSH])) == (0, "")


def test_a_wrong_entropy_flux_is_refuted():
    burgers = System(
        "Burgers",
        dimension=2,
        fields=["u"],
        flux=lambda q, n: [q[0] ** 2 / 2 * n[0]],
        entropy=lambda q: q[0] ** 2 / 2,
        entropy_flux=lambda q, n: q[0] ** 3 / 2 * n[0],
        wave_speed=lambda q, n: abs(q[0] * n[0]),
    )
    assert outcomes(burgers.check())["has an entropy pair"] == "refuted"
    with pytest.raises(InputError, match="allow_unproved"):
        burgers.generate({}, "kernels")


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_users_waves_are_those_whose_scaling_verify_proves(dimension):
    left, right = State(1.2, [0.3, -0.5, 0.1][:dimension], 0.9), State(0.7, [-0.2, 0.4, 0.6][:dimension], 1.6)
    normal = [0.6, 0.8] if dimension == 2 else [2 / 7, 3 / 7, -6 / 7]

    def values(vector):
        formulas = (written_out(part).replace(LogRatio, lambda a, b: sympy.log(b / a)) for part in vector)
        formulas = (part.replace(LogMean, lambda a, b: (b - a) / sympy.log(b / a)) for part in formulas)
        return [float(part.replace(Magnitude, abs).subs({gamma: 1.3, gas_constant: 2})) for part in formulas]

    assert values(waves(left, right, normal, Magnitude)) == pytest.approx(
        values(characteristic(left, right, normal)), rel=1e-13
    )
