"""What adapting and refining in places cost, on one core with the kernels in the cache. Each run is a whole process.

`race` asks for the Joukowski aerofoil's drag to 1e-4 from MESH, and then halves all of MESH's cells until the drag
changes by less than that. `estimate` gives that drag a bar on MESH, with its cells halved once. `wake` refines a coarse
mesh round the cylinder.
"""

import argparse
import os
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from escodegen.examples import cylinder_mesh
from steady_runs import aerofoil, timed

from escodegen.output import statistics, tables

EXAMPLES = Path(__file__).resolve().parents[1]
DRAG, TOLERANCE = 0.121900, 1e-4
"""The 4th High-Order CFD Workshop's, and the share of it that both must come within."""
NEAR_WAKE = ["1.5 < x < 8 and abs(y) < 1.5"]


def run(case: dict[str, Any], folder: Path, *options: object) -> float:
    path = folder.with_suffix(".toml")
    path.write_text(tomli_w.dumps(case), encoding="utf-8")
    return timed(sys.executable, "-m", "escodegen", "run", path, "--output", folder, "--force", *options)[1]


def joukowski(mesh: Path, halvings: int = 0) -> dict[str, Any]:
    case = aerofoil(0.5, 0, mesh.resolve())
    case["freestream"]["reynolds"], case["mesh"]["refine"] = 1000, halvings
    return case


def print_cycles(folder: Path) -> None:
    cycles = tables.read(folder / "adapt.csv")
    names = ("cells", "value", "bar", "solve_seconds", "estimate_seconds")
    for cells, value, bar, solve, estimate in zip(*(cycles[name] for name in names), strict=True):
        found = f"error {value / DRAG - 1:+.1e}, bar {bar / DRAG:.1e}"
        print(f"  {cells:,.0f} cells: {found}; solve {solve:.1f} s, estimate {estimate:.1f} s", flush=True)


def race(options: argparse.Namespace, scratch: Path) -> None:
    case = joukowski(options.mesh)
    for tolerance in (0.01, TOLERANCE):
        seconds = run(case | {"adapt": {"quantity": "drag", "tolerance": tolerance}}, scratch / "adapted")
    print(f"Adapted, in {seconds:.0f} s:")
    print_cycles(scratch / "adapted")
    total, start, last = 0.0, list[object](), np.inf
    for halvings in range(options.halvings + 1):
        # Each starts from the one before, as a careful user's would.
        total += run(joukowski(options.mesh, halvings), folder := scratch / f"halved{halvings}", *start)
        drag, start = tables.read(folder / "forces.csv")["drag_coefficient"][-1] / DRAG, ["--restart", folder]
        found = f"error {drag - 1:+.1e}, after {total:.0f} s"
        print(f"Halved {halvings} times: {found}. Adapting took {seconds / total:.2f} of that", flush=True)
        if abs(drag - last) <= TOLERANCE:
            break
        last = drag


def estimate(options: argparse.Namespace, scratch: Path) -> None:
    for halvings in (0, 1):
        run(joukowski(options.mesh, halvings) | {"output": {"error_bar": "drag"}}, scratch / "bar")
    print_cycles(scratch / "bar")


def wake(options: argparse.Namespace, scratch: Path) -> None:
    case = tomllib.loads((EXAMPLES / "cylinder.toml").read_text(encoding="utf-8"))
    cylinder_mesh.build(scratch / "coarse.msh", quarter=4, radial=16)
    meshes = {
        "The example": {"file": str(EXAMPLES / case["mesh"]["file"])},
        "Coarser": {"file": "coarse.msh"},
        "Coarser, with its near wake halved": {"file": "coarse.msh", "refine_where": NEAR_WAKE},
    }
    # The first round fills the cache.
    rounds = [[run(case | {"mesh": mesh}, scratch / name) for name, mesh in meshes.items()] for _ in range(4)]
    for name, seconds in zip(meshes, np.median(rounds[1:], axis=0), strict=True):
        forces = tables.read(scratch / name / "forces.csv")
        time, drag, lift = (
            forces[key][forces["time"] >= 60] for key in ("time", "drag_coefficient", "lift_coefficient")
        )
        found = statistics.shedding(time, drag, lift, time_scale=1.0)
        print(f"{name}: St {found.strouhal.value:.5f}, drag {found.drag.value:.5f}; {seconds:.1f} s")


def main() -> None:
    studies = {study.__name__: study for study in (race, estimate, wake)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=list(studies))
    parser.add_argument("mesh", nargs="?", type=Path, default=EXAMPLES / "meshes/joukowski.msh.xz")
    parser.add_argument("--halvings", type=int, default=3, help="the most that `race` tries")
    options = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        studies[options.study](options, Path(scratch))


if __name__ == "__main__":
    main()
