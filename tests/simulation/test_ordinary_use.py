"""Nothing that a user gives is dropped without a word, and a resumed run is the unbroken one."""

import os
import re
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

from escodegen import InputError, Simulation
from escodegen.errors import CaseWarning
from escodegen.output import vtu
from escodegen.runtime import device
from tests.cases import ESCODEGEN, FAULTS, box_case, channel, curved_cells, extra, long, merged, rows, save, write_mesh
from tests.simulation.test_interruptions import assert_same_run

OUTLET = FAULTS / "back_pressure_ignored.toml"


def warnings_of(case, *overrides):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always", CaseWarning)
        Simulation(case, overrides=overrides, output="out", force=True).run()
    return " ".join(str(item.message) for item in found)


@extra
def test_a_high_back_pressure_drives_a_shock_upstream():
    warnings_of(OUTLET, "output.monitor_every=0.01")
    probe, monitor = rows("out", "probes.csv"), rows("out")
    assert probe["pressure"][probe["time"] < 0.35].max() < 0.2
    # Each cell that so slow a shock crosses sends out a wave of 3%, whose phase at any one time rounding decides.
    is_late = probe["time"] > 1.5
    assert probe["pressure"][is_late].mean() == pytest.approx(6 / 5.6, rel=0.005)
    # By Rankine and Hugoniot, a pressure ratio of 6 has M² = 37/7 and a density ratio of 37/12.
    speed = np.sqrt(37 / 7) / 2 - 1
    filling = np.polyfit(monitor["time"][is_late], monitor["mass"][is_late], 1)[0]
    assert filling == pytest.approx(0.1 * speed * (37 / 12 - 1), rel=0.01)


@long
def test_a_lower_one_is_reported_as_missed_with_its_cause():
    text = warnings_of(OUTLET, "time.end=0.1", "boundary.xmax.pressure=2 / 5.6")
    assert "'xmax' misses its pressure by 50%. The gas leaves faster than sound" in text
    assert not warnings_of(OUTLET, "time.end=0.1", "boundary.xmax.pressure=")


@pytest.mark.parametrize("speed", ["0.3*sin(t)", "0.3*(t > 0.07)", "sin(6*pi*x)"])
def test_a_wall_may_not_be_crossed_at_any_time_or_place(nothing_compiles, speed):
    case = box_case([3, 2], "x", boundary={"ymin": {"type": "wall", "velocity": [0, speed]}, "ymax": {"type": "slip"}})
    with pytest.raises(InputError, match="must lie along the wall"):
        Simulation(case)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"velocity": [1, 0.05]}, "crosses the wall by 5%"),
        ({"temperature": "1 - 2*t"}, r"must be positive.*t = 0\.50.*will fail"),
    ],
)
@pytest.mark.filterwarnings("always::escodegen.errors.CaseWarning")
def test_data_that_will_not_be_held_are_warned_of_at_the_start(command, keys, expected):
    save(box_case([3, 2], "x", boundary={"ymin": {"type": "wall", **keys}, "ymax": {"type": "slip"}}))
    status, _, errors = command("run", "case.toml", "--check")
    assert status == 0
    assert re.search(expected, errors)


def test_a_loose_penalty_is_named_as_the_cause_of_slip():
    case = channel(boundary={"ymax": {"type": "wall", "penalty": 0.01}}, time={"end": 0.01})
    assert "Its penalty of 0.01 holds it only loosely" in warnings_of(case)


def test_there_are_ten_fields_however_late_a_run_starts():
    Simulation(box_case([3, 3], "xy", time={"start": 100, "end": 102}), output="late").run()
    assert len(vtu.read_collection(Path("late/fields.pvd"))) == 11


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.array])
def test_numpy_numbers_serve_as_floats(kind):
    simulation = Simulation(box_case([3, 3], "xy", time={"end": kind(0.125)}), output="out")
    simulation.advance(kind(0.03125))
    simulation.step(kind(2**-10))
    simulation.run(max_walltime=kind(100))
    assert type(simulation.time) is float
    assert len(vtu.read_collection(Path("out/fields.pvd"))) == len(list(Path("out/fields").iterdir()))


@pytest.mark.parametrize("time", [{}, {"cfl": 1}])
def test_a_timed_sponge_resumes_bit_for_bit(command, time):
    save(channel(sponge={"strength": "500*t*sin(pi*x)^2"}, time=time, output={"monitor_every": 0.05}))
    assert command("run", "case.toml", "--output", "unbroken")[0] == 0
    assert command("run", "case.toml", "--set", "time.end=0.05")[0] == 0
    assert command("run", "case.toml", "--resume")[0] == 0
    assert_same_run("case.out", "unbroken")


def test_relaxation_may_come_and_go_on_a_resume(command):
    save(channel())
    for end, relaxes in ((0.05, "false"), (0.1, "true"), (0.15, "false")):
        assert (
            command("run", "case.toml", "--resume", f"--set=time.end={end}", f"--set=time.relaxation={relaxes}")[0] == 0
        )
    assert list(np.isfinite(rows("case.out")["integrated_entropy_rate"])) == [False] * 6 + [True] * 5 + [False] * 5
    for path in sorted(Path("case.out/checkpoints").iterdir())[2:]:
        path.unlink()
    assert command("run", "case.toml", "--resume")[0] == 0
    assert list(rows("case.out")["time"]) == [round(0.01 * k, 2) for k in range(11)]


def test_an_earlier_checkpoint_leaves_no_later_average_or_surface(command):
    save(channel(output={"average_from": 0.07}))
    assert command("run", "case.toml", "--set=time.end=0.05", "--output=short")[0] == 0
    assert command("run", "case.toml")[0] == 0
    max(Path("case.out/checkpoints").iterdir()).unlink()
    assert command("run", "case.toml", "--resume", "--set=time.end=0.05")[0] == 0
    assert not Path("case.out/average.vtu").exists()
    assert Path("case.out/surface.csv").read_text() == Path("short/surface.csv").read_text()


def test_a_resume_notices_that_names_have_changed_places(command):
    nodes, elements, faces = curved_cells([2, 2])
    mesh = {"file": write_mesh("a.msh", nodes, elements, faces), "periodic": [["xmin", "xmax"]]}
    save(channel() | {"mesh": mesh})
    assert command("run", "case.toml", "--set=time.end=0.01")[0] == 0
    write_mesh("a.msh", nodes, elements, faces | {"ymin": faces["ymax"], "ymax": faces["ymin"]})
    status, _, error = command("run", "case.toml", "--resume")
    assert (status, "gives 'ymax', 'ymin' other faces" in error) == (2, True)


@extra
@pytest.mark.parametrize("encoding", ["", "latin-1"])
def test_commands_run_where_the_terminal_is_not_utf8(encoding):
    nodes, elements, faces = curved_cells([2, 2])
    write_mesh("m.msh", nodes, elements, {name.replace("ymin", "stěna"): listed for name, listed in faces.items()})
    shutil.move("m.msh", "síť.msh")
    case = channel(output={"directory": "výstup"}) | {"mesh": {"file": "síť.msh", "periodic": [["xmin", "xmax"]]}}
    save(merged(case | {"boundary": {"ymax": {"type": "wall"}}}), "případ.toml")
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONIOENCODING": encoding}
    run = ["run", "případ.toml", "--set=boundary.stěna.type=wall"]
    for arguments in (run, [*run, "--resume"], ["report", "výstup"], ["mesh", "síť.msh"], ["example"], ["bench", "-h"]):
        result = subprocess.run([*ESCODEGEN, *arguments], env=os.environ | locale, capture_output=True)
        assert result.returncode == 0, result.stderr
    assert "síť.msh" in Path("výstup/case.toml").read_text(encoding="utf-8")


def test_a_buffer_is_filled_in_pieces(monkeypatch):
    queue, sizes, fill = device.Queue(device.choose("cpu", "double")), [], device.opencl.enqueue_fill_buffer
    buffer = queue.upload(np.ones(100), float)
    assert device._LONGEST_FILL < 2**31
    monkeypatch.setattr(device, "_LONGEST_FILL", 256)
    monkeypatch.setattr(device.opencl, "enqueue_fill_buffer", lambda *given: sizes.append(given[-1]) or fill(*given))
    queue.clear(buffer)
    assert (sizes, queue.read(buffer, (100,), float).any()) == ([256, 256, 256, 32], False)
