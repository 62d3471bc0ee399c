"""Curved hexahedra between a sphere of unit diameter and a far field, in three blocks for each octant."""

from functools import cache
from itertools import pairwise, product
from pathlib import Path

import gmsh
import numpy as np

Direction = tuple[int, ...]


def build(path: Path, is_quarter: bool, side: int = 2, radial: int = 11, radius: float = 30.0) -> None:
    """A block has `side` cells along each edge on the sphere. The quarter is that where y and z are positive."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 1)
        geo, names = gmsh.model.geo, dict[str, list[int]]()
        centre = geo.addPoint(0, 0, 0)

        @cache
        def point(direction: Direction, distance: float) -> int:
            return int(geo.addPoint(*(distance * np.array(direction) / np.linalg.norm(direction))))

        @cache
        def arc(start: Direction, end: Direction, distance: float) -> int:
            if start > end:
                return -arc(end, start, distance)
            tag = int(geo.addCircleArc(point(start, distance), centre, point(end, distance)))
            geo.mesh.setTransfiniteCurve(tag, side + 1)
            return tag

        @cache
        def spoke(direction: Direction) -> int:
            tag = int(geo.addLine(point(direction, 0.5), point(direction, radius)))
            geo.mesh.setTransfiniteCurve(tag, radial + 1, coef=(4 * radius) ** (1 / radial))
            return tag

        def structured(tag: int, name: str) -> int:
            geo.mesh.setTransfiniteSurface(tag)
            geo.mesh.setRecombine(2, tag)
            names.setdefault(name, []).append(tag)
            return tag

        @cache
        def partition(start: Direction, end: Direction) -> int:
            loop = geo.addCurveLoop([arc(start, end, 0.5), spoke(end), -arc(start, end, radius), -spoke(start)])
            is_outside = is_quarter and any(start[axis] == end[axis] == 0 for axis in (1, 2))
            return structured(geo.addPlaneSurface([loop]), "symmetry" * is_outside)

        volumes = []
        for signs, axis in product(product((1, -1), *[(1, -1)[: 2 - is_quarter]] * 2), range(3)):
            square = ((1, 0, 0), (1, 1, 0), (1, 1, 1), (1, 0, 1), (1, 0, 0))
            edges = list(pairwise(tuple(np.multiply(signs, np.roll(corner, axis)).tolist()) for corner in square))
            faces = [partition(*sorted(edge)) for edge in edges]
            for name, distance in (("sphere", 0.5), ("far", radius)):
                loop = geo.addCurveLoop([arc(*edge, distance) for edge in edges])
                faces.append(structured(geo.addSurfaceFilling([loop], sphereCenterTag=centre), name))
            volumes.append(geo.addVolume([geo.addSurfaceLoop(faces)]))
            geo.mesh.setTransfiniteVolume(volumes[-1])
        geo.synchronize()
        for name in names.keys() - {""}:
            gmsh.model.addPhysicalGroup(2, names[name], name=name)
        gmsh.model.addPhysicalGroup(3, volumes, name="fluid")
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(3)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
