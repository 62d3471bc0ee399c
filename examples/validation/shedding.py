"""Vortex shedding from the square cylinder at Re 200 and Mach 0.1.

Each run is GRID:ORDER. It settles, and is then averaged; GRID:ORDER:SETTLE:AVERAGE gives it its own times for
these. It starts from the end of the run before if that is on the same mesh, and otherwise from the example's
perturbed stream, since a coarse mesh loses the wake's variation along the span. GRID+wake halves the cells of the near
wake, with hanging faces, and may start from GRID.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from common import example, finished, parser, print_table, square_mesh_table
from escodegen.examples.square_mesh import GRIDS, TensorGrid

from escodegen.output import plots, slices, statistics, tables, vtu

# Strouhal number, mean drag and RMS lift for p = 1…4, from Parsani, Carpenter and Nielsen (2015).
PUBLISHED = {
    "grid1": ["0.098, 1.01, 0.02", "0.109, 1.08, 0.06", "0.142, 1.19, 0.11", "0.151, 1.28, 0.15"],
    "grid2": ["0.128, 1.16, 0.07", "0.139, 1.28, 0.13", "0.153, 1.36, 0.20", "0.159, 1.40, 0.23"],
    "grid3": ["0.134, 1.29, 0.12", "0.154, 1.37, 0.19", "0.159, 1.40, 0.22", "0.159, 1.42, 0.23"],
}
SIMULATION_OF_SOHANKAR = "0.160, 1.41, 0.22"
NEAR_WAKE = "1 < x < 5.7 and abs(y) < 2.7"
RUNS = "grid2:2:30:120 corners:5:25:365 grid2:3:30:60"


def draw_wake(folder: Path) -> float:
    """Write wake.png, of the last field, and return its largest spanwise velocity, which is zero in a 2D wake."""
    path = vtu.last_fields(folder)
    arrays = vtu.read(path)
    if arrays["points"].ndim == 5:
        section = slices.section(
            {name: arrays[name] for name in ("points", "vorticity")}, 1, 0, vtu.has_polynomials(path)
        )
        panels = {f"vorticity about {'xyz'[axis]} at y = 0": section.values["vorticity"][axis] for axis in (2, 0)}
        (folder / "wake.png").write_bytes(
            plots.contour_panels(section, panels, (-2, 14, 0, arrays["points"][2].max()), 2)
        )
    return float(np.abs(arrays["velocity"][2]).max())


def main() -> None:
    arguments = parser(__doc__, "shedding")
    arguments.add_argument("runs", nargs="*", default=RUNS.split(), help=f"default: {RUNS}")
    arguments.add_argument("--settle", type=float, default=40.0)
    arguments.add_argument("--average", type=float, default=120.0)
    arguments.add_argument(
        "--2d", dest="is_2d", action="store_true", help="a cheap test of the resolution in the plane"
    )
    options = arguments.parse_args()

    rows = []
    previous: dict[str, Path] = {}
    for run in options.runs:
        label, order, *times = run.split(":")
        name = label.removesuffix("+wake")
        settle = float(times[0]) if times else options.settle
        average = float(times[1]) if times[1:] else options.average
        grid, stem = (replace(GRIDS[name], layers=0), f"{name}-2d") if options.is_2d else (GRIDS[name], name)
        case = example("square_subsonic") | {"mesh": square_mesh_table(grid, options.results / f"{stem}.msh")}
        if label != name:
            case["mesh"]["refine_where"], stem = [NEAR_WAKE], f"{stem}+wake"
        folder = options.results / f"{stem}-p{order}"
        case |= {"scheme": {"order": int(order)}, "time": {**case["time"], "start": 0, "end": settle + average}}
        case["output"]["reference_area"] = 1 if options.is_2d else grid.span
        case["initial"]["velocity"] = case["initial"]["velocity"][: 2 if options.is_2d else 3]
        if isinstance(grid, TensorGrid):
            # With so few cells, this wall is nearer than the paper's to what finer corners converge on.
            case["boundary"]["cylinder"]["method"] = "conservative"
        finished(case, options.set, folder, previous.get(name))
        previous = {name: folder}

        forces = tables.read(folder / "forces.csv")
        time, drag, lift = (forces[key] for key in ("time", "drag_coefficient", "lift_coefficient"))
        is_used = time >= settle
        panels = {"drag coefficient": {run: (time, drag)}, "lift coefficient": {run: (time, lift)}}
        (folder / "forces.png").write_bytes(plots.line_panels(panels, window=(settle, settle + average)))
        found = statistics.shedding(time[is_used], drag[is_used], lift[is_used], time_scale=1.0)
        published = dict(enumerate(PUBLISHED.get(stem, []), 1)).get(int(order), "")
        spanwise = f"{draw_wake(folder):.2f}"
        rows.append([stem, order, found.periods, found.strouhal, found.drag, found.lift_rms, spanwise, published])
    rows.sort(key=lambda row: row[:2])
    header = ["Mesh", "p", "Periods", "St", "Mean c_D", "RMS c_L", "Largest u₃", "Published"]
    print_table(f"Sohankar et al. (1999), as the paper quotes them: {SIMULATION_OF_SOHANKAR}", header, rows)


if __name__ == "__main__":
    main()
