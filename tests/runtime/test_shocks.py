from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from escodegen.examples import square_mesh
from scipy.optimize import brentq

from escodegen import RunError, Simulation
from escodegen.output import vtu
from escodegen.studies.balance import imbalance
from tests.cases import box_case, entropy_terms, extra, long, merged, rates, roughened, rows, shuffled_case
from tests.conftest import ROOT

CAPTURING = {"shock_capturing": True}


def sod_density(x, t=0.2, gamma=1.4):
    """The exact solution: a rarefaction, a contact and a shock."""
    sound, ratio = np.sqrt(gamma), (gamma - 1) / (gamma + 1)

    def behind_fan(p):
        return 2 * sound / (gamma - 1) * (1 - p ** ((gamma - 1) / (2 * gamma)))

    pressure = brentq(lambda p: behind_fan(p) - (p - 0.1) * np.sqrt((1 - ratio) / 0.125 / (p + 0.1 * ratio)), 0.1, 1)
    shocked, contact = 0.125 * (pressure + 0.1 * ratio) / (ratio * pressure + 0.1), behind_fan(pressure)
    speed = (x - 0.5) / t
    fan = np.clip(1 - ratio * (1 + speed / sound), 0, 1) ** (2 / (gamma - 1))
    regions = [speed < contact, speed < contact * shocked / (shocked - 0.125)]
    return np.select(regions, [np.maximum(fan, pressure ** (1 / gamma)), shocked], 0.125)


@long
def test_sods_tube_has_little_overshoot():
    simulation = Simulation(ROOT / "examples/sod.toml")
    simulation.advance(0.2)
    x, density = simulation.coordinates[0], simulation.state[0]
    # The density falls with x, so its values two cells to either side bound a smeared solution.
    over, under = (density / sod_density(x - 0.02)).max() - 1, 1 - (density / sod_density(x + 0.02)).min()
    error = np.average(np.abs(density - sod_density(x)), weights=simulation.weights)
    assert max(over, under) < 0.02
    assert error < 3e-3


@long
def test_a_blast_needs_shock_capturing_and_keeps_its_mass_and_energy():
    simulation = Simulation(ROOT / "examples/blast.toml")
    first = simulation.monitor()
    while simulation.time < 4:
        simulation.step()
        row = simulation.monitor()
        assert min(row["min_density"], row["min_temperature"], row["numerical_dissipation"]) > 0
        assert row["entropy_rate"] < 0
    for name in ("mass", "energy"):
        assert row[name] == pytest.approx(first[name], rel=1e-13)
    with pytest.raises(RunError, match="set scheme.shock_capturing = true"):
        Simulation(ROOT / "examples/blast.toml", overrides=["scheme.shock_capturing=false"]).advance(4)


@long
def test_a_step_that_fails_is_retried_smaller():
    simulation = Simulation(ROOT / "examples/blast.toml", overrides=["time.dt=1"])
    simulation.step()
    assert 0 < simulation.time < 0.1
    assert simulation.evaluations > 5


@long
@pytest.mark.parametrize(
    ("counts", "scheme"),
    [pytest.param([1, 1], {}, marks=extra), ([5, 4], {}), pytest.param([3, 2, 2], {"order": 2}, marks=extra)],
    ids=str,
)
def test_the_blend_conserves_and_only_removes_entropy(counts, scheme):
    axes, gas = "xyz"[: len(counts)], {"viscosity": 0.02 * (len(counts) == 2)}
    simulation = roughened(shuffled_case(counts, axes, gas=gas, scheme={**scheme, **CAPTURING}))
    row, changes = simulation.monitor(), (simulation.weights * simulation.residual()).reshape(len(counts) + 2, -1)
    assert row["numerical_dissipation"] > 0
    assert imbalance(row) < 1e-12
    assert entropy_terms(simulation).sum() == pytest.approx(row["entropy_rate"], rel=1e-12)
    assert np.all(np.abs(changes.sum(axis=1)) < 1e-13 * np.abs(changes).sum(axis=1))


def vortex_error(cells, capturing):
    overrides = [f"mesh.box.cells=[{cells}, {cells}]", "scheme.order=3", f"scheme.shock_capturing={capturing}"]
    simulation = Simulation(ROOT / "examples/vortex.toml", overrides=overrides)
    start = simulation.state[0].reshape(cells, cells, 4, 4)
    simulation.advance(20 / 48)
    difference = simulation.state[0] - np.roll(start, cells // 48, axis=1).reshape(-1, 4, 4)
    return np.sqrt((simulation.weights * difference**2).sum())


@extra
def test_the_smooth_vortex_is_left_alone():
    assert vortex_error(48, "true") == pytest.approx(vortex_error(48, "false"), rel=1e-6)
    assert rates([vortex_error(cells, "true") for cells in (96, 192)])[0] > 3.5


@long
def test_beckers_viscous_shock_converges_at_the_design_order():
    """With Pr = 3/4 the total enthalpy is uniform, and for a density ratio of 2 the profile is explicit."""
    speed = "(1 - 1/(1 + sqrt(1 + 2*exp(-(x - 0.2*t)/width))))"
    exact = {"density": f"1/{speed}", "velocity": [f"{speed} + 0.2", 0], "temperature": f"1.5 - {speed}^2/2"}
    errors = []
    for cells in (24, 48):
        case = {
            "constants": {"width": "8*1.4/(3*2.4) * 0.01"},
            "mesh": {"box": {"lower": [-0.9, 0], "upper": [0.6, 1], "cells": [2 * cells, 1], "periodic": ["y"]}},
            "gas": {"viscosity": 0.01, "prandtl": 0.75, "gas_constant": "0.4/1.4"},
            "scheme": CAPTURING,
            "initial": exact,
            "boundary": {name: {"type": "farfield", **exact} for name in ("xmin", "xmax")},
            "time": {"end": 1},
        }
        simulation, final = Simulation(case), Simulation(merged(case, time={"start": 0.05}))
        simulation.advance(0.05)
        errors.append(np.sqrt((simulation.weights * (simulation.state - final.state) ** 2).sum()))
    assert rates(errors)[0] > 3.5


@long
@pytest.mark.parametrize("layer", [{"density": "where(x < 0.5, 1, 2)"}, {"velocity": [0, "0.5*(x > 0.5)"]}], ids=str)
def test_a_flagged_element_keeps_contacts_and_shear_layers(layer):
    """A jump in pressure along the layer flags the element, which is so long that the jump itself moves nothing."""
    initial = {"density": 1, "pressure": "where(y < 5e8, 1, 2)", **layer}
    case = box_case([1, 1], "xy", upper=[1, 1e9], gas={"viscosity": 0}, scheme=CAPTURING, initial=initial)
    simulation = Simulation(merged(case, time={"end": 0}))
    simulation.run()
    assert vtu.read(Path("case.out/fields/fields_000000000.vtu"))["blending"].min() > 0.4
    assert np.abs(simulation.residual()).max() < 1e-7


@extra
def test_a_mach_2000_jet_stays_positive():
    """Zhang and Shu's (2010)."""
    jet = {"density": "where(abs(y) < 0.05, 5, 0.5)", "velocity": ["800*(abs(y) < 0.05)", 0], "pressure": 0.4127}
    case = {
        "mesh": {"box": {"lower": [0, -0.25], "upper": [1, 0.25], "cells": [48, 24], "periodic": ["y"]}},
        "gas": {"gamma": "5/3"},
        "freestream": {"density": 0.5, "pressure": 0.4127},
        "scheme": CAPTURING,
        "boundary": {"xmin": {"type": "farfield", **jet}, "xmax": {"type": "farfield"}},
        "time": {"end": 1e-3},
    }
    simulation = Simulation(case)
    simulation.advance(1e-3)
    row, is_moving = simulation.monitor(), simulation.state[1] > 10
    assert min(row["min_density"], row["min_temperature"]) > 0
    # The balance of momentum moves its head at 800/(1 + √0.1) = 608, and the bow shock runs a little ahead.
    assert 0.6 < simulation.coordinates[0][is_moving].max() < 0.85


@extra
def test_positivity_alone_carries_the_supersonic_start_on_an_o_grid():
    square_mesh.build(replace(square_mesh.GRIDS["supersonic"], layers=0, is_cartesian=False), Path("ring.msh"))
    case, overrides = ROOT / "examples/square_supersonic.toml", ["mesh.periodic=", "time.stepping="]
    overrides.append(f"mesh.file='{Path('ring.msh').resolve()}'")
    with pytest.raises(RunError, match='shock_capturing = true or "positivity"'):
        Simulation(case, overrides=overrides).advance(2)
    simulation = Simulation(case, overrides=[*overrides, "scheme.shock_capturing=positivity"])
    simulation.advance(2)
    assert imbalance(simulation.monitor()) < 1e-12


@extra
@pytest.mark.parametrize(("mach", "end", "is_still"), [(6, 20, True), (10, 40, True), (20, 20, False)])
def test_a_strong_bow_shock_has_no_carbuncle(mach, end, is_still):
    case = {
        "mesh": {"file": ROOT / "tests/data/flows/blunt6.msh.xz"},
        "freestream": {"mach": mach},
        "scheme": CAPTURING,
        "boundary": {"wall": {"type": "wall"}, "far": {"type": "farfield"}, "out": {"type": "outflow"}},
        "time": {"end": end},
        "output": {"probes": [[-1.0001, 0]]},
    }
    simulation = Simulation(case)
    simulation.run()
    probe = rows("case.out", "probes.csv")
    pitot = (1.2 * mach**2) ** 3.5 * (2.4 / (2.8 * mach**2 - 0.4)) ** 2.5 / (1.4 * mach**2)
    nose = probe["pressure"][probe["time"] > 12]
    assert (nose if is_still else nose.mean()) == pytest.approx(pitot, rel=0.02)
    assert imbalance(simulation.monitor()) < 1e-12
