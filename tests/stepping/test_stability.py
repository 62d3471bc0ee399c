import numpy as np
import pytest

from escodegen import RunError, Simulation
from escodegen.compiler import Model
from escodegen.runtime.problem import Problem
from escodegen.sbp import lobatto
from escodegen.stepping.runge_kutta import amplification
from escodegen.stepping.stability import step_factors
from tests.cases import box_case, extra, merged, tiered


def survives(case, factor=1.0, steps=150):
    """Whether noise on a gas at rest has stayed small. The steps are never shortened."""
    simulation = Simulation(merged(case, time={"cfl": 1}))
    rest = simulation.state
    simulation.state = rest + 1e-6 * np.random.default_rng(0).normal(size=rest.shape)
    dt = factor * simulation._stepper.stable_dt
    try:
        for _ in range(steps):
            simulation.step(dt)
    except RunError:
        return False
    return np.abs(simulation.state - rest).max() < 2e-5


def walled(cells, order, viscosity, penalty=1.0, bend=0.03, **scheme):
    walls = {"ymin": {"type": "wall", "penalty": penalty}, "ymax": {"type": "wall", "penalty": penalty}}
    periodic = "xz"[: len(cells) - 1]
    return box_case(
        cells, periodic, bend, gas={"viscosity": viscosity}, scheme={"order": order, **scheme}, boundary=walls
    )


@pytest.mark.parametrize("order", tiered(range(1, 9), [2, 3], [1, *range(4, 9)]))
def test_the_cautious_step_is_stable_from_euler_to_reynolds_one(order):
    # The viscous kernels at Re 1e12 are Euler's to round-off, and save compiling a second set.
    for viscosity in (0 if order == 3 else 1e-12, 1e-3, 1e-2, 0.1, 1):
        assert survives(walled([4, 4], order, viscosity, bend=0)), viscosity
        assert survives(walled([3, 4], order, viscosity)), viscosity


@pytest.mark.parametrize("viscosity", [1e-12, 0.01, 1])
def test_the_cautious_step_is_stable_in_three_dimensions(viscosity):
    assert survives(walled([2, 2, 2], 3, viscosity, bend=0))


@extra
def test_the_cautious_step_is_stable_for_sound_at_a_high_order_in_three_dimensions():
    assert survives(box_case([2, 2, 2], "xyz", gas={"viscosity": 0}, scheme={"order": 7}))


@pytest.mark.parametrize(("order", "sign"), [(4, -1), (7, 1), (8, -1)])
def test_the_convective_factor_holds_every_eigenvalue_of_acoustics_on_a_square(order, sign):
    """Each neighbour has `sign` times this element's solution."""
    operator = lobatto(order)
    jump = np.zeros((operator.size,) * 2)
    jump[np.ix_([0, -1], [0, -1])] = np.array([[-1, sign], [sign, -1]]) / (2 * operator.weights[0])
    central, unit = operator.derivative + np.sign(operator.nodes)[:, None] * jump, np.eye(operator.size)
    (gx, gy), (dx, dy) = ((np.kron(part, unit), np.kron(unit, part)) for part in (central, jump))
    eigenvalues = np.linalg.eigvals(np.block([[dx + dy, -gx, -gy], [-gx, dx, 0 * dx], [-gy, 0 * dx, dy]]))
    dt = 1 / (2 * step_factors(Problem(Model(2, order, viscosity=None), {}, {}))["convective_factor"])
    assert np.abs(amplification(1.1 * dt * eigenvalues)).max() < 1 + 1e-9
    assert np.abs(amplification(1.3 * dt * eigenvalues)).max() > 1.1


@pytest.mark.parametrize("options", [{"penalty": 20}, {"interface_penalty": 10}, {"ldg_bias": 1}])
def test_the_step_allows_for_the_penalties(options):
    assert survives(walled([4, 4], 3, 1, **options))


@pytest.mark.parametrize("viscosity", [0, 1])
def test_the_cautious_step_is_not_timid(viscosity):
    assert not survives(walled([4, 4], 3, viscosity, bend=0), factor=2)
