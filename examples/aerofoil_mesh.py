"""A C-grid for turbulent flow round a symmetric NACA aerofoil of unit chord, as a Plot3D file for `merge = 4`."""

import argparse
from pathlib import Path

import numpy as np

MERGED = 4


def _stretched(cells: int, first: float, whole: float) -> np.ndarray:
    """From 0 to `whole`, in merged cells that each grow by the same factor from the `first`."""
    growths = np.linspace(0.01, 3, 3000)
    growth = np.interp(np.log(whole / first), np.log(np.expm1(cells * growths) / np.expm1(growths)), growths)
    return whole * np.expm1(growth * np.arange(MERGED * cells + 1) / MERGED) / np.expm1(growth * cells)


def points(thickness: float, wall: float, side: int, wake: int = 8, outward: int = 16, far: float = 100) -> np.ndarray:
    """x + iy, by (place from the lower end of the wake round the nose to its upper end, place outwards)."""
    x = np.sin(np.linspace(0, 1, MERGED * side + 1) ** 1.3 * 0.47 * np.pi) ** 2 / np.sin(0.47 * np.pi) ** 2
    # The four-digit formula, with the last coefficient that closes the tail.
    y = 5 * thickness * (0.2969 * np.sqrt(x) + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], x))
    upper = np.append(x[:-1] + 1j * y[:-1], 1 + _stretched(wake, 1 - x[-1 - MERGED], far))
    # The square root about the nose's focus unrolls the aerofoil into a low bump, and halves lengths at the tail.
    focus = 0.55 * thickness**2
    half = (np.sqrt(upper - focus)[:, None] + 1j * _stretched(outward, wall / 2, np.sqrt(far))) ** 2 + focus
    half[0].imag = half[MERGED * side :, 0].imag = 0
    return np.concatenate([half[:0:-1].conj(), half])


def write(path: Path, grid: np.ndarray) -> None:
    header = "1\n{} {}".format(*grid.shape)
    np.savetxt(path, np.append(grid.real.T, grid.imag.T), "%.12g", header=header, comments="")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the grid to write, such as grid.p2dfmt")
    parser.add_argument("--thickness", type=float, default=0.12)
    parser.add_argument("--wall", type=float, default=4e-5, help="the first merged cell's height at the tail")
    parser.add_argument("--side", type=int, default=12, help="merged cells along each side")
    options = parser.parse_args()
    write(options.file, points(options.thickness, options.wall, options.side))
