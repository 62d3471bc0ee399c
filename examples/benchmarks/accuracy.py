"""Error against CPU time, for escodegen and PyFR 3.1, on one core in double precision.

The error is the root mean square of that in the velocity. Times leave out the set-up: the first fiftieth of a run,
in which both solvers build their kernels and find their step, is charged at the rate of the rest. References are
escodegen's at p = 7 and cfl = 1. They take some minutes, and are kept in the scratch folder.
"""

import argparse
import json
import lzma
import os
import shutil
import statistics
import sys
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from courses import MESHES
from flows import FLOWS, Flow, periodic_box, vortex_velocity
from peer import PyFR, add_options
from solutions import Solution

from escodegen import Simulation
from escodegen.runtime.device import use_threads
from escodegen.sbp import lobatto

Results = dict[str, dict[str, tuple[float, float]]]
"""For each solver and run, the error and the seconds."""
CORES = os.sched_getaffinity(0)
SOLVERS = {"escodegen": "tab:blue", "adaptive": "tab:cyan", "PyFR": "tab:orange"}
"""With their colours. The second is escodegen with that volume term."""


def ours(flow: Flow, order: int, volume: str = "flux-differencing", **timing: Any) -> tuple[Solution, float]:
    density, *velocity, pressure = flow.initial.values()
    case = {
        "mesh": {"file": "accuracy.msh"},
        "gas": {"viscosity": flow.viscosity},
        "freestream": {"density": 1, "pressure": flow.pressure, "velocity": [1, 0, 0][: len(velocity)]},
        "scheme": {"order": order, "volume": volume},
        "initial": {"density": density, "velocity": velocity, "pressure": pressure},
        "boundary": {name: {"type": kind} for name, kind in flow.boundaries.items()},
        "time": {"end": flow.end, "stepping": "local", **timing},
    }
    simulation = Simulation(case, device="cpu")
    if flow.start:
        simulation.state = Solution.load(flow.start).sample(simulation.coordinates)
    simulation.advance(flow.end / 50)
    start = time.process_time()
    simulation.advance(flow.end)
    state, seconds = simulation.state, (time.process_time() - start) * 50 / 49
    return Solution(lobatto(order).nodes, simulation.coordinates, state), seconds


def kept(name: str, flow: Flow, order: int, stepping: str) -> str:
    if not Path(name).exists():
        np.savez(name, *ours(flow, order, cfl=1, stepping=stepping)[0])
    return name


def use_box(flow: Flow, count: int) -> None:
    Path("accuracy.msh").write_text(periodic_box(count, len(flow.initial) - 2, flow.half_side), encoding="utf-8")


class Rival:
    """PyFR at one order on the present mesh. It sets itself up meanwhile, on any core."""

    def __init__(self, peer: PyFR, flow: Flow, run: str) -> None:
        self.core, self.folder = peer.core, Path(f"pyfr_{run.replace(':', '_')}")
        self.folder.mkdir(exist_ok=True)
        shutil.copy("accuracy.msh", self.folder)
        flow = replace(flow, start=flow.start and str(Path(flow.start).resolve()))
        self.process = peer.start(self.folder, "solve_pyfr.py", json.dumps(asdict(flow)), run.partition(":")[0])
        os.sched_setaffinity(self.process.pid, CORES)

    def wait(self) -> float:
        answers = (line for line in self.process.stdout or () if line.startswith("seconds:"))
        return float((next(answers, "") or sys.exit(f"PyFR failed in {self.folder}")).split()[1])

    def solve(self) -> tuple[Solution, float]:
        os.sched_setaffinity(self.process.pid, {self.core})
        print(file=self.process.stdin, flush=True)
        seconds = self.wait()
        return Solution.load(self.folder / "pyfr.npz"), seconds


def race(name: str, peer: PyFR, rounds: int) -> Results:
    flow = FLOWS[name]
    if name == "cylinder":
        Path("accuracy.msh").write_bytes(lzma.decompress((MESHES / "cylinder.msh.xz").read_bytes()))
        shedding = kept("cylinder_rough.npz", replace(flow, end=60), 3, "local")
        flow = replace(flow, start=kept("cylinder_start.npz", replace(flow, end=4, start=shedding), 7, "local"))
    else:
        use_box(flow, 8)
    exact = (
        vortex_velocity
        if name == "vortex"
        else Solution.load(kept(f"{name}_reference.npz", flow, 7, "global")).velocity
    )
    runs = [(solver, run) for solver in SOLVERS for run in (flow.theirs if solver == "PyFR" else flow.ours).split()]
    errors, times, rivals = {}, {key: list[float]() for key in runs}, {}

    def order_of(run: str) -> int:
        """It also writes the run's mesh."""
        order, _, cells = run.partition(":")
        if cells:
            use_box(flow, int(cells))
        return int(order)

    for run in flow.theirs.split():
        order_of(run)
        rivals[run] = Rival(peer, flow, run)
    for rival in rivals.values():
        rival.wait()
    for solver, run in runs * rounds:
        volume = "adaptive" if solver == "adaptive" else "flux-differencing"
        solution, seconds = rivals[run].solve() if solver == "PyFR" else ours(flow, order_of(run), volume)
        if not times[solver, run]:
            errors[solver, run] = solution.velocity_error(exact, flow.radius)
        times[solver, run].append(seconds)
    for rival in rivals.values():
        rival.process.communicate()
    results: Results = {solver: {} for solver in SOLVERS}
    for solver, run in runs:
        results[solver][run] = errors[solver, run], statistics.median(times[solver, run])
        print("  {:10} {:5} error {:.2e} {:6.2f} s".format(solver, run, *results[solver][run]), flush=True)
    return results


def best(runs: dict[str, tuple[float, float]]) -> np.ndarray:
    """(error or seconds, run), by rising error, of those that no other beats in both."""
    points = sorted(runs.values())
    return np.array([point for place, point in enumerate(points) if all(point[1] < t for _, t in points[:place])]).T


def ratios(results: Results, solver: str) -> np.ndarray:
    """Our time over PyFR's, at each of its best errors that ours lie around."""
    own, theirs = np.log(best(results[solver])), np.log(best(results["PyFR"]))
    return np.exp([np.interp(error, *own) - t for error, t in theirs.T if own[0, 0] <= error <= own[0, -1]])


def plot(everything: dict[str, Results], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    figure = Figure(figsize=(3.6 * len(everything), 3.4), layout="constrained")
    for axes, (name, results) in zip(
        figure.subplots(1, len(everything), squeeze=False)[0], everything.items(), strict=True
    ):
        for (solver, runs), colour in zip(results.items(), SOLVERS.values(), strict=True):
            axes.loglog(*best(runs)[::-1], "-", color=colour, label=solver)
            for run, (error, seconds) in runs.items():
                axes.plot(seconds, error, "o", color=colour, markersize=4)
                if solver != "adaptive":
                    axes.annotate(
                        run.partition(":")[0], (seconds, error), (4, 2), textcoords="offset points", fontsize=8
                    )
        axes.set(title=FLOWS[name].title, xlabel="seconds on one core")
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    figure.axes[0].set_ylabel("error in the velocity")
    figure.axes[0].legend(title="labels are orders", loc="lower left", fontsize=8)
    figure.savefig(path, dpi=100)


def main() -> None:
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        # NumPy's idle threads spin, which would count as our CPU time. It reads this as it is imported.
        os.execve(sys.executable, sys.orig_argv, {**os.environ, "OPENBLAS_NUM_THREADS": "1"})
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--flow", action="append", choices=list(FLOWS), help="default: all")
    add_options(parser)
    options = parser.parse_args()
    peer, everything = PyFR(options), {}
    os.sched_setaffinity(0, {peer.core})
    os.chdir(peer.scratch)
    use_threads(1)
    for name in options.flow or FLOWS:
        print(name, flush=True)
        everything[name] = race(name, peer, options.rounds)
        for solver in ("escodegen", "adaptive"):
            shares = ratios(everything[name], solver)
            mean = statistics.geometric_mean(shares)
            print(f"  {solver}'s time for PyFR's error: {mean:.2f}, from {min(shares):.2f} to {max(shares):.2f}")
    plot(everything, peer.scratch / "accuracy.png")
    print(f"Wrote {peer.scratch / 'accuracy.png'}")


if __name__ == "__main__":
    main()
