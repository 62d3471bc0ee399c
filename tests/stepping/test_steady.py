import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from escodegen import InputError, RunError, Simulation
from tests.cases import box_case, extra, last_state, long, merged, rows, save
from tests.conftest import ROOT
from tests.simulation.test_interruptions import assert_same_run
from tests.simulation.test_mpi import finish, launch

STEADY = {"steady": True, "end": None}


def duct(**tables):
    """Curved, and with cells of aspect ratio 10⁴ on its lower wall."""
    boundaries = {"xmin": {"type": "farfield"}, "xmax": {"type": "farfield"}, "ymax": {"type": "slip"}}
    case = box_case([6, 10], freestream={"velocity": [0.4, 0]}, boundary={**boundaries, "ymin": {"type": "wall"}})
    case["mesh"]["box"]["map"] = ["x", "(exp(12*y) - 1)/(exp(12) - 1) + 0.05*sin(3*x)"]
    case["time"] = {"steady": True}
    return merged(case, **tables)


@long
def test_a_steady_run_converges_reports_and_seeds_a_run_in_time(command):
    status, printed, _ = command("run", save(duct()))
    monitor = rows("case.out")
    assert status == 0
    assert monitor["residual"][0] == 1
    assert monitor["residual"][-1] < 1e-10
    assert list(monitor["step"]) == list(range(len(monitor["step"])))
    assert printed.count("; drag ") == len(monitor["step"]) - 1
    assert "drag coefficient" in command("report", "case.out")[1]
    assert "<h2>Convergence</h2>" in Path("case.out/report.html").read_text()

    later = Simulation({**duct(), "time": {"end": 1e-9}}, restart="case.out")
    assert later.time == 0
    for _ in range(20):
        later.step()
    assert np.abs(later.state - last_state("case.out")).max() < 1e-10


@long
@pytest.mark.parametrize("viscosity", [0.02, 0.04])
def test_rounding_does_not_decide_the_iterations(viscosity):
    """Nor, then, does the width of the processor's vectors."""
    for roundings in (0, 1, 2):
        simulation = Simulation(duct(gas={"viscosity": viscosity * (1 + 1e-15 * roundings)}), force=True)
        simulation.run()
        assert np.all(np.diff(rows(simulation.output)["residual"]) < 0)
        assert simulation.time == 10


def test_a_closed_box_keeps_its_mass():
    walls = {name: {"type": "wall"} for name in ("xmin", "xmax", "ymin")}
    walls["ymax"] = {"type": "wall", "temperature": 1.3, "velocity": ["0.5*sin(pi*x)^2", 0]}
    case = box_case([3, 3], gas={"viscosity": 0.3}, boundary=walls)
    simulation = Simulation(merged(case, time=STEADY))
    simulation.run()
    assert simulation.monitor()["mass"] == pytest.approx(1, abs=1e-13)
    assert np.abs(simulation.residual()).max() < 1e-6


@long
def test_a_run_that_falls_short_keeps_its_best_state_and_resumes(command):
    status, _, said = command("run", save(duct(time={"max_iterations": 3})))
    assert status == 1
    assert "did not converge" in said
    assert "time.max_iterations" in said
    residuals = rows("case.out")["residual"]
    assert residuals[-1] == residuals.min() > 1e-10
    assert command("run", "case.toml", "--resume", "--set", "time.max_iterations=50")[0] == 0
    assert list(rows("case.out")["residual"][:4]) == list(residuals)
    assert rows("case.out")["residual"][-1] < 1e-10


def test_a_flow_with_no_steady_state_is_not_called_converged(command):
    walls = {"ymin": {"type": "wall", "heat_entropy_flow": -0.5}, "ymax": {"type": "slip"}}
    case = {**box_case([3, 3], "x", boundary=walls), "time": {"steady": True, "max_iterations": 30}}
    status, _, said = command("run", save(case))
    assert (status, "no steady state: the energy rises without end" in said, "heat through 'ymin'" in said) == (
        1,
        True,
        True,
    )


@long
def test_two_ranks_find_the_same_flow(command):
    assert command("run", save(duct()), "--output", "alone")[0] == 0
    assert finish(launch(2, "--output", "shared"))[0] == 0
    assert np.abs(last_state("alone") - last_state("shared")).max() < 1e-6


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"scheme": {"precision": "single"}}, 'time.steady = true needs scheme.precision = "double"'),
        (
            {"boundary": {"xmin": {"type": "farfield", "density": "1 + t"}}},
            "xmin.density = '1 \\+ t' must not depend on t",
        ),
        ({"output": {"integrals": {"residual": "rho"}}}, "one of the output's own columns"),
    ],
)
def test_what_cannot_be_steady_is_refused(nothing_compiles, tables, message):
    with pytest.raises(InputError, match=message):
        Simulation(duct(**tables))


def test_a_problem_too_large_for_the_machine_is_refused(nothing_compiles, monkeypatch):
    monkeypatch.setattr("escodegen.stepping.host_memory.machine_bytes", lambda: 2**20)
    with pytest.raises(InputError, match="GiB for its matrices"):
        Simulation(duct())


@long
def test_a_run_in_time_loads_none_of_this():
    script = "import sys, escodegen; escodegen.Simulation('case.toml').step(); print(*sys.modules)"
    save({**duct(), "time": {"end": 1}})
    loaded = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    assert "escodegen.stepping.global_steps" in loaded
    assert not {"escodegen.stepping.steady", "escodegen.runtime.jacobian"} & set(loaded)


def closed(lid, **tables):
    walls = {name: {"type": "wall", "method": "conservative"} for name in ("xmin", "xmax", "ymin", "ymax")}
    walls["ymax"] |= lid
    return {**box_case([3, 3], gas={"viscosity": 0.3}, boundary=walls, **tables), "time": {"steady": True}}


@long
@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (closed({"velocity": ["0.5*sin(pi*x)^2", 0]}), "the work of the moving wall 'ymax'"),
        pytest.param(closed({}, source={"force": ["y - 0.5", 0]}), "source.force", marks=extra),
    ],
)
def test_work_in_an_insulated_box_has_no_steady_state(command, case, cause):
    status, _, said = command("run", save(case))
    assert (status, "no steady state" in said, cause in said) == (1, True, True)
    assert "no steady state" in command("report", "case.out")[1]


@pytest.mark.parametrize("first", [{}, {"cfl": 1e4}])
def test_an_insulated_box_keeps_its_energy_whatever_the_pseudo_step(first):
    stirred = {"temperature": "1 + 0.5*x", "velocity": ["0.3*sin(pi*x)*sin(2*pi*y)", 0]}
    simulation = Simulation(merged(closed({}, initial=stirred), time=first))
    before = simulation.monitor()
    simulation.run()
    assert simulation.monitor()["kinetic_energy"] < 1e-15
    assert simulation.monitor()["energy"] == pytest.approx(before["energy"], rel=1e-12)


def stop_at(simulation, iteration, monkeypatch):
    step = simulation._stepper.step_towards
    monkeypatch.setattr(
        simulation._stepper,
        "step_towards",
        lambda end: (step(end), simulation.time == iteration and os.kill(os.getpid(), signal.SIGTERM)),
    )
    with pytest.raises(RunError, match=f"SIGTERM at iteration {iteration}"):
        simulation.run()


@long
def test_a_stopped_run_has_its_last_surface_and_resumes_bit_for_bit(monkeypatch):
    Simulation(duct(), output="whole").run()
    simulation = Simulation(duct(), output="parts")
    stop_at(simulation, 4, monkeypatch)
    assert sorted(rows("parts", "surface.csv")["pressure"]) == sorted(simulation.surface("ymin")["pressure"].ravel())
    Simulation(duct(), output="parts", resume=True).run()
    assert_same_run("whole", "parts")


@extra
def test_the_peak_memory_is_what_the_check_says(command):
    case = ROOT / "examples/joukowski.toml"
    said = sum(int(size.replace(",", "")) for size in re.findall(r"([\d,]+) MiB", command("run", case, "--check")[1]))
    # The first fills the caches. A child's own count of its peak would begin at that of this process.
    script = f"import escodegen; escodegen.Simulation({str(case)!r}, force=True).run()\n"
    script += "print(open('/proc/self/status').read())"
    outputs = [subprocess.check_output([sys.executable, "-c", script], text=True) for _ in range(2)]
    assert int(re.search(r"VmHWM:\s*(\d+)", outputs[1])[1]) / 1024 == pytest.approx(said, rel=0.1)
