"""The default step: measured, and shortened when it proves too long."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

from escodegen import InputError, Simulation
from escodegen.stepping import spectrum
from escodegen.stepping.runge_kutta import fitted
from tests.cases import (
    LOCAL,
    PULSE,
    box_case,
    channel,
    differences,
    extra,
    graded_case,
    last_state,
    long,
    merged,
    rates,
    save,
    tiered,
)
from tests.simulation.test_interruptions import assert_same_run
from tests.stepping.test_stability import walled


@pytest.mark.parametrize("key", fitted())
def test_a_fitted_scheme_has_its_order_on_a_nonlinear_equation_with_time_in_it(key):
    scheme = fitted()[key]

    def error(count):
        q, increment, dt = 1.0, 0.0, 1 / count
        for step in range(count):
            for stage in scheme.stages:
                increment = stage.keep * increment - dt * q**2 * np.cos(3 * dt * (step + stage.time))
                q += stage.advance * increment
        return abs(q - 1 / (1 + np.sin(3) / 3))

    assert rates([error(40), error(80)])[0] > scheme.order - 0.2
    assert scheme.weights.min() > 0
    assert all(-1e-3 < stage.time < 1.001 for stage in scheme.stages)
    assert scheme.stages[-1].time == pytest.approx(1, abs=1e-12)


def share_of_the_limit(case):
    """The default step, over the longest that the eigenvalues of the real Jacobian allow its scheme."""
    simulation = Simulation(case)
    # Where the stream starts against the walls, the error in time would limit the first step.
    stepper = simulation._stepper
    stepper.step_limits.remove(stepper.default.error)
    stepper._next = None
    values = np.linalg.eigvals(simulation.jacobian().toarray()) * simulation.monitor()["dt"]
    values, multiples = np.minimum(values.real, 0) + 1j * values.imag, np.arange(1, 400) / 200
    scheme = stepper.next_step.way.scheme
    growth = np.abs(scheme.amplification(multiples[:, None] * values)).max(axis=1)
    return 1 / multiples[np.argmax(growth > 1 + 1e-7)]


def stretched(case):
    case["mesh"]["box"]["map"] = ["x + 0.03*sin(2*pi*x)*sin(2*pi*y)", "0.1*(exp(3*y) - 1)/(exp(3) - 1)"]
    return case


@pytest.mark.parametrize("order", tiered([2, 3, 1, 4], [3], [1, 4]))
def test_the_default_step_is_just_below_the_limit_of_the_jacobians_eigenvalues(order):
    for viscosity in (1e-12, 1e-3, 1e-2, 0.1, 1):
        curved = walled([3, 3], order, viscosity)
        for case in (curved, stretched(merged(curved)), merged(curved, freestream={"velocity": [2.5, 0]})):
            assert 0.75 < share_of_the_limit(case) < 1, viscosity


@long
@pytest.mark.parametrize(
    ("cells", "scheme"),
    [
        pytest.param([2, 2], {"order": 7}, marks=extra),
        pytest.param([3, 3], {"dissipation": "lax-friedrichs"}, marks=extra),
        ([3, 3], {"dissipation": "none"}),
        pytest.param([2, 2], differences(4), marks=extra),
        pytest.param([2, 2, 2], {"order": 2}, marks=extra),
    ],
)
def test_so_it_is_for_other_operators_and_dissipations(cells, scheme):
    for viscosity in (1e-12, 0.02, 1):
        assert 0.7 < share_of_the_limit(merged(walled(cells, 3, viscosity), scheme=scheme)) < 1, viscosity


def noisy(case):
    simulation = Simulation(case)
    rest = simulation.state
    simulation.state = rest + 1e-9 * np.random.default_rng(0).normal(size=rest.shape)
    return simulation, rest


@pytest.mark.parametrize("excess", [1.1, 1.15, 1.6])
@pytest.mark.parametrize("case", [walled([4, 4], 3, 0.01), graded_case([16, 12], time=LOCAL)], ids=["global", "local"])
def test_a_step_that_is_too_long_is_shortened_while_the_unstable_mode_is_small(case, excess, monkeypatch):
    measured = spectrum.ritz_values
    monkeypatch.setattr(spectrum, "ritz_values", lambda *arguments: measured(*arguments) / excess)
    simulation, rest = noisy(case)
    for _ in range(400):
        simulation.step()
        assert np.abs(simulation.state - rest).max() < 1e-5


def test_noise_dies_at_the_full_step():
    simulation, rest = noisy(walled([4, 4], 3, 0.01))
    first = simulation.monitor()["dt"]
    for _ in range(300):
        simulation.step()
    assert simulation.time > 0.99 * 300 * first
    assert first / 10 > 1.3 * simulation._stepper.stable_dt / 5
    assert np.abs(simulation.state - rest).max() < 1e-9


def test_data_that_change_fast_stay_resolved():
    case = box_case([3, 3], "xy", source={"energy": "0.01*cos(90*t)"})
    simulation = Simulation(case)
    first = simulation.monitor()
    assert 90 * Simulation(box_case([3, 3], "xy")).monitor()["dt"] > 3
    simulation.advance(0.5)
    assert simulation.monitor()["energy"] - first["energy"] == pytest.approx(0.01 * np.sin(45) / 90, rel=1e-4)


@long
def test_a_stiff_source_shortens_the_step():
    simulation = Simulation(box_case([3, 3], "xy", initial={"velocity": [0.1, 0]}, source={"force": ["-3000*u", 0]}))
    simulation.advance(0.05)
    assert np.abs(simulation.state[1]).max() < 1e-3


def test_the_briefing_names_the_step_and_a_key_scales_it():
    case = box_case([3, 3], "xy")
    whole, half, old = (Simulation(merged(case, time=time)) for time in ({}, {"step_scale": 0.5}, {"cfl": 1}))
    assert f"Steps of {whole.monitor()['dt']:.4g} by the scheme" in str(whole)
    assert half.monitor()["dt"] == pytest.approx(whole.monitor()["dt"] / 2)
    assert "Carpenter and Kennedy" in str(old)
    with pytest.raises(InputError, match="step_scale = 0.5 cannot be given together with time.cfl"):
        Simulation(merged(case, time={"cfl": 1, "step_scale": 0.5}))


@pytest.mark.parametrize("stepping", ["global", "local"])
def test_a_given_step_is_taken_as_with_a_given_cfl(stepping):
    case = graded_case([16, 12], initial=PULSE, time={"stepping": stepping})
    default, given = Simulation(case), Simulation(merged(case, time={"cfl": 1}))
    dt = given.monitor()["dt"]
    for simulation in (default, given):
        for _ in range(30):
            simulation.step(dt)
            simulation.monitor()
    np.testing.assert_array_equal(default.state, given.state)


def test_the_monitors_step_can_be_handed_back():
    simulation, rest = noisy(walled([4, 4], 3, 0.01))
    for _ in range(30):
        simulation.step(simulation.monitor()["dt"])
    assert np.abs(simulation.state - rest).max() < 1e-8


def test_a_run_from_before_steps_were_measured_goes_on_as_it_began(command):
    save(channel(time={"cfl": 1}))
    assert command("run", "case.toml", "--output", "unbroken")[0] == 0
    assert command("run", "case.toml", "--set", "time.end=0.05")[0] == 0
    with h5py.File(max(Path("case.out/checkpoints").glob("*.h5")), "r+") as file:
        run = json.loads(file.attrs["run"])
        del run["stepping"]["pace"], run["case"]["time"]["cfl"]
        file.attrs["run"] = json.dumps(run)
    for end in (0.08, 0.1):
        status, output, _ = command("run", "case.toml", "--resume", "--set=time.cfl=", f"--set=time.end={end}")
        assert (status, "as the run began" in output) == (0, True)
    np.testing.assert_array_equal(last_state("case.out"), last_state("unbroken"))


def test_a_resumed_run_measures_when_the_unbroken_one_does(command):
    save(channel(time={"end": 24}, output=dict.fromkeys(("monitor_every", "fields_every", "checkpoint_every"), 8)))
    simulation = Simulation("case.toml", output="unbroken")
    simulation.run()
    assert simulation._stepper.default.measured.measured_at > 0
    for end in (8, 16, 24):
        assert command("run", "case.toml", "--resume", f"--set=time.end={end}")[0] == 0
    assert_same_run("case.out", "unbroken")
