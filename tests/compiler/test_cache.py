import os
import signal
import subprocess
import sys

from escodegen.compiler import Model, Request, Schedule, cache
from tests.cases import channel, long, save

# Stands in for a derivation: it leaves a mark, and takes as long as it is told to.
SCRIPT = """
import os, sys, time
from escodegen.compiler import Model, Program, Request, Schedule, cache
def generate(request):
    open(f"derived-{os.getpid()}", "w").close()
    print("deriving", flush=True)
    time.sleep(float(sys.argv[1]))
    return Program("the source", ())
cache._generate = generate
print(cache.compiled(Request("update", Model(2, 1), Schedule())).source)
"""


def start(seconds):
    environment = {**os.environ, "ESCODEGEN_CACHE": "cache"}
    return subprocess.Popen([sys.executable, "-c", SCRIPT, seconds], env=environment, stdout=subprocess.PIPE, text=True)


def test_concurrent_processes_derive_once(tmp_path):
    processes = [start("1") for _ in range(3)]
    assert all(process.communicate()[0].endswith("the source\n") for process in processes)
    assert len(list(tmp_path.glob("derived-*"))) == 1


def test_a_kill_leaves_no_lock_behind():
    with start("60") as victim:
        assert victim.stdout.readline() == "deriving\n"
        victim.send_signal(signal.SIGKILL)
    assert start("0").communicate(timeout=30)[0] == "deriving\nthe source\n"


def test_a_damaged_entry_is_made_again(tmp_path):
    start("0").communicate()
    (entry,) = (path for path in tmp_path.glob("cache/kernels/*") if not path.suffix)
    entry.write_text(entry.read_text().replace("the source", "bad source"))
    assert start("0").communicate()[0] == "deriving\nthe source\n"


def test_the_key_follows_the_request_and_the_generator(monkeypatch):
    request = Request("update", Model(2, 1), Schedule())
    paths = {cache.entry_path(request), cache.entry_path(Request("update", Model(2, 1), Schedule(width=4)))}
    monkeypatch.setattr(cache, "generator_digest", lambda: "edited")
    assert len({*paths, cache.entry_path(request)}) == 3


@long
def test_a_warm_start_imports_neither_sympy_nor_loopy():
    script = f"import escodegen, sys; escodegen.Simulation({save(channel())!r}).monitor(); print(*sys.modules)"
    for _ in range(2):
        modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "pyopencl" in modules
    assert not {"sympy", "loopy", "mpi4py", "pymetis"} & set(modules)
