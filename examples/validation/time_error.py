"""The monitor's `time_error`, beside the true error in time: the difference from a run with far shorter steps."""

import argparse
from typing import Any

import numpy as np

from escodegen import Simulation

Case = dict[str, Any]
SHARES = np.array([0.1, 0.3, 0.65, 1.0])
"""Of each run, at which the two are compared."""
_GRADED = ["x + 0.14*sin(2*pi*x)", "y"]
_BUMP = "exp((1 - x^2 - y^2)/2)"
_COOLED = f"(1 - 10/(11.2*pi^2)*{_BUMP}^2)"


def _flow(order: int, end: float, cells: list[int], upper: list[float], initial: Case, **tables: Case) -> Case:
    box = {"lower": [0, 0], "upper": upper, "cells": cells, "periodic": ["x", "y"]}
    return {"mesh": {"box": box}, "scheme": {"order": order}, "initial": initial, "time": {"end": end}, **tables}


def _local(case: Case, grading: list[str], **time: float) -> Case:
    return case | {
        "mesh": {"box": case["mesh"]["box"] | {"map": grading}},
        "time": case["time"] | {"stepping": "local", **time},
    }


def sound(order: int, cells: list[int], waves: int, end: float, amplitude: float, viscosity: float = 0) -> Case:
    wave = f"{amplitude}*sin({2 * waves}*pi*x)"
    initial = {"density": f"1 + {wave}", "pressure": f"1/1.4 + {wave}", "velocity": [wave, 0]}
    return _flow(order, end, cells, [1, 8], initial, gas={"gas_constant": 1 / 1.4, "viscosity": viscosity})


def vortex(order: int, cells: int, end: float) -> Case:
    velocity = [f"1 - 2.5/pi*y*{_BUMP}", f"2.5/pi*x*{_BUMP}"]
    case = _flow(
        order,
        end,
        [cells] * 2,
        [7, 7],
        {"density": f"{_COOLED}^2.5", "pressure": f"{_COOLED}^3.5", "velocity": velocity},
    )
    case["mesh"]["box"]["lower"] = [-7, -7]
    return case


def shear(order: int, cells: int, end: float, drift: float, viscosity: float) -> Case:
    initial = {"density": 1, "pressure": 1, "velocity": ["0.1*sin(2*pi*y)", drift]}
    return _flow(order, end, [cells] * 2, [1, 1], initial, gas={"viscosity": viscosity})


def heated(order: int, end: float, energy: str, density: str = "1 + 0.1*sin(2*pi*x)") -> Case:
    initial = {"density": density, "pressure": 1, "velocity": [0.5, 0]}
    return _flow(order, end, [4, 4], [1, 1], initial, source={"energy": energy})


def density_wave(order: int, cells: int, end: float) -> Case:
    return _flow(
        order, end, [cells, 4], [1, 8], {"density": "1 + 0.2*sin(4*pi*x)", "pressure": 1 / 1.4, "velocity": [1, 0]}
    )


FLOWS = {
    "sound, p = 2": sound(2, [12, 1], 1, 10, 1e-5),
    "sound, p = 3": sound(3, [8, 1], 1, 10, 1e-3),
    "sound of 1e-7, p = 7": sound(7, [4, 1], 3, 4, 1e-7),
    "damped sound, p = 3": sound(3, [8, 1], 1, 20, 1e-4, 2e-3),
    "vortex, p = 3": vortex(3, 12, 14),
    "vortex, p = 8": vortex(8, 10, 7),
    "shear at rest, p = 3": shear(3, 4, 3, 0, 0.02),
    "drifting shear, p = 4": shear(4, 4, 3, 0.7, 0.002),
    "timed source, p = 3": heated(3, 6, "0.05*cos(9*t)*sin(2*pi*y)"),
    "timed uniform source, p = 3": heated(3, 3, "0.01*cos(9*t)", "1"),
    "pulse of heat, p = 3": heated(3, 2, "0.001*exp(-((t - 0.351)/0.02)^2)/(0.02*sqrt(pi))"),
    "relaxing source, p = 3": heated(3, 3, "-2.5*rho*20*(T - 1)"),
    "stiff source, p = 3": heated(3, 1, "-2.5*rho*300*(T - 1)"),
    "stiff source that starts late, p = 3": heated(3, 1, "-2.5*rho*150*(T - 1)*(1 + tanh((t - 0.2)/0.005))"),
    "stiff and timed source, p = 3": heated(3, 1, "-2.5*rho*200*(T - 1 - 0.05*sin(10*t)*sin(2*pi*x))", "1"),
    "local: density wave, p = 3": _local(density_wave(3, 48, 1), _GRADED),
    "local: density wave, p = 7": _local(density_wave(7, 16, 0.5), _GRADED, error_target=0.01),
    "local: sound, p = 4": _local(sound(4, [40, 4], 2, 2, 1e-4), _GRADED, error_target=0.01),
    "local: vortex, p = 4": _local(vortex(4, 20, 4), ["x - 1.9*sin(pi*x/7)", "y - 1.9*sin(pi*y/7)"]),
    "local: shear, p = 3": _local(shear(3, 16, 0.5, 0.5, 0.001), ["x", "y + 0.14*sin(2*pi*y)"]),
    "local: very viscous shear, p = 3": _local(shear(3, 16, 0.03, 0.5, 0.02), ["x", "y + 0.14*sin(2*pi*y)"]),
}


def energy(state: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The measure of docs/method.md, for γ = 1.4, over the gas constant."""
    density, velocity = state[0], state[1:3] / state[0]
    internal = state[3] / density - (velocity**2).sum(axis=0) / 2
    of_velocity = (change[1:3] - velocity * change[0]) / density
    of_internal = (change[3] - state[3] / density * change[0]) / density - (velocity * of_velocity).sum(axis=0)
    return density * (
        (change[0] / density) ** 2 + 2.5 * (of_internal / internal) ** 2 + 2.5 * (of_velocity**2).sum(axis=0) / internal
    )


def compare(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The true errors and the estimates."""
    end = case["time"]["end"]
    simulation = Simulation(case)
    exact = Simulation(case | {"time": {"end": end, "cfl": 0.02 if "source" in case else 0.15}})
    weights, found = simulation.weights, []
    mean = (weights * simulation.state).sum(axis=(1, 2, 3), keepdims=True) / weights.sum()

    def size(change: np.ndarray) -> float:
        return float(np.sqrt(np.vdot(weights, energy(mean, change))))

    variation = size(simulation.state - mean)
    for time in end * SHARES:
        while simulation.time < time:
            simulation.advance(min(simulation.time + simulation.monitor()["dt"], time))
            variation = max(variation, size(simulation.state - mean))
        exact.advance(time)
        found.append((size(simulation.state - exact.state) / variation, simulation.monitor()["time_error"]))
    true, estimates = np.transpose(found)
    return true, estimates


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print("| Flow | True error at the end | The estimate over it | The same at earlier times |\n|---|---:|---:|---:|")
    for name, case in FLOWS.items():
        true, estimates = compare(case)
        *earlier, last = estimates / true
        print(f"| {name} | {true[-1]:.0e} | {last:.2g} | {min(earlier):.2g} to {max(earlier):.2g} |", flush=True)


if __name__ == "__main__":
    main()
