import csv
import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.locks import locked
from escodegen.output import tables
from tests.cases import box_case, last_state, long, merged, save
from tests.conftest import ROOT
from tests.stepping.test_steady import closed, duct

BOX = box_case([2, 2], "xy", freestream={"velocity": [0.3, 0]}, time={"end": 0.5})
SHEAR = merged(BOX, constants={"a": 0.1}, initial={"velocity": ["a*sin(2*pi*y)", 0]})


def table(folder="case.sweep"):
    return list(csv.DictReader(Path(folder, "sweep.csv").read_text().splitlines()))


def column(name, folder="case.sweep"):
    return [float(row[name]) for row in table(folder)]


def test_a_point_in_time_is_a_run_by_itself(command):
    assert command("sweep", save(SHEAR), "constants.a=0.1,0.2")[0] == 0
    first, second = column("kinetic_energy")
    assert second == pytest.approx(4 * first, rel=0.01)
    Simulation("case.toml", overrides=["constants.a=0.2"]).run()
    np.testing.assert_array_equal(last_state("case.sweep/point_001"), last_state("case.out"))


@long
@pytest.mark.filterwarnings("always::escodegen.errors.CaseWarning")
def test_chained_points_start_from_the_last_and_a_resume_without_that_says_so(command):
    arguments = "sweep", save(BOX), "initial.density=1,2"
    assert command(*arguments, "--chain")[0] == 0
    assert column("mass") == pytest.approx([1, 1])
    assert "point_001 began as with --chain" in command(*arguments[:2], "initial.density=1,2,3", "--resume")[2]
    assert column("mass") == pytest.approx([1, 1, 3])
    assert command(*arguments, "--force")[::2] == (0, "")
    assert column("mass") == pytest.approx([1, 2])
    assert not list(Path("case.sweep/point_002").glob("**/*.h5"))


def test_a_closed_box_has_each_points_own_mass(command):
    assert command("sweep", save(closed({"temperature": 1.2})), "freestream.density=1,2")[0] == 0
    masses = [tables.read(Path(f"case.sweep/point_00{number}/monitor.csv"))["mass"][-1] for number in range(2)]
    assert masses == pytest.approx([1, 2])


@long
def test_a_warm_start_that_ends_supersonic_is_done_again(command):
    walls = {"ymin": {"type": "slip"}, "ymax": {"type": "slip"}}
    case = box_case([4, 2], boundary={"xmin": {"type": "farfield"}, "xmax": {"type": "farfield"}, **walls})
    values = "freestream.velocity=[0.3, 0],[0.4, 0],[1.5, 0],[0.5, 0]"
    assert command("sweep", save({**case, "time": {"steady": True}}), values)[0] == 0
    assert [row["started_from"] for row in table()] == ["its own start", "point_000", *["its own start"] * 2]


@long
def test_a_sweep_goes_past_a_failed_point_and_is_resumed(command):
    arguments = "sweep", save(duct()), "gas.viscosity=0.02,0.03"
    status, _, said = command(*arguments, "--set=time.max_iterations=2")
    assert (status, "2 of 2 points failed" in said) == (1, True)
    assert "already holds a sweep" in command(*arguments)[2]
    assert command(*arguments, "--resume")[0] == 0
    written = Path("case.sweep/point_001/monitor.csv").stat().st_mtime_ns
    assert command(*arguments[:2], "gas.viscosity=0.02,0.03,0.04", "--resume")[0] == 0
    assert Path("case.sweep/point_001/monitor.csv").stat().st_mtime_ns == written
    row = table()[2]
    alone = Simulation(duct(gas={"viscosity": 0.04}))
    alone.run()
    assert (row["gas.viscosity"], row["started_from"]) == ("0.04", "point_001")
    assert float(row["drag_coefficient"]) == pytest.approx(alone.forces("ymin")["drag_coefficient"], rel=1e-6)
    assert int(row["steps"]) < alone.time
    assert Path("case.sweep/sweep.png").read_bytes().startswith(b"\x89PNG")
    assert "other values" in command(*arguments[:2], "gas.viscosity=0.02,0.05,0.04", "--resume")[2]


def test_a_sweep_finds_a_bad_key_before_it_runs(command, nothing_compiles):
    assert "Did you mean 'order'" in command("sweep", save(duct()), "scheme.ordr=2,3")[2]
    assert "scheme.order = 99" in command("sweep", "case.toml", "scheme.order=2,99")[2]
    assert "gas.gamma = -1" in command("sweep", "case.toml", "gas.gamma=1.3,-1")[2]
    assert not Path("case.sweep").exists()


def test_integrals_and_the_tables_own_columns_are_both_kept(command):
    integrals = {"status": "rho", "steps": "2*rho", "integral_steps": "3*rho", "force_x": "4*rho", "residual": "5*rho"}
    assert command("sweep", save(merged(BOX, output={"integrals": integrals})), "gas.gamma=1.3")[0] == 0
    (row,) = table()
    names = "integral_status", "integral_integral_steps", "integral_steps", "integral_force_x", "residual"
    assert [float(row[name]) for name in names] == pytest.approx([1, 2, 3, 4, 5])
    assert (row["status"], row["steps"].isdecimal()) == ("finished", True)


@long
@pytest.mark.parametrize("chain", [[], ["--chain"]])
def test_a_full_disk_leaves_the_checkpoints_and_a_resume_goes_on_from_them(command, monkeypatch, chain):
    def until_full(path, rows, append=tables.append):
        if "point_001" in str(path) and rows[0]["time"] > 0.35:
            raise OSError(errno.ENOSPC, "No space left on device")
        append(path, rows)

    case = merged(SHEAR, output={"checkpoint_every": 0.1, "monitor_every": 0.1})
    arguments = "sweep", save(case), "constants.a=0.1,0.2", *chain
    with monkeypatch.context() as patch:
        patch.setattr(tables, "append", until_full)
        assert command(*arguments)[0] == 1
    kept = {path: path.stat().st_mtime_ns for path in Path("case.sweep/point_001/checkpoints").iterdir()}
    assert (len(kept), "No space left" in table()[1]["message"]) == (4, True)
    assert command(*arguments, "--resume")[0] == 0
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert command(*arguments, "--output", "whole")[0] == 0
    assert table() == table("whole")


def test_a_busy_folder_is_refused_and_a_killed_sweep_is_tidied(command):
    arguments = "sweep", save(BOX), "gas.gamma=1.3", "--resume"
    Path("case.sweep").mkdir()
    leftover = Path("case.sweep/.sweep.csv.7.partial")
    leftover.touch()
    with locked(Path("case.sweep/.lock"), waits=False):
        status, _, said = command(*arguments)
    assert (status, "another sweep is writing" in said, Path("case.sweep/sweep.csv").exists()) == (2, True, False)
    assert (command(*arguments)[0], leftover.exists()) == (0, False)


@pytest.mark.filterwarnings("always::escodegen.errors.CaseWarning")
def test_a_stored_sweep_is_lengthened_and_gets_a_further_point(command):
    shutil.copytree(ROOT / "tests/data/sweep_1_by_0424b69", ".", dirs_exist_ok=True)
    before = table()
    status, _, said = command("sweep", "case.toml", "initial.density=1,2,3", "--resume")
    assert (status, "point_001 began as with --chain" in said, table()[:2]) == (0, True, before)
    assert command("sweep", "case.toml", "initial.density=1,2,3", "--resume", "--set=time.end=0.2")[0] == 0
    assert column("mass") == pytest.approx([1, 1, 3])
    assert [row["started_from"] for row in table()] == ["its own start", "point_000", "its own start"]
    record = Path("case.sweep/sweep.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 2}))
    assert "needs a later release" in command("sweep", "case.toml", "initial.density=1,2,3", "--resume")[2]
