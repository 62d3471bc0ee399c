"""Other processors, and the OpenCL drivers of a program that does not import escodegen."""

import ctypes.util
import os
import platform
import shutil
import subprocess
from pathlib import Path

import pyopencl
import pytest

ZEN_5 = "qemu-x86_64-static", "-cpu", "EPYC-Milan,family=26,model=68"
needs_emulator = pytest.mark.skipif(
    platform.machine() != "x86_64" or not (shutil.which(ZEN_5[0]) or os.environ.get("CI")),
    reason="qemu-user-static is not installed",
)
REMEDY = "apt install pocl-opencl-icd"
EMBEDDED_POCL = next(Path(pyopencl.__file__).parent.glob(".libs/libpocl*.so"), None)
SYSTEM_POCL = ctypes.util.find_library("pocl")


def with_drivers(*libraries):
    """An environment whose OpenCL loader offers these. `.ci/run` installs the system's PoCL without registering it."""
    folder = Path(f"vendors_{len(libraries)}").resolve()
    folder.mkdir(exist_ok=True)
    for number, library in enumerate(filter(None, libraries)):
        (folder / f"{number}.icd").write_text(f"{library}\n")
    return os.environ | {"OCL_ICD_VENDORS": str(folder)}


def run_host(*command):
    """Nothing mends the embedded PoCL for a host, so on the newest processors it needs the system's."""
    environment = with_drivers(SYSTEM_POCL or EMBEDDED_POCL)
    result = subprocess.run(list(map(str, command)), env=environment, capture_output=True, text=True)
    if REMEDY in result.stderr and not (SYSTEM_POCL or os.environ.get("CI")):
        pytest.skip(f"the embedded PoCL does not know this processor: {REMEDY}")
    assert result.returncode == 0, result.stderr
