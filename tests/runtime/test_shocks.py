import numpy as np
import pytest
from scipy.optimize import brentq

from escodegen import RunError, Simulation
from escodegen.studies.balance import imbalance
from tests.cases import advance, entropy_terms, long, rates, roughened, shuffled_case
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


def test_sods_tube_has_little_overshoot():
    simulation = Simulation(ROOT / "examples/sod.toml")
    advance(simulation, 0.2)
    x, density = simulation.coordinates[0], simulation.state[0]
    # The density falls with x, so its values two cells to either side bound a smeared solution.
    over, under = (density / sod_density(x - 0.02)).max() - 1, 1 - (density / sod_density(x + 0.02)).min()
    error = np.average(np.abs(density - sod_density(x)), weights=simulation.weights)
    assert max(over, under) < 0.02
    assert error < 3e-3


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
        advance(Simulation(ROOT / "examples/blast.toml", overrides=["scheme.shock_capturing=false"]), 4)


def test_a_step_that_fails_is_retried_smaller():
    simulation = Simulation(ROOT / "examples/blast.toml", overrides=["time.dt=1"])
    simulation.step()
    assert 0 < simulation.time < 0.1
    assert simulation.evaluations > 5


@pytest.mark.parametrize(
    ("counts", "scheme"), [([1, 1], {}), ([5, 4], {}), pytest.param([3, 2, 2], {"order": 2}, marks=long)], ids=str
)
def test_the_blend_conserves_and_only_removes_entropy(counts, scheme):
    axes, gas = "xyz"[: len(counts)], {"viscosity": 0.02 * (len(counts) == 2)}
    simulation = roughened(shuffled_case(counts, axes, gas=gas, scheme={**scheme, **CAPTURING}))
    row, changes = simulation.monitor(), (simulation.weights * simulation.residual()).reshape(len(counts) + 2, -1)
    assert row["numerical_dissipation"] > 0
    assert imbalance(row) < 1e-12
    assert entropy_terms(simulation).sum() == pytest.approx(row["entropy_rate"], rel=1e-12)
    assert np.all(np.abs(changes.sum(axis=1)) < 1e-13 * np.abs(changes).sum(axis=1))


def test_the_smooth_vortex_keeps_its_order():
    errors = []
    for cells in (96, 192):
        overrides = [f"mesh.box.cells=[{cells}, {cells}]", "scheme.order=3", "scheme.shock_capturing=true"]
        simulation = Simulation(ROOT / "examples/vortex.toml", overrides=overrides)
        start = simulation.state[0].reshape(cells, cells, 4, 4)
        advance(simulation, 20 / 48)
        difference = simulation.state[0] - np.roll(start, cells // 48, axis=1).reshape(-1, 4, 4)
        errors.append(np.sqrt((simulation.weights * difference**2).sum()))
    assert rates(errors)[0] > 3.5
