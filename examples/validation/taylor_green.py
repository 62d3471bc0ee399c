"""The Taylor–Green vortex at Re 1600 and Mach 0.1, against a spectral DNS of the incompressible flow.

The DNS is the 512³ one of the International Workshop on High-Order CFD Methods: a table of time, kinetic
energy, dissipation rate and enstrophy. Each run is NODES:ORDER, with NODES along each side. A run given as
NODES:ORDER:TIME takes over from the one before it at that whole time, while the flow is still smooth.

The flow is its own mirror image in the planes at 0 and π of each axis. `--octant` computes only the eighth of the
box that lies between them, on the same elements.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from common import EXAMPLES, example, finished, parser, print_table

from escodegen.output import plots, tables

TITLES = ("kinetic energy", "dissipation rate", "enstrophy")


def case_with(nodes: int, order: int, is_octant: bool) -> dict[str, Any]:
    case, cells = example("taylor_green") | {"scheme": {"order": order}}, nodes // (order + 1)
    if not is_octant:
        case["mesh"]["box"]["cells"] = [cells] * 3
        return case
    if cells % 2:
        sys.exit(f"{nodes}:{order} has {cells} cells a side, and --octant needs an even number")
    case["mesh"]["box"] = {"lower": [0] * 3, "upper": ["pi"] * 3, "cells": [cells // 2] * 3}
    case["boundary"] = {f"{axis}{end}": {"type": "slip"} for axis in "xyz" for end in ("min", "max")}
    return case


def summary(name: str, history: np.ndarray) -> list[str]:
    time, energy, rate, enstrophy = history
    return [
        name,
        f"{rate.max():.6f}",
        f"{time[rate.argmax()]:.2f}",
        f"{enstrophy.max():.2f}",
        f"{np.interp(9, time, energy):.5f}",
    ]


def main() -> None:
    arguments = parser(__doc__, "taylor_green")
    arguments.add_argument("runs", nargs="*", default=["64:3", "64:7", "128:7"])
    arguments.add_argument("--end", type=float, default=20.0)
    arguments.add_argument("--octant", action="store_true", help="an eighth of the box, between slip walls")
    arguments.add_argument(
        "--dns", type=Path, default=EXAMPLES.parents[1] / "shared/reference/tgv_spectral_Re1600_512.dat"
    )
    options = arguments.parse_args()
    if not options.dns.exists():
        sys.exit(f"{options.dns} is absent; give the table with --dns")

    histories = {"DNS": np.loadtxt(options.dns).T}
    previous = None
    for run in options.runs:
        nodes, order, *handover = map(int, run.split(":"))
        case = case_with(nodes, order, options.octant) | {"time": {"end": options.end}}
        name = f"{nodes}-p{order}" + "-octant" * options.octant + "".join(f"-from{time}" for time in handover)
        folder = options.results / name
        case["output"] |= {"checkpoint_every": 1, "checkpoints_kept": 2, "fields_every": 9}
        start = None
        if handover:
            if previous is None:
                sys.exit(f"{run} has no run before it to take over from")
            start = options.results / f"{name}-start"
            finished({**previous, "time": {"end": handover[0]}}, options.set, start)
        finished(case, options.set, folder, start)
        previous = case
        monitor = tables.read(folder / "monitor.csv")
        time, volume = monitor["time"], (np.pi if options.octant else 2 * np.pi) ** 3
        energy, enstrophy = monitor["kinetic_energy"] / volume, monitor["enstrophy"] / volume
        label = f"{nodes}³, p = {order}" + "".join(f", from t = {time}" for time in handover)
        histories[label] = np.array([time, energy, -np.gradient(energy, time), enstrophy])

    header = ["", "Peak −dE/dt", "at t", "Peak enstrophy", "E at t = 9"]
    print_table("Means over the box", header, (summary(*item) for item in histories.items()))
    panels = {
        title: {name: (data[0], data[row]) for name, data in histories.items()} for row, title in enumerate(TITLES, 1)
    }
    (options.results / "histories.png").write_bytes(plots.line_panels(panels))


if __name__ == "__main__":
    main()
