"""Averages at the steps, and rows that follow the probes."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from escodegen import InputError, Simulation
from escodegen.output import pictures, statistics, vtu
from tests.cases import LOCAL, PULSE, box_case, extra, graded_case, long, merged, rows, save
from tests.conftest import ROOT
from tests.simulation.test_interruptions import assert_same_run

SHAKEN = box_case(
    [2, 2],
    "xy",
    source={"acceleration": ["0.2*pi*cos(2*pi*t)", 0]},
    time={"end": 4, "dt": 0.05},
    gas={"viscosity": 0},
    scheme={"order": 2},
    output={"average_from": 2},
)


def standing(amplitude, end=10, **output):
    """Sound of frequency 1."""
    wave = f"{amplitude}*cos(2*pi*x)"
    return box_case(
        [8, 1],
        "xy",
        gas={"gas_constant": 1 / 1.4, "viscosity": 0},
        initial={"density": f"1 + {wave}", "pressure": f"1/1.4 + {wave}"},
        time={"end": end},
        output={"probes": [[0.1, 0.5]], **output},
    )


def average(case, **options):
    simulation = Simulation(case, force=True, **options)
    simulation.run()
    return vtu.read(simulation.output / "average.vtu")


@pytest.mark.parametrize("schedule", ["cpu", pytest.param("gpu", marks=long)])
@pytest.mark.parametrize("output", [{}, {"monitor_every": 1}])
def test_an_average_does_not_depend_on_the_rows(output, schedule):
    means = average(merged(SHAKEN, output=output), schedule=schedule)
    np.testing.assert_allclose(means["reynolds_stress"][0], 0.005, rtol=1e-4)
    assert np.abs(means["velocity"]).max() < 1e-6


@long
@pytest.mark.parametrize(
    ("amplitude", "scheme"), [(1e-8, {}), pytest.param(1e-3, {"precision": "single"}, marks=extra)]
)
def test_faint_sound_has_its_pressures_variance(amplitude, scheme):
    means = average(merged(standing(amplitude, average_from=0), scheme=scheme))
    exact = amplitude**2 / 2 * np.cos(2 * np.pi * means["points"][0]) ** 2
    assert np.abs(means["pressure_variance"][0] - exact).max() < 0.01 * amplitude**2


@long
def test_averages_survive_new_levels_and_a_resume(monkeypatch):
    output = {"average_from": 0.02, "checkpoint_every": 0.05, "fields_every": 0.05}
    case = graded_case([16, 12], initial=PULSE, time={**LOCAL, "end": 0.1}, output=output)
    plain = average(case, output="plain")
    Simulation(merged(case, time={"end": 0.05}), output="parts").run()
    Simulation(case, output="parts", resume=True).run()
    assert_same_run("plain", "parts")
    simulation = Simulation(case, output="moved")
    solver, step = simulation._solver, simulation._stepper.step_towards

    def step_and_move(end):
        step(end)
        if simulation._stepper.count == 12:
            solver.rearrange(solver.element_levels, simulation.time)

    monkeypatch.setattr(simulation._stepper, "step_towards", step_and_move)
    simulation.run()
    np.testing.assert_array_equal(vtu.read(Path("moved/average.vtu"))["reynolds_stress"], plain["reynolds_stress"])


@pytest.mark.filterwarnings("always::escodegen.errors.CaseWarning")
def test_the_averages_of_a_stored_run_go_on(command):
    shutil.copytree(ROOT / "tests/data/averages_by_0424b69", ".", dirs_exist_ok=True)
    status, _, said = command("run", "case.toml", "--resume", "--set=time.end=2")
    means = vtu.read(Path("case.out/average.vtu"))
    assert (status, "no variance of the pressure" in said, "pressure_variance" in means) == (0, True, False)
    np.testing.assert_allclose(means["reynolds_stress"][0], 0.005, rtol=1e-4)
    np.testing.assert_allclose(means["velocity"][0], 0.3, rtol=1e-5)


@long
@pytest.mark.parametrize("time", [{}, pytest.param({"cfl": 1}, marks=extra)])
def test_the_default_rows_give_a_probes_spectrum(command, time):
    assert command("run", save(merged(standing(1e-4), time=time)))[0] == 0
    probe = rows("case.out", "probes.csv")
    frequency, amplitude = statistics.spectrum(probe["time"], probe["pressure"])
    assert frequency[amplitude.argmax()] == pytest.approx(1, abs=0.02)
    assert amplitude.max() == pytest.approx(1e-4 * np.cos(0.2 * np.pi), rel=0.05)
    assert 60 < len(probe["time"]) < 500
    assert "too far apart" not in command("report", "case.out")[1]


@long
def test_a_probe_that_barely_changes_has_a_row_every_twenty_steps(command):
    assert command("run", save(merged(standing(0, end=20), time={"cfl": 1})))[0] == 0
    assert set(np.diff(rows("case.out")["step"][-12:-1])) == {20}


@long
@pytest.mark.parametrize(("interval", "is_aliased"), [(0.1, False), pytest.param(0.7, True, marks=extra), (1, True)])
def test_the_report_says_if_given_rows_are_too_far_apart(command, interval, is_aliased):
    assert command("run", save(standing(1e-4, monitor_every=interval)))[0] == 0
    assert ("too far apart" in command("report", "case.out")[1]) == is_aliased


@extra
def test_lines_and_rings_of_probes_are_sampled_and_reported(command):
    line, ring = {"start": [0, 0.5], "end": [1, 0.5], "count": 5}, {"centre": [0.5, 0.5], "radius": 0.25, "count": 4}
    assert command("run", save(standing(1e-4, 2, probes=[[0.1, 0.2], line, ring])))[0] == 0
    first = {name: values[:10] for name, values in rows("case.out", "probes.csv").items()}
    np.testing.assert_allclose(first["x"], [0.1, 0, 0.25, 0.5, 0.75, 1, 0.75, 0.5, 0.25, 0.5], atol=1e-15)
    np.testing.assert_allclose(first["y"], [0.2, *[0.5] * 6, 0.75, 0.5, 0.25])
    np.testing.assert_allclose(first["pressure"] - 1 / 1.4, 1e-4 * np.cos(2 * np.pi * first["x"]), atol=1e-7)
    assert "Of the 10 probes, the first 8" in command("report", "case.out")[1]
    assert pictures._main_field(vtu.read(max(Path("case.out/fields").iterdir()))) == "pressure"


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"start": [0, 0], "end": [1, 1]}, "count"),
        ({"centre": [0, 0], "radius": 0, "count": 3}, "radius"),
        ({"centre": [0, 0], "radius": 1, "count": 3, "axis": [0, 0, 1]}, "axis"),
        ({"center": [0, 0], "count": 3}, "Did you mean 'centre'"),
        ({"centre": [0.5, 0.5], "radius": 2, "count": 3}, "outside the mesh"),
    ],
)
def test_a_bad_line_or_ring_is_named(nothing_compiles, entry, words):
    with pytest.raises(InputError, match=words):
        Simulation(standing(0, probes=[entry]))
