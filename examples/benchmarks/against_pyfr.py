"""Time escodegen and PyFR's OpenMP back end in turn, on one core: CPU ns per node per stage at p = 3.

PyFR goes into a virtual environment in the scratch folder. That needs pip, gcc and Debian's apt-get, and the
folder of peers, which has PyFR's case (time_pyfr.py) and its adapter to Debian's libxsmm (xsmm_shim.c).
"""

import argparse
import os
import statistics
import subprocess
import sys
from pathlib import Path

from measure import in_new_process


def set_up_pyfr(scratch: Path, peers: Path) -> None:
    def run(*command: str | Path) -> None:
        subprocess.run(command, cwd=scratch, check=True)

    scratch.mkdir(parents=True, exist_ok=True)
    run(sys.executable, "-m", "venv", "environment")
    run(scratch / "environment/bin/pip", "install", "--quiet", "pyfr==3.1", "mpich")
    run("apt-get", "download", "libxsmm-dev")
    run("dpkg", "-x", next(scratch.glob("libxsmm-dev*.deb")), "xsmm")
    libraries = ["-Lxsmm/usr/lib", "-lxsmm", "-lxsmmnoblas", "-lm", "-ldl", "-lpthread"]
    run(
        "gcc",
        "-O2",
        "-shared",
        "-fPIC",
        peers / "xsmm_shim.c",
        "-o",
        "shim.so",
        "-Wl,-u,libxsmm_timer_tick",
        *libraries,
    )


def time_pyfr(scratch: Path, peers: Path) -> float:
    prefix = scratch / "environment"
    settings = {"OMP_NUM_THREADS": "1", "PYFR_XSMM_LIBRARY_PATH": str(scratch / "shim.so"), "VIRTUAL_ENV": str(prefix)}
    command = [str(prefix / "bin/python"), str(peers / "time_pyfr.py"), "openmp"]
    return float(subprocess.check_output(command, cwd=scratch, env={**os.environ, **settings}).split()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", type=Path, default=Path(__file__).resolve().parents[3] / "shared/peers")
    parser.add_argument("--scratch", type=Path, default=Path("results/pyfr"))
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    scratch, peers = options.scratch.resolve(), options.peers.resolve()
    if not (peers / "time_pyfr.py").exists():
        sys.exit(f"{peers} has no time_pyfr.py; give the folder with --peers")
    if not (scratch / "shim.so").exists():
        set_up_pyfr(scratch, peers)

    rounds = []
    for _ in range(options.rounds):
        ours = {shape: in_new_process(shape=shape)["cpu_ns"] for shape in ("box", "walled")}
        rounds.append({"PyFR": time_pyfr(scratch, peers), **ours})
        print(", ".join(f"{name} {cost:.0f}" for name, cost in rounds[-1].items()), flush=True)
    medians = {name: statistics.median(costs[name] for costs in rounds) for name in rounds[0]}
    for name, cost in medians.items():
        print(f"{name:8} {cost:6.1f} ns   {cost / medians['PyFR']:.2f} of PyFR")


if __name__ == "__main__":
    main()
