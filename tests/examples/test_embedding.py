import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from escodegen import Simulation
from tests.cases import box_case, channel, extra, long, merged, save
from tests.conftest import ROOT
from tests.machines import EMBEDDED_POCL, REMEDY, SYSTEM_POCL, ZEN_5, needs_emulator, run_host, with_drivers

STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
needs_compiler = pytest.mark.skipif(
    not (shutil.which("gcc") and shutil.which("g++") and Path("/usr/include/CL/cl.h").exists()),
    reason="needs gcc, g++ and ocl-icd-opencl-dev",
)


@long
@needs_compiler
@pytest.mark.parametrize(
    ("target", "flags", "overrides"),
    [
        ("cpu", [], []),
        pytest.param("gpu", [], [], marks=extra),
        pytest.param("cpu", ["--measured-step"], ["source.energy='0.1*mu*du_dy^2'"], marks=extra),
    ],
)
def test_a_c_program_advances_the_cylinder_as_the_runtime_does(command, target, flags, overrides):
    case, options = ROOT / "examples/cylinder.toml", [*flags, *(f"--set={item}" for item in overrides)]
    assert command("generate", case, "--output=kernels", "--target", target, "--width=4", *options)[::2] == (0, "")
    source = ROOT / "examples/embed_kernels.c"
    subprocess.run(["g++", "-x", "c++", "-fsyntax-only", *STRICT, "-Ikernels", source], check=True)
    subprocess.run(["gcc", "-std=c99", *STRICT, "-Ikernels", source, "-lOpenCL", "-o", "host"], check=True)
    run_host("./host", "kernels", 20, "final.bin")

    manifest = json.loads(Path("kernels/manifest.json").read_text())
    simulation = Simulation(case, overrides=["time.stepping=global", *overrides])
    assert len(manifest["case"]["stages"]) == (10 if flags else 5)
    blocks, width = manifest["case"]["blocks"], manifest["schedule"]["width"]

    def by_field(file, dtype, fields):
        values = np.fromfile(file, dtype)[: blocks * 16 * fields * width]
        if target == "gpu":
            return values.reshape(blocks, fields, 16, width).transpose(1, 0, 2, 3)
        return values.reshape(blocks, 16, fields, width).transpose(2, 0, 1, 3)

    (numbers,) = by_field("kernels/node_numbers.bin", np.int64, 1)
    is_real, start = numbers >= 0, np.empty_like(simulation.state.reshape(4, -1))
    start[:, numbers[is_real]] = by_field("kernels/state.bin", float, 4)[:, is_real]
    while simulation.time < (1 - 1e-6) * manifest["case"]["time"]:
        simulation.step()
    np.testing.assert_allclose(start, simulation.state.reshape(4, -1), rtol=0, atol=1e-7 if flags else 0)
    if flags:
        assert manifest["case"]["time_step"] == pytest.approx(0.9 * simulation.monitor()["dt"], rel=1e-6)
        simulation.state = start.reshape(simulation.state.shape)
    for _ in range(20):
        simulation.step(manifest["case"]["time_step"])
    final = simulation.state.reshape(4, -1)
    assert sorted(numbers[is_real]) == list(range(final.shape[1]))
    points = simulation.coordinates.reshape(2, -1)[:, numbers[is_real]]
    assert np.array_equal(by_field("kernels/coordinates.bin", float, 2)[:, is_real], points)
    assert np.abs(final - start).max() > 0.1
    # The measured steps cover five times as long, in twice the stages.
    rounding = 2e-11 if flags else 1e-12
    assert np.abs(by_field("final.bin", float, 4)[:, is_real] - final[:, numbers[is_real]]).max() < rounding


@extra
@needs_compiler
@needs_emulator
@pytest.mark.parametrize("language", ["C", "Python"])
def test_on_a_zen_5_a_host_names_the_remedy_and_then_runs(command, language):
    if not (EMBEDDED_POCL and SYSTEM_POCL):
        pytest.skip("needs both the embedded PoCL and the system's")
    if language == "C":
        case = box_case([4, 4], "xy", gas={"viscosity": 0}, scheme={"order": 1})
        assert command("generate", save(case), "--output=kernels", "--width=4")[0] == 0
        subprocess.run(["gcc", "-Ikernels", ROOT / "examples/embed_kernels.c", "-lOpenCL", "-o", "host"], check=True)
        host = ["./host", "kernels", "1", "final.bin"]
    else:
        assert command("generate", "--order=1", "--dim=2", "--boundary=slip", "--output=kernels", "--width=4")[0] == 0
        host = [Path(sys.executable).resolve(), ROOT / "examples/embed_kernels.py", "kernels"]
    found = {"PYTHONPATH": ":".join(sys.path), "PYOPENCL_NO_CACHE": "1"}
    alone, helped = (
        subprocess.run([*ZEN_5, *host], env=with_drivers(*drivers) | found, capture_output=True, text=True)
        for drivers in ([EMBEDDED_POCL], [EMBEDDED_POCL, SYSTEM_POCL])
    )
    assert (alone.returncode, "unknown target CPU" in alone.stderr, REMEDY in alone.stderr) == (1, True, True)
    assert helped.returncode == 0, helped.stderr


@needs_compiler
def test_the_header_agrees_with_the_manifest():
    manifest = json.loads((ROOT / "generated/p3/manifest.json").read_text())
    arguments = manifest["kernels"][0]["arguments"]
    Path("sizes.c").write_text(
        '#include <stdio.h>\n#include "kernels.h"\nint main(void) {\n'
        "size_t size[] = ESCODEGEN_BOUNDARY_SAT_FLUX_GLOBAL_SIZE(65);\n"
        'printf("%d %d %d", ESCODEGEN_RESIDUAL_ARGUMENT_GAMMA,\n'
        "(int) ESCODEGEN_STATE_AT(1, 1, 1, 1), (int) size[0]); }\n"
    )
    subprocess.run(["gcc", "-std=c99", *STRICT, f"-I{ROOT}/generated/p3", "sizes.c", "-o", "sizes"], check=True)
    expected = [[item["name"] for item in arguments].index("gamma"), sum(arguments[0]["strides"]), 128]
    assert list(map(int, subprocess.check_output(["./sizes"]).split())) == expected


def test_the_manifest_explains_every_scalar():
    manifest = json.loads((ROOT / "generated/p3/manifest.json").read_text())
    scalars = [item for kernel in manifest["kernels"] for item in kernel["arguments"] if item["access"] == "value"]
    assert all(item["meaning"] for item in scalars)
    of_launch = {"keep", "dt", "advance", "first_block", "end_block", "point_count"}
    assert {item["name"] for item in scalars if item["value"] is None} == of_launch
    assert manifest["fields"] == ["density", "momentum_x", "momentum_y", "momentum_z", "energy"]
    assert (manifest["face_weights"]["inside"], manifest["face_weights"]["boundary"]) == ([0.5, 0.5, 0], [0, 1, 0])


@long
@pytest.mark.filterwarnings("always::escodegen.errors.CaseWarning")
def test_what_a_host_must_do_itself_is_said(command):
    case = merged(channel(), boundary={"ymax": {"type": "wall", "heat_entropy_flow": "0.1*sin(t)"}})
    status, _, said = command("generate", save(case), "--output", "kernels", "--width", 4)
    assert (status, "boundary.ymax depends on t" in said) == (0, True)
    assert "needs a case" in command("generate", "--output=kernels", "--order=2", "--measured-step")[2]
    assert (
        "with the default step"
        in command("generate", "case.toml", "--output=k", "--measured-step", "--set=time.cfl=1")[2]
    )
    assert "is for kernels without a case" in command("generate", "case.toml", "--output=kernels", "--order=2")[2]
