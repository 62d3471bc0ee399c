"""PyFR 3.1 in a virtual environment of its own, which needs pip and gcc."""

import argparse
import ctypes
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scratch", type=Path, default=Path("results/pyfr"))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--libxsmm", default="libxsmm.so.2", metavar="FILE", help="version 2; conda-forge has it")


class PyFR:
    """On one core."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.scratch, self.core = options.scratch.resolve(), max(os.sched_getaffinity(0))
        self.scratch.mkdir(parents=True, exist_ok=True)
        if not (self.scratch / "shim.so").exists():
            for command in (
                [sys.executable, "-m", "venv", "environment"],
                ["environment/bin/pip", "install", "--quiet", "pyfr==3.1", "mpich"],
                ["gcc", "-O2", "-shared", "-fPIC", str(HERE / "xsmm_shim.c"), "-o", "shim.so", "-ldl"],
            ):
                subprocess.run(command, cwd=self.scratch, check=True)
        self.library = str(Path(options.libxsmm).resolve()) if Path(options.libxsmm).exists() else options.libxsmm
        try:
            ctypes.CDLL(self.library).libxsmm_fsspmdm_create  # noqa: B018
            print(f"PyFR uses the real libxsmm, {self.library}", flush=True)
        except (OSError, AttributeError) as error:
            self.library = str(self.scratch / "shim.so")
            print(f"PyFR uses xsmm_shim.c, since libxsmm 2 does not load: {error}", flush=True)

    def start(self, folder: Path, script: str, *arguments: str, **options: Any) -> "subprocess.Popen[str]":
        prefix = self.scratch / "environment"
        settings = {"OMP_NUM_THREADS": "1", "PYFR_XSMM_LIBRARY_PATH": self.library, "VIRTUAL_ENV": str(prefix)}
        command = [str(prefix / "bin/python"), "-B", str(HERE / script), *arguments]
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, **options}
        return subprocess.Popen(command, cwd=folder, env={**os.environ, **settings}, encoding="utf-8", **pipes)

    def run(self, script: str, *arguments: str) -> str:
        process = self.start(self.scratch, script, *arguments, preexec_fn=lambda: os.sched_setaffinity(0, {self.core}))
        output, _ = process.communicate()
        if process.returncode:
            sys.exit(f"PyFR failed in {script}")
        return output
