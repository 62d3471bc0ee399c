"""A stage as data, and the limits on who may touch what."""

import re

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.compiler.records import VARYING_BUFFERS
from escodegen.runtime import device, passes
from tests.cases import LOCAL, PULSE, extra, graded_case, merged, roughened, shuffled_case
from tests.conftest import ROOT

OPEN = {"xmin": {"type": "inflow"}, "xmax": {"type": "outflow"}, "ymin": {"type": "wall"}, "ymax": {"type": "slip"}}


def four_kinds():
    return {**shuffled_case([3, 3], freestream={"velocity": [0.3, 0]}), "boundary": OPEN}


def launches_of_a_stage(simulation, monkeypatch):
    names, launch = [], device.Launch.__call__
    with monkeypatch.context() as patch:
        patch.setattr(
            device.Launch,
            "__call__",
            lambda self, **numbers: (names.append(self.description.name), launch(self, **numbers)),
        )
        simulation.residual()
    return names


def test_a_cpu_stage_with_four_kinds_of_boundary_is_two_launches_and_gives_what_the_others_do(monkeypatch):
    fused = roughened(four_kinds(), schedule="cpu")
    assert launches_of_a_stage(fused, monkeypatch) == ["fused", "fused"]
    monkeypatch.setattr(passes, "fused", lambda plans, storage: plans)
    apart = roughened(four_kinds(), schedule="cpu")
    assert launches_of_a_stage(apart, monkeypatch) == [
        *["boundary_state"] * 4,
        "residual",
        *["boundary_flux"] * 3,
        "update",
    ]
    expected = apart.residual()
    np.testing.assert_allclose(fused.residual(), expected, rtol=0, atol=1e-14 * np.abs(expected).max())


def test_more_arguments_than_opencl_promises_are_not_fused(monkeypatch):
    monkeypatch.setattr(passes, "_MOST_ARGUMENTS", 30)
    assert "residual" in launches_of_a_stage(Simulation(four_kinds(), schedule="cpu"), monkeypatch)


@extra
def test_what_a_call_reads_of_the_stage_an_earlier_one_wrote_and_only_the_stage_writes_its_registers():
    case = merged(graded_case([16, 12], initial=PULSE, time=LOCAL), source={"energy": "0.1*mu*du_dy^2"})
    for plan in Simulation(case)._solver.plans():
        written = {"state", "increment"}
        for call in plan.calls:
            # A level that touches no boundary reads the zeros that `boundary_jumps` begins with.
            assert set(call.reads) & set(VARYING_BUFFERS) <= written | set(call.writes) | {"boundary_jumps"}
            written |= set(call.writes)
        assert written >= {"traces", "source_gradients", "estimate"}
        assert "previous" not in written
        assert [call.name for call in plan.calls if "increment" in call.writes] == ["residual", "update"]


def test_looking_at_the_fields_leaves_the_state_that_a_step_can_go_back_to():
    simulation = roughened(four_kinds())
    before = simulation.state
    simulation.step(1e-5)
    assert np.abs(simulation._run.now().derived).max() > 0
    simulation._solver.registers.restore()
    np.testing.assert_array_equal(simulation.state, before)


def test_the_vorticity_is_right_in_every_window_of_a_large_mesh():
    case = graded_case([80, 70], "none", initial={"velocity": ["-y*x", "0.5*x"]}, gas={"viscosity": 0.02})
    simulation = Simulation({**case, "boundary": {name: {"type": "outflow"} for name in OPEN}})
    np.testing.assert_allclose(simulation._run.now().derived[0], 0.5 + simulation.coordinates[0], atol=1e-5)


@pytest.mark.parametrize(
    ("pattern", "within", "allowed"),
    [
        (r"\.(storage|layout|queue)\b", "escodegen", "escodegen/runtime"),
        (r"\.(partner|orientation)\b", "escodegen/runtime", "escodegen/runtime/faces"),
    ],
)
def test_only_its_own_folder_reaches_into_the_storage_or_reads_a_faces_partner(pattern, within, allowed):
    users = [path for path in (ROOT / within).rglob("*.py") if re.search(pattern, path.read_text(encoding="utf-8"))]
    assert users
    assert [path for path in users if not path.is_relative_to(ROOT / allowed)] == []
