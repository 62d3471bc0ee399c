"""Relaxation, and steps under error control."""

import numpy as np
import pytest

from escodegen import InputError, Simulation
from escodegen.stepping.runge_kutta import STAGES, WEIGHTS
from tests.cases import box_case, channel, extra, merged, rates, rows, save, shuffled_case
from tests.simulation.test_interruptions import assert_same_run

WAVES = {"density": "1 + 0.3*sin(2*pi*(x + y))", "velocity": ["0.3*sin(2*pi*y)", "0.2*cos(2*pi*x)"], "pressure": 1}
UNDAMPED = box_case([3, 3], "xy", 0.03, gas={"viscosity": 0}, scheme={"dissipation": "none"}, initial=WAVES)
RELAXED = {"relaxation": True}


def entropy_drift(case):
    """Of waves that are gentle enough to last with no dissipation."""
    gentle = {"density": "1 + 0.02*sin(2*pi*(x + y))", "velocity": ["0.02*sin(2*pi*x)", 0]}
    simulation = Simulation(merged(case, initial=gentle))
    start = simulation.monitor()["entropy"]
    for _ in range(1000):
        simulation.step()
    return abs(simulation.monitor()["entropy"] - start)


@extra
def test_relaxation_keeps_the_entropy_for_a_thousand_steps():
    assert entropy_drift(merged(UNDAMPED, time=RELAXED)) < 1e-13
    assert entropy_drift(UNDAMPED) > 1e-10


def final_state(end=0.2, **time):
    simulation = Simulation(merged(UNDAMPED, time=time))
    simulation.advance(end)
    return simulation.state


def test_relaxation_is_of_fourth_order():
    exact = final_state(dt=2e-4)
    errors = [np.abs(final_state(dt=dt, **RELAXED) - exact).max() for dt in (8e-3, 4e-3, 2e-3)]
    assert np.all(rates(errors) > 3.8)


def test_with_walls_a_relaxed_step_changes_the_entropy_by_its_budget():
    case = shuffled_case([3, 3], initial=WAVES, time={"cfl": 1})
    relaxed, probe = Simulation(merged(case, time=RELAXED)), Simulation(case)
    before = relaxed.monitor()
    dt, increment, budget = before["dt"], 0, 0
    for stage, weight in zip(STAGES, WEIGHTS, strict=True):
        row = probe.monitor()
        budget += weight * (row["boundary_entropy_flow"] - row["viscous_dissipation"] - row["numerical_dissipation"])
        increment = stage.keep * increment + dt * probe.residual()
        probe.state = probe.state + stage.advance * increment
    relaxed.step(dt)
    assert abs(probe.monitor()["entropy"] - before["entropy"] - dt * budget) > 1e-10
    assert abs(relaxed.monitor()["entropy"] - before["entropy"] - relaxed.time * budget) < 1e-14
    relaxed.advance(0.2)
    after = relaxed.monitor()
    assert abs(after["entropy"] - before["entropy"] - after["integrated_entropy_rate"]) < 1e-13


def test_a_gas_at_rest_can_be_relaxed_and_controlled():
    simulation = Simulation(box_case([3, 3], "xy", time={"tolerance": 1e-6, **RELAXED}))
    start = simulation.state
    simulation.advance(0.3)
    np.testing.assert_allclose(simulation.state, start, atol=1e-5)


def test_the_error_follows_the_tolerance():
    exact = final_state(dt=2e-4)
    errors = [np.abs(final_state(tolerance=tolerance) - exact).max() for tolerance in (1e-5, 1e-7)]
    assert errors[0] < 1e-4
    assert 30 < errors[0] / errors[1] < 300


def test_a_resumed_run_has_the_controller_and_the_entropy_of_the_unbroken_one(command):
    save(channel(initial=WAVES, time={"tolerance": 1e-7, **RELAXED}))
    assert command("run", "case.toml", "--output", "unbroken")[0] == 0
    assert command("run", "case.toml", "--set", "time.end=0.05")[0] == 0
    assert command("run", "case.toml", "--resume")[0] == 0
    assert_same_run("case.out", "unbroken")
    assert len(set(rows("case.out")["dt"])) > 5


@pytest.mark.parametrize("time", [{"tolerance": 0}, {"tolerance": 1e-4, "dt": 0.1}, {"tolerance": 1e-4, "cfl": 1}])
def test_a_tolerance_is_positive_and_alone(nothing_compiles, time):
    with pytest.raises(InputError, match="tolerance"):
        Simulation(box_case([3, 3], "xy", time=time))
