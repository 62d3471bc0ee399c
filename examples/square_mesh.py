"""Meshes around a unit square cylinder: structured at the body and in the near wake, unstructured outside.

Needs the `gmsh` package.
"""

import argparse
import lzma
import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise, product
from pathlib import Path

import gmsh
import numpy as np

Point = tuple[float, float]


@dataclass(frozen=True)
class Grid:
    side: int
    """Cells along each side of the square."""
    radial: int
    wake: int
    layers: int
    """Cells along the span; 0 makes a 2D mesh."""
    span: float = 10.0
    stretching: float = 2.5
    """How much the radial spacing grows over the structured ring. Grids that share it are nested."""
    ring: float = 1.5
    wake_end: float = 7.5
    domain: tuple[float, float, float] = (-10.5, 20.5, 9.0)
    """The inlet, the outlet and the half height."""
    growth: float = 0.35
    """How fast cells grow with the distance from the structured region."""
    fine_front: float = 0.0
    """The radius within which cells upstream stay small, for a bow shock."""
    is_cartesian: bool = False
    """Otherwise the ring is an O-grid, as in the paper."""


@dataclass(frozen=True)
class TensorGrid:
    """Straight lines across the whole domain. At high order, a few dozen cells placed by hand do better."""

    x: tuple[float, ...]
    y: tuple[float, ...]
    """Above the axis; those below are their mirror image."""
    layers: int
    span: float = 10.0
    corner: float = 0.0
    """If not 0, a square of this size is cut from each cell that touches a corner of the body."""


_TENSOR = TensorGrid((-10.5, -2.8, -1, -0.5, 0, 0.5, 1, 2, 3.5, 5.7, 8.7, 13.5, 20.5), (0, 0.5, 1, 2.7, 9), 4)
_SUPERSONIC = Grid(8, 5, 14, 1, 1.0, 1.5, 1.2, 5.4, (-9.0, 20.0, 20.0), 0.22, 3.4, is_cartesian=True)
GRIDS: dict[str, Grid | TensorGrid] = {
    # Parsani, Carpenter and Nielsen give the counts, and neither the spacing nor the structured region's size.
    "grid1": Grid(5, 5, 10, 2),
    "grid2": Grid(10, 10, 20, 4),
    "grid3": Grid(20, 20, 40, 8),
    "tensor": _TENSOR,
    "corners": replace(_TENSOR, corner=0.2),
    "demo": Grid(5, 4, 13, 1, span=4.0, stretching=1.2, wake_end=11.5, domain=(-7.5, 17.5, 7.0), growth=0.6),
    "supersonic": _SUPERSONIC,
    "supersonic_fine": replace(_SUPERSONIC, side=20, radial=12, wake=36, layers=7, growth=0.16),
}


def _rectangle(left: float, right: float, half: float) -> tuple[list[int], list[int]]:
    """Corners from the lower left, anticlockwise, and the sides that follow them."""
    geo = gmsh.model.geo
    corners = [geo.addPoint(x, y, 0) for x, y in ((left, -half), (right, -half), (right, half), (left, half))]
    return corners, [geo.addLine(a, b) for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]


def _radial_blocks(grid: Grid) -> tuple[list[list[int]], list[int]]:
    """The sides of each structured block, and the outline of them all. Spokes leave the square's corners."""
    geo = gmsh.model.geo
    inner, body = _rectangle(-0.5, 0.5, 0.5)
    outer, ring = _rectangle(-grid.ring, grid.ring, grid.ring)
    spokes = [geo.addLine(a, b) for a, b in zip(inner, outer, strict=True)]
    ends = [geo.addPoint(grid.wake_end, y, 0) for y in (-grid.ring, grid.ring)]
    wake = [geo.addLine(outer[1], ends[0]), geo.addLine(*ends), geo.addLine(ends[1], outer[2])]
    for line in [*body, *ring, wake[1]]:
        geo.mesh.setTransfiniteCurve(line, grid.side + 1)
    for line in spokes:
        geo.mesh.setTransfiniteCurve(line, grid.radial + 1, coef=grid.stretching ** (1 / grid.radial))
    for line in wake[::2]:
        geo.mesh.setTransfiniteCurve(line, grid.wake + 1)
    blocks = [[spokes[k], ring[k], -spokes[(k + 1) % 4], -body[k]] for k in range(4)] + [[*wake, -ring[1]]]
    return blocks, [ring[0], *wake, ring[2], ring[3]]


def _cartesian_blocks(grid: Grid) -> tuple[list[list[int]], list[int]]:
    """The same for a tensor-product grid, whose lines continue the square's sides."""
    geo, ratio = gmsh.model.geo, grid.stretching ** (1 / grid.radial)
    places = [-grid.ring, -0.5, 0.5, grid.ring, grid.wake_end]
    spacings = [(grid.radial, 1 / ratio), (grid.side, 1), (grid.radial, ratio), (grid.wake, 1)]
    points = [[geo.addPoint(x, y, 0) for y in places[:4]] for x in places]

    def line(start: int, end: int, interval: int) -> int:
        tag = geo.addLine(start, end)
        geo.mesh.setTransfiniteCurve(tag, spacings[interval][0] + 1, coef=spacings[interval][1])
        return tag

    along = [[line(points[i][j], points[i + 1][j], i) for j in range(4)] for i in range(4)]
    across = [[line(points[i][j], points[i][j + 1], j) for j in range(3)] for i in range(5)]
    cells = [(i, j) for i in range(4) for j in range(3) if (i, j) != (1, 1)]
    blocks = [[along[i][j], across[i + 1][j], -along[i][j + 1], -across[i][j]] for i, j in cells]
    top, left = [-row[3] for row in along[::-1]], [-tag for tag in across[0][::-1]]
    return blocks, [*(row[0] for row in along), *across[4], *top, *left]


def _surfaces(grid: Grid) -> list[int]:
    geo = gmsh.model.geo
    blocks, outline = (_cartesian_blocks if grid.is_cartesian else _radial_blocks)(grid)
    surfaces = [geo.addPlaneSurface([geo.addCurveLoop(block)]) for block in blocks]
    for surface in surfaces:
        geo.mesh.setTransfiniteSurface(surface)
    surfaces.append(geo.addPlaneSurface([geo.addCurveLoop(_rectangle(*grid.domain)[1]), geo.addCurveLoop(outline)]))
    for surface in surfaces:
        geo.mesh.setRecombine(2, surface)
    return surfaces


def _cut_at_corner(cell: list[Point], size: float) -> list[list[Point]]:
    """The cell itself, or if it touches a corner of the body, a small square there and two trapezoids around it."""
    for start, (x, y) in enumerate(cell):
        if size and abs(x) == abs(y) == 0.5:
            outer = cell[start:] + cell[:start]
            inner = [(x + size * np.sign(a - x), y + size * np.sign(b - y)) for a, b in outer]
            return [inner, *([inner[k], outer[k], outer[k + 1], inner[k + 1]] for k in (1, 2))]
    return [cell]


def _tensor_surfaces(grid: TensorGrid) -> list[int]:
    """One for each cell."""
    geo, heights = gmsh.model.geo, sorted({*grid.y, *(-y for y in grid.y)})
    point = cache(lambda x, y: geo.addPoint(x, y, 0))

    @cache
    def line(start: int, end: int) -> int:
        if start > end:
            return -line(end, start)
        tag = geo.addLine(start, end)
        geo.mesh.setTransfiniteCurve(tag, 2)
        return tag

    surfaces = []
    for (left, right), (low, high) in product(pairwise(grid.x), pairwise(heights)):
        if max(map(abs, (left, right, low, high))) <= 0.5:
            continue
        for cell in _cut_at_corner([(left, low), (right, low), (right, high), (left, high)], grid.corner):
            corners = [point(*place) for place in (*cell, cell[0])]
            surfaces.append(geo.addPlaneSurface([geo.addCurveLoop([line(*ends) for ends in pairwise(corners)])]))
            geo.mesh.setTransfiniteSurface(surfaces[-1])
            geo.mesh.setRecombine(2, surfaces[-1])
    return surfaces


def _size(grid: Grid, x: float, y: float) -> float:
    """The structured region's own at its outline, growing from there, and more slowly down the wake."""
    outline = 2 * grid.ring / (grid.side + 2 * grid.radial * grid.is_cartesian)
    distance = math.hypot(max(-grid.ring - x, (x - grid.wake_end) / 2, 0), max(abs(y) - grid.ring, 0))
    at_shock = 2 * outline + grid.growth * max(math.hypot(x, y) - grid.fine_front, 0)
    return min(outline + grid.growth * distance, at_shock if grid.fine_front else math.inf)


def _mesh_with_quadrilaterals(grid: Grid) -> None:
    """Gmsh's recombination now and then leaves a few triangles, and a slightly different size does not."""
    for attempt in range(30):
        gmsh.model.mesh.clear()
        gmsh.model.mesh.setSizeCallback(lambda _, tag, x, y, z, size, k=attempt: (1 + 0.01 * k) * _size(grid, x, y))
        gmsh.option.setNumber("Mesh.Algorithm", (6, 8, 5)[attempt % 3])
        gmsh.model.mesh.generate(2)
        if list(gmsh.model.mesh.getElementTypes(2)) == [gmsh.model.mesh.getElementType("Quadrangle", 1)]:
            return
    raise RuntimeError(f"Gmsh leaves triangles in {grid}")


def _name_boundaries(grid: Grid | TensorGrid, dimension: int) -> None:
    names: dict[str, list[int]] = {}
    for _, entity in gmsh.model.getBoundary(gmsh.model.getEntities(dimension), oriented=False):
        x, y, z, far_x, far_y, far_z = gmsh.model.getBoundingBox(dimension - 1, entity)
        if dimension == 3 and far_z - z < 1e-4:
            name = "front" if z < grid.span / 2 else "back"
        elif max(map(abs, (x, y, far_x, far_y))) < 0.6:
            name = "cylinder"
        else:
            name = "sides" if far_y - y < 1e-4 else "inlet" if x < 0 else "outlet"
        names.setdefault(name, []).append(entity)
    for name, entities in names.items():
        gmsh.model.addPhysicalGroup(dimension - 1, entities, name=name)
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in gmsh.model.getEntities(dimension)], name="fluid")


def build(grid: Grid | TensorGrid, path: Path) -> None:
    """Write the mesh, compressed if `path` ends in .xz."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 1)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.Smoothing", 10)
        surfaces = [(2, surface) for surface in (_surfaces(grid) if isinstance(grid, Grid) else _tensor_surfaces(grid))]
        if grid.layers:
            gmsh.model.geo.extrude(surfaces, 0, 0, grid.span, [grid.layers], recombine=True)
        gmsh.model.geo.synchronize()
        if isinstance(grid, Grid):
            _mesh_with_quadrilaterals(grid)
        dimension = 3 if grid.layers else 2
        _name_boundaries(grid, dimension)
        if grid.layers or isinstance(grid, TensorGrid):
            gmsh.model.mesh.generate(dimension)
        plain = path.with_suffix("") if path.suffix == ".xz" else path
        gmsh.write(str(plain))
    finally:
        gmsh.finalize()
    if plain != path:
        path.write_bytes(lzma.compress(plain.read_bytes()))
        plain.unlink()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grid", choices=GRIDS)
    parser.add_argument("file", type=Path, help="the mesh to write, such as mesh.msh")
    options = parser.parse_args()
    build(GRIDS[options.grid], options.file)
