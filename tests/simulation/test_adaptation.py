"""Error bars, meshes that meet a tolerance, and derivatives, all from the adjoint."""

import json
import math
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from escodegen.examples.own_physics.burgers import BURGERS

from escodegen import InputError, RunError, Simulation
from escodegen.output import vtu
from escodegen.simulation.adaptation import verdicts
from escodegen.simulation.adaptation.bar import bar_of
from tests.cases import ESCODEGEN, box_case, differences, extra, last_state, long, merged, rows, save
from tests.simulation.test_mpi import finish, launch

pytestmark = pytest.mark.filterwarnings("ignore::escodegen.errors.CaseWarning")
LAYERS = {
    "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [4, 4]}},
    "parameters": {"viscosity": 0.02},
    "scheme": {"order": 2},
    "exact": {"u": "0.5 + tanh(20*(1 - x))", "manufactured": True},
    "output": {"integrals": {"total": "(u - 0.5)^2"}},
    "time": {"steady": True},
}
TOTAL = 1 - math.tanh(20) / 20
FAR = {"type": "farfield"}
PLATE = {
    "mesh": {
        "box": {"lower": [-1, 0], "upper": [1, 1], "cells": [4, 3], "map": ["x", "y * (0.3 + 0.7 * y)"]},
        "boundaries": {"plate": "y < 1e-9 and x > 0"},
    },
    "freestream": {"mach": 0.3, "reynolds": 100},
    "scheme": {"order": 2},
    "boundary": {"plate": {"type": "wall"}, "ymin": {"type": "slip"}, "xmin": FAR, "xmax": FAR, "ymax": FAR},
    "time": {"steady": True},
}


def solved(case, **options):
    simulation = Simulation(case, force="resume" not in options, **options)
    simulation.run()
    return simulation


def layers(tolerance, **more):
    return merged(LAYERS, adapt={"quantity": "total", "tolerance": tolerance, **more})


@long
def test_a_layer_is_halved_across_itself_until_the_bar_is_met_and_each_bar_holds_the_error(command):
    simulation = solved(layers(1e-5), physics=BURGERS)
    cycles = rows("case.out", "adapt.csv")
    assert np.all(np.abs(cycles["value"] - TOTAL) < cycles["bar"])
    assert cycles["bar"][-1] <= 1e-5 * TOTAL < cycles["bar"][-2]
    assert simulation.monitor()["total"] == pytest.approx(cycles["value"][-1], rel=1e-13)
    assert len(simulation.weights) == cycles["cells"][-1]
    along_x, along_y = np.bincount(np.concatenate(simulation._discrete.case.mesh.splits) % 2)
    assert along_x > 3 * along_y
    shares = vtu.read(Path("case.out/error.vtu"))["error_share"]
    assert shares[0, :, 0, 0].sum() == pytest.approx(1)
    status, said, _ = command("report", "case.out")
    assert status == 0
    assert "within the tolerance" in said
    assert "The last mesh" in Path("case.out/report.html").read_text()


@long
def test_it_stops_at_its_limit_of_cells_and_then_resumes_as_if_it_had_not():
    whole = solved(layers(1e-4), physics=BURGERS, output="whole")
    with pytest.raises(RunError, match=r"not reached, since the next mesh has \d+ cells, and adapt.max_cells is 30"):
        solved(layers(1e-4, max_cells=30), physics=BURGERS)
    assert rows("case.out", "adapt.csv")["cells"].max() <= 30
    np.testing.assert_array_equal(solved(layers(1e-4), physics=BURGERS, resume=True).state, whole.state)
    for name in ("value", "bar"):
        np.testing.assert_array_equal(*(rows(folder, "adapt.csv")[name] for folder in ("whole", "case.out")))

    restarted = Simulation(merged(LAYERS, time={"steady": False, "end": 1}), physics=BURGERS, restart="whole")
    assert "on its adapted mesh" in str(restarted)
    np.testing.assert_array_equal(restarted.state, whole.state)
    other = Simulation(merged(LAYERS, mesh={"refine": 1}), physics=BURGERS, restart="whole")
    assert len(other.elements) == 64
    assert other.monitor()["total"] == pytest.approx(TOTAL, rel=0.01)
    paths = sorted(Path("whole/checkpoints").glob("step_*.h5"))
    assert [h5py.File(path).attrs["format_version"] for path in (paths[0], paths[-1])] == [1, 2]


@long
def test_a_stored_run_of_format_2_still_restarts_and_resumes():
    shutil.copytree(Path(__file__).parents[1] / "data/format_2", "stored")
    before = rows("stored", "adapt.csv")["value"]
    restarted = Simulation(LAYERS, physics=BURGERS, restart="stored")
    assert len(restarted.elements) == 24
    assert restarted.monitor()["total"] == pytest.approx(before[-1], rel=1e-13)
    solved(layers(1e-3), physics=BURGERS, output="stored", resume=True)
    cycles = rows("stored", "adapt.csv")
    np.testing.assert_allclose(cycles["value"][:2], before, rtol=1e-9)
    assert abs(cycles["value"][-1] - TOTAL) < cycles["bar"][-1] < 1e-3


@long
def test_it_says_when_the_memory_would_run_out_and_gives_no_bar_without_an_adjoint(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("escodegen.stepping.host_memory.needed_bytes", lambda model, count, *_: 1e15 * (count > 16))
        with pytest.raises(RunError, match="whose estimate needs more than the machine's"):
            solved(layers(1e-5), physics=BURGERS)
    monkeypatch.setattr("escodegen.stepping.adjoint.preconditioner", lambda *_: lambda vector: vector)
    monkeypatch.setattr("escodegen.stepping.adjoint._MOST_ITERATIONS", 2)
    with pytest.raises(RunError, match="with no bar: its adjoint did not converge"):
        solved(merged(LAYERS, output={"error_bar": "total"}), physics=BURGERS)
    assert np.isnan(rows("case.out", "adapt.csv")["bar"]).all()


@long
def test_a_systems_derivatives_are_those_of_whole_solves():
    sides = {name: {"type": "given", "u": "1 + y - 10*viscosity*x"} for name in ("xmin", "xmax", "ymin", "ymax")}
    case = {key: table for key, table in LAYERS.items() if key != "exact"} | {"initial": {"u": 1}, "boundary": sides}
    case = merged(case, mesh={"refine_where": ["x > 0.8"]}, time={"tolerance": 1e-13})
    values = [
        solved(merged(case, parameters={"viscosity": 0.02 + step}), physics=BURGERS).monitor()["total"]
        for step in (1e-5, -1e-5)
    ]
    expected = (values[0] - values[1]) / 2e-5
    assert solved(case, physics=BURGERS).derivatives("total") == {"viscosity": pytest.approx(expected, rel=1e-6)}


@extra
def test_the_loads_derivatives_are_those_of_whole_solves():
    case = merged(PLATE, mesh={"refine_where": ["hypot(x, y) < 0.2"]}, freestream={"angle_of_attack": -2})
    case["output"] = {"integrals": {"shear": {"expression": "mu * du_dy * T", "boundary": "plate"}}}
    columns = {
        "lift": "lift_coefficient",
        "drag": "drag_coefficient",
        "moment": "moment_coefficient_z",
        "shear": "shear",
    }
    base = solved(case)
    found = {name: base.derivatives(name) for name in columns}
    for key, step in {"angle_of_attack": 1e-3, "mach": 1e-4, "reynolds": 0.01}.items():
        runs = [solved(merged(case, freestream={key: case["freestream"][key] + side})) for side in (step, -step)]
        upper, lower = (run.forces("plate") | run.monitor() for run in runs)
        for name, column in columns.items():
            assert found[name][key] == pytest.approx((upper[column] - lower[column]) / (2 * step), rel=1e-5)


@extra
def test_the_correction_tends_to_what_the_next_order_adds_in_a_closed_box():
    """What it misses is the flow's nonlinear response, which is of higher order."""
    walls, misses = {name: {"type": "wall", "temperature": 1} for name in ("ymin", "ymax")}, []
    walls["ymax"]["velocity"] = ["0.5 + 0.2*sin(2*pi*x)", 0]
    for cells in (4, 8, 16):
        case = box_case([cells] * 2, "x", boundary=walls, initial={"density": "1 + 0.2*exp(3*y)"}, scheme={"order": 2})
        case = merged(case | {"time": {"steady": True}}, gas={"viscosity": 0.1})
        case = merged(case, output={"integrals": {"push": "p + u^2"}})
        solved(merged(case, output={"error_bar": "push"}))
        (value,), (correction,) = (rows("case.out", "adapt.csv")[name] for name in ("value", "correction"))
        misses.append(abs(correction / (solved(merged(case, scheme={"order": 3})).monitor()["push"] - value) - 1))
    assert 4 * misses[2] < 2 * misses[1] < misses[0] < 0.2


@extra
def test_it_survives_a_kill_and_ranks_give_the_serial_cycles():
    case = merged(PLATE, adapt={"quantity": "drag", "tolerance": 0.02})
    whole = solved(case, output="whole")
    process = subprocess.Popen([*ESCODEGEN, "run", save(case), "--quiet"], stderr=subprocess.DEVNULL)
    while process.poll() is None and len(rows("case.out", "adapt.csv").get("bar", ())) < 2:
        time.sleep(0.02)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    solved(case, resume=True)
    np.testing.assert_array_equal(last_state("case.out"), whole.state)
    assert finish(launch(2, "--output", "ranks"))[0] == 0
    for folder in ("case.out", "ranks"):
        for name in ("cells", "value", "bar"):
            np.testing.assert_allclose(rows(folder, "adapt.csv")[name], rows("whole", "adapt.csv")[name], rtol=1e-4)
    assert "the distance to the far field" in json.loads(Path("case.out/run.json").read_text())["results"][1]


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.72, 0.85])
@pytest.mark.parametrize("order", [1, 3, 6])
def test_the_bar_follows_a_slow_rate_that_the_next_order_hardly_sees(rate, order):
    seen = 1 - rate ** math.log2((order + 2) / order)
    cycles = [{"value": 1 - rate**k, "gross": seen * rate**k, "gross_at_corners": 0.0} for k in range(4)]
    for is_cancelled in (False, True):
        cycles[-1]["correction"] = 0.0 if is_cancelled else cycles[-1]["gross"]
        assert 1.25 < bar_of(cycles, order) / rate**3 < 2.5


def test_a_bar_that_stays_ends_the_cycles_and_its_words_are_rounded_up():
    assert not verdicts.why_not_go_on([{"bar": 1, "gross": 0.9**k} for k in range(8)])
    assert "no longer falls" in verdicts.why_not_go_on([{"bar": bar, "gross": bar} for bar in (9, 1, 2, 0.9, 1, 3)])
    assert verdicts.after_failure("drag", [{"value": 0.123456789123, "bar": 1.01e-9}]).endswith(
        "0.12345678912 ± 1.1e-09"
    )


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"adapt": {"quantity": "darg", "tolerance": 0.1}}, "adapt.quantity = 'darg' is not an option.*drag"),
        ({"adapt": {"quantity": "drag"}}, "adapt.tolerance is required"),
        ({"adapt": {"tolerance": 0.1}}, "adapt.quantity is required"),
        ({"adapt": {"quantity": "drag", "tolerance": 5}}, "adapt.tolerance = 5 must be at most"),
        ({"adapt": {"quantity": "drag", "tolerance": 0.1, "cells": 9}}, "adapt.cells = 9 is an unknown key"),
        ({"output": {"error_bar": "drag"}, "time": {"steady": False, "end": 1}}, "needs time.steady = true"),
        ({"output": {"error_bar": "drag"}, "scheme": differences(2)}, "needs polynomial elements"),
        ({"output": {"error_bar": "drag", "forces": []}}, "names nothing that this case has"),
        ({"output": {"error_bar": "lift"}, "adapt": {"quantity": "drag", "tolerance": 0.1}}, "together with"),
    ],
)
def test_bad_keys_are_refused(nothing_compiles, tables, words):
    with pytest.raises(InputError, match=words):
        Simulation(merged(PLATE, **tables))
