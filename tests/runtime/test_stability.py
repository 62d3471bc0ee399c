import numpy as np
import pytest

from escodegen import RunError, Simulation
from tests.cases import box_case


def survives(case, factor=1.0, steps=150):
    """Whether noise on a gas at rest has stayed small. The steps are never shortened."""
    simulation = Simulation(case)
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


@pytest.mark.parametrize("order", range(1, 9))
def test_the_default_step_is_stable_from_euler_to_reynolds_one(order):
    # The viscous kernels at Re 1e12 are Euler's to round-off, and save compiling a second set.
    for viscosity in (0 if order == 3 else 1e-12, 1e-3, 1e-2, 0.1, 1):
        assert survives(walled([4, 4], order, viscosity, bend=0)), viscosity
        assert survives(walled([3, 4], order, viscosity)), viscosity


@pytest.mark.parametrize("viscosity", [1e-12, 0.01, 1])
def test_the_default_step_is_stable_in_three_dimensions(viscosity):
    assert survives(walled([2, 2, 2], 3, viscosity, bend=0))


@pytest.mark.parametrize("options", [{"penalty": 20}, {"interface_penalty": 10}, {"ldg_bias": 1}])
def test_the_step_allows_for_the_penalties(options):
    assert survives(walled([4, 4], 3, 1, **options))


@pytest.mark.parametrize("viscosity", [0, 1])
def test_the_default_step_is_not_timid(viscosity):
    assert not survives(walled([4, 4], 3, viscosity, bend=0), factor=2)
