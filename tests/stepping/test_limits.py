"""The default step's limits for sources, data in time and users' systems."""

import runpy

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.stepping.limits.limit import Cause
from escodegen.stepping.runge_kutta import CLASSIC, STABLE_RADIUS, fitted
from escodegen.stepping.spectrum import stable_multiple
from tests.cases import LOCAL, box_case, extra, graded_case, long, merged
from tests.conftest import ROOT

STRIP = {"box": {"lower": [0, 0], "upper": [1, 0.1], "cells": [10, 1], "periodic": ["x", "y"]}}
DRIFT = box_case([4, 4], "xy", gas={"viscosity": 0}, initial={"density": "1 + 0.1*sin(2*pi*x)", "velocity": [0.5, 0]})


def history(simulation, end):
    found = [simulation.monitor()]
    while simulation.time < end:
        simulation.advance(min(simulation.time + found[-1]["dt"], end))
        found.append(simulation.monitor())
    return {name: np.array([row[name] for row in found]) for name in found[0]}


@pytest.mark.parametrize("rate", [1e5, 1e7, 1e12])
def test_the_stable_step_falls_with_any_stiffness(rate):
    assert rate * stable_multiple(CLASSIC, np.array([-rate + 0j])) == pytest.approx(4.64, rel=0.01)


@pytest.mark.parametrize(
    ("rate", "onset", "span"),
    [
        pytest.param(3000, "t > 10", 0.2, marks=extra),
        (1e7, "t > 10", 1e-4),
        pytest.param(3000, "(1 + tanh(200*(t - 10)))/2", 0.2, marks=extra),
    ],
)
def test_a_stiff_source_that_starts_late_only_cools(rate, onset, span):
    initial = {"density": "1 + 0.02*sin(2*pi*x)", "temperature": 1}
    source = {"energy": f"-2.5*rho*{rate}*({onset})*(T - 1)"}
    simulation = Simulation({"mesh": STRIP, "initial": initial, "source": source, "time": {"end": 11}})
    simulation.advance(9.9)
    found = history(simulation, 10 + span)
    assert found["min_temperature"].min() > 0.988
    assert found["min_temperature"][-1] == pytest.approx(1, abs=1e-4)
    assert found["dt_limit"][-1] == Cause.SOURCE


@long
def test_so_does_one_that_the_state_switches_on():
    source = {"energy": "1 - 1e4*max(T - 1.5, 0)"}
    simulation = Simulation(
        {"mesh": STRIP, "initial": {"density": 1, "temperature": 1}, "source": source, "time": {"end": 2}}
    )
    temperature = history(simulation, 1.5)["min_temperature"]
    assert np.diff(temperature).min() > -1e-6
    assert temperature[-1] == pytest.approx(1.5001, abs=1e-9)


@extra
@pytest.mark.parametrize("capturing", [True, "positivity"])
def test_a_stiff_source_beside_a_limiter_keeps_a_shock_tube_isothermal(capturing):
    case = {
        "mesh": {"box": {"lower": [0, 0], "upper": [1, 0.04], "cells": [25, 1], "periodic": ["y"]}},
        "scheme": {"shock_capturing": capturing},
        "initial": {"density": "where(x < 0.48, 1, 0.25)", "temperature": 1},
        "source": {"energy": "-2.5*rho*1e4*(T - 1)"},
        "boundary": {name: {"type": "slip"} for name in ("xmin", "xmax")},
        "time": {"end": 0.2},
    }
    found, exact = (history(Simulation(merged(case, time=time)), 0.2) for time in ({}, {"dt": 1e-4}))
    assert found["min_temperature"][-1] == pytest.approx(exact["min_temperature"][-1], abs=1e-3)
    assert found["min_temperature"].min() > exact["min_temperature"].min() - 0.01


@pytest.mark.parametrize(
    ("shape", "total"),
    [
        pytest.param("exp(-((t - 0.351)/0.02)^2)", 0.02 * np.sqrt(np.pi), marks=long),
        ("exp(-((t - 0.351)/2e-4)^2)", 2e-4 * np.sqrt(np.pi)),
        ("(0.3 < t < 0.3001)", 1e-4),
        ("max(0.01 - abs(t - 0.4), 0)", 1e-4),
        ("exp(-((t - 0.3 - 0.01*sin(2*pi*y))/0.005)^2)", 0.005 * np.sqrt(np.pi)),
    ],
)
def test_a_weak_pulse_of_any_shape_adds_its_energy(shape, total):
    simulation = Simulation(merged(DRIFT, source={"energy": f"0.1 + 1e-5*{shape}/{total}"}))
    before = simulation.monitor()["energy"]
    simulation.advance(0.6)
    assert simulation.monitor()["energy"] - before - 0.06 == pytest.approx(1e-5, rel=0.005)
    assert simulation.evaluations < 1000


@pytest.mark.parametrize("time", [{}, pytest.param(LOCAL, marks=long)])
def test_so_does_one_through_a_wall(time):
    flux = "1e-5*exp(-((t - 0.1)/2e-4)^2)/(2e-4*sqrt(pi))"
    simulation = Simulation(
        graded_case(
            [16, 12], boundary={"ymin": {"type": "wall", "method": "conservative", "heat_flux": flux}}, time=time
        )
    )
    before = simulation.monitor()["energy"]
    simulation.advance(0.12)
    assert simulation.monitor()["energy"] - before == pytest.approx(1e-5, rel=0.005)


@pytest.mark.parametrize("still", ["cos(2*pi*(x - t) + 2*pi*(y + t))", "sin(7*(x + t) - 7*t - 7*x)"])
def test_data_in_which_the_time_cancels_shorten_no_step(still):
    simulation = Simulation(merged(DRIFT, source={"energy": f"0.1*({still})"}))
    for _ in range(10):
        assert simulation.monitor()["dt_limit"] != Cause.DATA
        simulation.step()


def test_a_front_in_the_data_that_crosses_the_mesh_costs_few_steps():
    plain, crossed = (Simulation(merged(DRIFT, source={"energy": f"1e-3*(x < {edge})"})) for edge in ("0.3", "0.4*t"))
    for simulation in (plain, crossed):
        simulation.advance(2)
    assert crossed.evaluations < 2.5 * plain.evaluations


@pytest.fixture
def water(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/own_physics")
    return runpy.run_path(str(ROOT / "examples/own_physics/water_over_bottom.py"))["WATER"]


def sea(length=1.0, time=1.0, end=1e4, **tables):
    """A wave of 1 m on 4,000 m of water, in units in which a metre and a second are these numbers."""
    case = {
        "mesh": {
            "box": {"lower": [0, 0], "upper": [2e5 * length, 5e4 * length], "cells": [8, 2], "periodic": ["x", "y"]}
        },
        "scheme": {"order": 2},
        "parameters": {"gravity": 9.81 * length / time**2},
        "coefficients": {"b": -4000 * length},
        "initial": {"level": f"{length}*sin(2*pi*x/{2e5 * length})"},
        "time": {"end": end * time},
    }
    return merged(case, **tables)


@long
def test_units_do_not_change_a_systems_steps(water):
    found = []
    for length, time in ((1, 1), (1e-3, 1), (1e-6, 1 / 3600), (1e3, 1e-4)):
        simulation = Simulation(sea(length, time), physics=water)
        simulation.advance(1e4 * time)
        row = simulation.monitor()
        found.append([row["step"], row["dt"] / time, row["time_error"]])
    assert found[0][0] <= 275
    np.testing.assert_allclose(found[1:], [found[0]] * 3, rtol=0.03)


@long
@pytest.mark.parametrize("tables", [{}, pytest.param({"source": {"hu": "-1e-6*hu"}}, marks=extra)])
def test_past_the_end_the_step_is_that_of_a_longer_run(water, tables):
    steps = []
    for end in (0.5, 1e6):
        simulation = Simulation(sea(end=end, **tables), physics=water)
        simulation.advance(1.0)
        steps.append(simulation.monitor()["dt"])
    assert steps[0] == pytest.approx(steps[1], rel=0.03)


@pytest.mark.parametrize("scheme", [CLASSIC, *fitted().values()], ids=str)
def test_the_scan_of_the_spectrum_skips_only_what_is_stable_and_stops_at_the_edge(scheme):
    def growth(z):
        state, increment = 1 + 0 * z, 0 * z
        for stage in scheme.stages:
            increment = stage.keep * increment + z * state
            state = state + stage.advance * increment
        return np.abs(state).max()

    quarter = np.linspace(0, 1, 100)[:, None] * np.exp(1j * np.linspace(np.pi / 2, np.pi, 100))
    assert growth(STABLE_RADIUS * quarter) <= 1 + 1e-6
    for direction in (2j, -3, -1e4j):
        multiple = stable_multiple(scheme, np.array([direction, 0.3 * direction], dtype=complex))
        assert growth(multiple * direction * np.linspace(0, 1, 300)) <= 1 + 2e-6 < growth(1.01 * multiple * direction)
