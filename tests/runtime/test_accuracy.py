import numpy as np
import pytest
import sympy

from escodegen import Simulation
from tests.cases import box_case, differences, extra, long, primitive, rates


def manufactured():
    """An unsteady solution's initial state and source, as a case's tables, and its conserved variables."""
    x, y, t = sympy.symbols("x y t")
    first, second = 2 * sympy.pi * (x - t), 2 * sympy.pi * (y + t)
    rho, T = 1 + sympy.sin(first) * sympy.cos(second) / 10, 1 + sympy.cos(first + second) / 10
    u = sympy.Matrix([0.5 + sympy.sin(second) / 5, 0.3 + sympy.cos(first) / 5 + sympy.sin(second) / 10])
    mu, gradient = 0.01, u.jacobian([x, y])
    stress = mu * (gradient + gradient.T - 2 * gradient.trace() / 3 * sympy.eye(2)) - rho * T * sympy.eye(2)
    q = sympy.Matrix([rho, *(rho * u), rho * (2.5 * T + u.dot(u) / 2)])
    source = q.diff(t)
    for i, axis in enumerate((x, y)):
        work = u.dot(stress[:, i]) + mu * 3.5 / 0.72 * T.diff(axis)
        source += (q * u[i] - sympy.Matrix([0, *stress[:, i], work])).diff(axis)
    tables = {
        "gas": {"viscosity": mu},
        "initial": {"density": str(rho), "velocity": list(map(str, u)), "temperature": str(T)},
        "source": {"density": str(source[0]), "momentum": list(map(str, source[1:3])), "energy": str(source[3])},
    }
    return tables, sympy.lambdify((x, y, t), list(q))


@long
@pytest.mark.parametrize("order", [2, 3])
def test_design_order_on_a_manufactured_solution_on_a_curved_mesh(order):
    tables, exact = manufactured()
    errors = []
    for cells in (8, 16):
        simulation = Simulation(box_case([cells, cells], "xy", 0.03, scheme={"order": order}, **tables))
        simulation.advance(0.25)
        squares = (simulation.state - exact(*simulation.coordinates, 0.25)) ** 2
        errors.append(np.sqrt((simulation.weights * squares).sum(axis=(1, 2, 3))))
    # Nothing diffuses the density, so it and the energy have the p + 1/2 that DG guarantees for transport.
    assert np.all(rates(errors)[-1] > order + np.array([0.5, 0.8, 0.8, 0.5])), rates(errors)


@long
@pytest.mark.parametrize(
    ("order", "meshes"),
    [
        pytest.param(2, (16, 32), marks=extra),
        (3, (16, 32)),
        pytest.param(1, (64, 128), marks=extra),
        pytest.param(4, (8, 16), marks=extra),
    ],
)
def test_slip_and_heat_entropy_flow_converge_on_a_smooth_wall(order, meshes):
    wall = {"type": "wall", "heat_entropy_flow": 0.02}
    initial = {"velocity": ["0.3*sin(pi*y)", 0], "temperature": "exp(0.02*y*(1 - y))", "pressure": 1}
    slips, flows = [], []
    for cells in meshes:
        tables = {"scheme": {"order": order}, "initial": initial, "boundary": {"ymin": wall, "ymax": wall}}
        simulation = Simulation(box_case([1, cells], "x", upper=[10, 1], **tables))
        simulation.advance(0.5)
        surface = simulation.surface("ymin")
        slips.append(np.abs(surface["slip"][0]).max())
        flows.append(np.abs(surface["heat_entropy_flow"] - 0.02).max())
    assert rates(slips)[-1] > order + 0.8
    assert rates(flows)[-1] > order - 0.2


@long
@pytest.mark.parametrize("order", [2, 3])
def test_couette_flow_and_its_wall_loads_converge_at_design_order(order):
    # Walls at different temperatures, so that the entropy variables are far from polynomials.
    mu, speed, hot = 0.1, 1.0, 1.5
    heating = 0.72 * speed**2 / 7
    walls = {
        "ymin": {"type": "wall", "temperature": 1},
        "ymax": {"type": "wall", "temperature": hot, "velocity": [speed, 0]},
    }
    initial = {"velocity": [f"{speed}*y", 0], "temperature": f"1 + {hot - 1}*y + {heating}*y*(1 - y)", "pressure": 1}
    errors = []
    for cells in (4, 8):
        tables = {"scheme": {"order": order}, "gas": {"viscosity": mu}, "initial": initial, "boundary": walls}
        simulation = Simulation(box_case([1, cells], "x", upper=[10, 1], **tables))
        simulation.advance(5.0)
        y, (_, velocity, temperature) = simulation.coordinates[1], primitive(simulation.state)
        squares = (velocity[0] - speed * y) ** 2 + (temperature - 1 - (hot - 1) * y - heating * y * (1 - y)) ** 2
        wall = simulation.surface("ymin")
        shear, heat = wall["friction"][0] - mu * speed, wall["heat_flux"] + mu * 3.5 / 0.72 * (hot - 1 + heating)
        errors.append([np.sqrt((simulation.weights * squares).sum()), np.abs(shear).max(), np.abs(heat).max()])
    assert np.all(rates(errors)[-1] > order + 0.7), (errors, rates(errors))


@long
@pytest.mark.parametrize(("interior", "order"), [(2, 2), (4, 3), (6, 4)])
def test_finite_differences_have_their_global_order_on_curved_blocks(interior, order):
    initial = {"density": "1 + 0.2*sin(2*pi*(x + y))", "velocity": [0.7, 0.3], "pressure": 1}
    errors = []
    for blocks in (8, 16) if interior == 2 else (4, 8):
        tables = {"scheme": differences(interior), "gas": {"viscosity": 1e-12}, "initial": initial}
        simulation = Simulation(box_case([blocks] * 2, "xy", 0.03, **tables))
        simulation.advance(0.25)
        exact = 1 + 0.2 * np.sin(2 * np.pi * (simulation.coordinates.sum(axis=0) - 0.25))
        errors.append(np.sqrt((simulation.weights * (simulation.state[0] - exact) ** 2).sum()))
    assert rates(errors)[0] > order - 0.2, errors
