"""Runs with the Spalart–Allmaras model."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.errors import CaseWarning
from escodegen.output import vtu
from escodegen.studies.balance import imbalance, rough_state
from tests import reference
from tests.cases import LOCAL, box_case, extra, last_state, long, merged, rows, save, shuffled_case
from tests.simulation.test_mpi import finish, launch
from tests.stepping.test_steady import stop_at

pytestmark = long
MODEL = {"model": "spalart-allmaras"}
RE_TAU = 2000


def channel(length=1.0, speed=1.0, stretch=3.6, **tables):
    """Between cold walls, with u_τ = `speed` and a half height of `length`. The kernels are those of `steady`."""
    walls = {name: {"type": "wall", "temperature": 1} for name in ("ymin", "ymax")}
    case = box_case([2, 18], "x", boundary=walls, turbulence=MODEL, source={"force": [speed**2 / length, 0]})
    case["mesh"]["box"]["map"] = [f"{4 * length} * x", f"{length} * tanh({stretch} * (2*y - 1)) / tanh({stretch})"]
    case["gas"] = {"viscosity": speed * length / RE_TAU, "gas_constant": 1e5 * speed**2}
    case["freestream"] = {"velocity": [20 * speed, 0]}
    return merged({**case, "time": {"steady": True}}, **tables)


def test_a_channel_has_the_law_of_the_wall_in_any_units(command):
    with warnings.catch_warnings():
        warnings.simplefilter("error", CaseWarning)
        Simulation(channel(), output="unit").run()
    Simulation(channel(1e-3, 40.0), output="other").run()
    profile, other = (rows(name, "wall_profile.csv") for name in ("unit", "other"))
    y, u = profile["y_plus"], profile["u_plus"]
    np.testing.assert_allclose(u[y < 3], y[y < 3], rtol=0.03)
    # The model's own law of the wall: equation 11 of Allmaras, Johnson and Spalart has the constant 5.03.
    is_logarithmic = (y > 50) & (y < 200)
    np.testing.assert_allclose(u[is_logarithmic], np.log(y[is_logarithmic]) / 0.41 + 5.03, rtol=0.02)
    np.testing.assert_allclose(other["u_plus"], u, rtol=1e-6)
    assert min(is_logarithmic.sum(), np.sum(y < 3)) > 10

    surface, fields = rows("unit", "surface.csv"), vtu.read(vtu.last_fields(Path("unit")))
    first = (1 + np.tanh(3.6 * (2 / 18 - 1)) / np.tanh(3.6)) * RE_TAU
    np.testing.assert_allclose(surface["friction_x"], 1, rtol=1e-6)
    assert np.all((surface["y_plus"] > 0.15 * first) & (surface["y_plus"] < 0.28 * first))
    np.testing.assert_allclose(fields["wall_distance"][0], 1 - np.abs(fields["points"][1]), atol=1e-6)
    assert fields["eddy_viscosity_ratio"].max() == pytest.approx(RE_TAU * fields["nu_tilde"].max(), rel=0.01)
    assert command("report", "unit")[0] == 0
    assert "in wall units" in Path("unit/report.html").read_text(encoding="utf-8")

    with pytest.warns(CaseWarning, match="the first nodes off the wall 'ymin' lie beyond y⁺"):
        Simulation(channel(stretch=1.6), output="coarse").run()


def test_a_stopped_run_resumes_bit_for_bit(monkeypatch):
    Simulation(channel(), output="whole").run()
    stop_at(Simulation(channel(), output="parts"), 9, monkeypatch)
    Simulation(channel(), output="parts", resume=True).run()
    assert np.array_equal(last_state("whole"), last_state("parts"))
    Simulation(channel(), output="again", restart="whole").run()
    np.testing.assert_allclose(last_state("again")[[1, 4]], last_state("whole")[[1, 4]], rtol=1e-5, atol=1e-8)


def test_the_device_has_the_papers_source():
    """With one more ν̃ than the wall's, the same everywhere, in a uniform shear."""
    case = channel(stretch=0.01, initial={"velocity": ["20 + 3 * y", 0], "nu_tilde": 0.01})
    simulation = Simulation(case)
    y, found = simulation.coordinates[1], simulation.residual()[4]
    inside, flat = np.abs(y).max(axis=(1, 2)) < 0.7, np.zeros(2)
    expected = [reference.spalart_allmaras(1, 1 / RE_TAU, 0.01, 1 - abs(at), 3, flat, flat)[2] for at in y[inside].flat]
    np.testing.assert_allclose(found[inside].ravel(), expected, rtol=1e-7)


@extra
def test_two_ranks_find_the_same_flow_and_profile(command):
    assert command("run", save(channel()), "--output", "alone")[0] == 0
    assert finish(launch(2, "--output", "shared")) == (0, "")
    for name, columns in (("wall_profile.csv", ["x", "y_plus", "u_plus"]), ("surface.csv", ["y_plus"])):
        for column in columns:
            np.testing.assert_allclose(rows("shared", name)[column], rows("alone", name)[column], rtol=1e-5)


@extra
@pytest.mark.parametrize(("counts", "schedule"), [([3, 3], "gpu"), ([2, 2, 2], "cpu")], ids=str)
def test_the_budget_closes_for_either_sign_with_a_tracer_and_shock_capturing(counts, schedule):
    scheme, dimension = {"order": 2, "shock_capturing": True}, len(counts)
    case = shuffled_case(counts, "z" * (dimension - 2), turbulence=MODEL, tracers={"dye": {}}, scheme=scheme)
    simulation = Simulation(merged(case, time={"cfl": 1}), schedule=schedule)
    gas, generator = rough_state((dimension + 2, *simulation.state.shape[1:])), np.random.default_rng(1)
    dye, nu, dissipations = generator.random(gas[0].shape), generator.normal(0, 0.5, gas[0].shape), []
    for share in (0, 1):
        simulation.state = np.array([*gas, gas[0] * dye, gas[0] * share * nu])
        assert imbalance(row := simulation.monitor()) < 1e-13
        dissipations.append(row["viscous_dissipation"])
    assert dissipations[1] > 1.5 * dissipations[0] > 0


@extra
@pytest.mark.parametrize("time", [{}, LOCAL], ids=["global", "local"])
def test_in_time_a_steady_channel_stays_and_another_grows_alike_with_any_step(time):
    gas = {"viscosity": 1 / 200, "gas_constant": 2e3}
    case = channel(stretch=2.0, gas=gas)
    Simulation(case, output="steady").run()
    moving = {**case, "time": {"end": 0.01, **time}}
    Simulation(moving, restart="steady", output="stays").run()
    np.testing.assert_allclose(last_state("stays")[4], last_state("steady")[4], atol=1e-7)
    Simulation(moving, output="grows").run()
    Simulation({**case, "time": {"end": 0.01, "cfl": 0.5}}, output="finely").run()
    found, expected = last_state("grows")[4], last_state("finely")[4]
    assert np.abs(found - expected).max() < 1e-3 * np.abs(expected - 3 / 200).max()


@extra
def test_nasas_plate_has_its_drag(shared):
    """CFL3D has 2.860e-3 on 545 × 385 points."""
    mesh = {"file": shared / "meshes/other/nasa_plate_69x49.p2dfmt.xz", "merge": 4}
    case = {
        "mesh": mesh | {"boundaries": {"wall": "y < 1e-9 and x >= 0"}},
        "gas": {"viscosity": "sutherland"},
        "freestream": {"mach": 0.2, "reynolds": 5e6, "kelvin": 300},
        "turbulence": MODEL,
        "boundary": {"wall": {"type": "wall"}, "jmin": {"type": "slip"}, "jmax": {"type": "farfield"}},
        "time": {"steady": True},
        "output": {"reference_area": 2},
    }
    ends = {"imin": {"type": "inflow", "total_temperature": 1.008}, "imax": {"type": "outflow"}}
    (simulation := Simulation(merged(case, boundary=ends), output="plate")).run()
    fields = vtu.read(vtu.last_fields(Path("plate")))
    assert fields["nu_tilde"].min() < 0 == fields["eddy_viscosity_ratio"].min()
    assert simulation.forces("wall")["drag_coefficient"] == pytest.approx(2.860e-3, rel=0.003)
