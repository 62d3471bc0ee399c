"""The real meshes that the benchmarks time, each with an impulsive start along x."""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MESHES = Path(__file__).resolve().parents[1] / "meshes"


@dataclass(frozen=True)
class Course:
    mesh: Path
    mach: float
    reynolds: float
    stretch: tuple[float, float]
    """The simulated times between which the clock runs."""
    boundaries: dict[str, str]
    """Each is "wall", "slip", "farfield", or "left" and "right" for a periodic pair."""

    def case(self, stepping: str) -> dict[str, Any]:
        pair = [name for name, kind in self.boundaries.items() if kind in ("left", "right")]
        return {
            "mesh": {"file": str(self.mesh), "periodic": [pair] if pair else []},
            "freestream": {"mach": self.mach, "reynolds": self.reynolds},
            "boundary": {name: {"type": kind} for name, kind in self.boundaries.items() if name not in pair},
            "time": {"end": self.stretch[1], "stepping": stepping},
        }


def add_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sd7003", type=Path, metavar="FILE", help="adds that aerofoil: see docs/performance.md")


def courses(sd7003: Path | None) -> dict[str, Course]:
    sides = {"inlet": "farfield", "outlet": "farfield", "sides": "slip", "front": "left", "back": "right"}
    result = {
        "cylinder": Course(MESHES / "cylinder.msh.xz", 0.2, 100, (0.5, 2.5), {"cylinder": "wall", "far": "farfield"}),
        "Grid 1": Course(MESHES / "square_grid1.msh.xz", 0.1, 200, (0.2, 0.5), {"cylinder": "wall", **sides}),
    }
    if sd7003:
        if not sd7003.is_file():
            sys.exit(f"--sd7003 {sd7003} is not a file")
        result["SD7003"] = Course(sd7003.resolve(), 0.2, 1e4, (0.005, 0.015), {"aerofoil": "wall", "far": "farfield"})
    return result
