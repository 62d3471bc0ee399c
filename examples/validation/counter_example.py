"""The penalty-only isothermal wall of the paper's appendix can produce entropy where the paper's wall cannot.

Production is dS/dt less the entropy that the energy crossing the wall carries at the wall's temperature. For a
parallel shear flow at that temperature it is a quadratic form in the nodal velocities. This finds the worst flow
for the penalty-only wall, and puts the same flow between the paper's adiabatic walls.
The check refutes that wall, so it runs here only by `allow_unproved`.
"""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from common import print_table

from escodegen import Simulation
from escodegen.custom import BoundaryPoint, Physics, State, penalty


def penalty_only(point: BoundaryPoint) -> tuple[list[Any], list[Any]]:
    """The fluid's own viscous flux and a pull towards the wall's state. The gradient never learns of the wall."""
    wall = replace(point, state=State(1, point.data[:-1], point.data[-1]))
    inside = point.state.gradient_variables
    difference = [a - b for a, b in zip(wall.state.gradient_variables, inside, strict=True)]
    pull = wall.transport.normal_flux(point.normal, difference)
    return inside, [flux + penalty * point.lift * part for flux, part in zip(point.viscous_flux, pull, strict=True)]


PENALTY_ONLY = Physics(walls={"ymin": penalty_only, "ymax": penalty_only}, allow_unproved=True)


def channel(physics: Physics | None = None, **wall: float) -> Simulation:
    box = {"lower": [0, 0], "upper": [1, 1], "cells": [1, 1], "periodic": ["x"]}
    walls = {name: {"type": "wall", **wall} for name in ("ymin", "ymax")}
    tables = {"gas": {"viscosity": 0.01}, "freestream": {"temperature": 1}, "time": {"end": 1}}
    return Simulation({"mesh": {"box": box}, "boundary": walls, **tables}, physics=physics)


def production(simulation: Simulation, profile: np.ndarray) -> float:
    speed = np.broadcast_to(profile, simulation.weights.shape)
    simulation.state = np.array([1 + 0 * speed, speed, 0 * speed, 2.5 + speed**2 / 2])
    row = simulation.monitor()
    return row["entropy_rate"] - row["boundary_entropy_flow"]


def compare(strength: float) -> tuple[np.ndarray, float, float]:
    """The worst profile, and its production with the penalty-only wall and with the paper's."""
    wrong = channel(PENALTY_ONLY, temperature=1, penalty=strength)
    units = np.eye(wrong.weights.shape[-1])
    pairs = itertools.product(units, repeat=2)
    form = np.reshape([production(wrong, a + b) - production(wrong, a - b) for a, b in pairs], units.shape)
    profile = np.linalg.eigh(form)[1][:, -1]
    profile /= profile[np.abs(profile).argmax()]
    return profile, production(wrong, profile), production(channel(penalty=strength), profile)


def with_hot_core(simulation: Simulation) -> float:
    """dS/dt of a gas at rest that has the wall's temperature at the wall, where no penalty acts."""
    y = simulation.coordinates[1]
    temperature = 1 + 0.2 * y * (1 - y)
    simulation.state = np.array([1 / temperature, 0 * y, 0 * y, 2.5 + 0 * y])
    return simulation.monitor()["entropy_rate"]


def main() -> None:
    rows = []
    for strength in (0.05, 0.1, 0.2, 0.3, 0.5, 1.0):
        profile, wrong, right = compare(strength)
        rows.append([strength, ", ".join(f"{value:.2f}" for value in profile), f"{wrong:+.2e}", f"{right:+.2e}"])
    print_table(
        "Entropy production; positive breaks the second law",
        ["Penalty", "u at the nodes", "Penalty only", "The paper's wall"],
        rows,
    )
    wrong, right = with_hot_core(channel(PENALTY_ONLY, temperature=1)), with_hot_core(channel())
    print(f"\nWith a hot core, at any penalty, dS/dt is {wrong:+.2e} and {right:+.2e}")


if __name__ == "__main__":
    main()
