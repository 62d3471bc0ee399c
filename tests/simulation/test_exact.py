"""[exact]: the start, the boundary data, the errors, and manufactured sources; and `escodegen converge`."""

import csv
from pathlib import Path

import numpy as np
import pytest
from escodegen.examples.own_physics import burgers, water_over_bottom

from escodegen import InputError, Simulation
from escodegen.errors import CaseWarning
from escodegen.studies.convergence import Quantity
from tests.cases import box_case, extra, long, merged, save

FLOW = {
    "density": "1 + 0.2*sin(3*x + 2*y + z - t)",
    "velocity": ["0.5 + 0.2*cos(2*x - 3*y + t)", "0.2*sin(3*x + y - 2*z + t)", "0.2*cos(x + y + 2*z)"],
    "pressure": "1 + 0.2*cos(2*x + 2*y - z - 2*t)",
}
STILL = {key: str(value).replace("t", "0") for key, value in FLOW.items() if key != "velocity"}


def gas_case(cells, **tables):
    exact = FLOW | {"velocity": FLOW["velocity"][: len(cells)], "manufactured": True}
    return merged(box_case(cells, "", 0.03, exact=exact, time={"end": 0.2}), **tables)


def system_case(exact, **tables):
    mesh = box_case([4, 4], "", 0.03)["mesh"]
    return {
        "mesh": mesh,
        "exact": exact | {"manufactured": True},
        "time": {"end": 0.2},
    } | tables


def table_rows():
    return list(csv.DictReader(Path("case.converge/converge.csv").read_text(encoding="utf-8").splitlines()))


def last_rates():
    return {name[:-5]: float(value) for name, value in table_rows()[-1].items() if name.endswith("_rate") and value}


def test_an_exact_state_is_the_start_and_the_monitor_has_the_root_mean_square_of_each_error():
    exact = {"density": "1 + 0.1*sin(2*pi*x)", "velocity": [0.3, 0], "pressure": 1}
    case = box_case([4, 3], "xy", exact=exact)
    row = Simulation(case).monitor()
    assert max(row[f"{name}_error"] for name in ("density", "velocity", "pressure", "temperature")) < 1e-15
    row = Simulation(merged(case, initial={"density": 1, "velocity": [0, 0.4], "pressure": 1.25})).monitor()
    found = [row[f"{name}_error"] for name in ("density", "velocity", "pressure")]
    assert found == pytest.approx([0.1 / 2**0.5, 0.5, 0.25], rel=1e-12)


@long
def test_a_manufactured_flow_converges_at_the_design_order_with_one_command(command):
    status, output, errors = command("converge", save(gas_case([4, 4])))
    assert (status, errors) == (0, "")
    assert min(last_rates().values()) > 3.5
    assert "velocity_error" in output
    assert Path("case.converge/converge.png").stat().st_size
    table = Path("case.converge/converge.csv").read_bytes()
    assert command("converge", "case.toml")[0] == 2
    assert command("converge", "case.toml", "--resume")[0] == 0
    assert Path("case.converge/converge.csv").read_bytes() == table


@extra
def test_so_does_one_in_three_dimensions():
    """On such coarse meshes the density, which does not diffuse, and so the pressure are still short of p + 1."""
    errors = []
    for count in (4, 8):
        simulation = Simulation(gas_case([count] * 3, time={"end": 0.4}))
        simulation.advance(0.4)
        errors.append([value for name, value in simulation.monitor().items() if name[:-6] in (*FLOW, "temperature")])
    assert (np.log2(np.divide(*errors)) > [3.3, 3.9, 3.3, 3.9]).all()


@extra
@pytest.mark.parametrize(
    ("physics", "case"),
    [
        (
            burgers,
            system_case(
                {"u": "1 + 0.5*sin(3*x + 2*y - t)"}, source={"u": "-u^3 + 0.1*du_dx"}, sponge={"strength": "x^2"}
            ),
        ),
        (
            water_over_bottom,
            system_case(
                {"level": "1 + 0.1*sin(3*x + y - t)", "u": "2 + 0.3*cos(2*y + t)", "v": "1.5 + 0.2*sin(x - 2*y)"},
                coefficients={"b": "0.2*sin(2*x)*cos(3*y)"},
            ),
        ),
    ],
)
def test_so_do_systems_with_diffusion_their_own_sources_or_a_term_that_is_no_divergence(command, physics, case):
    assert command("converge", save(case), "--physics", physics.__file__)[0] == 0
    assert min(last_rates().values()) > 3.5


@extra
def test_the_source_follows_a_viscosity_law_a_tracer_and_gravity():
    exact = STILL | {"velocity": ["0.5 + 0.2*cos(2*x - 3*y)", "0.2*sin(3*x + y)"], "dye": "tanh(x - y)"}
    tables = {"gas": {"viscosity": "0.05*T^0.7"}, "tracers": {"dye": {}}, "source": {"acceleration": [0, -1]}}
    sizes = []
    for count in (8, 16):
        simulation = Simulation(gas_case([count] * 2, exact=exact, **tables))
        is_inner = (np.abs(simulation.coordinates.mean(axis=(2, 3)) - 0.5) < 0.25).all(axis=0)
        sizes.append(np.abs((simulation.weights * simulation.residual())[:, is_inner].sum(axis=(2, 3))).sum(axis=1))
    assert np.log2(sizes[0] / sizes[1]).min() > 3.7


def test_without_an_exact_state_the_runs_are_compared_with_each_other(command):
    wave = {"density": "1 + 0.2*sin(2*pi*x)", "velocity": ["0.2*cos(2*pi*y)", 0.1], "pressure": 1}
    assert command("converge", save(box_case([4, 4], "xy", 0.03, initial=wave, time={"end": 0.1})))[0] == 0
    *_, before, last = table_rows()
    assert float(last["kinetic_energy_change"]) == float(last["kinetic_energy"]) - float(before["kinetic_energy"])
    assert last_rates()["enstrophy"] > 3.5
    assert "mass" not in last_rates()


def test_a_rate_is_given_only_where_it_means_something():
    assert Quantity("drag", [1.0, 1.16, 1.17], False, 1e-12).factors == [None, None, pytest.approx(16)]
    assert Quantity("drag", [1.0, 1.16, 1.15], False, 1e-12).factors[-1] is None
    assert Quantity("mass", [1.0, 1 + 1e-13, 1 + 1.1e-13], False, 1e-12).factors[-1] is None
    error = Quantity("u_error", [1e-2, 1e-3], True, 1e-13)
    assert error.doubt(0.99e-3) == ""
    assert "partly that of the time steps" in error.doubt(0.5e-3)
    assert "has not begun to converge" in Quantity("u_error", [1e-2, 1e-2], True, 1e-13).doubt(None)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"exact": {"density": "x - 0.5"}}, "exact.density = 'x - 0.5' must be positive"),
        ({"exact": {"manufactured": "yes"}}, "exact.manufactured = 'yes' must be true or false"),
        ({"exact": {"speed": 1}}, "exact.speed = 1 is an unknown key"),
        ({"output": {"integrals": {"density_error": "rho"}}}, "'density_error', which the case has too"),
        ({"time": {"steady": True}}, "exact.density.*must not depend on t"),
        ({"source": {"bulk_velocity": 1}}, "exact.manufactured = true cannot be used"),
    ],
)
def test_a_bad_exact_state_is_named(tables, words, nothing_compiles):
    with pytest.raises(InputError, match=words):
        Simulation(gas_case([2, 2], **tables))


@pytest.mark.parametrize(
    ("tables", "words"),
    [({"exact": {"pressure": "1 + abs(x - 0.3)"}}, "a jump or a kink"), ({"source": {"energy": "x"}}, "takes it back")],
)
def test_what_a_manufactured_source_hides_is_said(tables, words, nothing_compiles):
    with pytest.warns(CaseWarning, match=words), pytest.raises(AssertionError, match="reached the compiler"):
        Simulation(gas_case([2, 2], **tables))
