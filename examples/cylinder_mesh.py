"""A curved O-grid around a circular cylinder of unit diameter.

Needs the `gmsh` package.
"""

import argparse
from pathlib import Path

import gmsh


def build(path: Path, quarter: int = 8, radial: int = 18, radius: float = 25.0, order: int = 4) -> None:
    """`quarter` cells on each quarter of the circle, and `radial` cells out to `radius`, growing with it."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 1)
        geo = gmsh.model.geo
        centre = geo.addPoint(0, 0, 0)
        rings = [[geo.addPoint(r * x, r * y, 0) for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1))] for r in (0.5, radius)]
        wall, far = ([geo.addCircleArc(ring[k], centre, ring[(k + 1) % 4]) for k in range(4)] for ring in rings)
        spokes = [geo.addLine(inner, outer) for inner, outer in zip(*rings, strict=True)]
        surfaces = []
        for k in range(4):
            surfaces.append(
                geo.addPlaneSurface([geo.addCurveLoop([spokes[k], far[k], -spokes[(k + 1) % 4], -wall[k]])])
            )
            geo.mesh.setTransfiniteCurve(wall[k], quarter + 1)
            geo.mesh.setTransfiniteCurve(far[k], quarter + 1)
            geo.mesh.setTransfiniteCurve(spokes[k], radial + 1, coef=(2 * radius) ** (1 / radial))
            geo.mesh.setTransfiniteSurface(surfaces[-1])
            geo.mesh.setRecombine(2, surfaces[-1])
        geo.synchronize()
        gmsh.model.addPhysicalGroup(1, wall, name="cylinder")
        gmsh.model.addPhysicalGroup(1, far, name="far")
        gmsh.model.addPhysicalGroup(2, surfaces, name="fluid")
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the mesh to write, such as mesh.msh")
    build(parser.parse_args().file)
