"""The error in time of the default step: its estimate, and the limit that it sets."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from escodegen import InputError, Simulation
from tests.cases import LOCAL, PULSE, box_case, extra, graded_case, long, merged, rows, save, tiered
from tests.conftest import ROOT

STUDY = runpy.run_path(str(ROOT / "examples/validation/time_error.py"))
QUICK, LONG = {"sound, p = 3", "vortex, p = 3"}, {"damped sound, p = 3", "local: shear, p = 3"}
sound, density_wave = STUDY["sound"], STUDY["density_wave"]


@pytest.mark.parametrize("name", tiered(STUDY["FLOWS"], LONG, STUDY["FLOWS"].keys() - QUICK - LONG))
def test_the_estimate_is_near_the_true_error(name):
    true, estimates = STUDY["compare"](STUDY["FLOWS"][name])
    assert true.min() > 1e-10
    # That flow's error is one number, which passes through zero twice in a period. No estimate follows it there.
    most = 10 * (true.max() if name == "timed uniform source, p = 3" else true)
    assert np.all((estimates > 0.3 * true) & (estimates < most)), estimates / true


def wave_in(simulation, waves, amplitude):
    """Its complex amplitude, which is 1 after a whole number of periods."""
    mode = simulation.state[1] * np.exp(-2j * np.pi * waves * simulation.coordinates[0])
    return 2j * np.average(mode, weights=simulation.weights) / amplitude


@pytest.mark.parametrize(("order", "cells", "waves"), [(3, 12, 1), pytest.param(7, 4, 3, marks=long)])
@pytest.mark.parametrize("amplitude", [1e-7, 1e-5])
def test_faint_sound_keeps_its_amplitude_and_phase_for_fifty_periods(order, cells, waves, amplitude):
    simulation = Simulation(sound(order, [cells, 1], waves, 50 / waves, amplitude))
    simulation.advance(50 / waves)
    assert abs(wave_in(simulation, waves, amplitude) - 1) < 0.005
    assert simulation.monitor()["dt_limit"] == 7


@pytest.mark.parametrize("target", [1e-3, 1e-6])
def test_a_key_sets_the_target(target):
    case = merged(sound(3, [8, 1], 1, 5, 1e-5), time={"error_target": target})
    true, _ = STUDY["compare"](case)
    assert 0.2 * target < true[-1] < 2 * target


@long
def test_a_target_that_is_missed_is_reported(command):
    case = box_case([4, 4], "xy", initial={"density": "1 + (x < 0.4)"}, time={"end": 0.02, "error_target": 1e-12})
    assert command("run", save(case))[0] == 0
    assert "time.error_target = 1e-12 was missed" in command("report", "case.out")[1]


@pytest.mark.parametrize(
    "time", [{"error_target": 0}, {"error_target": 1e-3, "cfl": 1}, {"error_target": 1e-3, "dt": 1}]
)
def test_a_target_is_positive_and_for_the_default_step(nothing_compiles, time):
    with pytest.raises(InputError, match="error_target"):
        Simulation(box_case([3, 3], "xy", time=time))


@extra
def test_a_dissipative_run_is_not_slowed_for_being_long():
    case = merged(sound(3, [8, 1], 1, 1, 0, viscosity=0.02), source={"force": ["1e-4*sin(2*pi*(x - t))", 0]})
    simulation, steps, errors = Simulation(case), [], []
    for time in (20, 80):
        simulation.advance(time)
        steps.append(simulation.monitor()["dt"])
        errors.append(simulation.monitor()["time_error"])
    assert steps[1] == pytest.approx(steps[0], rel=0.05)
    assert errors[1] == pytest.approx(errors[0], rel=0.3)


def test_a_uniform_flow_has_no_error():
    simulation = Simulation(box_case([3, 3], "xy", 0.03, freestream={"velocity": [0.5, 0.2]}))
    simulation.advance(2)
    assert (simulation.monitor()["time_error"], simulation.monitor()["dt_limit"]) == (0, 4)


@long
@pytest.mark.parametrize(("cells", "bound"), [(16, 3e-8), (32, 2e-10)])
def test_local_steps_are_not_advised_or_taken_where_they_would_spoil_the_error(cells, bound):
    case = density_wave(7, cells, 0.5)
    case["mesh"]["box"]["map"] = ["x + 0.14*sin(2*pi*x)", "y"]
    assert "stepping" not in str(Simulation(case))
    simulation = Simulation(merged(case, time=LOCAL))
    simulation.advance(0.5)
    error = simulation.state[0] - 1 - 0.2 * np.sin(4 * np.pi * simulation.coordinates[0])
    assert np.sqrt(np.average(error**2, weights=simulation.weights)) < bound
    assert "gain nothing at this flow's accuracy" in str(simulation)


def test_local_steps_are_advised_only_where_they_outweigh_their_launches():
    def is_advised(cells):
        case = graded_case([cells, cells], gas={"viscosity": 0}, initial=PULSE)
        case["mesh"]["box"]["map"] = [f"(exp(6*{axis}) - 1)/(exp(6) - 1)" for axis in "xy"]
        return 'set time.stepping = "local"' in str(Simulation(case))

    assert (is_advised(16), is_advised(48)) == (False, True)


@long
def test_the_report_shows_the_estimate(command):
    assert command("run", save(sound(3, [8, 1], 1, 3, 1e-3)))[0] == 0
    monitor = rows("case.out")
    assert list(monitor)[-2:] == ["dt_limit", "time_error"]
    assert f"The error in time is about {monitor['time_error'][-1]:.2g}" in command("report", "case.out")[1]
    assert "The error in time is about" in Path("case.out/report.html").read_text()


@long
@pytest.mark.filterwarnings("always::escodegen.errors.CaseWarning")
def test_an_integral_keeps_a_name_that_the_steps_also_use(command):
    case = merged(sound(3, [8, 1], 1, 0.5, 1e-3), output={"integrals": {"time_error": "rho"}})
    status, _, said = command("run", save(case))
    assert (status, "'time_error' is the case's own" in said) == (0, True)
    assert rows("case.out")["time_error"][-1] == pytest.approx(8)
    assert "error in time is" not in command("report", "case.out")[1]
