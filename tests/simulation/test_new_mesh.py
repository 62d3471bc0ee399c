"""Changing the mesh in the middle of a run."""

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.case import load
from tests.cases import PULSE, box_case, merged

WALLS = {name: {"type": "wall", "method": "conservative"} for name in ("ymin", "ymax")}


def closed(cells):
    return box_case(cells, "x", 0.03, initial=PULSE, boundary=WALLS)


def advance(run, end):
    while run.stepper.time < end:
        run.stepper.step_towards(end)


@pytest.mark.parametrize("cells", [[16, 16], [11, 13]], ids=["nested", "unrelated"])
def test_a_run_goes_on_on_another_mesh_with_its_mass_and_energy(cells):
    first, throughout = Simulation(closed([8, 8]))._run, Simulation(closed(cells))._run
    start = first.now().monitor()
    advance(first, 0.05)
    before = first.solver.registers.state
    second = first.on_mesh(load(merged(closed(cells))).mesh)
    assert (second.stepper.time, second.stepper.count) == (0.05, first.stepper.count)
    assert len(second.discrete.elements) == np.prod(cells)
    assert len(first.discrete.elements) == 64
    np.testing.assert_array_equal(first.solver.registers.state, before)

    for run in (second, throughout):
        advance(run, 0.1)
    end = second.now().monitor()
    for name in ("mass", "energy"):
        assert end[name] == pytest.approx(start[name], rel=1e-13)
    expected = throughout.solver.registers.state
    assert np.abs(second.solver.registers.state - expected)[1].max() < 0.1 * np.abs(expected[1]).max()
