"""A curved C-grid around the High-Order CFD Workshop's symmetric Joukowski aerofoil, of unit chord.

Needs the `gmsh` package.
"""

import argparse
from pathlib import Path

import gmsh
import numpy as np

THICKNESS = 0.1
"""How far the circle's centre is from the origin, before Joukowski's map."""
FOCUS = 0.008
"""About half the nose's radius. The square root about this point unrolls the aerofoil into a low bump."""
ORDER = 4


def _stretched(cells: int, growth: float) -> np.ndarray:
    """From 0 to 1, with a spacing that grows by exp(`growth`)."""
    return np.expm1(growth * np.linspace(0, 1, ORDER * cells + 1)) / np.expm1(growth)


def _points(side: int, wake: int, outward: int, distance: float) -> np.ndarray:
    """x + iy, by (place from the lower end of the wake round the nose to its upper end, place outwards)."""
    # Even angles would crowd the nodes at the cusp until a cell there had no area.
    share = np.linspace(1, 0, ORDER * side + 1)
    circle = (1 + THICKNESS) * np.exp(1j * np.pi * np.sqrt(0.02 * share + 0.98 * share**2)) - THICKNESS
    nose = (circle[0] + 1 / circle[0]).real
    surface = (circle + 1 / circle - nose) / (2 - nose)
    upper = np.concatenate([surface.real + 1j * np.abs(surface.imag), 1 + distance * _stretched(wake, 10)[1:]])
    unrolled = np.sqrt(upper - FOCUS)[:, None] + 1j * np.sqrt(distance) * _stretched(outward, 6)
    half = unrolled**2 + FOCUS
    return np.concatenate([half[:0:-1].conj(), half])


def build(path: Path, side: int = 10, wake: int = 12, outward: int = 14, distance: float = 100.0) -> None:
    """The counts are of cells: on each side of the aerofoil, along the wake, and out to `distance` chords."""
    points = _points(side, wake, outward, distance)
    tags, edge = 1 + np.arange(points.size).reshape(points.shape), ORDER * wake
    tags[: edge + 1, 0] = tags[: -edge - 2 : -1, 0]
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 1)
        model = gmsh.model

        def add(name: str, shape: str, *patches: np.ndarray) -> None:
            kind, dimension = model.mesh.getElementType(shape, ORDER), patches[0].ndim
            places = np.rint((model.mesh.getElementProperties(kind)[4] + 1) * ORDER / 2).astype(int)
            entity = model.addDiscreteEntity(dimension)
            if name == "fluid":
                coordinates = np.stack([points.real, points.imag, 0 * points.real], axis=-1).reshape(-1, 3)
                model.mesh.addNodes(2, entity, np.unique(tags), coordinates[np.unique(tags) - 1].ravel())
            for patch in patches:
                cells = np.lib.stride_tricks.sliding_window_view(patch, (ORDER + 1,) * dimension)
                cells = cells[(slice(None, None, ORDER),) * dimension]
                model.mesh.addElementsByType(entity, kind, [], cells[..., *places.reshape(-1, dimension).T].ravel())
            model.addPhysicalGroup(dimension, [entity], name=name)

        add("fluid", "Quadrangle", tags)
        add("aerofoil", "Line", tags[edge:-edge, 0])
        add("far", "Line", tags[:, -1])
        add("outlet", "Line", tags[0], tags[-1])
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the mesh to write, such as mesh.msh")
    build(parser.parse_args().file)
