"""What GPU compilers make of the kernels, and the limits of real GPUs. Nothing here is timed."""

import os
import re
import runpy
import shutil
from pathlib import Path

import pytest

from escodegen import Simulation
from escodegen.compiler import Model, Program, Request, compiled
from escodegen.compiler.counting import traffic
from escodegen.compiler.tuning import Limits, default_schedule, line_schedule
from escodegen.runtime import solver
from tests.cases import box_case, extra, long
from tests.conftest import ROOT


def requests(order, schedule=None, templates=("residual", "update")):
    model = Model(3, order)
    return [Request(name, model, schedule or default_schedule("gpu", model, Limits())) for name in templates]


@long
@pytest.mark.parametrize(("order", "on_a100", "on_mi250"), [(3, 512, 384), pytest.param(7, 384, 192, marks=extra)])
def test_the_kernels_fill_a_gpu(order, on_a100, on_mi250):
    if not shutil.which("clang-19") and not os.environ.get("CI"):
        pytest.skip("clang-19 and libclc-19 are not installed")
    Path("kernels.cl").write_text(Program.joined(map(compiled, requests(order))).source)
    rows = list(runpy.run_path(ROOT / "examples/benchmarks/gpu_resources.py")["resources"]("kernels.cl"))
    assert [row["kernel"] for row in rows] == ["residual", "update"]
    for row in rows:
        assert row["a100_resident_items"] >= on_a100
        assert row["mi250_resident_items"] >= on_mi250
        assert max(row["a100_spilled_bytes"], row["mi250_scratch_bytes"]) <= 64
        assert row["local_bytes"] < 48 * 1024 - 256


@long
@pytest.mark.parametrize("order", [3, 7])
def test_a_work_item_for_each_node_moves_little_more_than_one_for_each_line(order):
    lines = line_schedule(Model(3, order), Limits())
    for by_node, by_line in zip(requests(order), requests(order, lines), strict=True):
        assert 0 < traffic(by_node) <= 1.5 * traffic(by_line)


@long
def test_the_highest_order_fits_constant_memory():
    source = Program.joined(
        map(compiled, requests(10, None, ("residual", "update", "step_limit", "diagnostics")))
    ).source
    tables = re.findall(r"__constant (int|double) (?:const )?\w+\[([\d *]+)\]", source)
    assert len(tables) == source.count("__constant") > 0
    assert sum({"int": 4, "double": 8}[kind] * eval(size) for kind, size in tables) < 32 * 1024


@extra
def test_a_kernel_that_allows_only_a_small_group_gets_one(monkeypatch):
    def overreach(device, program):
        return max(kernel.local_size[0] * kernel.local_size[1] for kernel in program.kernels) > 64, False

    case = box_case([3, 3], "xy", gas={"viscosity": 0}, scheme={"order": 2}, initial={"density": "1 + 0.2*sin(2*pi*x)"})
    expected = Simulation(case).monitor()["numerical_dissipation"]
    monkeypatch.setattr(solver, "overreach", overreach)
    simulation = Simulation(case, schedule="gpu")
    assert simulation._solver.schedule.width == 4
    assert simulation.monitor()["numerical_dissipation"] == pytest.approx(expected, abs=1e-15)
