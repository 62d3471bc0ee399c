"""The shallow-water equations over a flat bed, from their flux and their entropy pair, which is the energy's.

dam_break.toml is a case for it. Run by itself, this file lets a hump of water spread in a curved basin.
"""

from typing import Any

import numpy as np
import sympy

from escodegen.custom import Magnitude, Parameter, System, SystemSimulation, dot

gravity = Parameter("gravity", positive=True)


def flux(q: Any, normal: Any) -> list[Any]:
    depth, *discharge = q
    through, pressure = dot(discharge, normal), gravity * depth**2 / 2
    return [through, *(m * through / depth + pressure * n for m, n in zip(discharge, normal, strict=True))]


def energy(q: Any) -> Any:
    return dot(q[1:], q[1:]) / (2 * q[0]) + gravity * q[0] ** 2 / 2


SHALLOW_WATER = System(
    "shallow water",
    dimension=2,
    fields=["depth", "discharge_x", "discharge_y"],
    positive=["depth"],
    flux=flux,
    entropy=energy,
    entropy_flux=lambda q, normal: (energy(q) + gravity * q[0] ** 2 / 2) * dot(q[1:], normal) / q[0],
    wave_speed=lambda q, normal: Magnitude(dot(q[1:], normal)) / q[0] + sympy.sqrt(gravity * q[0]),
    reflection=lambda q, normal: [q[0], *(m - 2 * dot(q[1:], normal) * n for m, n in zip(q[1:], normal, strict=True))],
    parameters={"gravity": 9.81},
)
BASIN = {
    "box": {"lower": [-1, -1], "upper": [1, 1], "cells": [16, 16], "map": ["x + 0.1*sin(2*y)", "y + 0.1*sin(2*x)"]}
}


def main() -> None:
    print(*SHALLOW_WATER.check(), sep="\n")
    simulation = SystemSimulation(SHALLOW_WATER, BASIN, lambda x, y: [1 + 0.3 * np.exp(-20 * (x**2 + y**2)), 0, 0])
    print(simulation)
    for end in (0.25, 0.5, 0.75, 1.0):
        simulation.advance(end)
        row = simulation.monitor()
        left = row["entropy_rate"] + row["numerical_dissipation"] - row["boundary_entropy_flow"]
        print(f"t = {end}: volume {row['depth']:.15f}, dS/dt {row['entropy_rate']:.3e}, unexplained {left:.1e}")


if __name__ == "__main__":
    main()
