import json
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy

from escodegen import InputError, Simulation, expressions
from escodegen.compiler.derivatives import change_of
from escodegen.physics import user
from escodegen.physics.algebra import written_out
from escodegen.physics.numerical import _FUNCTIONS
from tests.cases import LOCAL, box_case, differences, extra, graded_case, long, roughened, save, shuffled_case
from tests.simulation.test_mpi import finish, launch

OPEN = {
    "far field and outflows": {
        "xmin": {"type": "farfield", "velocity": [0.3, 0.1]},
        "xmax": {"type": "outflow"},
        "ymin": {"type": "outflow", "reflecting": False},
        "ymax": {"type": "inflow", "density": 1.1, "velocity": [0, -0.3]},
    },
    "inlets": {
        "xmin": {"type": "inflow", "velocity": [0.3, 0.1]},
        "xmax": {"type": "inflow", "total_pressure": 1.3, "total_temperature": 1.1},
        "ymin": {"type": "inflow", "mass_flow": 0.2},
        "ymax": {"type": "inflow", "mass_flow": 0.2, "total_temperature": 1.1},
    },
    "heated walls": {
        "xmin": {"type": "wall", "temperature": 1.2},
        "xmax": {"type": "wall", "heat_flux": 0.1},
        "ymin": {"type": "wall", "heat_flux": 0.1, "method": "conservative"},
        "ymax": {"type": "wall", "temperature": 0.9},
    },
}


def disagreement(simulation, step=1e-7):
    state, direction = simulation.state, np.random.default_rng(2).normal(size=simulation.state.shape)
    tangent, sides = simulation.tangent(direction), []
    assert np.array_equal(simulation.state, state)
    for sign in (1, -1):
        simulation.state = state + sign * step * direction
        sides.append(simulation.residual())
    return np.abs((sides[0] - sides[1]) / (2 * step) - tangent).max() / np.abs(tangent).max()


def test_the_tangent_is_the_derivative_of_the_residual():
    assert disagreement(roughened(shuffled_case([3, 3], scheme={"ldg_bias": 0.5}))) < 1e-6


@long
@pytest.mark.parametrize("boundaries", OPEN)
def test_it_is_so_at_every_kind_of_boundary(boundaries):
    assert disagreement(roughened(shuffled_case([3, 3], boundary=OPEN[boundaries]))) < 1e-6


@long
@pytest.mark.parametrize(
    ("tables", "schedule"),
    [
        pytest.param(
            {"scheme": {"flux": "chandrashekar", "dissipation": "lax-friedrichs"}, "gas": {"viscosity": "0.02*T^0.7"}},
            None,
            marks=extra,
        ),
        pytest.param(
            {"scheme": {"flux": "ranocha", "shock_capturing": True}, "gas": {"viscosity": 0}}, None, marks=extra
        ),
        pytest.param(
            {"scheme": differences(4), "source": {"force": ["-u*hypot(u, v)", "x*rho"]}, "sponge": {"strength": 1}},
            None,
            marks=extra,
        ),
        ({}, "gpu"),
    ],
)
def test_it_is_so_with_every_option(tables, schedule):
    assert disagreement(roughened(shuffled_case([3, 3], "xy", **tables), schedule=schedule)) < 1e-6


@long
def test_it_is_so_in_three_dimensions():
    assert disagreement(roughened(shuffled_case([2, 2, 2], "xyz"))) < 1e-6


@long
def test_it_takes_the_data_of_the_present_time():
    walls = {"xmin": {"type": "wall", "temperature": "1 + 1000*t"}}
    simulation = roughened(shuffled_case([3, 3], boundary=walls))
    simulation.step(1e-4)
    assert disagreement(simulation) < 1e-6


SAVE_TANGENT = """
import numpy as np, escodegen
simulation = escodegen.Simulation("case.toml")
simulation.state = np.load("state.npy")[:, (own := simulation.elements)]
np.savez(f"part_{own[0]}", own=own, tangent=simulation.tangent(np.load("direction.npy")[:, own]))
"""


@long
def test_two_ranks_have_the_same_tangent():
    simulation = roughened(save(shuffled_case([4, 3], "y")))
    np.save("state", simulation.state)
    np.save("direction", direction := np.random.default_rng(0).normal(size=simulation.state.shape))
    assert finish(launch(2, program=[sys.executable, "-c", SAVE_TANGENT])) == (0, "")
    expected, joined = simulation.tangent(direction), np.zeros_like(direction)
    for part in map(np.load, Path().glob("part_*.npz")):
        assert len(part["own"]) < 12
        joined[:, part["own"]] = part["tangent"]
    assert np.abs(joined - expected).max() < 1e-12 * np.abs(expected).max()


@long
def test_local_steps_do_not_change_it():
    plain, local = (roughened(graded_case([40, 40], time=time)) for time in ({}, LOCAL))
    assert len(local._solver.levels) > 1
    direction = np.random.default_rng(0).normal(size=plain.state.shape)
    expected = plain.tangent(direction)
    assert np.abs(local.tangent(direction) - expected).max() < 1e-13 * np.abs(expected).max()


@pytest.mark.parametrize("roughness", [0, 1e-13, 1e-8, 1e-4])
def test_it_keeps_its_accuracy_between_nearly_equal_states(roughness):
    """The inviscid residual is homogeneous in the state, and a constant viscosity's does not change with its scale."""
    simulations = [Simulation(box_case([3, 3], "xy", 0.03, gas={"viscosity": mu})) for mu in (0.02, 0.04)]
    state = simulations[0].state + [[[[0]]], [[[0.3]]], [[[0.2]]], [[[0]]]]
    state *= 1 + roughness * np.random.default_rng(0).normal(size=state.shape)
    for simulation in simulations:
        simulation.state = state
    inviscid = 2 * simulations[0].residual() - simulations[1].residual()
    assert np.abs(simulations[0].tangent(state) - inviscid).max() < 2e-12
    assert disagreement(simulations[0], 1e-6) < 1e-8


def test_the_sparse_jacobian_is_the_tangent():
    simulation = roughened(shuffled_case([4, 3]))
    generator, shape = np.random.default_rng(0), simulation.state.shape
    direction = generator.normal(size=shape) + 1j * generator.normal(size=shape)
    expected = simulation.tangent(direction).ravel()
    assert np.abs(simulation.jacobian() @ direction.ravel() - expected).max() < 1e-13 * np.abs(expected).max()
    with pytest.raises(InputError, match="a direction has the shape"):
        simulation.tangent(direction[0])


@pytest.mark.parametrize("name", expressions.FUNCTIONS)
def test_every_function_of_a_case_has_its_derivative(name):
    arguments = ["1.2 + x^2" if name == "acosh" else "x^2 + 0.1", "0.2 + x/3", "2*x"][: expressions.FUNCTIONS[name][0]]
    tree, x = expressions.parse(f"{name}({', '.join(arguments)})", "x", {}), sympy.Symbol("x")
    change = change_of(written_out(user.formula(tree, {"x": x})), lambda atom: sympy.Integer(int(atom == x)))
    points = np.array([0.3, 0.7])
    slopes = sympy.lambdify(x, change, [{**_FUNCTIONS, "reciprocal": np.reciprocal}, "numpy"])(points)
    above, below = (expressions.evaluate(tree, {"x": points + step}) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(slopes, (above - below) / 2e-6, atol=1e-8)


@long
def test_generate_writes_the_tangents(command):
    assert command("generate", "--order", 3, "--dim", 2, "--boundary", "sat", "--tangent", "--output", "k")[0] == 0
    kernels = {item["name"]: item for item in json.loads(Path("k/manifest.json").read_text())["kernels"]}
    for name in ("boundary_state", "residual", "boundary_flux", "update"):
        plain, tangent = ({item["name"] for item in kernels[key]["arguments"]} for key in (name, f"{name}_tangent"))
        assert plain < tangent
        assert f" {name}_tangent(" in Path("k", kernels[f"{name}_tangent"]["file"]).read_text()
