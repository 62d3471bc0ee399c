"""A run that is stopped, killed, or fails, loses nothing."""

import random
import re
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from escodegen import RunError, Simulation
from escodegen.output import vtu
from escodegen.output.folder import Folder
from tests.cases import ESCODEGEN, box_case, channel, extra, last_state, long, merged, rows, save

# Something is being written for most of this run's time.
BUSY = channel(
    time={"end": 0.6},
    output={"monitor_every": 0.002, "fields_every": 0.01, "checkpoint_every": 0.006, "average_from": 0.05},
)


def contents(folder):
    paths = (path for path in Path(folder).rglob("*") if path.suffix in (".csv", ".vtu", ".pvd", ".partial"))
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def assert_same_run(first, second):
    np.testing.assert_array_equal(last_state(first), last_state(second))
    ours, theirs = contents(first), contents(second)
    assert [name for name in ours.keys() | theirs.keys() if ours.get(name) != theirs.get(name)] == []


def size_of(path):
    """A run that has no checkpoint to resume from begins by clearing its folder."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def started(*arguments):
    """A run in another process, once it has set itself up."""
    process = subprocess.Popen(
        [*ESCODEGEN, "run", "case.toml", *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    next(line for line in process.stdout if "schedule" in line)
    return process


@long
@pytest.mark.parametrize("kills", [4, pytest.param(20, marks=extra)])
def test_kills_change_nothing(command, kills):
    assert command("run", save(BUSY), "--output", "unbroken")[0] == 0
    generator, monitor = random.Random(0), Path("case.out/monitor.csv")
    size = Path("unbroken/monitor.csv").stat().st_size
    for number in range(kills):
        with started("--resume") as process:
            while number and size_of(monitor) <= size * number / (1.5 * kills):
                time.sleep(0.002)
            time.sleep(generator.uniform(0, 0.03))
            process.kill()
        assert process.returncode == -signal.SIGKILL
    assert command("run", "case.toml", "--resume")[0] == 0
    assert_same_run("case.out", "unbroken")


@long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_writes_a_checkpoint_and_stops(command, number):
    case = channel(time={"end": 4}, output={"checkpoint_every": 10, "fields_every": 10, "monitor_every": 0.1})
    assert command("run", save(case), "--output", "unbroken")[0] == 0
    with started() as process:
        while len(rows("case.out").get("time", ())) < 2:
            time.sleep(0.002)
        process.send_signal(number)
        assert "continue with --resume" in process.communicate()[1]
    assert process.returncode == 128 + number
    assert 0 < Folder(Path("case.out")).last_checkpoint().time < 4
    assert command("run", "case.toml", "--resume")[0] == 0
    assert_same_run("case.out", "unbroken")


def test_resuming_extends_a_run_and_passes_over_a_damaged_checkpoint(command):
    command("run", save(channel()), "--output", "unbroken", "--set", "time.end=0.2")
    command("run", "case.toml")
    last = max(Path("case.out/checkpoints").iterdir())
    data = bytearray(last.read_bytes())
    with h5py.File(last) as file:
        data[file["state"].id.get_chunk_info(0).byte_offset + 100] ^= 1
    last.write_bytes(data)
    with pytest.warns(UserWarning, match="damaged"):
        Simulation("case.toml", resume=True, overrides=["time.end=0.2"]).run()
    assert_same_run("case.out", "unbroken")
    assert command("run", "case.toml", "--resume")[0] == 0
    assert_same_run("case.out", "unbroken")


def test_output_is_never_overwritten_without_force(command):
    command("run", save(channel()))
    Path("case.out/notes.txt").write_text("mine")
    before = contents("case.out")
    status, _, errors = command("run", "case.toml")
    assert (status, "--force" in errors) == (2, True)
    status, _, errors = command("run", "case.toml", "--resume", "--set", "gas.viscosity=0.03")
    assert (status, "gas.viscosity is 0.03, but was 0.02" in errors) == (2, True)
    with Folder(Path("case.out")).claimed():
        assert "another run" in command("run", "case.toml", "--force")[2]
    shutil.rmtree("case.out/checkpoints")
    assert command("run", "case.toml", "--resume")[0] == 2
    assert contents("case.out") == before

    assert command("run", "case.toml", "--force", "--set", "time.end=0.02")[0] == 0
    assert list(rows("case.out")["time"]) == [0, 0.01, 0.02]
    assert len(list(Path("case.out/fields").iterdir())) == 2
    assert Path("case.out/notes.txt").read_text() == "mine"
    assert command("run", "case.out/case.toml", "--output", "again")[0] == 0
    assert_same_run("case.out", "again")


def test_an_unwritable_folder_is_a_clear_error(command):
    status, _, errors = command("run", save(channel()), "--output", "case.toml/results")
    assert (status, errors) == (2, "escodegen: error: case.toml/results: cannot be used for output: Not a directory\n")


@pytest.mark.parametrize("victim", [pytest.param("monitor.csv", marks=long), "checkpoint"])
def test_a_full_disk_leaves_whole_files_to_resume_from(command, victim):
    # A limit on the size of files fails a write as a full disk does.
    output = {"monitor_every": 0.001, "forces": [], "fields_every": 10, "checkpoint_every": 0.1}
    case = box_case([3, 3], "xy", 0.03, initial={"density": "1 + x/9"}, time={"end": 0.5}, output=output)
    case = merged(case, output={"average_from": 0.15, "monitor_every": 0.05}) if victim == "checkpoint" else case
    assert command("run", save(case), "--output", "unbroken")[0] == 0
    assert command("run", "case.toml", "--set", "time.end=0.1", "--set", "output.fields_every=0.1")[0] == 0
    limit = max(path.stat().st_size for path in Path("case.out").rglob("*")) + 2000

    # PoCL writes large scratch files while it sets up, so the limit must come after that.
    with started("--resume", "--set", "time.end=500") as process:
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (limit, limit))
        errors = process.communicate(timeout=100)[1]
    assert process.returncode == 1
    assert re.search(r"case.out: cannot be written at t = [\d.]+: File too large.*--resume\n$", errors), errors
    assert Path("case.out/monitor.csv").read_bytes().endswith(b"\n")
    assert not list(Path("case.out").rglob("*.partial"))
    assert command("run", "case.toml", "--resume")[0] == 0
    np.testing.assert_array_equal(last_state("case.out"), last_state("unbroken"))
    assert Path("case.out/monitor.csv").read_bytes() == Path("unbroken/monitor.csv").read_bytes()


def test_lost_positivity_names_the_time_the_place_and_a_remedy(command):
    # Off the mesh's line of symmetry and with a stable step, so that round-off does not choose the place.
    drain = "-1500*exp(-400*((x - 0.47)^2 + (y - 0.1)^2))"
    walls = {"ymin": {"type": "wall"}, "ymax": {"type": "slip"}}
    case = box_case(
        [5, 5], "x", boundary=walls, source={"energy": drain}, time={"dt": 2e-4}, output={"checkpoint_every": 4e-3}
    )
    status, _, errors = command("run", save(case), "--quiet")
    assert status == 1
    assert re.search(
        r"lost at t = 0\.0\d+, in step \d+: element 2 at \(0\.[45]\d+, 0\.\d+\).*boundary is 'ymin'", errors
    )
    assert vtu.read(Path("case.out/failure.vtu"))["temperature"].min() < 0
    assert Folder(Path("case.out")).last_checkpoint().time > 0

    status, _, errors = command("run", "case.toml", "--force", "--set", "time.dt=")
    assert (status, "positivity" in errors) == (1, True)


def test_a_step_that_fails_changes_nothing():
    simulation = Simulation(channel())
    before = simulation.state
    with pytest.raises(RunError, match="lower time.cfl or time.dt"):
        simulation.step(10)
    np.testing.assert_array_equal(simulation.state, before)
    simulation.step()
    assert np.isfinite(simulation.state).all()
