"""Hanging faces, by running the generated kernels."""

from dataclasses import replace

import numpy as np
import pytest
from escodegen.examples.own_physics.burgers import BURGERS
from escodegen.examples.own_physics.water_over_bottom import WATER

from escodegen import InputError, Simulation
from escodegen.case.mesh import MeshSource
from escodegen.studies.balance import imbalance, rough_state
from tests.cases import (
    LOCAL,
    PULSE,
    box_case,
    differences,
    extra,
    graded_case,
    long,
    merged,
    random_splits,
    rates,
    roughened,
    rows,
    save,
    shuffled_case,
)
from tests.runtime.test_tangent import disagreement
from tests.simulation.test_mpi import assert_close_runs, finish, launch

SLIPPING = {name: {"type": "slip"} for name in ("xmin", "xmax")}
CORNER = {"refine_where": ["x + y + z < 0.7", "x + y + z < 0.3"]}


@pytest.fixture
def split_at_random(monkeypatch):
    build = MeshSource.build
    monkeypatch.setattr(MeshSource, "build", lambda own: build(replace(own, splits=random_splits(build(own), 2))))


def leaks(simulation):
    rates = simulation.weights * simulation.residual()
    return np.abs(rates.reshape(len(rates), -1).sum(axis=1)) / np.abs(rates).max()


def smooth_state(simulation, size=0.1):
    """Rough, but not so that a ghost is copied."""
    state = rough_state(simulation.state.shape)
    return size * state + (1 - size) * state.mean(axis=tuple(range(1, state.ndim)), keepdims=True)


@pytest.mark.parametrize(
    ("counts", "tables", "schedule"),
    [
        ([3, 3], {}, "cpu"),
        pytest.param([3, 2, 2], {}, "cpu", marks=long),
        pytest.param([3, 3], {"gas": {"viscosity": 0}}, "cpu", marks=extra),
        pytest.param([3, 3], {"scheme": {"ldg_bias": -1, "order": 2}}, "gpu", marks=extra),
        pytest.param([3, 2, 2], {"scheme": {"order": 2}}, "gpu", marks=extra),
        pytest.param([3, 2, 2], {"scheme": {"order": 1}}, "cpu", marks=extra),
        pytest.param([3, 3], {"scheme": {"shock_capturing": True}}, "cpu", marks=extra),
    ],
)
def test_they_conserve_keep_a_uniform_flow_and_close_the_budget(split_at_random, counts, tables, schedule):
    stream = {"velocity": [0.3, -0.2, 0.1][: len(counts)]}
    case = shuffled_case(counts, "xyz"[: len(counts)], freestream=stream, time={"dt": 1e-4}, **tables)
    simulation = Simulation(case, schedule=schedule)
    assert np.abs(simulation.weights * simulation.residual()).max() < 1e-14
    for state in (rough_state(simulation.state.shape), smooth_state(simulation)):
        simulation.state = state
        row = simulation.monitor()
        assert leaks(simulation).max() < 1e-12
        assert imbalance(row) < 1e-13
        assert row["numerical_dissipation"] > 0


@extra
@pytest.mark.parametrize("order", [1, 2])
def test_a_uniform_flow_stays_on_a_map_that_no_order_draws_exactly(order):
    case = box_case([3, 2, 2], "xyz", 0.04, mesh=CORNER, freestream={"velocity": [0.3, -0.2, 0.1]})
    simulation = Simulation(merged(case, scheme={"order": order}, time={"dt": 1e-4}))
    assert np.abs(simulation.weights * simulation.residual()).max() < 1e-14


def test_what_cannot_keep_a_uniform_flow_is_refused(nothing_compiles):
    case = box_case([2, 2, 2], "xyz", mesh=CORNER)
    case["mesh"]["box"]["map"] = ["x + 0.1*abs(abs(y - 0.5) - 0.1)*cos(2*pi*z)*cos(2*pi*x)", "y", "z"]
    with pytest.raises(InputError, match="do not add up to its area. mesh.box.map must be smooth"):
        Simulation(case)
    with pytest.raises(InputError, match="scheme.operator = .fd. cannot be used on a mesh with hanging faces"):
        Simulation(box_case([2, 2], "xy", mesh=CORNER, scheme=differences(2)))


@long
def test_hoprs_mesh_keeps_a_uniform_flow(shared):
    case = box_case([1] * 3, freestream={"velocity": [0.3, -0.2, 0.1]}, time={"dt": 1e-4})
    simulation = Simulation(case | {"mesh": {"file": str(shared / "meshes/other/fluxo_hanging_mesh.h5")}})
    assert np.abs(simulation.residual()).max() < 1e-11
    simulation.state = smooth_state(simulation)
    assert imbalance(simulation.monitor()) < 1e-13


@long
def test_the_tangent_and_the_jacobian_cross_them(split_at_random):
    simulation = roughened(shuffled_case([3, 3], "x", scheme={"ldg_bias": 0.5}))
    assert disagreement(simulation) < 1e-6
    simulation.state = smooth_state(simulation)
    direction = np.random.default_rng(0).normal(size=simulation.state.shape)
    tangent = simulation.tangent(direction).ravel()
    assert np.abs(simulation.jacobian() @ direction.ravel() - tangent).max() < 1e-12 * np.abs(tangent).max()
    assert disagreement(simulation) < 1e-6


@extra
def test_a_wave_crosses_them_at_nearly_the_full_order():
    def error(cells):
        exact = {"density": "1 + 0.2*sin(2*pi*(x + y - 0.7*t))", "velocity": [0.4, 0.3], "pressure": 1}
        case = box_case([cells] * 2, "xy", 0.03, mesh={"refine_where": ["abs(x - 0.5) + abs(y - 0.5) < 0.25"]})
        case = merged(
            case, gas={"viscosity": 2e-3}, exact=exact | {"manufactured": True}, time={"end": 0.2, "cfl": 0.7}
        )
        simulation = Simulation(case)
        simulation.advance(0.2)
        return simulation.monitor()["density_error"]

    assert rates([error(cells) for cells in (8, 16, 32)]).min() > 3.5


@extra
@pytest.mark.parametrize("time", [{}, {"cfl": 1}])
def test_local_steps_conserve_and_agree_with_global_ones(time):
    case = graded_case([10, 8], mesh={"refine_where": ["abs(x - y) < 0.2", "abs(x - 0.3) < 0.1"]}, initial=PULSE)
    local, whole = Simulation(merged(case, time=LOCAL | time)), Simulation(merged(case, time=time))
    assert local._solver.level_count > 2
    before = local.monitor()
    for simulation in (local, whole):
        simulation.advance(0.2)
    for name in ("mass", "energy"):
        assert local.monitor()[name] == pytest.approx(before[name], rel=1e-13)
    assert np.abs(local.state - whole.state).max() < 2e-4


@extra
def test_a_strong_blast_crosses_them():
    start = {"density": 1, "pressure": "where((x - 0.4)^2 + (y - 0.45)^2 < 0.02, 1000, 0.01)"}
    case = box_case([12, 12], "xy", gas={"viscosity": 0}, initial=start, scheme={"shock_capturing": True})
    shares = []
    for mesh in ({}, {"refine_where": ["x + 0.4*y < 0.8"]}, {"refine": 1}):
        simulation = Simulation(merged(case, mesh=mesh))
        before = simulation.monitor()
        simulation.advance(0.02)
        after = simulation.monitor()
        assert [after["mass"], after["energy"]] == pytest.approx([before["mass"], before["energy"]], rel=1e-12)
        shares.append(after["kinetic_energy"] / after["energy"])
    assert shares == sorted(shares)


@extra
def test_tracers_cross_them(split_at_random):
    tables = {"tracers": {"dye": {}}, "initial": {"dye": "1 + sin(2*pi*x)"}}
    simulation = Simulation(shuffled_case([3, 3], "xy", time={"dt": 1e-4}, **tables))
    noise = np.random.default_rng(0).uniform(-0.05, 0.05, simulation.state.shape)
    simulation.state = simulation.state + noise
    assert leaks(simulation).max() < 1e-12
    assert imbalance(simulation.monitor()) < 1e-13


@extra
def test_a_lake_stays_at_rest_and_a_system_closes_its_budget(split_at_random):
    mesh = shuffled_case([3, 3], "xy")["mesh"]
    bottom = {"b": "0.3*sin(2*pi*x)*cos(2*pi*y) + 0.1*(x < 0.5)"}
    case = {"mesh": mesh, "coefficients": bottom, "initial": {"level": 1}, "time": {"end": 1, "dt": 1e-4}}
    lake = Simulation(case, physics=WATER)
    assert np.abs(lake.weights * lake.residual()).max() < 1e-14
    burgers = Simulation({"mesh": mesh, "initial": {"u": 1}, "time": case["time"]}, physics=BURGERS)
    for simulation in (lake, burgers):
        for size in (0.05, 0.4):
            simulation.state = simulation.state + np.random.default_rng(0).uniform(-size, size, simulation.state.shape)
            assert leaks(simulation)[0] < 1e-12
            assert imbalance(simulation.monitor()) < 1e-13


@pytest.mark.parametrize(
    ("count", "counts", "tables", "schedule"),
    [
        pytest.param(3, [4, 4], {}, "cpu", marks=long),
        pytest.param(3, [3, 2, 2], {}, "cpu", marks=extra),
        pytest.param(4, [4, 4], {"gas": {"viscosity": 0}, "boundary": SLIPPING}, "cpu", marks=extra),
        pytest.param(2, [4, 4], {"scheme": {"order": 2}}, "gpu", marks=extra),
        pytest.param(3, [8, 4], {"time": LOCAL | {"end": 4e-3, "cfl": 1}, "grading": 3.0}, "cpu", marks=extra),
    ],
)
def test_ranks_reproduce_the_serial_run(command, count, counts, tables, schedule):
    output = {"probes": [[0.3] * len(counts)], "fields_every": 1, "forces": ["xmin"]}
    tables = {"time": {"dt": 5e-5, "end": 5e-4}} | tables
    save(shuffled_case(counts, "yz"[: len(counts) - 1], mesh=CORNER, initial=PULSE, output=output, **tables))
    assert command("run", "case.toml", "--output", "serial", "--schedule", schedule)[0] == 0
    threads = {"POCL_DEVICES": "pthread"} if schedule == "gpu" else {}
    assert finish(launch(count, "--schedule", schedule, environment=threads)) == (0, "")
    assert_close_runs("case.out", "serial")
    assert imbalance({name: column[-1] for name, column in rows("case.out").items()}) < 1e-11
