import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from escodegen import InputError, Simulation
from tests.cases import WALLS, box_case, channel, extra, merged, rows, shuffled_case

CUBIC = {"density": "1 + x^3/4 + x*y^2/2", "velocity": [0.2, -0.1, 0], "pressure": 1}


def cubic_state(coordinates):
    x, y = coordinates[:2]
    density = 1 + x**3 / 4 + x * y**2 / 2
    return np.array([density, 0.2 * density, -0.1 * density, *[0 * x] * (len(coordinates) - 2), 2.5 + 0.025 * density])


@pytest.fixture
def source():
    case = box_case([3, 4], boundary=WALLS, initial=CUBIC, time={"start": 2, "end": 2})
    Simulation(case, output="source").run()
    return {**case, "initial": {}, "freestream": {}, "time": {"end": 2.01}}


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({"scheme": {"order": 4}}, marks=extra),
        {"gas": {"viscosity": 0.1}},
        {"mesh": box_case([5, 2])["mesh"]},
    ],
    ids=["order", "viscosity", "mesh"],
)
def test_restart_carries_the_solution_over(source, changes):
    simulation = Simulation(merged(source, **changes), restart="source")
    assert simulation.time == 2
    np.testing.assert_allclose(simulation.state, cubic_state(simulation.coordinates), atol=1e-11)
    simulation.run()
    assert list(rows("case.out")["time"][[0, -1]]) == [2, 2.01]


def test_restart_on_another_schedule(source):
    state = Simulation(source, restart="source/checkpoints/step_000000000.h5", schedule="gpu").state
    np.testing.assert_array_equal(state, Simulation(source, restart="source").state)


def test_a_plane_solution_goes_onto_its_extrusion(source):
    simulation = Simulation({**source, "mesh": box_case([3, 4, 2], "z")["mesh"]}, restart="source")
    np.testing.assert_allclose(simulation.state, cubic_state(simulation.coordinates), atol=1e-11)


def test_restart_from_curved_elements():
    Simulation(shuffled_case([4, 4], initial={"density": "1 + x + y"}, time={"end": 0}), output="curved").run()
    mesh = {"box": {"lower": [0.1, 0.1], "upper": [0.9, 0.9], "cells": [5, 5]}}
    simulation = Simulation({**box_case([1, 1], boundary=WALLS), "mesh": mesh}, restart="curved")
    np.testing.assert_allclose(simulation.state[0], 1 + simulation.coordinates.sum(axis=0), rtol=1e-10)


def test_what_a_restart_refuses(source, nothing_compiles):
    with pytest.raises(InputError, match=r"does not cover the point \(1\.\d+, "):
        Simulation({**source, "mesh": box_case([3, 3], upper=[2, 1])["mesh"]}, restart="source")
    with pytest.raises(InputError, match="time.end = 1 is not after 2"):
        Simulation(merged(source, time={"end": 1}), restart="source")
    with pytest.raises(InputError, match="monitor.csv: is not a checkpoint"):
        Simulation(source, restart="source/monitor.csv")
    with h5py.File("source/checkpoints/step_000000000.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="format version 99"):
        Simulation(source, restart="source")


def test_a_stored_run_of_format_1_still_resumes_and_restarts():
    shutil.copytree(Path(__file__).parents[1] / "data/format_1", "stored")
    with h5py.File(max(Path("stored/checkpoints").iterdir())) as file:
        assert file.attrs["format_version"] == 1
        state = file["state"][:]
    np.testing.assert_array_equal(Simulation(channel(), restart="stored").state, state)
    Simulation("stored/case.toml", output="stored", resume=True, overrides=["time.end=0.04"]).run()
    assert list(rows("stored")["time"]) == [0, 0.01, 0.02, 0.03, 0.04]


@pytest.mark.parametrize(("release", "agreement"), [("ea8613b", 1e-12), ("0424b69", 1e-5)])
def test_a_stored_run_with_every_array_of_the_steps_resumes(release, agreement):
    """`unbroken.csv` is that release's own longer run. The later one's default step had a larger error."""
    shutil.copytree(Path(__file__).parents[1] / f"data/format_1_by_{release}", "stored")
    Simulation("stored/case.toml", output="stored", resume=True, overrides=["time.end=0.2"]).run()
    monitor, unbroken = rows("stored"), rows("stored", "unbroken.csv")
    for name in ("time", "kinetic_energy", "min_temperature"):
        np.testing.assert_allclose(monitor[name], unbroken[name], rtol=agreement)
    assert np.isfinite(monitor["dt_limit"]).tolist() == [False] * 3 + [True] * 2
