"""The leading eigenvalue of the steady flow round a cylinder, whose real part turns positive where shedding begins.

Usage: python wake_mode.py [REYNOLDS ...]. It draws the last one's mode as wake_mode.png.
"""

import sys
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.linalg import eigs

from escodegen import Simulation

HERE = Path(__file__).parent


def leading_mode(reynolds: float) -> tuple[complex, np.ndarray, np.ndarray]:
    """The eigenvalue, the change of state that goes with it, and the nodes' coordinates."""
    case = tomllib.loads((HERE / "cylinder.toml").read_text(encoding="utf-8"))
    case["mesh"]["file"] = HERE / case["mesh"]["file"]
    case |= {"freestream": {"mach": 0.1, "reynolds": reynolds}, "initial": {}, "time": {"steady": True}, "output": {}}
    simulation = Simulation(case, output=f"wake_{reynolds:g}.out", force=True)
    simulation.run()
    # Shedding starts at a Strouhal number near 0.12, so look near that frequency.
    values, vectors = eigs(simulation.jacobian().astype(complex), k=3, sigma=0.05 + 2j * np.pi * 0.12, tol=1e-8)
    best = np.argmax(values.real)
    return values[best], vectors[:, best].reshape(simulation.state.shape), simulation.coordinates


def draw(mode: np.ndarray, coordinates: np.ndarray, title: str) -> None:
    figure, across = Figure((10, 4), layout="constrained"), mode[2].real / np.abs(mode[2].real).max()
    axes = figure.add_subplot(title=title, aspect="equal", xlim=(-3, 22), ylim=(-4.5, 4.5), facecolor="0.35")
    for x, y, values in zip(*coordinates, across, strict=True):
        axes.pcolormesh(x, y, values, shading="gouraud", cmap="RdBu_r", vmin=-1, vmax=1)
    figure.savefig("wake_mode.png", dpi=100)


if __name__ == "__main__":
    for number in map(float, sys.argv[1:] or ["47"]):
        value, mode, nodes = leading_mode(number)
        print(f"Re {number:g}: growth rate {value.real:+.5f}, Strouhal number {value.imag / 2 / np.pi:.4f}", flush=True)
    draw(mode, nodes, f"The leading mode at Re {number:g}: momentum across the stream")
