"""The leading eigenvalue of the steady flow round a cylinder, whose real part turns positive where shedding begins.

It draws the last Reynolds number's mode as wake_mode.png. Needs the `gmsh` package.
"""

import argparse
from pathlib import Path

import cylinder_mesh
import numpy as np
from matplotlib.figure import Figure
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import LinearOperator, eigs, splu

from escodegen import Simulation

MESH = Path("wake_mode.msh")


def leading_mode(reynolds: float) -> tuple[complex, np.ndarray, np.ndarray]:
    """The eigenvalue, the change of state that goes with it, and the nodes' coordinates."""
    case = {
        "mesh": {"file": MESH},
        "freestream": {"mach": 0.1, "reynolds": reynolds},
        "boundary": {"cylinder": {"type": "wall"}, "far": {"type": "farfield"}},
        "time": {"steady": True},
    }
    simulation = Simulation(case, output=f"wake_{reynolds:g}.out", force=True)
    simulation.run()
    # Shedding starts at a Strouhal number near 0.12, so look near that frequency.
    shift, matrix = 2j * np.pi * 0.118, simulation.jacobian()
    # SciPy's own choice of pivots would take minutes.
    shifted = csc_array(matrix - shift * eye_array(matrix.shape[0]))
    factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    (inverse,), mode = eigs(LinearOperator(matrix.shape, factors.solve, dtype=complex), k=1, ncv=10, tol=1e-6)
    return shift + 1 / inverse, mode.reshape(simulation.state.shape), simulation.coordinates


def draw(mode: np.ndarray, coordinates: np.ndarray, title: str) -> None:
    figure, across = Figure((10, 4), layout="constrained"), mode[2].real / np.abs(mode[2].real).max()
    axes = figure.add_subplot(title=title, aspect="equal", xlim=(-3, 22), ylim=(-4.5, 4.5), facecolor="0.35")
    for x, y, values in zip(*coordinates, across, strict=True):
        axes.pcolormesh(x, y, values, shading="gouraud", cmap="RdBu_r", vmin=-1, vmax=1)
    figure.savefig("wake_mode.png", dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reynolds", type=float, nargs="*", default=[47.0])
    numbers = parser.parse_args().reynolds
    # A far field at the cylinder example's 25 diameters would speed the flow up, and lower the onset.
    cylinder_mesh.build(MESH, quarter=6, radial=22, radius=100.0)
    for number in numbers:
        value, mode, nodes = leading_mode(number)
        print(f"Re {number:g}: growth rate {value.real:+.5f}, Strouhal number {value.imag / 2 / np.pi:.4f}", flush=True)
    draw(mode, nodes, f"The leading mode at Re {number:g}: momentum across the stream")
