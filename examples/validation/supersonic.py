"""The square cylinder at Re 10⁴, started impulsively. By default at Mach 1.5, with no shock capturing."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from common import example, finished, parser, print_table, square_mesh_table
from escodegen.examples.square_mesh import GRIDS

from escodegen.output import plots, slices, tables, vtu

PUBLISHED_DISTANCE = 2.15


def shock_distance(section: slices.Section, mach: float = 1.5) -> float:
    """The length of a strip on the axis, ahead of the body, that is past half of a normal shock's rise in density.

    Measuring the whole length, and not its foremost point, averages out the oscillations at the shock.
    """
    corners, density = section.values["points"][:2], section.values["density"][0].mean(axis=1)
    (x, y), (along, across) = corners.mean(axis=2), corners[:, :, 1:] - corners[:, :, :1]
    areas = np.abs(along[:, 0] * across[:, 1] - along[:, 1] * across[:, 0]) / 2
    behind, width = 2.4 * mach**2 / (0.4 * mach**2 + 2), 0.5
    return areas[(x < -0.5) & (np.abs(y) < width / 2) & (density > (1 + behind) / 2)].sum() / width


def section_of(path: Path) -> slices.Section:
    arrays = vtu.read(path)
    wanted = {name: arrays[name] for name in ("points", "mach", "density", "temperature", "entropy")}
    return slices.section(wanted, 2, 0.5, vtu.has_polynomials(path))


def main() -> None:
    arguments = parser(__doc__, "supersonic")
    arguments.add_argument("--fine", action="store_true", help="a mesh larger than the paper's, to t = 1.5")
    arguments.add_argument("--end", type=float)
    arguments.add_argument("--mach", type=float, default=1.5)
    arguments.add_argument("--2d", dest="is_2d", action="store_true")
    options = arguments.parse_args()
    grid = GRIDS["supersonic_fine" if options.fine else "supersonic"]
    name = f"{'fine' if options.fine else 'coarse'}-{3 - options.is_2d}d"
    case, folder = example("square_supersonic"), options.results / f"{name}-mach{options.mach:g}"
    case["mesh"] = square_mesh_table(
        replace(grid, layers=0) if options.is_2d else grid, options.results / f"{name}.msh"
    )
    case["freestream"]["mach"] = options.mach
    del case["time"]["stepping"]
    case["time"]["end"] = options.end or (1.5 if options.fine else 100)
    simulation = finished(case, options.set, folder)
    print(f"{simulation}\n{simulation.evaluations:,} residual evaluations")

    rows, monitor = [], tables.read(folder / "monitor.csv")
    for time, file in vtu.read_collection(folder / "fields.pvd")[1:]:
        section = section_of(folder / file)
        distance, density = shock_distance(section, options.mach), section.values["density"].min()
        rows.append([f"{time:g}", f"{distance:.2f}", f"{density:.3f}"])
    print_table(
        f"Published at Mach 1.5 and t = 100: {PUBLISHED_DISTANCE}", ["t", "Shock distance", "Least density"], rows
    )
    names = ("entropy_rate", "viscous_dissipation", "numerical_dissipation", "boundary_entropy_flow")
    terms = np.array([monitor[name] for name in names])
    print(f"\nThe budget closes to {np.abs([1, 1, 1, -1] @ terms).max() / np.abs(terms).max():.0e} of its terms")

    panels = {"Mach number": "mach", "density": "density", "temperature": "temperature", "entropy": "entropy"}
    bounds = (-2.0, 4.0, -2.0, 2.0) if options.fine else (-4.0, 12.0, -5.0, 5.0)
    values = {f"{title} at t = {time:g}": section.values[key][0] for title, key in panels.items()}
    (folder / "fields.png").write_bytes(plots.contour_panels(section, values, bounds, 2))
    curves = {name.replace("_", " "): (monitor["time"], monitor[name]) for name in names}
    (folder / "budget.png").write_bytes(plots.line_panels({"entropy budget": curves}))
    print(f"Wrote fields.png and budget.png in {folder}")


if __name__ == "__main__":
    main()
