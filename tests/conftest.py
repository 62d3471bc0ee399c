import os
import time
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parents[1]
ALL_CORES = os.sched_getaffinity(0)

# A user's tuned schedules must not change what is tested.
os.environ["ESCODEGEN_CACHE"] = str(ROOT / ".kernel_cache")
os.environ["OPENBLAS_NUM_THREADS"] = "1"
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.sched_setaffinity(0, {sorted(ALL_CORES)[int(worker[2:]) % len(ALL_CORES)]})

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("extra") and time.time() > float(os.environ.get("ESCODEGEN_EXTRA_UNTIL", "inf")):
        pytest.skip("the time for extra tests is used up; `make test-extra` runs them all")


@pytest.fixture
def shared():
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("../shared, which holds other people's meshes and results, is absent")
    return folder


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    """Run the command line in this process: (status, standard output, standard error)."""
    from escodegen.cli import main

    def run(*arguments):
        capsys.readouterr()
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return run


@pytest.fixture
def nothing_compiles(monkeypatch):
    def refuse(*arguments, **options):
        raise AssertionError("bad input reached the compiler")

    monkeypatch.setattr("escodegen.simulation.discretisation.Solver", refuse)
