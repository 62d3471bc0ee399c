"""What must hold for any positive state on any curved mesh, with elements in every orientation."""

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.expressions import evaluate, parse
from escodegen.studies.balance import imbalance, rough_state
from tests import reference
from tests.cases import (
    WALLS,
    box_case,
    differences,
    entropy_terms,
    extra,
    long,
    primitive,
    roughened,
    shuffled_case,
)

COUNTS = [[1, 1], [3, 1], [3, 3], [5, 4], [1, 1, 1], [2, 1, 1], [3, 3, 3]]
MESHES = [pytest.param(counts, {}, id=str(counts)) for counts in COUNTS]
MESHES += [
    pytest.param([3, 2], differences(order), marks=long if order == 4 else extra, id=f"fd{order}")
    for order in (2, 4, 6)
]
MESHES += [pytest.param([2, 1, 1], differences(4), marks=extra, id="fd4 in 3D")]
CONDUCTIVITY = 0.02 * 3.5 / 0.72


def wall_area(simulation, name):
    return simulation._discrete.surfaces[name].weights.sum()


@pytest.mark.parametrize(
    ("counts", "operator"), [*MESHES[: len(COUNTS)], pytest.param([3, 2], differences(4), marks=long)]
)
def test_entropy_balance_without_dissipation_or_penalties(counts, operator):
    walls = {name: {**wall, "penalty": 0} if wall["type"] == "wall" else wall for name, wall in WALLS.items()}
    scheme = {"dissipation": "none", "interface_penalty": 0, "ldg_bias": 0.4, **operator}
    simulation = roughened(shuffled_case(counts, "z"[: len(counts) - 2], scheme=scheme, boundary=walls))
    terms, row = entropy_terms(simulation), simulation.monitor()
    inflow = CONDUCTIVITY * (0.3 * wall_area(simulation, "xmin") - 0.2 * wall_area(simulation, "xmax"))
    assert row["viscous_dissipation"] > 0
    assert abs(terms.sum() + row["viscous_dissipation"] - inflow) < 1e-12 * row["viscous_dissipation"]
    assert row["numerical_dissipation"] == 0


@pytest.mark.parametrize(("counts", "operator"), MESHES)
def test_dissipation_and_penalties_only_remove_entropy_and_mass_is_kept(counts, operator):
    simulation = roughened(shuffled_case(counts, "z"[: len(counts) - 2], scheme=operator))
    row, mass = simulation.monitor(), simulation.weights * simulation.residual()[0]
    assert row["numerical_dissipation"] > 0
    assert imbalance(row) < 1e-12
    assert entropy_terms(simulation).sum() == pytest.approx(row["entropy_rate"], rel=1e-12)
    assert abs(mass.sum()) < 1e-13 * np.abs(mass).sum()


@pytest.mark.parametrize(("counts", "operator"), MESHES)
def test_a_periodic_mesh_keeps_a_uniform_flow_and_conserves_everything(counts, operator):
    axes, stream = "xyz"[: len(counts)], {"velocity": [0.3, -0.2, 0.5][: len(counts)]}
    simulation = Simulation(shuffled_case(counts, axes, freestream=stream, scheme=operator))
    still = np.abs(simulation.residual()).max()
    simulation.state = rough_state(simulation.state.shape)
    residual = simulation.residual()
    assert still < 1e-13 * np.abs(residual).max()
    rates = (simulation.weights * residual).reshape(len(residual), -1)
    assert np.all(np.abs(rates.sum(axis=1)) < 1e-13 * np.abs(rates).sum(axis=1))


EVERY_FUNCTION = (
    "0.02 * T^0.7 + 1e-4 * (sin(T) + cos(T) + tan(T/9) + asin(T/9) + acos(T/9) + atan(T) + sinh(T/9) + cosh(T/9)"
    " + tanh(T) + asinh(T) + acosh(1 + T) + atanh(T/9) + log10(T) + erf(T) + erfc(T/2) + atan2(T, 2) + hypot(T, 2)"
    " + (T/9 - 1)^5 + (T/9 - 1)^-2 + 2^T)"
)


@long
@pytest.mark.parametrize(
    ("flux", "dissipation", "viscosity"),
    [
        pytest.param("chandrashekar", "lax-friedrichs", EVERY_FUNCTION, id="every function", marks=extra),
        pytest.param("ranocha", "characteristic", "sutherland", id="sutherland"),
    ],
)
def test_other_fluxes_and_viscosity_laws_close_the_budget(flux, dissipation, viscosity):
    law = {"reference": 0.02, "temperature": 1, "constant": 0.4} if viscosity == "sutherland" else viscosity
    case = shuffled_case([3, 3], "x", scheme={"flux": flux, "dissipation": dissipation}, gas={"viscosity": law})
    simulation = roughened(case)
    assert imbalance(simulation.monitor()) < 1e-12
    assert simulation.monitor()["numerical_dissipation"] > 0

    # A shear at T = 2 dissipates μ(2) u′²/2 of entropy.
    sheared = Simulation({**case, "boundary": {name: {"type": "wall"} for name in ("ymin", "ymax")}})
    y = sheared.coordinates[1]
    sheared.state = np.array([1 + 0 * y, 0.01 * y, 0 * y, 5 + (0.01 * y) ** 2 / 2])
    expected = 0.02 * 2**1.5 * 1.4 / 2.4 if viscosity == "sutherland" else evaluate(parse(law, "T", {}), {"T": 2.0})
    assert sheared.monitor()["viscous_dissipation"] == pytest.approx(expected * 1e-4 / 2, rel=1e-9)


@pytest.mark.parametrize(
    ("cells", "bend"), [([8, 4], 0.03), pytest.param([4, 4], 0, marks=long), ([3, 2, 2], 0.02)], ids=str
)
def test_the_residual_equals_the_independent_reference(cells, bend):
    walls = dict(WALLS)
    if not bend:
        walls["xmax"] = {**WALLS["xmax"], "velocity": [0, 0.4], "penalty": 2}
        walls["ymax"] = {"type": "wall", "temperature": 1.3, "velocity": [0.2, 0], "penalty": 0.5}
    scheme = {"interface_penalty": 0.7, "ldg_bias": 0.6}
    simulation = roughened(box_case(cells, "z"[: len(cells) - 2], bend, boundary=walls, scheme=scheme))

    def structured(values):
        grid = np.moveaxis(values, 0, -1).reshape(*cells[::-1], *values.shape[2:], -1)
        return np.moveaxis(grid, range(len(cells)), range(len(cells))[::-1])

    expected = reference.residual(
        structured(simulation.coordinates), structured(simulation.state), 0.02, 0.7, 0.6, walls
    )
    assert np.abs(structured(simulation.residual()) - expected).max() < 1e-12 * np.abs(expected).max()


OPEN = {
    "xmin": {"type": "inflow", "density": "1 + 0.1*y", "velocity": ["1 + 0.1*sin(t)", 0], "pressure": 1},
    "xmax": {"type": "outflow", "pressure": 0.9},
    "ymin": {"type": "farfield"},
    "ymax": {"type": "wall", "heat_flux": 0.05},
}


@pytest.mark.parametrize(
    ("counts", "boundaries"), [pytest.param([3, 3], OPEN, marks=extra), ([3, 3], WALLS), ([2, 2, 2], WALLS)]
)
def test_the_boundary_forces_balance_the_momentum(counts, boundaries):
    simulation = roughened(shuffled_case(counts, "z"[: len(counts) - 2], boundary=boundaries))
    rates = (simulation.weights * simulation.residual()).reshape(len(counts) + 2, -1)
    forces = [simulation.forces(name) for name in boundaries]
    for rate, column in zip(rates, ["mass_flow", "force_x", "force_y", "force_z"][: len(counts) + 1], strict=False):
        assert abs(rate.sum() + sum(force[column] for force in forces)) < 1e-13 * np.abs(rate).sum()
    assert imbalance(simulation.monitor()) < 1e-12


@long
def test_a_heat_flux_warms_the_fluid_at_its_rate():
    wall = {"type": "wall", "heat_flux": 0.05, "method": "conservative"}
    simulation = roughened(box_case([3, 3], "x", boundary={"ymin": wall, "ymax": {"type": "slip"}}))
    assert (simulation.weights * simulation.residual()[-1]).sum() == pytest.approx(0.05, abs=1e-12)
    assert simulation.forces("ymin")["heat_flow"] == pytest.approx(0.05)


@long
def test_sources_and_a_sponge_add_their_rates_and_enter_the_budget():
    source = {"density": "0.1*x", "momentum": ["t + y", 0], "energy": 0.3}
    simulation = roughened(box_case([3, 3], "xy", source=source, sponge={"strength": "2*x"}, time={"start": 0.5}))
    x, y = simulation.coordinates
    pull = 2 * x * (np.reshape([1, 0, 0, 2.5], (4, 1, 1, 1)) - simulation.state)
    added = simulation.residual() - roughened(box_case([3, 3], "xy")).residual()
    np.testing.assert_allclose(added, np.array([0.1 * x, 0.5 + y, 0 * x, 0.3 + 0 * x]) + pull, atol=1e-11)
    assert imbalance(simulation.monitor()) < 1e-12


@pytest.mark.parametrize("speed", [pytest.param(0.5, marks=long), 2.0])
def test_an_outflow_sets_its_pressure_only_where_it_is_subsonic(speed):
    boundaries = {"xmin": {"type": "farfield"}, "xmax": {"type": "outflow", "pressure": 0.8}}
    # The inlet's jump leaves a wiggle, which needs some cells to die away.
    simulation = Simulation(box_case([8, 1], "y", freestream={"velocity": [speed, 0]}, boundary=boundaries))
    for _ in range(4000 if speed < 1 else 10):
        simulation.step()
    density, _, temperature = primitive(simulation.state)
    np.testing.assert_allclose((density * temperature)[-1], 0.8 if speed < 1 else 1.0, atol=1e-5)
