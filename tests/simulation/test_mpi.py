import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.case import load
from escodegen.mesh import partition
from escodegen.mesh.box import box
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.outline import outline_of
from escodegen.output import checkpoint, vtu
from escodegen.output.slabs import Share
from escodegen.runtime.ranks import Ranks
from escodegen.simulation.expected_levels import expected_levels
from escodegen.studies.balance import imbalance
from tests.cases import (
    ESCODEGEN,
    LOCAL,
    PULSE,
    box_case,
    channel,
    differences,
    extra,
    graded_case,
    last_state,
    long,
    rows,
    save,
    shuffled_case,
)
from tests.conftest import ALL_CORES

MPIEXEC = str(Path(sys.executable).with_name("mpiexec"))


def launch(count, *arguments, program=ESCODEGEN, environment=None):
    return subprocess.Popen(
        [MPIEXEC, "-n", str(count), *program, "run", "case.toml", "--quiet", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env={**os.environ, **(environment or {})},
        preexec_fn=lambda: os.sched_setaffinity(0, ALL_CORES),
    )


def finish(process):
    """The status and the output, but for the warnings that so coarse a run gets of its boundaries."""
    output = process.communicate(timeout=200)[0]
    return process.returncode, re.sub(r"escodegen: warning: at t = .*\n", "", output)


def descendants(pid):
    children = [
        int(child) for file in Path(f"/proc/{pid}/task").glob("*/children") for child in file.read_text().split()
    ]
    return [*children, *(later for child in children for later in descendants(child))]


def assert_close_runs(first, second):
    assert np.abs(last_state(first) - last_state(second)).max() < 1e-12
    for name in ("monitor.csv", "forces.csv", "probes.csv", "surface.csv", "boundaries.csv"):
        ours, theirs = rows(first, name), rows(second, name)
        assert ours.keys() == theirs.keys()
        for column in ours.keys() - {"boundary"}:
            np.testing.assert_allclose(ours[column], theirs[column], rtol=1e-9, atol=1e-10, err_msg=column)
    for series in ("fields", "surfaces"):
        ours, theirs = (vtu.read(max(Path(folder, series).iterdir())) for folder in (first, second))
        for name in ours:
            np.testing.assert_allclose(ours[name], theirs[name], atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("count", "counts", "schedule"),
    [
        (2, [3, 3, 3], "cpu"),
        pytest.param(3, [9, 8], "cpu", marks=long),
        pytest.param(4, [4, 2, 2], "cpu", marks=long),
        pytest.param(4, [2, 2], "cpu", marks=long),
        pytest.param(3, [5, 4], "gpu", marks=extra),
    ],
)
def test_ranks_reproduce_the_serial_run(command, count, counts, schedule):
    dimension = len(counts)
    tables = {
        "freestream": {"velocity": [0.3, 0.1, 0.2][:dimension]},
        "initial": {"density": "1 + 0.2*sin(2*pi*x)*cos(3*y)*cos(2*pi*z)"},
        "scheme": {"ldg_bias": 0.5},
        "time": {"dt": 2.5e-4, "end": 5e-3},
        "output": {"monitor_every": 2.5e-3, "fields_every": 1, "probes": [[0.3] * dimension, [0.8] * dimension]},
    }
    case = shuffled_case(counts, "xz"[: dimension - 1], **tables)
    assert command("run", save(case), "--output", "serial", "--schedule", schedule)[0] == 0
    # With threads of its own, a device's faces are packed by kernels, as a GPU's are.
    threads = {"POCL_DEVICES": "pthread"} if schedule == "gpu" else {}
    assert finish(launch(count, "--schedule", schedule, environment=threads)) == (0, "")
    assert_close_runs("case.out", "serial")
    last = {name: column[-1] for name, column in rows("case.out").items()}
    assert last["step"] == 20
    assert imbalance(last) < 1e-12


@long
@pytest.mark.parametrize(
    "options",
    [
        {"scheme": differences(4), "time": {"tolerance": 1e-5, "end": 0.01}},
        pytest.param(
            {"scheme": {"shock_capturing": True}, "time": {"relaxation": True, "dt": 2.5e-4, "end": 5e-3}}, marks=extra
        ),
    ],
    ids=["differences and tolerance", "shocks and relaxation"],
)
def test_ranks_reproduce_the_serial_run_with_the_options(command, options):
    initial = {"density": "where(x + y < 0.9, 1, 0.5)", "temperature": 1, "velocity": [0.3, 0.1]}
    case = shuffled_case([5, 4], "x", initial=initial, output={"probes": [[0.3, 0.3]], "fields_every": 1}, **options)
    assert command("run", save(case), "--output", "serial")[0] == 0
    assert finish(launch(2)) == (0, "")
    assert_close_runs("case.out", "serial")


@extra
@pytest.mark.parametrize(("count", "cells"), [(3, [16, 12]), (2, [10, 6, 2])])
def test_ranks_reproduce_the_serial_run_with_local_steps(command, count, cells):
    output = {"probes": [[0.3] * len(cells)], "fields_every": 0.05, "checkpoint_every": 0.05}
    case = graded_case(cells, initial=PULSE, source={"energy": "x*sin(9*t)"}, time={**LOCAL, "end": 0.1}, output=output)
    assert "levels" in command("run", save(case), "--output", "serial")[1]
    assert finish(launch(count)) == (0, "")
    assert_close_runs("case.out", "serial")
    assert finish(launch(count, "--output=broken", "--set=time.end=0.05")) == (0, "")
    assert finish(launch(count, "--output=broken", "--resume")) == (0, "")
    np.testing.assert_array_equal(last_state("broken"), last_state("case.out"))


@pytest.mark.parametrize("parts", [2, 3, 8])
@pytest.mark.parametrize(("time", "most"), [({"cfl": 1}, 1.15), ({}, 1.2)])
def test_every_rank_gets_its_share_of_each_level(parts, time, most):
    # The default's levels follow a measurement, which comes after the partition.
    case = load(graded_case([40, 40], time=LOCAL | time))
    mesh = case.mesh.build()
    owners = partition.partition(mesh, parts, expected_levels(case, mesh))
    levels = Simulation(case.root.values)._stepper.steps.splits[0].levels
    counts = np.array([np.bincount(owners[levels == level], minlength=parts) for level in range(levels.max() + 1)])
    assert len(counts) > 3
    steps = 0.5 ** np.arange(len(counts))
    assert steps @ counts.max(axis=1) < most * steps @ counts.mean(axis=1)


@extra
@pytest.mark.parametrize("is_driven", [False, True])
def test_ranks_reproduce_an_internal_flow(command, is_driven):
    integrals = {"shear": {"expression": "mu*du_dy*x", "boundary": "ymin"}, "heat": "p*dT_dx"}
    case = graded_case([16, 12], time={**LOCAL, "end": 0.05}, output={"probes": [[0.3, 0.3]], "integrals": integrals})
    if is_driven:
        case["mesh"]["box"] |= {"periodic": ["x"], "map": ["x", case["mesh"]["box"]["map"][1]]}
        case["boundary"] = {name: table for name, table in case["boundary"].items() if name[0] == "y"}
        case["source"] = {"bulk_velocity": 0.2, "acceleration": [0, -1]}
    else:
        case["boundary"]["xmin"] = {"type": "inflow", "mass_flow": 0.1}
        case["boundary"]["xmax"] = {"type": "outflow", "reflecting": False, "pressure": 0.9}
    assert command("run", save(case), "--output", "serial")[0] == 0
    status, warned = finish(launch(3))
    assert (status, ["is gravity" in line for line in warned.splitlines()]) == (0, [True] * is_driven)
    assert_close_runs("case.out", "serial")


LONG = channel(
    mesh=box_case([8, 8], "x", 0.03)["mesh"],
    time={"dt": 1e-3, "end": 0.6},
    output={"fields_every": 1, "average_from": 0.02},
)


def wait_for_rows(count):
    deadline = time.monotonic() + 100
    while len(rows("case.out").get("time", ())) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


@long
def test_after_a_kill_and_a_signal_other_numbers_of_ranks_finish_the_run(command):
    assert command("run", save(LONG), "--output", "serial")[0] == 0
    job = launch(2)
    wait_for_rows(8)
    os.kill(descendants(job.pid)[-1], signal.SIGKILL)
    assert finish(job)[0] != 0

    job = launch(3, "--resume")
    wait_for_rows(len(rows("case.out")["time"]) + 2)
    job.terminate()
    assert finish(job)[1].count("stopped by SIGTERM") == 1
    assert rows("case.out")["time"][-1] < 0.6

    assert command("run", "case.toml", "--resume")[0] == 0
    assert_close_runs("case.out", "serial")
    ours, theirs = (vtu.read(Path(folder, "average.vtu"))["velocity"] for folder in ("case.out", "serial"))
    np.testing.assert_allclose(ours, theirs, atol=1e-12)
    assert command("report", "case.out")[0] == 0


@pytest.mark.parametrize(
    ("override", "status", "message"),
    [
        ("scheme.oder=3", 2, "unknown key"),
        pytest.param("initial.density=where(x > 0.9 and y > 0.9, -1, 1)", 2, "must be positive", marks=long),
        pytest.param(
            "source.energy=where(x > 0.8 and y > 0.8, -300, 0)", 1, r"positivity was lost.*element \d+ at", marks=long
        ),
    ],
)
def test_a_failure_on_one_rank_ends_all_with_one_message(override, status, message):
    save(LONG)
    result, output = finish(launch(3, "--set", override))
    assert result == status
    assert len(output.splitlines()) == 1
    assert re.search(message, output)


def test_an_exception_on_one_rank_ends_all():
    script = (
        "import os, sys, escodegen.cli, escodegen.stepping.loop as stepping\n"
        "if os.environ['PMI_RANK'] == '1': stepping.ExplicitStepper.step_towards = None\n"
        "sys.exit(escodegen.cli.main(sys.argv[1:]))"
    )
    save(LONG)
    status, output = finish(launch(2, program=[sys.executable, "-c", script]))
    assert status != 0
    assert output.count("escodegen: ") == output.count("rank 1: internal error") == 1


def test_a_launcher_that_does_not_match_the_library_is_caught():
    environment = {**os.environ, "OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    result = subprocess.run([*ESCODEGEN, "run", save(LONG)], env=environment, capture_output=True, text=True)
    assert result.returncode == 2
    assert "started 2 processes" in result.stderr
    assert not Path("case.out").exists()


@extra
def test_a_cold_start_derives_each_kernel_once_and_shares_the_cores():
    script = (
        "import os, sys, escodegen.cli, escodegen.compiler.cache as cache, escodegen.runtime.solver as solver\n"
        "generate, compile_all = cache._generate, solver.compile_all\n"
        "cache._generate = lambda request: os.write(1, f'derived {request.template} '.encode()) and generate(request)\n"
        "solver.compile_all = lambda requests, has_spare_core: compile_all(requests, False)\n"
        "status = escodegen.cli.main(sys.argv[1:])\n"
        "os.write(1, b'threads ' + os.environb[b'POCL_MAX_PTHREAD_COUNT'] + b' ')\n"
        "sys.exit(status)"
    )
    save(box_case([4, 4], "xy", gas={"viscosity": 0}, scheme={"order": 1}, time={"end": 0.1}))
    environment = {"ESCODEGEN_CACHE": "cold", "POCL_CACHE_DIR": str(Path("cold-pocl").resolve())}
    status, output = finish(launch(4, program=[sys.executable, "-c", script], environment=environment))
    assert status == 0, output
    derived = sorted(re.findall(r"derived (\w+)", output))
    assert derived == ["diagnostics", "probe", "residual", "step_limit", "step_sizes", "update"]
    assert re.findall(r"threads (\d+)", output) == [str(max(1, len(ALL_CORES) // 4))] * 4


def test_a_rank_keeps_only_its_own_elements_and_their_neighbours():
    mesh = Mesh.from_cells(box([0] * 3, [1] * 3, [12] * 3), [("xmin", "xmax")])
    owners = partition.partition(mesh, 8)
    assert np.bincount(owners).max() <= 1.03 * 12**3 / 8
    part = partition.extract(mesh, owners, 3, outline_of(mesh), "")
    assert part.mesh.element_count < mesh.element_count / 3
    assert len(part.mesh.cells.nodes) < len(mesh.cells.nodes) / 2


@long
def test_a_wall_that_slides_on_one_rank_only_is_judged_as_on_one():
    walls = {name: {"type": "wall"} for name in ("xmin", "xmax", "ymax", "ymin")}
    for across, status in (("sin(pi)", 0), ("where(x > 3, 0.5, 0)", 2)):
        walls["ymin"]["velocity"] = ["where(x < 1, -1, 0)", across]
        save(box_case([8, 2], upper=[4, 1], boundary=walls))
        assert finish(launch(2, "--check"))[0] == status


@long
def test_a_scripts_own_messages_stay_its_own_and_set_ups_use_up_no_communicator():
    Path("script.py").write_text(
        """
import numpy as np
from mpi4py import MPI
from escodegen import Simulation
from escodegen.runtime.ranks import Ranks

world, note = MPI.COMM_WORLD, np.zeros(2)
sent = world.Isend(np.full(2, 1.05), dest=1 - world.rank, tag=77)
simulation = Simulation("case.toml")
simulation.step()
assert np.abs(simulation.state[0] - 1).max() < 1e-12
world.Recv(note, source=1 - world.rank, tag=77)
sent.Wait()
assert note.tolist() == [1.05, 1.05]
for _ in range(2100):
    assert Ranks(MPI.COMM_SELF).on_this_machine().total(1) == 1
"""
    )
    save(box_case([4, 4], "xy"))
    assert finish(launch(2, program=[sys.executable, "-m", "mpi4py", "script.py"])) == (0, "")


@pytest.mark.parametrize("elements", [np.arange(40), np.arange(7, 4000, 500), np.arange(0), np.arange(4000)])
def test_a_rank_reads_about_its_share_of_a_checkpoint(elements):
    def bytes_read():
        return int(re.search(r"rchar: (\d+)", Path("/proc/self/io").read_text())[1])

    state = np.random.default_rng(0).random((5, 4000, 4, 4, 4))
    header = {"time": 0.0, "step": 0, "order": 3, "dimension": 3, "run": {}}
    checkpoint.write(
        Path("a.h5"), Share(Ranks(), np.arange(4000), 4000, 64), lambda own: {"state": state[:, own]}, header
    )
    opened, before = checkpoint.Checkpoint.open(Path("a.h5")), bytes_read()
    np.testing.assert_array_equal(opened.read("state", elements), state[:, elements])
    assert bytes_read() - before < 1.1 * len(np.unique(elements // 32)) * 32 * state[:, 0].nbytes + 1e5
