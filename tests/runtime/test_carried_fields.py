"""Fields that a gas carries, each given by one record."""

from types import SimpleNamespace

import numpy as np
import pytest

from escodegen import Simulation, expressions
from escodegen.case.gas.schema import GasSchema
from escodegen.physics.carried import Carried
from escodegen.studies.balance import imbalance, rough_state
from tests.cases import box_case, extra, long, merged, shuffled_case

pytestmark = long


def tree(text):
    return expressions.parse(text, ["mu", "rho", "nu", "k", "height", "du_dy", "dnu_dx"], {})


EDDY = Carried("nu", tree("mu + rho*nu^2"), tree("rho*nu*du_dy^2 - rho*(nu/height)^2 + dnu_dx^2"), tree("rho*nu^2"))
SECOND = Carried("k", tree("2*mu + nu^2"), tree("-k*nu"), tree("0.01*k^2"), 0.5)


def carrying(*records):
    schema = GasSchema(carried=records, nodal_arrays={"height": lambda nodes: 1 + nodes.points[1]})
    return SimpleNamespace(schema=schema, admit=lambda case, flow, ranks: (flow, []), doubts=lambda verdicts: [])


@extra
@pytest.mark.parametrize("schedule", ["cpu", "gpu"])
def test_two_records_and_a_tracer_stack_and_close_the_budget(schedule):
    case = shuffled_case([3, 3], tracers={"dye": {}}, boundary={"ymax": {"type": "wall", "nu": 0, "k": 0.1}})
    simulation = Simulation(case, physics=carrying(EDDY, SECOND), schedule=schedule)
    gas, generator = rough_state((4, *simulation.state.shape[1:])), np.random.default_rng(1)
    simulation.state = state = np.array([*gas, *(gas[0] * 0.3 * generator.random((3, *gas[0].shape)))])
    row = simulation.monitor()
    assert imbalance(row) < 1e-13
    assert min(row["viscous_dissipation"], row["numerical_dissipation"]) > 0

    direction, sides = generator.normal(size=state.shape), []
    tangent = simulation.tangent(direction)
    for sign in (1, -1):
        simulation.state = state + sign * 1e-7 * direction
        sides.append(simulation.residual())
    assert np.abs((sides[0] - sides[1]) / 2e-7 - tangent).max() < 1e-6 * np.abs(tangent).max()


def test_a_uniform_eddy_viscosity_acts_as_that_much_more_viscosity():
    uniform = Carried("nu", tree("mu"), eddy_viscosity=tree("nu"), eddy_prandtl=0.5)
    case = box_case([3, 3], "xy", 0.03, time={"cfl": 1})
    eddies = Simulation(case, physics=carrying(uniform))
    thicker = Simulation(merged(case, gas={"viscosity": 0.32, "prandtl": 0.32 / (0.02 / 0.72 + 0.3 / 0.5)}))
    thicker.state = gas = rough_state(thicker.state.shape)
    eddies.state = np.array([*gas, 0.3 * gas[0]])
    expected = thicker.residual()
    np.testing.assert_allclose(eddies.residual()[:4], expected, rtol=0, atol=1e-12 * np.abs(expected).max())
    assert eddies.monitor()["dt"] == pytest.approx(thicker.monitor()["dt"], rel=1e-12)


@pytest.mark.parametrize("timed", [pytest.param(0, marks=extra), "t"])
def test_a_source_reads_a_nodal_array_and_the_derivatives(timed):
    initial = {"velocity": ["0.3*y", 0], "nu": 0.2}
    case = box_case([3, 3], "x", initial=initial, source={"energy": timed, "force": [0, "0*height"]})
    walls = {"ymin": {"type": "wall"}, "ymax": {"type": "wall", "velocity": [0.3, 0], "method": "conservative"}}
    simulation = Simulation(merged(case, boundary=walls), physics=carrying(EDDY))
    expected = 0.2 * 0.3**2 - (0.2 / (1 + simulation.coordinates[1])) ** 2
    np.testing.assert_allclose(simulation.residual()[4], expected, rtol=0, atol=1e-12)
