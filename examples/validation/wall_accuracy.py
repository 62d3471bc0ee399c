"""The largest slip, or error in the heat entropy flow, on a cylinder at Re 200 and Mach 0.1 after an impulsive start.

The flow does not vary along the span, so the 2D runs that are the default give the 3D values of u₁, u₂ and g.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from common import example, finished, parser, print_table, square_mesh_table, with_rates
from escodegen.examples import cylinder_mesh
from escodegen.examples.square_mesh import GRIDS

from escodegen import Simulation

HEAT_ENTROPY_FLOW = 0.02
# Parsani, Carpenter and Nielsen (2015), by grid and then order: the slip at t = 1, and g at t = 100.
PUBLISHED = {
    "u1": [
        [4.73e-2, 2.15e-2, 9.61e-3, 4.54e-3],
        [1.47e-2, 2.88e-3, 5.83e-4, 1.39e-4],
        [3.55e-3, 3.66e-4, 3.4e-5, 4.52e-6],
    ],
    "u2": [
        [7.2e-2, 2.71e-2, 1.43e-2, 5.14e-3],
        [1.79e-2, 3.34e-3, 1.1e-3, 1.96e-4],
        [4.65e-3, 4.2e-4, 7.21e-5, 6.48e-6],
    ],
    "u3": [
        [2.75e-4, 1.34e-4, 1.01e-4, 8.62e-5],
        [5.98e-5, 1.71e-5, 7.92e-6, 3.14e-6],
        [1.38e-5, 2.03e-6, 5.3e-7, 8.7e-8],
    ],
    "g": [
        [6.17e-2, 3.68e-2, 9.16e-3, 7.23e-3],
        [3.35e-2, 9.95e-3, 1.32e-3, 5.83e-4],
        [1.63e-2, 2.23e-3, 1.68e-4, 2.59e-5],
    ],
}


def case_on(body: str, grid: int, is_3d: bool, results: Path) -> dict[str, Any]:
    case = {name: example("square_subsonic")[name] for name in ("freestream", "boundary")}
    path = results / f"{body}{grid}-{2 + is_3d}d.msh"
    if body == "square":
        shape = GRIDS[f"grid{grid}"]
        return {**case, "mesh": square_mesh_table(replace(shape, layers=shape.layers * is_3d), path)}
    results.mkdir(parents=True, exist_ok=True)
    cylinder_mesh.build(path, quarter=2 * 2**grid, radial=6 * 2**grid, radius=4.0)
    return {**case, "mesh": {"file": str(path)}, "boundary": {"far": {"type": "farfield"}}}


def errors(simulation: Simulation, wanted: float) -> dict[str, tuple[float, float]]:
    """On the whole surface, and on the middle three fifths of the square's sides."""
    surface = simulation.surface("cylinder")
    is_away = np.abs(surface["points"][:2]).min(axis=0).max(axis=1) < 0.3 + 1e-9
    values = dict(zip(PUBLISHED, np.abs([*surface["slip"], surface["heat_entropy_flow"][0] - wanted]), strict=True))
    return {name: (error.max(), error[is_away].max()) for name, error in values.items()}


def main() -> None:
    arguments = parser(__doc__, "wall_accuracy")
    arguments.add_argument("--body", choices=("square", "circle"), default="square")
    arguments.add_argument("--orders", type=int, nargs="+", choices=range(1, 5), default=[1, 2, 3, 4])
    arguments.add_argument("--grids", type=int, choices=(1, 2, 3), default=3, help="how many")
    arguments.add_argument("--penalty", type=float, default=1.0)
    arguments.add_argument("--heat", action="store_true", help=f"set g = {HEAT_ENTROPY_FLOW}, and report its error")
    arguments.add_argument("--end", type=float, default=1.0)
    arguments.add_argument("--3d", dest="is_3d", action="store_true", help="for the square")
    options = arguments.parse_args()

    grids, found = range(1, options.grids + 1), {}
    for grid in grids:
        case = case_on(options.body, grid, options.is_3d, options.results)
        wall = {"type": "wall", "penalty": options.penalty, "heat_entropy_flow": HEAT_ENTROPY_FLOW * options.heat}
        case["boundary"]["cylinder"] = wall
        case |= {"time": {"end": options.end}, "output": {"fields_every": 1000, "monitor_every": 0.5}}
        for order in options.orders:
            name = f"{Path(case['mesh']['file']).stem}-p{order}-penalty{options.penalty:g}-t{options.end:g}"
            folder = options.results / (name + "-g" * options.heat)
            simulation = finished({**case, "scheme": {"order": order}}, options.set, folder)
            found[grid, order] = errors(simulation, HEAT_ENTROPY_FLOW * options.heat)

    regions = ["whole surface", "away from corners", "published"][: 3 if options.body == "square" else 1]
    for quantity in ["g"] if options.heat else ["u1", "u2", "u3"][: 2 + options.is_3d]:
        rows = []
        for number, region in enumerate(regions):
            columns = [
                with_rates([(*found[g, p][quantity], PUBLISHED[quantity][g - 1][p - 1])[number] for g in grids])
                for p in options.orders
            ]
            rows += [[region, grid, *cells] for grid, *cells in zip(grids, *columns, strict=True)]
        title = f"{quantity} on the {options.body} at t = {options.end:g}, penalty {options.penalty:g}: error (rate)"
        print_table(title, ["", "Grid", *(f"p = {order}" for order in options.orders)], rows)


if __name__ == "__main__":
    main()
