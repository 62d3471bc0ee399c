"""Sources that use the state, forces, and a case's own integrals."""

import numpy as np
import pytest

from escodegen import InputError, RunError, Simulation
from escodegen.studies.balance import imbalance
from tests.cases import (
    FAULTS,
    LOCAL,
    box_case,
    channel,
    extra,
    graded_case,
    long,
    merged,
    primitive,
    rates,
    roughened,
    rows,
    shuffled_case,
)
from tests.conftest import ROOT
from tests.simulation.test_interruptions import assert_same_run


@long
def test_sources_of_the_state_are_what_they_say_and_the_budget_closes():
    source = {
        "density": "0.1*rho*x",
        "energy": "v*T + p*cos(t) + w + y",
        "force": ["0.3*u^2", "x*y"],
        "acceleration": [0, -2],
    }
    case = shuffled_case([3, 3], "x", constants={"v": 5}, time={"start": 0.5})
    forced = roughened(merged(case, source=source))
    (rho, (u, v), temperature), (x, y) = primitive(forced.state), forced.coordinates
    force = [0.3 * u**2, x * y - 2 * rho]
    heat = 5 * temperature + rho * temperature * np.cos(0.5) + y
    expected = [0.1 * rho * x, *force, heat + u * force[0] + v * force[1]]
    np.testing.assert_allclose(forced.residual() - roughened(case).residual(), expected, atol=1e-10)
    assert imbalance(forced.monitor()) < 1e-12


@extra
def test_a_forced_channel_has_its_temperature_on_the_axis():
    overrides = ["source.momentum=", "source.force=[0.6, 0]", "scheme.order=3", "mesh.box.cells=[1, 4]"]
    Simulation(FAULTS / "body_force_does_no_work.toml", overrides=overrides, output="out").run()
    assert rows("out", "probes.csv")["temperature"][-1] == pytest.approx(1.486, rel=0.005)


@long
def test_an_atmosphere_stays_at_rest_to_design_order():
    def error(count):
        sides = {name: {"type": "slip"} for name in ("ymin", "ymax")}
        initial = {"density": "exp(-y)", "temperature": 1}
        case = box_case([1, count], "x", boundary=sides, initial=initial, source={"acceleration": [0, -1]})
        simulation = Simulation(merged(case, gas={"viscosity": 0}))
        start = simulation.state
        simulation.advance(1)
        return np.sqrt(np.sum(simulation.weights * (simulation.state - start) ** 2))

    assert np.all(rates([error(count) for count in (4, 8, 16)]) > 3.8)


@extra
def test_a_channel_is_driven_at_its_flow_rate_and_resumes(command):
    example = ROOT / "examples/channel.toml"
    options = ["--set=output.checkpoint_every=1", "--set=output.fields_every=1", "--set=mesh.box.cells=[1, 3]"]
    assert command("run", example, "--output=unbroken", *options)[0] == 0
    monitor = rows("unbroken")
    np.testing.assert_allclose(monitor["flow_rate"][monitor["time"] >= 1], 1, rtol=1e-4)
    assert monitor["driving_force"][-1] == pytest.approx(2 * rows("unbroken", "forces.csv")["force_x"][-1], rel=1e-4)
    assert command("run", example, "--set=time.end=2", *options)[0] == 0
    assert command("run", example, "--resume", *options)[0] == 0
    assert_same_run("channel.out", "unbroken")
    assert command("report", "channel.out")[0] == 0


@extra
def test_a_channel_is_driven_from_rest_with_local_steps():
    case = graded_case(
        [4, 32], source={"bulk_velocity": [-0.3, 0]}, time=LOCAL, output={"integrals": {"flow": "rho*u"}}
    )
    case["mesh"]["box"] |= {"periodic": ["x"], "map": ["x", case["mesh"]["box"]["map"][1]]}
    case["boundary"] = {name: table for name, table in case["boundary"].items() if name[0] == "y"}
    simulation = Simulation(case)
    assert "levels" in str(simulation)
    simulation.advance(0.6)
    assert simulation.monitor()["flow"] == pytest.approx(-0.3, rel=1e-4)


def test_a_bulk_velocity_needs_a_periodic_direction(nothing_compiles):
    with pytest.raises(InputError, match=r"bulk_velocity = \[0, 1\] is along \(0, 1\), where the mesh is not periodic"):
        Simulation(channel(source={"bulk_velocity": [0, 1]}))


@long
@pytest.mark.parametrize("schedule", ["cpu", pytest.param("gpu", marks=extra)])
def test_integrals_obey_the_divergence_theorem(schedule):
    sides = ("xmin", "xmax", "ymin", "ymax")
    integrals = {
        "own_mass": "rho",
        "moment": "x*t",
        "divergence": "du_dx + dv_dy",
        "slopes": "dp_dx + 2*drho_dy + 3*dT_dx",
    }
    for name in sides:
        integrals[f"out_{name}"] = {"expression": "u*nx + v*ny", "boundary": name}
        integrals[f"edge_{name}"] = {"expression": "p*nx + 2*rho*ny + 3*T*nx", "boundary": name}
    integrals["shear"] = {"expression": "du_dy", "boundary": "ymax"}
    initial = {"density": "1 + 0.2*x*y", "velocity": ["0.3*x*x + 0.2*y", "0.1*y"], "temperature": "1 + 0.1*x"}
    case = shuffled_case([6, 6], initial=initial, output={"integrals": integrals}, time={"start": 0.5})
    simulation = Simulation(merged(case, boundary={name: {"type": "farfield"} for name in sides}), schedule=schedule)
    row = simulation.monitor()
    assert list(row)[-len(integrals) :] == list(integrals)
    assert row["own_mass"] == pytest.approx(row["mass"], rel=1e-14)
    assert row["moment"] == pytest.approx(0.5 * np.vdot(simulation.weights, simulation.coordinates[0]), rel=1e-13)
    assert row["divergence"] == pytest.approx(sum(row[f"out_{name}"] for name in sides), rel=1e-5)
    assert row["slopes"] == pytest.approx(sum(row[f"edge_{name}"] for name in sides), rel=1e-5)
    assert row["shear"] == pytest.approx(0.2 * simulation._discrete.surfaces["ymax"].total_area, rel=1e-3)


@pytest.mark.parametrize(
    ("integrals", "message"),
    [
        ({"mass": "rho"}, "one of the output's own columns"),
        ({"=1+1": "rho"}, "needs a name"),
        ({"a": "nx"}, "unknown name 'nx'"),
        ({"a": {"expression": "p", "boundary": "ymn"}}, "Did you mean 'ymin'"),
        ({"a": {"boundary": "ymin"}}, "expression is required"),
    ],
)
def test_a_bad_integral_is_refused(nothing_compiles, integrals, message):
    with pytest.raises(InputError, match=message):
        Simulation(channel(output={"integrals": integrals}))


@long
@pytest.mark.parametrize(
    ("tables", "blame"),
    [
        ({"source": {"energy": -30}}, r"\[source\] takes heat"),
        ({"source": {"density": -30}}, r"\[source\] takes mass"),
        (
            {"boundary": {"ymin": {"type": "wall", "temperature": "1 - 30*t"}}},
            "temperature.*must be positive|boundary.ymin",
        ),
        ({"boundary": {"ymin": {"type": "wall", "heat_entropy_flow": 3e3}}}, r"\[boundary.ymin\]"),
    ],
)
def test_a_failure_is_blamed_on_its_cause(tables, blame):
    simulation = Simulation(channel(**tables))
    with pytest.raises(RunError, match=blame) as caught:
        simulation.advance(5)
    assert "under-resolved" not in str(caught.value)
