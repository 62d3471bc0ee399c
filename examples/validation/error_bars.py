"""How often an adaptation's bar holds the true error, on cases whose answers are known. Some meshes are given."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import example, finished, parser, print_table
from escodegen.examples.own_physics.burgers import BURGERS
from turbulent import plate_case

from escodegen import RunError
from escodegen.output import tables

WALL, SLIP, FAR, OUT = ({"type": kind} for kind in ("wall", "slip", "farfield", "outflow"))


class Known(NamedTuple):
    case: dict[str, Any]
    quantity: str
    tolerance: float
    answer: float | None
    """If there is none in closed form or in print, the run goes on to a tenth of the tolerance, and that is taken."""
    physics: Any = None


def body(mesh: Path, **stream: float) -> dict[str, Any]:
    return {"mesh": {"file": mesh}, "freestream": stream, "boundary": {"wall": WALL, "far": FAR}}


def joukowski(meshes: Path) -> Known:
    """The 4th High-Order CFD Workshop's drag."""
    return Known(body(meshes / "joukowski_naive.msh.xz", mach=0.5, reynolds=1000), "drag", 1e-3, 0.121900)


def laminar_plate(meshes: Path) -> Known:
    """Its friction is infinite at its leading edge."""
    box = {"lower": [-1, 0], "upper": [1, 1], "cells": [8, 4], "map": ["x", "y * (0.3 + 0.7 * y)"]}
    case = {
        "mesh": {"box": box, "boundaries": {"plate": "y < 1e-9 and x > 0"}},
        "freestream": {"mach": 0.3, "reynolds": 1000},
        "boundary": {"plate": WALL, "ymin": SLIP, "xmin": FAR, "xmax": OUT, "ymax": FAR},
    }
    return Known(case, "drag", 3e-3, None)


def cavity(meshes: Path) -> Known:
    """It is closed, so its mass chooses its flow."""
    case = example("cavity") | {"output": {"integrals": {"energy_of_motion": "rho * (u^2 + v^2) / 2"}}}
    case["mesh"] = {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [4, 4]}}
    for wall in case["boundary"].values():
        wall["temperature"] = 1
    return Known(case, "energy_of_motion", 1e-3, None)


def sharp_tail(meshes: Path) -> Known:
    return Known(body(meshes / "naca_naive.msh.xz", mach=0.5, angle_of_attack=2), "lift", 2e-2, None)


def no_drag(meshes: Path) -> Known:
    """D'Alembert's paradox. The tolerance is absolute."""
    return Known(body(meshes / "naca_naive.msh.xz", mach=0.5), "drag", 1e-5, 0.0)


def wedge(meshes: Path) -> Known:
    """An oblique shock at 40° in a stream at Mach 2."""
    mach, angle = 2, math.radians(40)
    excess = (mach * math.sin(angle)) ** 2 - 1
    slope = 2 / math.tan(angle) * excess / (mach**2 * (1.4 + math.cos(2 * angle)) + 2)
    box = {"lower": [-0.5, 0], "upper": [1, 1], "cells": [6, 4], "map": ["x", f"1.2*y + {slope!r}*max(x, 0)*(1 - y)"]}
    case = {
        "mesh": {"box": box},
        "freestream": {"mach": mach},
        "scheme": {"shock_capturing": True},
        "boundary": {"ymin": WALL, "xmin": FAR, "xmax": OUT, "ymax": FAR},
    }
    return Known(case, "drag", 3e-3, 4 * excess / (2.4 * mach**2) * slope)


def transonic(meshes: Path) -> Known:
    case = body(meshes / "naca_naive.msh.xz", mach=0.8, angle_of_attack=1.25) | {"scheme": {"shock_capturing": True}}
    return Known(case, "drag", 1e-1, None)


def turbulent(meshes: Path) -> Known:
    return Known(plate_case(meshes / "other/nasa_plate_69x49.p2dfmt.xz"), "drag", 1e-2, None)


def solid(meshes: Path) -> Known:
    """A manufactured jet in 3D, whose density times its speed along x has a known integral."""
    exact = {"density": "1 + 0.2*x*y", "velocity": ["0.2 + 0.3*exp(-30*y^2 - 8*z^2)", "0.1*x", 0.05], "pressure": 1}
    case = {
        "mesh": {"box": {"lower": [0, 0, 0], "upper": [1, 1, 1], "cells": [2, 2, 2]}},
        "gas": {"viscosity": 0.02},
        "scheme": {"order": 2},
        "exact": exact | {"manufactured": True},
        "output": {"integrals": {"total": "u * (1 + x)"}},
    }
    across = math.prod(math.sqrt(math.pi / k) / 2 * math.erf(math.sqrt(k)) for k in (30, 8))
    return Known(case, "total", 1e-3, 1.5 * (0.2 + 0.3 * across))


def burgers(meshes: Path) -> Known:
    """A user's system, with a layer along two sides of a square."""
    case = {
        "mesh": {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [4, 4]}},
        "parameters": {"viscosity": 0.02},
        "exact": {"u": "0.5 + tanh(20*(1 - x))*tanh(20*(1 - y))", "manufactured": True},
        "output": {"integrals": {"total": "(u - 0.5)^2"}},
    }
    return Known(case, "total", 1e-5, (1 - math.tanh(20) / 20) ** 2, BURGERS)


CASES: list[Callable[[Path], Known]] = [
    *(joukowski, laminar_plate, cavity, sharp_tail, no_drag, wedge, transonic, turbulent, solid, burgers)
]


def judged(name: str, known: Known, options: argparse.Namespace) -> tuple[tables.Columns, float, str]:
    """The cycles up to the case's tolerance, the answer, and how well that is known."""
    tolerance = known.tolerance / (10 if known.answer is None else 1)
    goal = {"quantity": known.quantity, "absolute_tolerance" if known.answer == 0 else "tolerance": tolerance}
    folder = options.results / "-".join([name, *options.set])
    try:
        finished(known.case | {"time": {"steady": True}, "adapt": goal}, options.set, folder, physics=known.physics)
    except RunError as error:
        print(f"{name}: {error}", flush=True)
    cycles = tables.read(folder / "adapt.csv")
    if known.answer is not None:
        return cycles, known.answer, f"{known.answer:.7g}"
    count = 1 + np.argmax(cycles["bar"] <= known.tolerance * np.abs(cycles["value"]))
    answer = cycles["value"][-1] + cycles["correction"][-1]
    return {key: column[:count] for key, column in cycles.items()}, answer, f"{answer:.7g} ± {cycles['bar'][-1]:.1g}"


def main() -> None:
    cases, arguments = {case.__name__: case for case in CASES}, parser(__doc__, "error_bars")
    arguments.add_argument("meshes", type=Path, help="the folder with joukowski_naive, naca_naive and NASA's plate")
    arguments.add_argument("--cases", nargs="+", choices=list(cases), default=list(cases))
    options, rows, earlier, last = arguments.parse_args(), [], list[float](), list[float]()
    for name in options.cases:
        cycles, answer, words = judged(name, cases[name](options.meshes), options)
        errors, bars = np.abs(cycles["value"] - answer), cycles["bar"]
        ratios = (bars / errors)[np.isfinite(bars)].tolist()
        earlier, last = earlier + ratios[:-1], last + ratios[-1:]
        cells = f"{cycles['cells'][0]:,.0f} to {cycles['cells'][-1]:,.0f}"
        rows.append(
            [name, words, cells, f"{errors[-1]:.1e}", f"{bars[-1]:.1e}", ", ".join(f"{ratio:.2g}" for ratio in ratios)]
        )
    title = (
        f"The error is within {sum(ratio >= 1 for ratio in last)} of {len(last)} last bars, and "
        f"{sum(ratio >= 1 for ratio in earlier)} of {len(earlier)} earlier ones. "
        f"The median bar is {np.median(earlier + last):.1f} times the error"
    )
    print_table(title, ["Case", "Answer", "Cells", "Last error", "Last bar", "Each cycle's bar, over its error"], rows)


if __name__ == "__main__":
    main()
