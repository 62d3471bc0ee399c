"""Race escodegen against PyFR 3.1's OpenMP back end: CPU time for the same stretch of a flow, on one core, at p = 3.

PyFR goes into a virtual environment in the scratch folder, which needs pip and gcc.
"""

import argparse
import os
import statistics
import subprocess
import sys
from pathlib import Path

from courses import Course, add_option, courses
from measure import in_new_process

HERE = Path(__file__).resolve().parent


def set_up_pyfr(scratch: Path) -> None:
    scratch.mkdir(parents=True, exist_ok=True)
    for command in (
        [sys.executable, "-m", "venv", "environment"],
        ["environment/bin/pip", "install", "--quiet", "pyfr==3.1", "mpich"],
        ["gcc", "-O2", "-shared", "-fPIC", str(HERE / "xsmm_shim.c"), "-o", "shim.so", "-ldl"],
    ):
        subprocess.run(command, cwd=scratch, check=True)


def time_pyfr(scratch: Path, course: Course, core: int) -> float:
    prefix = scratch / "environment"
    settings = {"OMP_NUM_THREADS": "1", "PYFR_XSMM_LIBRARY_PATH": str(scratch / "shim.so"), "VIRTUAL_ENV": str(prefix)}
    numbers = {"mach": course.mach, "reynolds": course.reynolds, "from": course.stretch[0], "to": course.stretch[1]}
    command = [str(prefix / "bin/python"), str(HERE / "race_pyfr.py"), str(course.mesh)]
    command += [f"--{name}={value}" for name, value in numbers.items()]
    command += [f"{name}={kind}" for name, kind in course.boundaries.items()]
    output = subprocess.check_output(
        command, cwd=scratch, env={**os.environ, **settings}, preexec_fn=lambda: os.sched_setaffinity(0, {core})
    )
    return float(output.split()[-2])


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--scratch", type=Path, default=Path("results/pyfr"))
    arguments.add_argument("--rounds", type=int, default=3)
    add_option(arguments)
    options = arguments.parse_args()
    scratch, chosen, core = options.scratch.resolve(), courses(options.sd7003), max(os.sched_getaffinity(0))
    if not (scratch / "shim.so").exists():
        set_up_pyfr(scratch)

    print("| Mesh | PyFR, s | Global steps, of PyFR | Local steps, of PyFR |\n|---|---:|---:|---:|", flush=True)
    for name, course in chosen.items():
        rounds = []
        for _ in range(options.rounds):
            theirs = time_pyfr(scratch, course, core)
            ours = (
                in_new_process(cores=[core], case=course.case(stepping), stretch=course.stretch)["cpu_seconds"]
                for stepping in ("global", "local")
            )
            rounds.append([theirs, *(seconds / theirs for seconds in ours)])
        seconds, *ratios = map(statistics.median, zip(*rounds, strict=True))
        print(f"| {name} | {seconds:.1f} | {ratios[0]:.2f} | {ratios[1]:.3f} |", flush=True)


if __name__ == "__main__":
    main()
