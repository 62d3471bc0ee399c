"""The Spalart–Allmaras model on the cases of NASA's Turbulence Modeling Resource, and on two that need no grid."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from common import finished, parser, print_table, seconds

from escodegen import RunError, Simulation
from escodegen.output import tables
from escodegen.sbp import interpolation_matrix, lobatto

WALL, SLIP, FAR = ({"type": kind} for kind in ("wall", "slip", "farfield"))
INLET = {"type": "inflow", "total_pressure": 1.02828 / (1.4 * 0.2**2), "total_temperature": 1.008}


def turbulent(mesh: dict[str, Any], boundaries: dict[str, Any], area: float, **stream: float) -> dict[str, Any]:
    return {
        "mesh": mesh,
        "gas": {"viscosity": "sutherland"},
        "freestream": {"kelvin": 300, **stream},
        "turbulence": {"model": "spalart-allmaras"},
        "boundary": boundaries,
        "time": {"steady": True},
        "output": {"reference_area": area},
    }


def plate_case(grid: Path) -> dict[str, Any]:
    mesh = {"file": str(grid), "merge": 4, "boundaries": {"wall": "y < 1e-9 and x >= 0"}}
    boundaries = {"wall": WALL, "jmin": SLIP, "imin": INLET, "imax": {"type": "outflow"}, "jmax": FAR}
    return turbulent(mesh, boundaries, 2, mach=0.2, reynolds=5e6)


def aerofoil_case(grid: Path, angle: float, mach: float = 0.15, reynolds: float = 6e6) -> dict[str, Any]:
    mesh = {"file": str(grid), "merge": 2, "boundaries": {"wall": "hypot(x, y) < 2", "far": "hypot(x, y) > 2"}}
    return turbulent(mesh, {"wall": WALL, "far": FAR}, 1, mach=mach, reynolds=reynolds, angle_of_attack=angle)


def solved(case: dict[str, Any], options: argparse.Namespace, name: str) -> Simulation | None:
    folder = options.results / "-".join([name, *options.set])
    try:
        simulation = finished(case, options.set, folder)
    except RunError as error:
        print(f"== {name}: {error}", flush=True)
        return None
    lift, drag = (simulation.forces("wall")[f"{load}_coefficient"] for load in ("lift", "drag"))
    most = tables.read(folder / "surface.csv")["y_plus"].max()
    cost = f"{simulation.time:g} iterations, {seconds(folder)} s"
    print(f"== {name}: c_L {lift:.5g}, c_D {drag:.5g}, y⁺ up to {most:.2g}, {cost}", flush=True)
    return simulation


def along_plate(simulation: Simulation, column: str, x: float) -> float:
    """From the polynomial of the face that has that `x`."""
    surface = simulation.surface("wall")
    places, values = surface["points"][0], surface[column][0]
    face, nodes = np.argmax((places.min(axis=1) <= x) & (x <= places.max(axis=1))), lobatto(places.shape[1] - 1).nodes
    dense = interpolation_matrix(nodes, np.linspace(-1, 1, 10_001))
    return float(dense[np.abs(dense @ places[face] - x).argmin()] @ values[face])


def plate(options: argparse.Namespace) -> None:
    if simulation := solved(plate_case(options.grid), options, "plate"):
        print(f"== c_f(0.970084) {along_plate(simulation, 'friction_coefficient', 0.970084):.5g}")


def bump(options: argparse.Namespace) -> None:
    mesh = {"file": str(options.grid), "merge": 4, "boundaries": {"wall": "y < 0.06 and 0 <= x <= 1.5"}}
    boundaries = {"wall": WALL, "jmin": SLIP, "imin": INLET, "imax": {"type": "outflow"}, "jmax": SLIP}
    solved(turbulent(mesh, boundaries, 1.5, mach=0.2, reynolds=3e6), options, "bump")


def aerofoil(options: argparse.Namespace) -> None:
    for angle in options.angles:
        solved(aerofoil_case(options.grid, angle), options, f"aerofoil-{angle:g}")


def transonic(options: argparse.Namespace) -> None:
    solved(aerofoil_case(options.grid, 2, 0.75, 9e6) | {"scheme": {"shock_capturing": True}}, options, "transonic")


def corner(options: argparse.Namespace) -> None:
    """Two plates that meet at a right angle, in 3D."""
    stretched = ["sinh(3 * x) / sinh(3)", *(f"0.3 * (exp(8.5 * {axis}) - 1) / (exp(8.5) - 1)" for axis in "yz")]
    box = {"lower": [-0.5, 0, 0], "upper": [1, 1, 1], "cells": [6, 7, 7], "map": stretched}
    mesh = {"box": box, "boundaries": {"wall": "min(y, z) < 1e-9 and x > 0"}}
    boundaries = {"wall": WALL, "ymin": SLIP, "zmin": SLIP, "xmin": INLET, "xmax": {"type": "outflow"}}
    case = turbulent(mesh, boundaries | {"ymax": FAR, "zmax": FAR}, 0.6, mach=0.2, reynolds=1e6)
    solved(case | {"scheme": {"order": 2}}, options, "corner")


def first_height(options: argparse.Namespace) -> None:
    """The plate, on meshes whose cells grow alike from ever thicker ones at the wall."""
    rows = []
    for cells in range(15, 8, -1):
        stretched = ["2 * sinh(5 * x) / sinh(5)", f"(2.2^({cells} * y) - 1) / (2.2^{cells} - 1)"]
        box = {"lower": [-0.5, 0], "upper": [1, 1], "cells": [12, cells], "map": stretched}
        boundaries = {"wall": WALL, "ymin": SLIP, "xmin": INLET, "xmax": {"type": "outflow"}, "ymax": FAR}
        mesh = {"box": box, "boundaries": {"wall": "y < 1e-9 and x > 0"}}
        if found := solved(turbulent(mesh, boundaries, 2, mach=0.2, reynolds=5e6), options, f"height-{cells}"):
            height, friction = (along_plate(found, name, 0.970084) for name in ("y_plus", "friction_coefficient"))
            rows.append([f"{height:.2g}", f"{friction / 2.7056e-3 - 1:+.2%}"])
    print_table("The friction at x = 0.97, against CFL3D's", ["y⁺ of the first node", "Error"], rows)


def main() -> None:
    studies = {study.__name__: study for study in (plate, bump, aerofoil, transonic, corner, first_height)}
    arguments = parser(__doc__, "turbulent")
    arguments.add_argument("study", choices=list(studies))
    arguments.add_argument("grid", type=Path, nargs="?", help="NASA's Plot3D file, for the first four")
    arguments.add_argument("--angles", type=float, nargs="+", default=[10], help="of the aerofoil")
    options = arguments.parse_args()
    if options.grid is None and options.study not in ("corner", "first_height"):
        arguments.error(f"{options.study} needs a grid")
    studies[options.study](options)


if __name__ == "__main__":
    main()
