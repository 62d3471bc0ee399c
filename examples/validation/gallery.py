"""The pictures and the run times of docs/gallery.md. Name the examples to run."""

from pathlib import Path

import numpy as np
from common import EXAMPLES, example, finished, parser, print_table, seconds

from escodegen.cli.example import physics_files
from escodegen.cli.physics_file import load_physics
from escodegen.output import plots, slices, tables, vtu

# For each example a field, and the window that shows it; or the axis along which alone it varies.
VIEWS: dict[str, tuple[str, plots.Bounds | int | None]] = {
    "vortex": ("density", None),
    "couette": ("temperature", 1),
    "channel": ("temperature", 1),
    "cavity": ("mach", None),
    "nozzle": ("mach", None),
    "cylinder": ("vorticity", (-2, 14, -3, 3)),
    "joukowski": ("mach", (-0.5, 2.5, -0.6, 0.6)),
    "adaptive_aerofoil": ("mach", (-0.5, 2.5, -0.6, 0.6)),
    "dye": ("dye", (-2, 14, -3, 3)),
    "naca0012": ("mach", (-0.5, 2, -0.5, 0.8)),
    "turbulent_aerofoil": ("eddy_viscosity_ratio", (-0.2, 2, -0.25, 0.35)),
    "square_demo": ("vorticity", (-2, 12, -3, 3)),
    "taylor_green": ("vorticity", None),
    "sod": ("density", 0),
    "blast": ("density", None),
    "double_mach": ("density", None),
    "viscous_shock_tube": ("density", (0.4, 1, 0, 0.25)),
    "dam_break": ("depth", 0),
    "burgers": ("u", None),
    "lake": ("level", None),
    "still_air": ("v", None),
    "layers": ("p", 0),
    "polytropic": ("rho", None),
    "bubble": ("rho2", None),
    "orszag_tang": ("rho", None),
}


def picture(folder: Path, field: str, view: plots.Bounds | int | None) -> bytes:
    path = vtu.last_fields(folder)
    arrays = vtu.read(path)
    points, values = arrays["points"], arrays[field][-1:]
    if isinstance(view, int):
        order = np.argsort(points[view], axis=None, kind="stable")
        return plots.line_panels({field: {"": (points[view].ravel()[order], values.ravel()[order])}}, "xyz"[view])
    height = float(points[2].min() + 0.3 * np.ptp(points[2]))
    section = slices.section({"points": points, field: values}, 2, height, vtu.has_polynomials(path))
    return plots.contour_panels(section, {field.replace("mach", "Mach number"): section.values[field][0]}, view, 1)


def main() -> None:
    arguments = parser(__doc__, "gallery")
    arguments.add_argument("names", nargs="*", default=list(VIEWS), help=f"default: {' '.join(VIEWS)}")
    options, rows = arguments.parse_args(), []
    for name in options.names:
        case, folder = example(name), options.results / name
        if "file" in case["mesh"]:
            case["mesh"]["file"] = EXAMPLES / case["mesh"]["file"]
        files = physics_files((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8"))
        finished(case, options.set, folder, physics=load_physics(str(EXAMPLES / files[0])) if files else None)
        folder.with_suffix(".png").write_bytes(picture(folder, *VIEWS[name]))
        rows.append([name, f"{tables.read(folder / 'monitor.csv')['step'][-1]:,.0f}", seconds(folder)])
    print_table(f"The pictures are in {options.results}", ["Example", "Steps", "Seconds"], rows)


if __name__ == "__main__":
    main()
