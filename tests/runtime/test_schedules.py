import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.compiler import Schedule
from escodegen.mesh import geometry
from escodegen.mesh.box import box
from escodegen.runtime.faces.conforming import FaceTables
from escodegen.sbp import lobatto
from tests.cases import box_case, differences, extra, long, merged, roughened, save, shuffled_case

# Too little local memory for all the tiles, as at high orders.
SPILLING = Schedule("gpu", width=2, items=4, local_bytes=2048)


def observe(case, schedule):
    simulation = roughened(case, schedule=schedule)
    residual, row = simulation.residual(), simulation.monitor()
    simulation.step(row["dt"] / 50)
    return residual, np.array(list(row.values())), simulation.state


@pytest.mark.parametrize(
    ("counts", "schedule"),
    [
        ([5, 4], "gpu"),
        pytest.param([3, 2, 2], "gpu", marks=extra),
        pytest.param([5, 4], SPILLING, marks=extra),
        pytest.param([5, 4], Schedule("gpu", width=2, items=8, local_bytes=2048, per_node=True), marks=extra),
        pytest.param([5, 4], replace(Schedule(), width=4, unroll=6, fuse=True, prefetch=False), marks=extra),
    ],
    ids=["2d", "3d", "spilling", "two nodes each", "fused"],
)
def test_schedules_agree(counts, schedule):
    case = shuffled_case(counts, "xz"[: len(counts) - 1])
    for ours, theirs in zip(observe(case, "cpu"), observe(case, schedule), strict=True):
        assert np.abs(ours - theirs).max() < 1e-12 * np.abs(ours).max()


@extra
@pytest.mark.parametrize("scheme", [differences(4), {"shock_capturing": True}], ids=["differences", "shocks"])
def test_schedules_agree_with_the_options(scheme):
    case = shuffled_case([5, 4], "x", scheme=scheme, time={"relaxation": True, "tolerance": 1e-4})
    for ours, theirs in zip(observe(case, "cpu"), observe(case, "gpu"), strict=True):
        assert np.abs(ours - theirs).max() < 1e-12 * np.abs(ours).max()


@long
def test_whole_vector_faces_and_shared_fluxes_agree_with_the_gpu_schedule():
    case = box_case([16, 16], "xy", 0.02)
    faces = FaceTables(Simulation(case)._solver.layout)
    assert faces.is_whole.mean() > 0.7
    assert faces.computes_flux.mean() == 0.5
    ours, theirs = (observe(case, schedule)[0] for schedule in ("cpu", "gpu"))
    assert np.abs(ours - theirs).max() < 1e-12 * np.abs(ours).max()


@long
def test_single_precision_follows_double():
    case = shuffled_case([5, 4], "x")
    single = observe(merged(case, scheme={"precision": "single"}), None)
    for ours, theirs in zip(observe(case, None), single, strict=True):
        assert 0 < np.abs(ours - theirs).max() < 1e-5 * np.abs(ours).max()


MPIEXEC = str(Path(sys.executable).with_name("mpiexec"))
SIMULATED = """
import sys
import escodegen
from escodegen.compiler import Schedule
from escodegen.runtime import device
from escodegen.stepping import levels
if sys.argv[1] == "unsynchronised":
    build = device._built
    device._built = lambda where, source: build(where, source.replace("barrier(", "(void) ("))
# So few elements would otherwise take one level.
levels._FIXED_NODES = 0
schedule = Schedule("gpu", width=2, items=4, local_bytes=2048) if sys.argv[1] == "spilling" else "gpu"
simulation = escodegen.Simulation("case.toml", schedule=schedule, device="oclgrind")
simulation.residual()
sys.stdout.write(f'{simulation.monitor()["entropy_rate"]}\\n')
if sys.argv[1] == "options":
    simulation.step()
if sys.argv[1] == "levels":
    simulation.step()
    assert len(simulation._solver.levels) > 1
    simulation.tangent(simulation.state)
"""
EVERY_INTEGRAL = {"inside": "du_dx^2 * (x < 0.5)", "outside": {"expression": "p * ny + dT_dy", "boundary": "ymin"}}


@long
@pytest.mark.parametrize(
    ("counts", "variant"),
    [
        pytest.param([2, 2, 1], "default", marks=extra),
        ([3, 2], "spilling"),
        ([2, 1], "options"),
        pytest.param([4, 1], "levels", marks=extra),
        pytest.param([2, 2], "ranks", marks=extra),
        ([3, 2], "unsynchronised"),
    ],
)
def test_the_gpu_schedule_has_no_races_under_oclgrind(counts, variant):
    if not shutil.which("oclgrind") and not os.environ.get("CI"):
        pytest.skip("oclgrind is not installed")
    case = shuffled_case(counts, "xz"[: len(counts) - 1], freestream={"velocity": [0.3, 0.1, 0][: len(counts)]})
    if variant == "options":
        time = {"relaxation": True, "tolerance": 1e-2}
        case = merged(case, scheme={"shock_capturing": True}, time=time, initial={"density": "where(x < 0.3, 1, 1e-4)"})
    if variant == "levels":
        case = shuffled_case(counts, "y", grading=4, time={"stepping": "local"}, scheme={"order": 2})
        integrals = {**EVERY_INTEGRAL, "outside": {**EVERY_INTEGRAL["outside"], "boundary": "xmin"}}
        case = merged(case, initial={"density": "1 + x"}, output={"integrals": integrals})
    save(case)
    launcher = [MPIEXEC, "-n", "2"] * (variant == "ranks")
    flags = ["--data-races", "--uniform-writes", "--max-errors", "5", "--local-mem-size", "49152"]
    result = subprocess.run(
        [*launcher, "oclgrind", *flags, sys.executable, "-c", SIMULATED, variant], capture_output=True, text=True
    )
    if variant == "unsynchronised":
        assert "data race" in result.stderr
    else:
        assert (result.returncode, result.stderr) == (0, "")
        assert float(result.stdout.split()[0]) == pytest.approx(Simulation(case).monitor()["entropy_rate"], rel=1e-11)


@pytest.mark.parametrize("order", [1, 3, 8])
def test_straight_elements_keep_one_point_of_geometry(order):
    cells = box([-np.pi] * 3, [np.pi, 1, 7], [5, 3, 2])
    vectors = geometry.metrics(cells, np.arange(30), lobatto(order)).contravariant
    assert np.all(vectors == vectors[:, :, :1])
