import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.studies.balance import imbalance
from tests.cases import box_case, extra, long, rows, tiered
from tests.conftest import ROOT
from tests.machines import run_host

EXAMPLES = ROOT / "examples"
CHEAPER = {
    "square_demo": ["--set=scheme.order=3", "--set=scheme.precision=double"],
    # On its own mesh, air that has hardly left rest has a budget whose terms are barely above their rounding.
    "still_air": ["--set=mesh.box.cells=[6, 4]", "--set=constants.warmth=200"],
    "double_mach": ["--set=mesh.box.cells=[39, 12]"],
    "viscous_shock_tube": ["--set=mesh.box.cells=[32, 16]"],
}
UNSTEADY = [path for path in sorted(EXAMPLES.glob("*.toml")) if "steady = true" not in path.read_text()]
COMMON = ("blast", "burgers", "cavity", "channel", "couette", "cylinder", "dam_break", "layers", "sod", "vortex")
"""Their kernels are mostly those of other tests."""
NAMES = [path.stem for path in UNSTEADY]


@pytest.mark.parametrize("name", tiered(NAMES, set(COMMON) - {"cavity"}, set(NAMES) - set(COMMON)))
def test_an_example_is_copied_out_and_runs(command, name):
    assert name in command("example")[1]
    status, output, _ = command("example", name.replace("_", "-"), "--output", "mine")
    assert status == 0
    assert (
        command(*output.partition("Next: escodegen")[2].split(), "--set", "time.end=0.03", *CHEAPER.get(name, []))[0]
        == 0
    )
    last = {column: values[-1] for column, values in rows(f"{name}.out").items()}
    assert last["time"] == 0.03
    assert imbalance(last) < 1e-6


@extra
def test_the_aerofoil_has_the_workshops_drag(command):
    """0.121900, from the 4th International Workshop on High-Order CFD Methods."""
    assert command("example", "joukowski")[0] == command("run", "joukowski.toml")[0] == 0
    assert rows("joukowski.out", "forces.csv")["drag_coefficient"][-1] == pytest.approx(0.1219, rel=0.005)


@extra
def test_the_adaptive_examples_bars_hold_its_finest_drag(command):
    """0.12610 ± 0.00003, on 2,759 cells."""
    assert command("example", "adaptive_aerofoil")[0] == 0
    assert command("run", "adaptive_aerofoil.toml", "--set=adapt.tolerance=0.02")[0] == 0
    cycles = rows("adaptive_aerofoil.out", "adapt.csv")
    assert len(cycles["bar"]) > 1
    assert np.all(np.abs(cycles["value"] - 0.12610) < cycles["bar"])


def test_copying_an_example_keeps_a_users_edits(command):
    Path("vortex.toml").write_text("mine")
    assert command("example", "vortex")[0] == 2
    assert Path("vortex.toml").read_text() == "mine"
    assert "Did you mean 'cavity'" in command("example", "cavty")[2]


@long
def test_the_vortex_only_travels():
    simulation = Simulation(EXAMPLES / "vortex.toml")
    start = simulation.state.reshape(4, 24, 24, 5, 5)
    simulation.advance(20 / 24)
    assert np.abs(simulation.state.reshape(start.shape) - np.roll(start, 1, axis=2)).max() < 5e-3


@long
@pytest.mark.parametrize(("dimension", "target"), [(3, "cpu"), (2, "gpu")])
def test_the_embedding_script_needs_only_what_generate_wrote(command, dimension, target):
    options = ["--order", 3, "--dim", dimension, "--target", target, "--boundary", "sat", "--output", "kernels"]
    assert command("generate", *options)[0] == 0
    script = (
        "import runpy, sys; sys.modules['escodegen'] = None; sys.argv = sys.argv[1:]\n"
        "runpy.run_path(sys.argv[0], run_name='__main__')"
    )
    run_host(sys.executable, "-c", script, EXAMPLES / "embed_kernels.py", "kernels", "state.npy")

    initial = {"density": "1 + 0.2*sin(2*pi*(x + y + z))", "velocity": [0.5] * dimension, "pressure": 1}
    simulation = Simulation(box_case([4] * dimension, "xyz"[:dimension], gas={"viscosity": 0.01}, initial=initial))
    for _ in range(10):
        simulation.step(1e-3)
    # The script's time integrator is of third order.
    assert np.abs(np.load("state.npy").ravel() - simulation.state.ravel()).max() < 1e-6


@pytest.mark.parametrize(
    "script",
    ["cylinder_mesh", "joukowski_mesh", "square_mesh", "wake_mode", "embed_kernels", "benchmarks/gpu_resources"],
)
def test_a_script_explains_itself_and_does_no_work_when_asked_for_help(script, tmp_path):
    arguments = [sys.executable, EXAMPLES / f"{script}.py", "--help"]
    shown = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert shown.stdout.startswith("usage:")
    assert not list(tmp_path.iterdir())
