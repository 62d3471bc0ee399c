import numpy as np
import pytest

from escodegen import InputError, RunError, Simulation
from escodegen.custom import System
from escodegen.studies.balance import imbalance
from tests.cases import (
    GRADINGS,
    LOCAL,
    PULSE,
    box_case,
    differences,
    extra,
    graded_case,
    last_state,
    long,
    merged,
    rates,
    roughened,
    rows,
    save,
    shuffled_case,
    tiered,
)
from tests.simulation.test_interruptions import assert_same_run

GLOBAL = {"stepping": "global"}
TIMED = {
    "source": {"energy": "0.3*sin(9*t + x)*y", "density": "0.1*cos(7*t)"},
    "boundary": {
        "xmin": {"type": "inflow", "velocity": ["0.1*sin(8*t)^2*y", 0], "density": 1},
        "xmax": {"type": "outflow", "pressure": "1 + 0.05*sin(6*t)^2"},
        "ymin": {"type": "wall", "velocity": ["0.2*sin(5*t)", 0], "temperature": 1},
        "ymax": {"type": "farfield"},
    },
}


def level_count(simulation):
    return len(simulation._solver.levels)


def totals(simulation):
    return (simulation.state[[0, -1]] * simulation.weights).reshape(2, -1).sum(axis=1)


@pytest.mark.parametrize(
    ("cells", "scheme", "schedule", "work"),
    [
        ([16, 12], {}, "cpu", 0.7),
        ([16, 12], {"ldg_bias": 0.7}, "cpu", 0.97),
        pytest.param([16, 12], {}, "gpu", 0.7, marks=extra),
        pytest.param([10, 6, 2], {}, "cpu", 0.85, marks=extra),
        pytest.param([10, 6], differences(4), "cpu", 0.85, marks=extra),
        pytest.param([16, 12], {"precision": "single"}, "cpu", 0.7, marks=extra),
    ],
)
@pytest.mark.parametrize("step", [{"cfl": 1}, {}])
def test_a_closed_box_keeps_its_mass_and_energy_and_follows_the_global_steps(cells, scheme, schedule, work, step):
    case = graded_case(cells, scheme=scheme, initial=PULSE, time=step)
    local, shared = (Simulation(merged(case, time=time), schedule=schedule) for time in (LOCAL, GLOBAL))
    rounding = 1e-6 if "precision" in scheme else 1e-14
    assert level_count(local) >= 3
    assert np.abs(local.residual() - shared.residual()).max() < 2e3 * rounding * np.abs(shared.residual()).max()
    before, start = totals(local), local.state
    for simulation in (local, shared):
        simulation.advance(0.3)
    assert local.time == 0.3
    np.testing.assert_allclose(totals(local), before, rtol=rounding)
    assert np.abs(local.state - shared.state).max() < 2e-3 * np.abs(shared.state - start).max()
    # By default, global steps have schemes that reach further, most of all where viscosity limits the step.
    assert local.evaluations < (0.7 if step else work) * shared.evaluations
    assert imbalance(local.monitor()) < 1e3 * rounding


def test_turned_elements_meet_across_levels():
    case = shuffled_case([14, 6], "", grading=3.0, gas={"viscosity": 1e-3}, initial=PULSE)
    local, shared = roughened(merged(case, time=LOCAL)), roughened(case)
    assert level_count(local) >= 2
    np.testing.assert_allclose(local.residual(), shared.residual(), atol=1e-12 * np.abs(shared.residual()).max())
    before = totals(local)
    local.step()
    assert totals(local)[0] == pytest.approx(before[0], rel=1e-14)


@extra
def test_the_order_in_time_is_two_with_data_that_change():
    case = graded_case([16, 12], initial=PULSE, **TIMED)

    def final(count, time):
        simulation = Simulation(merged(case, time=time))
        for _ in range(count):
            simulation.step(0.025 / count)
        return simulation.state

    assert Simulation(merged(case, time=LOCAL)).monitor()["dt"] > 0.025 / 16
    exact = final(400, GLOBAL)
    assert np.all(rates([np.abs(final(count, LOCAL) - exact).max() for count in (16, 32, 64)]) > 1.95)


@long
def test_the_default_scheme_keeps_its_third_order_where_levels_meet():
    case = graded_case([16, 12], gas={"viscosity": 0}, initial=PULSE)

    def final(**time):
        simulation = Simulation(merged(case, time=time))
        simulation.advance(0.02)
        return simulation.state

    exact = final(cfl=0.2)
    assert np.all(rates([np.abs(final(**LOCAL, step_scale=scale) - exact).max() for scale in (0.2, 0.1, 0.05)]) > 2.8)


def sound_energy(simulation, rest):
    """The entropy's quadratic form about a gas with ρ = p = 1."""
    density, *momentum, energy = simulation.state - rest
    return np.vdot(simulation.weights, (0.4 * energy) ** 2 / 1.4 + sum(part**2 for part in momentum))


@pytest.mark.parametrize("finest_steps", [2_000, pytest.param(100_000, marks=extra)])
@pytest.mark.parametrize("grading", GRADINGS)
def test_trapped_sound_does_not_grow(grading, finest_steps):
    # The error in time would shorten the steps as the sound ages, and at last merge the levels.
    simulation = Simulation(graded_case([16, 16], grading, gas={"viscosity": 0}, time={**LOCAL, "error_target": 1}))
    rest, count = simulation.state, level_count(simulation)
    assert count >= 3
    simulation.state = rest + 1e-7 * np.random.default_rng(0).normal(size=rest.shape)
    energies = [sound_energy(simulation, rest)]
    for _ in range(20):
        for _ in range(-(-finest_steps // (20 * 2 ** (count - 1)))):
            simulation.step()
        energies.append(sound_energy(simulation, rest))
    assert (level_count(simulation), simulation._stepper.next_step.way.split.depth) == (count, count - 1)
    assert np.all(np.diff(energies) < 0)


@long
@pytest.mark.parametrize(
    ("viscosity", "scheme"),
    [
        (0, {}),
        pytest.param(0, {"dissipation": "lax-friedrichs"}, marks=extra),
        pytest.param(1, {"interface_penalty": 0}, marks=extra),
        pytest.param(1, {"ldg_bias": 1}, marks=extra),
        pytest.param(0.003, {}, marks=extra),
    ],
)
def test_no_eigenvalue_of_a_whole_step_is_outside_the_unit_circle(viscosity, scheme, monkeypatch):
    # So few elements are not worth levels, but their step's matrix is small.
    monkeypatch.setattr("escodegen.stepping.levels._FIXED_NODES", 0)
    case = box_case([12, 1], "y", upper=[1, 4], gas={"viscosity": viscosity}, scheme=scheme, time=LOCAL)
    case["mesh"]["box"]["map"] = [GRADINGS["abrupt"], "y"]
    simulation = Simulation(merged(case, boundary={name: {"type": "slip"} for name in ("xmin", "xmax")}))
    rest, dt, storage = simulation.state, simulation.monitor()["dt"], simulation._solver.storage
    assert level_count(simulation) >= 2

    def stepped(change):
        storage.write_nodal("state", rest + change.reshape(rest.shape))
        simulation.step(dt)
        return simulation.state.ravel()

    matrix = np.array([(stepped(row) - stepped(-row)) / 2e-7 for row in 1e-7 * np.eye(rest.size)])
    assert np.abs(np.linalg.eigvals(matrix)).max() < 1 + 2e-7


def sound(**flux):
    entropy = {"entropy": lambda q: (q[0] ** 2 + q[1] ** 2) / 2, "entropy_flux": lambda q, n: q[0] * q[1] * n[0]}
    walls = {"reflection": lambda q, n: [q[0], -q[1]]}
    return System("sound", dimension=1, fields=["p", "u"], wave_speed=lambda q, n: 1, **entropy, **walls, **flux)


@pytest.mark.parametrize("step", [{"error_target": 0.01}, {"cfl": 1}])
@pytest.mark.parametrize("schedule", tiered(["cpu", "gpu"], extra_ones=["gpu"]))
@long
def test_a_wave_that_a_nonconservative_term_carries_crosses_levels_as_one_in_the_flux_does(step, schedule):
    case = {
        "mesh": {"box": {"lower": 0, "upper": 1, "cells": 300, "map": ["0.97*x^2 + 0.03*x"]}},
        "initial": {"p": "cos(pi*x) + 0.01*exp(-1e5*(x - 0.9)^2)"},
        "boundary": {"xmin": {"type": "wall"}, "xmax": {"type": "wall"}},
        "time": {"end": 0.1, **LOCAL, **step},
    }
    in_flux = sound(flux=lambda q, n: [q[1] * n[0], q[0] * n[0]])
    as_term = sound(flux=lambda q, n: [q[1] * n[0], 0], nonconservative=lambda own, other, n: [0, other[0] * n[0]])
    first, second = (Simulation(case, physics=system, schedule=schedule) for system in (in_flux, as_term))
    for simulation in (first, second):
        simulation.advance(0.1)
    x = second.coordinates[0]
    assert level_count(second) >= 3
    assert np.abs(second.state[0] - np.cos(np.pi * x) * np.cos(0.1 * np.pi))[x < 0.7].max() < 3e-4
    assert np.abs(second.state - first.state).max() < 1e-10


def heated(**tables):
    """Its left end gets so hot that the cells there need shorter steps."""
    source = {"energy": "150*exp(-300*x^2)"}
    return graded_case([32, 6], "uniform", source=source, time={**LOCAL, "end": 0.3}, **tables)


@long
def test_levels_follow_the_flow_and_a_resumed_run_is_the_unbroken_one(command):
    case = heated(
        output={"monitor_every": 0.03, "checkpoint_every": 0.06, "fields_every": 0.06, "probes": [[0.3, 0.5]]}
    )
    simulation = Simulation(save(case), output="unbroken")
    assert level_count(simulation) == 1
    simulation.run()
    assert level_count(simulation) > 1
    assert command("run", "case.toml", "--set", "time.end=0.12")[0] == 0
    assert command("run", "case.toml", "--set", "time.end=0.24", "--resume")[0] == 0
    assert command("run", "case.toml", "--resume")[0] == 0
    assert_same_run("case.out", "unbroken")
    assert list(rows("case.out")["time"]) == [round(0.03 * k, 2) for k in range(11)]


def test_a_checkpoint_opens_under_either_stepping(command):
    save(graded_case([16, 12], initial=PULSE, time={"end": 0.15}))
    assert command("run", "case.toml", "--output", "shared")[0] == 0
    for end, stepping in ((0.05, "global"), (0.1, "local"), (0.15, "global")):
        status, output, _ = command(
            "run", "case.toml", "--resume", f"--set=time.end={end}", f"--set=time.stepping={stepping}"
        )
        assert status == 0
        assert ("Local time steps on" in output) == (stepping == "local")
    assert 0 < np.abs(last_state("case.out") - last_state("shared")).max() < 1e-4


def test_an_even_mesh_gets_no_advice_and_takes_global_steps():
    case = box_case([6, 6], "xy", initial=PULSE)
    local, shared = Simulation(merged(case, time=LOCAL)), Simulation(case)
    assert "stepping" not in str(shared)
    assert "gain nothing" in str(local)
    for simulation in (local, shared):
        simulation.advance(0.05)
    np.testing.assert_allclose(local.state, shared.state, atol=1e-14)


@extra
def test_a_blast_crosses_the_levels():
    initial = {"density": 1, "pressure": "where(x^2 + y^2 < 0.01, 100, 0.01)"}
    case = graded_case([16, 16], gas={"viscosity": 0}, scheme={"shock_capturing": True}, initial=initial)
    local, shared = (Simulation(merged(case, time=time)) for time in (LOCAL, GLOBAL))
    before = totals(local)
    for simulation in (local, shared):
        simulation.advance(0.4)
    np.testing.assert_allclose(totals(local), before, rtol=1e-13)
    assert np.vdot(local.weights, np.abs(local.state[0] - shared.state[0])) < 0.01
    assert local.evaluations < shared.evaluations


def test_a_step_that_fails_changes_nothing():
    simulation = Simulation(graded_case([16, 12], initial=PULSE, time=LOCAL))
    simulation.monitor()
    state, residual = simulation.state, simulation.residual()
    with pytest.raises(RunError, match="positivity was lost.*above the stable"):
        simulation.step(0.5)
    assert simulation.time == 0
    np.testing.assert_array_equal(simulation.state, state)
    np.testing.assert_array_equal(simulation.residual(), residual)


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [("time", "dt", 0.1), ("time", "tolerance", 1e-3), ("time", "relaxation", True), ("scheme", "dissipation", "none")],
)
def test_what_cannot_work_is_refused_with_the_reason(nothing_compiles, table, key, value):
    with pytest.raises(InputError, match=f"time.stepping = 'local' cannot be used with {table}.{key}"):
        Simulation(merged(box_case([3, 3], "xy", time=LOCAL), **{table: {key: value}}))


def test_levels_take_little_memory():
    case = graded_case([48, 48])
    local, shared = (Simulation(merged(case, time=time))._solver.device_bytes for time in (LOCAL, GLOBAL))
    assert shared < local < 1.3 * shared
