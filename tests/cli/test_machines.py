"""New processors, and the file systems and launchers of clusters."""

import ctypes
import errno
import fcntl
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from escodegen import InputError, Simulation
from escodegen.compiler import cache
from escodegen.runtime import device, pocl
from tests.cases import ESCODEGEN, box_case, channel, extra, last_state, long, merged, rows, save
from tests.conftest import ROOT
from tests.machines import ZEN_5, needs_emulator

SMALL = box_case(
    [4, 4],
    "xy",
    gas={"viscosity": 0},
    scheme={"order": 1},
    initial={"density": "1 + 0.2*sin(2*pi*x)"},
    time={"end": 0.1},
)


def run(*command, **environment):
    settings = {name: value for name, value in {**os.environ, **environment}.items() if value is not None}
    return subprocess.run(list(map(str, command)), env=settings, capture_output=True, text=True)


def test_a_processor_is_renamed_whatever_follows_the_devices_record():
    name, memory = ctypes.create_string_buffer(b"generic"), (ctypes.c_void_p * 256)()
    own, of_next_device = 640 // 8, (1024 + 640) // 8
    memory[own] = memory[of_next_device] = ctypes.addressof(name)
    record = SimpleNamespace(int_ptr=ctypes.addressof(memory))
    pocl.rename_processor(record, "generic", "haswell")
    assert [ctypes.string_at(memory[place]) for place in (own, of_next_device)] == [b"haswell", b"generic"]
    with pytest.warns(UserWarning, match="apt install pocl-opencl-icd"):
        pocl.rename_processor(record, "generic", "haswell")


@long
@needs_emulator
def test_both_of_the_embedded_devices_build_on_a_zen_5():
    script = (
        "import sys; sys.path[:0] = sys.argv[1:]\n"
        "from escodegen.runtime import device\n"
        "print([device._cannot_build(item) for item in device.all_devices()[0].platform.get_devices()])"
    )
    threads = dict.fromkeys(("POCL_MAX_PTHREAD_COUNT", "POCL_CPU_MAX_CU_COUNT"), "2")
    python = Path(sys.executable).resolve(), "-c", script, ROOT, *sys.path
    assert run(*ZEN_5, *python, POCL_DEVICES="basic pthread", **threads).stdout.strip() == "[None, None]"


@extra
@needs_emulator
def test_a_zen_5_runs_a_case(command):
    assert command("run", save(SMALL), "--output", "here")[0] == 0
    script = (
        "import sys; sys.path[:0] = sys.argv[1:]\n"
        "import escodegen.cli, escodegen.runtime.device as device\n"
        "assert device.all_devices()[0].version.endswith('-generic')\n"
        "sys.exit(escodegen.cli.main(['run', 'case.toml', '--threads', '1']))"
    )
    result = run(*ZEN_5, Path(sys.executable).resolve(), "-c", script, ROOT, *sys.path)
    assert result.returncode == 0, result.stderr[-2000:]
    np.testing.assert_allclose(last_state("case.out"), last_state("here"), atol=1e-13)


@long
def test_a_processor_with_avx_512_that_is_taken_for_a_zen_3_runs_a_case():
    """As a Zen 4 is. No emulator has AVX-512, so this machine's own name is replaced."""
    found = device.choose("cpu", "double")
    if found.native_vector_width_double != 8 or not found.driver_version.startswith("3.0"):
        pytest.skip("needs the embedded device, on a processor with AVX-512")
    script = (
        "import sys, types, escodegen.cli, escodegen.runtime.pocl as pocl\n"
        "mend = pocl.mend\n"
        "def as_zen_4(device):\n"
        "    own = device.version.rpartition('-gnu-')[2]\n"
        "    pocl.rename_processor(device, pocl.processor_to_assume(own, 8), 'znver3') if own != 'znver3' else None\n"
        "    pocl.mend = lambda device: None\n"
        "    if sys.argv[1] == 'mended':\n"
        "        pocl.rename_processor(device, 'znver3', pocl.processor_to_assume('znver3', 8))\n"
        "pocl.mend = lambda device: (mend(device), as_zen_4(device))\n"
        "sys.exit(escodegen.cli.main(['run', 'case.toml', '--force', '--threads', '1']))"
    )
    save(SMALL)
    for name, works in (("mended", True), ("as found", False)):
        assert (
            run(sys.executable, "-c", script, name, POCL_CACHE_DIR=str(Path(name).resolve())).returncode == 0
        ) == works


@pytest.mark.parametrize(
    ("name", "width", "assumed"),
    [
        ("generic", 8, "skylake-avx512"),
        ("znver3", 8, "skylake-avx512"),
        ("znver3", 4, "znver3"),
        ("generic", 2, "x86-64"),
    ],
)
def test_the_processor_that_is_assumed(name, width, assumed):
    assert pocl.processor_to_assume(name, width) == assumed


def test_a_device_that_cannot_build_is_passed_over(monkeypatch):
    good = device.choose("cpu", "double")

    class Broken:
        name, type, extensions, platform = "broken", 4, "cl_khr_fp64", type("Platform", (), {"name": "vendor"})

    built, broken = device._built, Broken()

    def build(where, source):
        if where is broken:
            raise device.RunError("broken could not build a kernel: no compiler")
        return built(where, source)

    monkeypatch.setattr(device, "_built", build)
    monkeypatch.setattr(device, "all_devices", lambda: [broken, good])
    with pytest.warns(UserWarning, match="no compiler.*Using"):
        assert device.choose(None, "double") == good
    with pytest.raises(InputError, match="no compiler.*apt install pocl-opencl-icd"):
        device.choose("broken", "double")


@extra
def test_every_cache_is_in_one_folder_which_may_be_read_only():
    Path("home").mkdir()
    save(SMALL)
    others = dict.fromkeys(("POCL_CACHE_DIR", "MPLCONFIGDIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"))
    settings = {"HOME": str(Path("home").resolve()), "ESCODEGEN_CACHE": "cache", **others}
    for line in ("run case.toml --quiet", "report case.out"):
        assert (result := run(*ESCODEGEN, *line.split(), **settings)).returncode == 0, result.stderr
    assert list(Path("home").iterdir()) == []
    assert {"kernels", "pocl", "pytools"} <= {path.name for path in Path("cache").iterdir()}

    # Permissions do not stop root, so the refusal is made where the folder is tried.
    script = (
        "import sys, tempfile, escodegen.cli, escodegen.compiler.cache as cache\n"
        "def refuse(**options): raise PermissionError(30, 'Read-only file system')\n"
        "tempfile.TemporaryFile, cache._generate = refuse, None\n"
        "sys.exit(escodegen.cli.main('run case.toml --quiet --force'.split()))"
    )
    before = {path: path.stat().st_mtime_ns for path in Path("cache").rglob("*")}
    result = run(sys.executable, "-c", script, **settings)
    assert (result.returncode, result.stderr.count("cannot be written")) == (0, 1), result.stderr
    assert {path: path.stat().st_mtime_ns for path in Path("cache").rglob("*")} == before

    result = run(
        *ESCODEGEN, "run", "case.toml", "--force", **{**settings, "HOME": "/proc/none", "ESCODEGEN_CACHE": None}
    )
    assert (result.returncode, result.stderr.count("Set ESCODEGEN_CACHE")) == (0, 1), result.stderr


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, 524])
def test_a_file_system_without_locks_runs_and_resumes(command, monkeypatch, number):
    def refuse(*arguments):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert command("run", save(channel()), "--set=time.end=0.05")[0] == 0
    assert Path("case.out/.lock").exists()
    assert command("run", "case.toml", "--resume")[0] == 0
    assert rows("case.out")["time"][-1] == 0.1

    request = Simulation(channel())._solver.storage.request("halo", 4, 8)
    monkeypatch.setenv("ESCODEGEN_CACHE", "cache")
    cache.entry_path(request).parent.mkdir()
    cache.entry_path(request).with_suffix(".lock").touch()
    assert cache.compiled.__wrapped__(request).kernels
    assert cache.entry_path(request).exists()


@extra
def test_ghosts_count_towards_the_memory():
    sides = {name: {"type": "slip"} for name in ("zmin", "zmax")}
    case = box_case([380, 380, 1], "xy", upper=[1, 1, 0.01], gas={"viscosity": 0}, scheme={"order": 1}, boundary=sides)
    result = run(*ESCODEGEN, "run", save(case), POCL_MEMORY_LIMIT="1")
    assert result.returncode == 2
    assert "144,400 elements with p = 1 need" in result.stderr


def test_a_drivers_error_is_given_in_its_words(command, monkeypatch):
    def too_large(self, size, dtype):
        return device.opencl.Buffer(self.queue.context, device.opencl.mem_flags.READ_WRITE, 2**50)

    monkeypatch.setattr(device.Queue, "zeros", too_large)
    status, _, errors = command("run", save(channel()))
    assert (status, "INVALID_BUFFER_SIZE" in errors, "0x" in errors) == (1, True, False)


@long
def test_a_run_stops_within_its_wall_time_and_resumes(command):
    Simulation(channel()).monitor()
    save(
        merged(channel(), time={"end": 1e3}, output={"monitor_every": 1, "fields_every": 1e3, "checkpoint_every": 1e3})
    )
    reached = [0]
    for _ in range(2):
        status, _, errors = command("run", "case.toml", "--resume", "--max-walltime", "0:04")
        assert (status, "stopped before --max-walltime" in errors) == (0, True)
        reached.append(Simulation("case.toml", resume=True).time)
    assert 0 < reached[1] < reached[2] < 1e3


@pytest.mark.parametrize(
    "variables", [{"PALS_APID": "a", "PALS_RANKID": "1"}, {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "4"}]
)
def test_a_launcher_that_mpi_does_not_know_is_caught(variables):
    result = run(*ESCODEGEN, "run", save(channel()), **variables)
    assert (result.returncode, "the launcher started at least" in result.stderr) == (2, True)
    assert not Path("case.out").exists()


@long
def test_a_launcher_that_gives_no_count_still_makes_one_run():
    mpiexec = Path(sys.executable).with_name("mpiexec")
    result = run(mpiexec, "-pmi-port", "-n", 2, *ESCODEGEN, "run", save(channel()))
    assert (result.returncode, result.stdout.count("2 ranks")) == (0, 1), result.stderr
