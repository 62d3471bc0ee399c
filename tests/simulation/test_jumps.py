"""A jump on a face between elements stays there."""

import numpy as np
import pytest

from escodegen import Simulation
from tests.cases import FAULTS, box_case, extra, merged, rows

SLIP = {name: {"type": "slip"} for name in ("xmin", "xmax", "ymin", "ymax")}


@pytest.mark.parametrize(
    "density",
    [
        "where(x < 0.5, 1, 0.125)",
        "where(x <= 0.5, 1, 0.125)",
        "1 - 0.875*(not x < 0.5)",
        "0.5625 - 0.4375*sign(x - 0.5)",
        "1 - 0.875*floor(2*x)",
        "0.3125 + x % 0.5",
        "0.5625 + 0.1*(atan2(x - 0.5, -1) + atan(x - 0.5))",
    ],
)
def test_each_element_starts_with_its_own_side(density):
    case = box_case([4, 1], boundary=SLIP, initial={"density": density})
    assert Simulation(case).monitor()["mass"] == pytest.approx(0.5625, abs=1e-14)


def test_smooth_data_and_guards_are_evaluated_at_the_nodes():
    simulation = Simulation(box_case([2, 2], "xy", initial={"density": "where(x > 0, sin(x)/x, 1) + (y < 7)*y"}))
    x, y = simulation.coordinates
    np.testing.assert_allclose(simulation.state[0], np.sinc(x / np.pi) + y, rtol=1e-15)


@pytest.mark.parametrize("factor", ["1", "cos(t)"])
def test_so_do_sources_sponges_and_integrals(factor):
    sponge = {"strength": f"(y >= 0.5)*{factor}", "density": 2}
    tables = {"source": {"density": f"(x <= 0.5)*{factor}"}, "output": {"integrals": {"left": "x <= 0.5"}}}
    simulation = Simulation(box_case([2, 2], "xy", sponge=sponge, **tables))
    assert np.vdot(simulation.weights, simulation.residual()[0]) == pytest.approx(1, abs=1e-13)
    assert simulation.monitor()["left"] == pytest.approx(0.5, abs=1e-14)


@pytest.mark.parametrize("factor", ["1", "cos(t)"])
def test_a_boundarys_face_takes_its_own_side_and_stays_on_the_boundary(factor):
    walls = {"ymin": {"type": "wall", "heat_flux": f"(x <= 0.5)*(y <= 0)*{factor}"}, "ymax": {"type": "wall"}}
    assert Simulation(box_case([2, 2], "x", boundary=walls)).forces("ymin")["heat_flow"] == pytest.approx(0.5)


def plate(**tables):
    case = {"mesh": {"file": str(FAULTS / "restart_across_plate.su2")}, "freestream": {"pressure": 1}}
    boundaries = {"plate": {"type": "slip"}, "default": {"type": "slip"}}
    return merged(case | {"boundary": boundaries, "time": {"end": 1e-3}, "output": {"forces": ["plate"]}}, **tables)


def test_the_two_sides_of_a_plate_have_their_own_data():
    case = plate(gas={"viscosity": 0.02}, boundary={"plate": {"type": "wall", "heat_flux": "y >= 1"}})
    assert Simulation(case).forces("plate")["heat_flow"] == pytest.approx(2)


@pytest.mark.parametrize(
    "mesh", [{"refine": 1}, pytest.param({"extrude": {"length": 1, "periodic": True}}, marks=extra)]
)
def test_a_restart_keeps_the_two_sides_of_a_plate(mesh):
    Simulation(plate(initial={"pressure": "where(y > 1, 1.33, 1)"}), output="a").run()
    simulation = Simulation(plate(mesh=mesh, time={"end": 1}), restart="a")
    assert simulation.forces("plate")["force_y"] == pytest.approx(-0.66, abs=1e-12)
    assert simulation.monitor()["energy"] == pytest.approx(11.65, abs=1e-12)
    assert "changed the mass by nothing, the energy by nothing" in str(simulation)


def test_a_restart_says_what_it_lost():
    case = box_case([4, 2], "xy", initial={"density": "where(x < 0.25, 2, 1)"}, time={"end": 1e-4})
    Simulation(case, output="a").run()
    case["mesh"]["box"]["cells"] = [3, 2]
    simulation = Simulation(merged(case, time={"end": 1}), restart="a")
    change = 100 * (simulation.monitor()["mass"] / rows("a")["mass"][-1] - 1)
    assert abs(change) > 1
    assert f"changed the mass by {change:+.2g}%" in str(simulation)
