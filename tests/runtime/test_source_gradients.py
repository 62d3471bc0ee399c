"""Sources that read the viscosity and the derivatives of the state."""

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.cli.physics_file import load_physics
from escodegen.errors import CaseWarning
from escodegen.studies.balance import imbalance
from tests.cases import (
    LOCAL,
    PULSE,
    box_case,
    extra,
    graded_case,
    long,
    merged,
    rates,
    roughened,
    shuffled_case,
    tiered,
)
from tests.conftest import ROOT
from tests.simulation.test_interruptions import assert_same_run

SOURCE = {"force": ["0.3*mu*du_dy - 0.01*dp_dx", "0.02*drho_dy"], "energy": "0.1*mu*(dT_dx^2 + dv_dx*du_dy)"}
SCHEDULES = tiered(["cpu", "gpu"], ["cpu"], ["gpu"])


def added_by(source, case, **options):
    simulations = [Simulation(item, **options) for item in (merged(case, source=source), case)]
    return simulations[0].residual() - simulations[1].residual(), simulations[0]


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_the_source_converges_to_that_of_the_exact_derivatives(schedule):
    initial = {"density": "1 + 0.1*sin(2*pi*y)", "temperature": "1 + 0.1*cos(2*pi*x)"}
    initial["velocity"] = ["0.2*sin(2*pi*y)", "0.1*sin(2*pi*x)"]
    errors = []
    for cells in (8, 16):
        found, simulation = added_by(SOURCE, box_case([cells] * 2, "xy", 0.03, initial=initial), schedule=schedule)
        k, (x, y) = 2 * np.pi, 2 * np.pi * simulation.coordinates
        du_dy, dv_dx, dT_dx = 0.2 * k * np.cos(y), 0.1 * k * np.cos(x), -0.1 * k * np.sin(x)
        force = 0.3 * 0.02 * du_dy - 0.01 * (1 + 0.1 * np.sin(y)) * dT_dx, 0.02 * 0.1 * k * np.cos(y)
        work = force[0] * 0.2 * np.sin(y) + force[1] * 0.1 * np.sin(x)
        exact = np.array([0 * x, *force, work + 0.1 * 0.02 * (dT_dx**2 + dv_dx * du_dy)])
        errors.append(np.sqrt(np.sum(simulation.weights * (found - exact) ** 2)))
    assert errors[1] < 1e-5
    assert rates(errors) > 2.7


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_the_budget_closes_and_the_tangent_and_the_jacobian_are_the_residuals(schedule):
    simulation = roughened(shuffled_case([3, 3], source=SOURCE), schedule=schedule)
    assert imbalance(simulation.monitor()) < 1e-13
    state = simulation.state
    direction = np.random.default_rng(3).normal(size=state.shape)
    tangent, product = simulation.tangent(direction), simulation.jacobian() @ direction.ravel()
    np.testing.assert_allclose(product, tangent.ravel(), rtol=0, atol=1e-12 * np.abs(tangent).max())
    sides = []
    for sign in (1, -1):
        simulation.state = state + sign * 1e-7 * direction
        sides.append(simulation.residual())
    without = roughened(shuffled_case([3, 3]), schedule=schedule).tangent(direction)
    assert np.abs((sides[0] - sides[1]) / 2e-7 - tangent).max() < 1e-3 * np.abs(tangent - without).max()


@extra
def test_without_viscosity_a_source_can_cancel_the_pressures_force():
    case = box_case(
        [8, 2], "xy", gas={"viscosity": 0}, scheme={"order": 5}, initial={"pressure": "1 + 0.1*sin(2*pi*x)"}
    )
    assert np.abs(Simulation(case).residual()[1]).max() > 0.6
    with pytest.warns(CaseWarning, match="source.force .* uses mu, which is 0"):
        balanced = Simulation(merged(case, source={"force": ["dp_dx + mu", 0]}))
    assert np.abs(balanced.residual()[1]).max() < 1e-4


@extra
def test_a_systems_source_reads_its_derivatives_too():
    physics = load_physics(str(ROOT / "examples/own_physics/shallow_water.py"))
    mesh = {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [12, 2], "periodic": ["x", "y"]}}
    case = {"mesh": mesh, "initial": {"depth": "1 + 0.1*sin(2*pi*x)"}, "time": {"end": 1}}
    found, simulation = added_by({"depth": "2*ddepth_dx"}, case, physics=physics)
    np.testing.assert_allclose(found[0], 0.4 * np.pi * np.cos(2 * np.pi * simulation.coordinates[0]), atol=2e-3)


@long
def test_a_constant_with_such_a_name_still_wins():
    case = box_case([2, 2], "xy", constants={"mu": 3, "du_dx": 5})
    found, _ = added_by({"density": "mu*du_dx", "energy": 0}, case)
    np.testing.assert_allclose(found[0], 15)


@extra
def test_local_steps_agree_with_global_ones_and_a_resumed_run_with_an_unbroken_one():
    output = {"checkpoint_every": 0.05, "fields_every": 0.05}
    case = graded_case([16, 12], initial=PULSE, source=SOURCE, time={**LOCAL, "end": 0.1}, output=output)
    local, whole = Simulation(case, output="whole"), Simulation(merged(case, time={"stepping": "global"}))
    local.run()
    assert local._solver.level_count > 1
    plain = Simulation({**merged(case, time={"stepping": "global"}), "source": {}})
    for simulation in (whole, plain):
        simulation.advance(0.1)
    assert np.abs(local.state - whole.state).max() < 0.05 * np.abs(plain.state - whole.state).max()
    Simulation(merged(case, time={"end": 0.05}), output="parts").run()
    Simulation(case, output="parts", resume=True).run()
    assert_same_run("whole", "parts")


@extra
def test_a_tracer_that_shear_makes_has_a_size_in_its_own_units():
    def size(unit):
        case = box_case([2, 2], "xy", tracers={"dye": {}}, source={"dye": f"{unit}*(du_dy - dv_dx)^2"})
        return Simulation(case)._discrete.problem.scales[-1]

    assert size(1e9) == pytest.approx(1e9 * size(1.0), rel=1e-12)
