"""The inviscid NACA 0012 on the meshes and at the speeds that users bring."""

from pathlib import Path

import numpy as np
import pytest

from escodegen import RunError, Simulation
from escodegen.errors import CaseWarning
from tests.cases import extra, long, rows
from tests.conftest import ROOT

CASE = ROOT / "examples/naca0012.toml"
SUBSONIC = ["freestream.mach=0.5", "freestream.angle_of_attack=2", "scheme.shock_capturing=false"]
# SU2 8.5 with its JST scheme, on 128 x 56 cells: `steady_runs.py race` in examples/benchmarks.
SU2_TRANSONIC, SU2_SUBSONIC_LIFT = {"lift": 0.3594, "drag": 0.0235}, 0.2839


def solved(*overrides):
    simulation = Simulation(CASE, overrides=[*SUBSONIC, *overrides], force=True)
    simulation.run()
    return simulation.forces("wall")["lift_coefficient"], simulation.surface("wall")["pressure_coefficient"]


@extra
def test_the_transonic_flow_converges_from_a_cold_start_and_is_reported(command):
    status, printed, _ = command("run", CASE)
    forces, wall = rows("naca0012.out", "forces.csv"), rows("naca0012.out", "surface.csv")
    assert (status, all(f"At p = {order}: lift coefficient" in printed for order in (1, 2, 3))) == (0, True)
    assert forces["lift_coefficient"][-1] == pytest.approx(SU2_TRANSONIC["lift"], rel=0.02)
    assert forces["drag_coefficient"][-1] == pytest.approx(SU2_TRANSONIC["drag"], rel=0.04)
    # Once round the aerofoil, whose perimeter is 2.04.
    assert np.hypot(np.diff(wall["x"]), np.diff(wall["y"])).sum() == pytest.approx(2.04, abs=0.01)
    assert command("report", "naca0012.out")[0] == 0
    page = Path("naca0012.out/report.html").read_text()
    assert all(f"<h2>{title}</h2>" in page for title in ("The body, close up", "Along the walls", "Resolution"))


@extra
def test_a_supersonic_flow_without_capturing_names_the_key():
    with pytest.raises(RunError, match="set scheme.shock_capturing = true"):
        solved("freestream.mach=0.8", "time.max_iterations=8", "scheme.order=2")


@long
def test_a_flow_that_stalls_at_the_lowest_order_converges_quickly():
    solved("freestream.angle_of_attack=5", "time.max_iterations=10")


@extra
def test_a_curved_polygon_has_the_true_aerofoils_lift_and_suction():
    lift, pressure = solved()
    own_lift, own = solved(f"mesh.file='{ROOT}/tests/data/flows/naca_straight.msh.xz'", "mesh.curve=['wall']")
    assert [lift, own_lift] == pytest.approx([SU2_SUBSONIC_LIFT] * 2, rel=0.01)
    assert own_lift == pytest.approx(lift, rel=0.01)
    assert own.min() == pytest.approx(pressure.min(), rel=0.03)


@extra
def test_a_sharp_tail_is_named_and_grading_mends_its_lift():
    mesh = "mesh.file=meshes/naca0012_unstructured.msh.xz"
    assert solved(mesh)[0] < 0.96 * SU2_SUBSONIC_LIFT
    assert "mesh.corners" in Path("naca0012.out/run.json").read_text()
    assert solved(mesh, "mesh.corners=7")[0] == pytest.approx(SU2_SUBSONIC_LIFT, rel=0.017)


@extra
@pytest.mark.parametrize("mach", [0.01, 0.001])
def test_the_low_mach_dissipation_keeps_the_pressure(mach):
    pressures = [solved(f"freestream.mach={own}", "scheme.dissipation=low-mach")[1] for own in (0.15, mach)]
    assert np.abs(pressures[1] - pressures[0]).max() < 0.04


def test_a_slow_flow_names_the_key(nothing_compiles):
    with pytest.warns(CaseWarning, match='dissipation = "low-mach"'), pytest.raises(AssertionError, match="compiler"):
        Simulation(CASE, overrides=["freestream.mach=0.01"])
