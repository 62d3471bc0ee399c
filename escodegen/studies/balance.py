"""The discrete entropy balance, on the device, for a rough state on a curved mesh with walls."""

from typing import Any

import numpy as np

from escodegen.simulation import Simulation


def walled_case(dimension: int, order: int, precision: str = "double") -> dict[str, Any]:
    """A curved box with each kind of closed wall, and an element count that fills no vector."""
    bend = "0.04*sin(2*pi*x)*sin(2*pi*y)" + ("*cos(2*pi*z)" if dimension == 3 else "")
    box = {
        "lower": [0] * dimension,
        "upper": [1] * dimension,
        "cells": [3] * dimension,
        "periodic": (["z"] if dimension == 3 else []),
        "map": [f"x + 0.05*sin(3*y) + {bend}", f"y + 0.05*sin(2*x) - {bend}", f"z + {bend}"][:dimension],
    }
    return {
        "mesh": {"box": box},
        "gas": {"viscosity": 0.05},
        "freestream": {"density": 1.0},
        "scheme": {"order": order, "precision": precision},
        "boundary": {
            "xmin": {"type": "wall", "heat_entropy_flow": 0.3},
            "xmax": {"type": "wall", "heat_entropy_flow": -0.1, "method": "conservative"},
            "ymin": {"type": "slip"},
            "ymax": {"type": "wall"},
        },
        "time": {"end": 1.0},
    }


def rough_state(shape: tuple[int, ...], seed: int = 0) -> np.ndarray:
    """Independent at every node, with density and pressure over a factor of four, for γ = 1.4."""
    generator = np.random.default_rng(seed)
    density, pressure = 2 ** generator.uniform(-1, 1, (2, *shape[1:]))
    velocity = generator.normal(0, 0.5, (shape[0] - 2, *shape[1:]))
    return np.array([density, *(density * velocity), pressure / 0.4 + density * (velocity**2).sum(axis=0) / 2])


def imbalance(row: dict[str, float]) -> float:
    """What is left of a monitor row's entropy budget, relative to the size of its terms."""
    terms = [row[name] for name in ("entropy_rate", "viscous_dissipation", "numerical_dissipation")]
    terms += [-row["boundary_entropy_flow"], -row["source_entropy_flow"]]
    return abs(sum(terms)) / sum(map(abs, terms))


def device_imbalance(dimension: int, device: str | None, schedule: str | None, precision: str) -> float:
    """Its mesh has hanging faces too, of which some are on a periodic join and some meet a wall."""
    case = walled_case(dimension, 3, precision)
    case["mesh"]["refine_where"] = ["x + y + z < 0.5", "x + y + z < 0.2"]
    simulation = Simulation(case, device=device, schedule=schedule)
    simulation.state = rough_state(simulation.state.shape)
    return imbalance(simulation.monitor())
