"""Inlets and outlets deliver what they are given."""

import numpy as np
import pytest

from escodegen import InputError, Simulation
from escodegen.errors import CaseWarning
from escodegen.studies.balance import imbalance
from tests.cases import FAULTS, LOCAL, box_case, extra, long, merged, primitive, roughened, rows, save
from tests.conftest import ROOT
from tests.simulation.test_interruptions import assert_same_run

PARABOLA = ["6*y*(1 - y)", 0]


def duct(inlet, outlet=None, **tables):
    walls = {name: {"type": "wall", "method": "conservative"} for name in ("ymin", "ymax")}
    ends = {"xmin": {"type": "inflow", **inlet}, "xmax": {"type": "outflow", **(outlet or {})}}
    case = box_case([8, 2], upper=[8, 1], boundary=walls | ends, initial={"velocity": PARABOLA})
    return merged({**case, "gas": {}, "freestream": {"mach": 0.2, "reynolds": 20}}, **tables)


@long
def test_a_duct_gets_its_velocity_and_poiseuilles_pressure_drop():
    simulation = Simulation(duct({"velocity": PARABOLA}, freestream={"mach": 0.05}))
    simulation.advance(14)
    inlet = simulation.surface("xmin")
    y = inlet["points"][1]
    assert np.abs(inlet["slip"][0] - 6 * y * (1 - y)).max() < 0.01
    assert np.abs(inlet["temperature"] - 1).max() < 1e-3
    drop = simulation.forces("xmin")["pressure_force_x"] + simulation.forces("xmax")["pressure_force_x"]
    # The ends carry the same momentum flux, but for the density's 1.7%.
    assert -drop == pytest.approx(12 * 8 / 20, rel=0.02)


@long
@pytest.mark.parametrize("thermal", [{"temperature": 1.1}, pytest.param({"total_temperature": 1.1}, marks=extra)])
def test_a_duct_gets_its_mass_flow(thermal):
    simulation = Simulation(duct({"mass_flow": "0.8 + 0.2*exp(-t)", **thermal}, freestream={"reynolds": 100}))
    simulation.advance(30)
    assert simulation.forces("xmin")["mass_flow"] == pytest.approx(-0.8, rel=0.01)
    assert simulation.forces("xmax")["mass_flow"] == pytest.approx(0.8, rel=0.02)


def reservoir(**inlet):
    ends = {"xmin": {"type": "inflow", "total_pressure": 1, "total_temperature": 1, **inlet}}
    ends["xmax"] = {"type": "outflow", "pressure": 0.95}
    return box_case([6, 1], "y", upper=[2, 0.3], gas={"viscosity": 0}, boundary=ends)


@long
@pytest.mark.parametrize("direction", [pytest.param(None, marks=extra), [1, 1], [1, -2]])
def test_a_reservoir_gives_the_isentropic_mach_number(direction):
    simulation = Simulation(reservoir(direction=direction))
    simulation.advance(120)
    _, velocity, temperature = primitive(simulation.state)
    mach = np.sqrt(5 * (0.95 ** (-2 / 7) - 1))
    np.testing.assert_allclose(np.hypot(*velocity) / np.sqrt(1.4 * temperature), mach, rtol=0.005)
    np.testing.assert_allclose(velocity[1] / velocity[0], direction[1] if direction else 0, atol=1e-3)


@long
def test_a_reservoir_drives_a_slow_viscous_duct():
    stream = 1 / (1.4 * 0.2**2)
    simulation = Simulation(
        duct({"total_pressure": stream + 0.5}, freestream={"reynolds": 2}, initial={"velocity": [0, 0]})
    )
    simulation.advance(12)
    density, _, temperature = primitive(simulation.state)
    first, last = ((density * temperature)[np.isclose(simulation.coordinates[0], x)].mean() for x in (2, 6))
    assert first - last == pytest.approx(0.5 / 2, rel=0.1)
    poiseuille = density.mean() * (first - last) / 4 * 2 / 12
    middle = np.abs(simulation.coordinates[0].mean(axis=(1, 2)) - 4) < 2
    assert np.average(simulation.state[1, middle], weights=simulation.weights[middle]) == pytest.approx(
        poiseuille, rel=0.01
    )


@long
def test_the_nozzle_chokes():
    simulation = Simulation(ROOT / "examples/nozzle.toml")
    simulation.advance(0.03)
    choked = 0.05 * 2e5 * np.sqrt(1.4 / (287 * 300)) * 1.2**-3
    for name, sign in (("xmin", -1), ("xmax", 1)):
        assert sign * simulation.forces(name)["mass_flow"] == pytest.approx(choked, rel=0.01)


@long
def test_a_supersonic_inflow_keeps_the_free_streams_density():
    case = merged(duct({"velocity": [1, 0]}, initial={"velocity": [1, 0], "density": 1.5}), freestream={"mach": 3})
    whole = merged(case, boundary={"xmin": {"type": "inflow", "velocity": [1, 0], "density": 1}})
    np.testing.assert_allclose(Simulation(case).residual(), Simulation(whole).residual(), atol=1e-12)


def tube(outlet, **tables):
    pulse = "1e-4*exp(-60*(x - 1)^2)"
    initial = {"density": f"1 + {pulse}", "pressure": f"1 + 1.4*{pulse}", "velocity": [f"sqrt(1.4)*{pulse} + 0.1", 0]}
    ends = {"xmin": {"type": "farfield"}, "xmax": {"type": "outflow", **outlet}}
    case = box_case([20, 1], "y", upper=[2, 0.5], gas={"viscosity": 0}, boundary=ends, initial=initial)
    return merged(case, freestream={"velocity": [0.1, 0]}, **tables)


def pressure(simulation):
    density, _, temperature = primitive(simulation.state)
    return density * temperature


@long
@pytest.mark.parametrize(("reflecting", "least", "most"), [(True, 0.9, 1.01), (False, 0, 0.03)])
def test_an_outflow_can_let_sound_out(reflecting, least, most):
    simulation = Simulation(tube({"reflecting": reflecting}))
    simulation.advance(1.5)
    assert least < np.abs(pressure(simulation) - 1).max() / 1.4e-4 < most


@long
def test_that_outflow_holds_its_mean_pressure_and_resumes(command):
    case = tube(
        {"reflecting": False, "pressure": 0.98, "averaging_time": 1},
        output={"checkpoint_every": 1, "monitor_every": 0.25, "fields_every": 1},
        time={"end": 2},
    )
    assert command("run", save(case), "--output", "unbroken")[0] == 0
    assert command("run", "case.toml", "--set", "time.end=1")[0] == 0
    assert command("run", "case.toml", "--resume")[0] == 0
    assert_same_run("case.out", "unbroken")
    simulation = Simulation(case)
    simulation.advance(25)
    np.testing.assert_allclose(simulation.surface("xmax")["pressure"], 0.98, atol=1e-5)


@pytest.mark.parametrize(
    "inlet", [{"velocity": PARABOLA}, {"total_pressure": 19, "direction": [1, "y"]}, {"mass_flow": 1, "temperature": 1}]
)
def test_the_entropy_budget_closes(inlet):
    assert imbalance(roughened(duct(inlet, {"reflecting": False})).monitor()) < 1e-12


@long
def test_the_ends_work_with_local_steps():
    case = duct({"mass_flow": 1}, {"reflecting": False}, freestream={"reynolds": 200})
    case["mesh"]["box"] |= {"cells": [24, 6], "map": ["8*(exp(x/2) - 1)/(exp(4) - 1)", "y"]}
    local, shared = Simulation(merged(case, time=LOCAL)), Simulation(case)
    assert "levels" in str(local)
    for simulation in (local, shared):
        simulation.advance(2)
    assert np.abs(local.state - shared.state)[1].max() < 2e-3


@long
def test_an_inflow_that_misses_its_data_says_so(command):
    with pytest.warns(CaseWarning, match="'xmin' misses its velocity by .*total_pressure"):
        Simulation(FAULTS / "no_total_pressure_inlet.toml", overrides=["scheme.order=3"], output="duct").run()
    assert rows("duct", "boundaries.csv")["velocity_error"][-2] > 0.5
    assert "misses its velocity" in command("report", "duct")[1]


@pytest.mark.parametrize(
    ("inlet", "message"),
    [
        (
            {"total_pressure": 19, "velocity": [1, 0]},
            "velocity.*cannot be given together with boundary.xmin.total_pressure",
        ),
        ({"total_pressure": 19, "temperature": 1}, "give total_temperature"),
        ({"total_pressure": 19, "mass_flow": 1}, "cannot be given together"),
        ({"total_pressure": 19, "direction": [-1, 0]}, "must point into the fluid"),
        ({"mass_flow": 1, "direction": [0, 0]}, "must point into the fluid"),
        ({"mass_flow": "y"}, "unknown name 'y'"),
        ({"mass_flow": -1}, "must be non-negative"),
        ({"direction": [1, 0]}, "has no effect"),
    ],
)
def test_an_inlet_that_says_two_things_is_refused(nothing_compiles, inlet, message):
    with pytest.raises(InputError, match=message):
        Simulation(duct(inlet))
