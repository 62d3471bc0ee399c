"""What the loop promises a program that takes its own steps, looks at the run, or changes it."""

import numpy as np
import pytest

from escodegen import RunError, Simulation
from escodegen.stepping.failures import StepError
from escodegen.stepping.limits.measured import Measured
from escodegen.stepping.loop import ExplicitStepper
from tests.cases import LOCAL, PULSE, box_case, graded_case, long, merged
from tests.stepping.test_local_steps import sound_energy

SHEAR = box_case([4, 4], "xy", initial={"velocity": ["0.1*sin(2*pi*y)", 0]})
GRADED = graded_case([16, 12], initial=PULSE)
STIFF = merged(SHEAR, source={"energy": "-2.5*rho*300*(T - 1)"})
_SOUND = "1e-3*exp(-((x - 0.5)/0.1)^2)"
DUCT = {
    "mesh": {"box": {"lower": [0, 0], "upper": [1, 0.05], "cells": [20, 1], "periodic": ["y"]}},
    "gas": {"gas_constant": 1 / 1.4},
    "freestream": {"density": 1, "temperature": 1, "velocity": [0.2, 0]},
    "initial": {"density": f"1 + {_SOUND}", "pressure": f"1/1.4 + {_SOUND}", "velocity": [f"0.2 + {_SOUND}", 0]},
    "boundary": {"xmin": {"type": "farfield"}, "xmax": {"type": "outflow", "reflecting": False}},
    "time": {"end": 1},
}
CHANNEL = {
    "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [1, 4], "periodic": ["x"]}},
    "freestream": {"mach": 1.5, "reynolds": 20},
    "initial": {"velocity": ["6*y*(1 - y)", 0]},
    "source": {"bulk_velocity": 1},
    "boundary": {name: {"type": "wall", "temperature": 1} for name in ("ymin", "ymax")},
    "time": {"end": 3},
}
CASES = {
    "global": SHEAR,
    "local": merged(GRADED, time=LOCAL),
    "local, by cfl": merged(GRADED, time={**LOCAL, "cfl": 1}),
    "tolerance": merged(SHEAR, time={"tolerance": 1e-6}),
    "timed": merged(SHEAR, source={"energy": "0.1*sin(20*t)*x"}),
    "outflow": DUCT,
    "driven": CHANNEL,
}


def look(simulation):
    simulation.monitor(), simulation.residual()


def assign(simulation):
    simulation.state = simulation.state


def fail(simulation):
    with pytest.raises(RunError):
        simulation.step(1e3)


@pytest.mark.parametrize("meddle", [look, assign, fail])
@pytest.mark.parametrize("name", CASES)
def test_looking_assigning_the_same_state_and_failing_change_nothing(name, meddle):
    plain, meddled = Simulation(CASES[name]), Simulation(CASES[name])
    for count in range(40):
        if count % 4 == 0:
            meddle(meddled)
        for simulation in (plain, meddled):
            simulation.step(1e-4 if count == 20 else None)
    np.testing.assert_array_equal(meddled.state, plain.state)
    assert meddled.monitor() == plain.monitor()


@pytest.mark.parametrize("name", ["global", "local", "outflow", "driven"])
def test_a_given_step_that_fails_after_part_of_its_way_changes_nothing(name, monkeypatch):
    plain, failed = Simulation(CASES[name]), Simulation(CASES[name])
    for simulation in (plain, failed):
        simulation.step()
    step, dt = ExplicitStepper.step_towards, failed.monitor()["dt"]

    def part_way(stepper, target):
        step(stepper, stepper.time + dt / 3)
        raise StepError("no further")

    with monkeypatch.context() as patch:
        patch.setattr(Measured, "has_spoilt", lambda *_: True)
        patch.setattr(ExplicitStepper, "step_towards", part_way)
        with pytest.raises(RunError, match="no further"):
            failed.step(dt)
    assert failed.time == plain.time
    for simulation in (plain, failed):
        simulation.advance(5 * dt)
    np.testing.assert_array_equal(failed.state, plain.state)
    assert failed.monitor() == plain.monitor()


def test_a_look_before_a_change_of_state_changes_nothing():
    plain, watched = Simulation(SHEAR), Simulation(SHEAR)
    for _ in range(220):
        watched.monitor()
        for simulation in (plain, watched):
            simulation.state = 1.001 * simulation.state
            simulation.step()
    np.testing.assert_array_equal(watched.state, plain.state)


@pytest.mark.parametrize("time", [{}, pytest.param({"cfl": 1}, marks=long)])
def test_a_slight_change_of_state_keeps_what_an_outflow_and_a_drive_have_learnt(time):
    def final(case):
        simulation = Simulation(merged(case, time=time))
        while simulation.time < case["time"]["end"]:
            simulation.step()
            simulation.state = (1 + 1e-13) * simulation.state
        return simulation.state, simulation.weights

    q, _ = final(DUCT)
    assert np.abs(0.4 * (q[3] - q[1] ** 2 / (2 * q[0])) - 1 / 1.4).max() < 0.02 * 1e-3
    q, weights = final(CHANNEL)
    assert np.vdot(weights, q[1]) / np.vdot(weights, q[0]) == pytest.approx(1, abs=1e-4)


def test_a_new_flow_starts_its_error_anew():
    case = merged(SHEAR, initial={"velocity": ["1e-6*sin(2*pi*x)", 0]})
    fresh, reused = Simulation(case), Simulation(SHEAR)
    reused.advance(0.5)
    reused.state = 1.01 * fresh.state
    reused.monitor()
    reused.state = fresh.state
    for _ in range(20):
        fresh.step(), reused.step()
    np.testing.assert_array_equal(reused.state, fresh.state)
    assert reused.monitor()["time_error"] == fresh.monitor()["time_error"] > 0


@pytest.mark.parametrize("share", [1, 0.99, 0.8, 0.6, 0.5, 0.4, 0.2])
@pytest.mark.parametrize(
    "case", [SHEAR, CASES["local"], pytest.param(STIFF, marks=long)], ids=["global", "local", "stiff"]
)
def test_every_step_up_to_the_monitors_is_one_stable_step_of_one_scheme(case, share):
    simulation = Simulation(merged(case, initial={"velocity": [0, 0], "pressure": 1}, time={"error_target": 1}))
    rest = simulation.state
    simulation.state = rest + 1e-8 * np.random.default_rng(0).normal(size=rest.shape)
    dt, counts, energies = share * simulation.monitor()["dt"], [], []
    for _ in range(60):
        simulation.step(dt)
        counts.append(simulation._stepper.evaluations)
        energies.append(sound_energy(simulation, rest))
    assert simulation.monitor()["step"] == 60
    assert np.ptp(np.diff(counts)) < 1e-9
    assert energies[-1] < energies[29] < energies[0]


def test_equal_steps_keep_their_scheme_while_the_cautious_step_drifts_past_them():
    case = merged(SHEAR, initial={"velocity": ["0.03*sin(2*pi*x)", 0]})
    cautious = Simulation(merged(case, time={"cfl": 1})).monitor()["dt"]
    for multiple in (1, 1.03, 1.06, 1.09, 1.12):
        simulation = Simulation(case)
        for _ in range(30):
            simulation.step(multiple * cautious)
        assert simulation.evaluations in (150, 300)


@pytest.mark.parametrize(
    ("tables", "number", "words"),
    [
        ({"time": {"dt": 0.01}}, 1, "as given"),
        ({"time": {"cfl": 0.5}}, 2, "at cfl = 0.5"),
        ({"time": {"tolerance": 1e-6}}, 3, "by error control"),
        ({}, 4, "as the measured spectrum allows"),
        pytest.param(
            {"source": {"energy": "-2.5*rho*300*(T - 1)"}, "time": {"error_target": 1}},
            5,
            "the source's stiffness",
            marks=long,
        ),
        ({"source": {"energy": "1e-9*sin(200*t)"}}, 6, "the data that depend on time"),
        ({"initial": {"velocity": ["0.01*sin(2*pi*x)", 0]}, "time": {"error_target": 1e-7}}, 7, "the error in time"),
    ],
)
def test_the_briefing_and_the_monitor_say_which_limit_binds(tables, number, words):
    simulation = Simulation(merged(SHEAR, **tables))
    assert (simulation.monitor()["dt_limit"], words in str(simulation)) == (number, True)
