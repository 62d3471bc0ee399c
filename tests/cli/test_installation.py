import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pyopencl
import pytest

from escodegen import InputError
from escodegen.runtime import device
from tests.cases import channel, extra, long, rows, save
from tests.conftest import ROOT


@long
@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=extra)])
def test_an_installed_package_runs_a_case_from_another_folder(source, tmp_path):
    # A repository of the working tree, so that edits which are not yet committed count too.
    for name in ("escodegen", "templates", "examples", "pyproject.toml", "README.md"):
        (tmp_path / "project").mkdir(exist_ok=True)
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / "project" / name)
    shutil.copy(ROOT / ".gitignore", "project")
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if source == "git":
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], [*identity, "commit", "--message=test"]):
            subprocess.run(["git", *step], cwd="project", check=True, capture_output=True)
        wanted = f"git+{(tmp_path / 'project').as_uri()}"
    else:
        subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "./project"], check=True)
        (wanted,) = Path().glob("*.whl")
    subprocess.run([*pip, "install", "--no-deps", "--no-build-isolation", "--target", "site", wanted], check=True)
    shutil.rmtree("project")

    script = (
        "import sys, escodegen.cli, escodegen.compiler.sources as sources\n"
        "assert sources.load_template('update').__file__.startswith(sys.argv[1])\n"
        "for line in ('example cylinder', 'run case.toml', 'report case.out'):\n"
        "    assert escodegen.cli.main(line.split()) == 0\n"
    )
    save(channel())
    site = str(tmp_path / "site")
    subprocess.run([sys.executable, "-c", script, site], env={**os.environ, "PYTHONPATH": site}, check=True)
    assert rows("case.out")["time"][-1] == 0.1
    assert Path("meshes/cylinder.msh.xz").exists()


def test_devices_lists_the_embedded_device(command):
    status, output, _ = command("devices")
    assert (status, "Portable Computing Language" in output) == (0, True)
    status, _, errors = command("run", save(channel()), "--device", "abacus")
    assert (status, "no device matches 'abacus'" in errors) == (2, True)


def test_a_missing_device_or_linker_says_what_to_install(command, monkeypatch):
    monkeypatch.setenv("PATH", "")
    status, _, errors = command("run", save(channel()), "--device", "cpu")
    assert (status, "apt install binutils" in errors) == (2, True)
    monkeypatch.setattr(pyopencl, "get_platforms", list)
    status, _, errors = command("devices")
    assert (status, "pip install pocl-binary-distribution" in errors) == (2, True)


def test_a_gpu_with_the_precision_is_preferred_and_ranks_take_turns(monkeypatch):
    def fake(name, kind, extensions):
        return SimpleNamespace(name=name, type=kind, extensions=extensions, platform=SimpleNamespace(name="vendor"))

    cpu = fake("cpu", pyopencl.device_type.CPU, "cl_khr_fp64")
    small, *large = (fake(str(n), pyopencl.device_type.GPU, "cl_khr_fp64" * bool(n)) for n in range(3))
    monkeypatch.setattr(device, "_cannot_build", lambda device: None)
    monkeypatch.setattr(device, "all_devices", lambda: [cpu, small, *large])
    assert [device.choose(None, "double", turn) for turn in range(3)] == [*large, large[0]]
    monkeypatch.setattr(device, "all_devices", lambda: [cpu, small])
    assert (device.choose(None, "double"), device.choose(None, "single")) == (cpu, small)
    with pytest.raises(InputError, match="no double precision"):
        device.choose("gpu", "double")
