"""The flows of accuracy.py, in terms that both solvers take."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

_BUMP = "exp((1 - x*x - y*y)/2)"
_COOLED = f"(1 - 0.4*25/(8*1.4*pi*pi)*pow({_BUMP}, 2))"
_SWIRL = "exp(-(x - 2)*(x - 2) - y*y)"


@dataclass(frozen=True)
class Flow:
    title: str
    end: float
    viscosity: float
    pressure: float
    initial: dict[str, str]
    ours: str
    theirs: str
    """Runs, each as order:cells on a side, or an order alone. They are each solver's best of a wider search."""
    half_side: float = 0.0
    """Of a periodic box."""
    boundaries: dict[str, str] = field(default_factory=dict)
    radius: float = math.inf
    start: str = ""
    """A solution's file, in place of `initial`."""


FLOWS = {
    "cylinder": Flow(
        "Cylinder, Re 100",
        2,
        0.01,
        1 / 0.056,
        {"rho": "1", "u": f"1 - y*{_SWIRL}", "v": f"(x - 2)*{_SWIRL}", "p": str(1 / 0.056)},
        "2 3 4 5",
        "2 3 4",
        boundaries={"cylinder": "wall", "far": "farfield"},
        radius=3,
    ),
    "taylor_green": Flow(
        "Taylor–Green vortex, Re 200",
        2,
        0.005,
        8,
        {
            "rho": "1",
            "u": "sin(x)*cos(y)*cos(z)",
            "v": "-cos(x)*sin(y)*cos(z)",
            "w": "0",
            "p": "8 + (cos(2*x) + cos(2*y))*(cos(2*z) + 2)/16",
        },
        "5:4 6:4 7:4 8:4 9:4",
        "5:4 6:4 7:4 8:4",
        math.pi,
    ),
    # It crosses the box once, and should then be as it was.
    "vortex": Flow(
        "Inviscid vortex",
        20,
        0,
        1,
        {
            "rho": f"pow({_COOLED}, 2.5)",
            "u": f"1 - 2.5/pi*y*{_BUMP}",
            "v": f"2.5/pi*x*{_BUMP}",
            "p": f"pow({_COOLED}, 3.5)",
        },
        "7:10 7:12 7:14 7:16 8:14 9:12 8:16",
        "7:12 7:14 7:16 8:12 8:14 9:12",
        10,
    ),
}


def vortex_velocity(points: np.ndarray) -> np.ndarray:
    x, y = points
    swirl = 2.5 / np.pi * np.exp((1 - x * x - y * y) / 2)
    return np.array([1 - y * swirl, x * swirl])


def periodic_box(count: int, dimension: int, half_side: float) -> str:
    """Gmsh text, with the names that both solvers take for periodic pairs."""
    strides, axes = (count + 1) ** np.arange(dimension)[::-1], list(range(dimension))
    offsets = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])

    def cell(tag: int, origin: tuple[int, ...], along: list[int]) -> str:
        corners = 1 + strides @ origin + offsets[: 2 ** len(along), : len(along)] @ strides[along]
        return f"{2 * len(along) - 1} 2 {tag} {tag} {' '.join(map(str, corners))}"

    names, cells = [f'{dimension} 1 "fluid"'], []
    for tag, (axis, side) in enumerate(itertools.product(axes, (0, 1)), 2):
        names.append(f'{dimension - 1} {tag} "periodic_{axis}_{"lr"[side]}"')
        origins = itertools.product(*([side * count] if other == axis else range(count) for other in axes))
        cells += [cell(tag, origin, axes[:axis] + axes[axis + 1 :]) for origin in origins]
    cells += [cell(1, origin, axes) for origin in itertools.product(range(count), repeat=dimension)]
    line = np.linspace(-half_side, half_side, count + 1).tolist()
    points = [" ".join(map(repr, [*point, 0.0][:3])) for point in itertools.product(line, repeat=dimension)]
    nodes, elements = ([f"{number} {row}" for number, row in enumerate(rows, 1)] for rows in (points, cells))
    sections = {"PhysicalNames": names, "Nodes": nodes, "Elements": elements}
    parts = ("\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"]) for name, rows in sections.items())
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(parts)
