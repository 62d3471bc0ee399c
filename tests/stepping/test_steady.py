import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from escodegen import InputError, Simulation
from tests.cases import box_case, last_state, long, merged, rows, save
from tests.simulation.test_mpi import finish, launch

STEADY = {"steady": True, "end": None}


def duct(**tables):
    """Curved, and with cells of aspect ratio 10⁴ on its lower wall."""
    boundaries = {"xmin": {"type": "farfield"}, "xmax": {"type": "farfield"}, "ymax": {"type": "slip"}}
    case = box_case([6, 10], freestream={"velocity": [0.4, 0]}, boundary={**boundaries, "ymin": {"type": "wall"}})
    case["mesh"]["box"]["map"] = ["x", "(exp(12*y) - 1)/(exp(12) - 1) + 0.05*sin(3*x)"]
    case["time"] = {"steady": True}
    return merged(case, **tables)


def test_a_steady_run_converges_reports_and_seeds_a_run_in_time(command):
    status, printed, _ = command("run", save(duct()))
    monitor = rows("case.out")
    assert status == 0
    assert monitor["residual"][0] == 1
    assert monitor["residual"][-1] < 1e-10
    assert list(monitor["step"]) == list(range(len(monitor["step"])))
    assert printed.count("iteration ") == len(monitor["step"])
    assert "drag coefficient" in command("report", "case.out")[1]
    assert "<h2>Convergence</h2>" in Path("case.out/report.html").read_text()

    later = Simulation({**duct(), "time": {"end": 1e-9}}, restart="case.out")
    assert later.time == 0
    for _ in range(20):
        later.step()
    assert np.abs(later.state - last_state("case.out")).max() < 1e-10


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
    assert (status, "did not converge" in said) == (1, True)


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
