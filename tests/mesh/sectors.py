"""A curved mesh from Gmsh, of any shape and order."""

from pathlib import Path

import gmsh


def sector(
    model,
    dimension,
    order=2,
    version=4.1,
    binary=0,
    incomplete=0,
    groups=True,
    shape="tensor",
    periodic=True,
    wall="paroi intérieure",
    **options,
):
    """A quarter annulus of radii 1 and 2, or that extruded by 1 and periodic. Its outer arc has no group."""
    geo = model.geo
    centre, *points = (geo.addPoint(x, y, 0) for x, y in ((0, 0), (1, 0), (2, 0), (0, 2), (0, 1)))
    sides = [geo.addLine(*points[:2]), geo.addCircleArc(points[1], centre, points[2])]
    sides += [geo.addLine(*points[2:]), geo.addCircleArc(points[3], centre, points[0])]
    face = geo.addPlaneSurface([geo.addCurveLoop(sides)])
    for side in sides:
        geo.mesh.setTransfiniteCurve(side, 4)
    geo.mesh.setTransfiniteSurface(face)
    if shape == "tensor":
        geo.mesh.setRecombine(2, face)
    if dimension == 3:
        top, _, *sides = (tag for _, tag in geo.extrude([(2, face)], 0, 0, 1, [2], recombine=shape != "tetrahedra"))
    geo.synchronize()
    if dimension == 3 and periodic:
        model.mesh.setPeriodic(2, [top], [face], [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 1, 0, 0, 0, 1])
    if groups:
        model.addPhysicalGroup(dimension - 1, [sides[3]], name=wall)
        model.addPhysicalGroup(dimension - 1, sides[::2], 7)
        if dimension == 3:
            model.addPhysicalGroup(2, [face, top], name="ends")
        for tag in (20, 21):
            model.addPhysicalGroup(dimension, [1], tag)
    options |= {"MshFileVersion": version, "Binary": binary, "SecondOrderIncomplete": incomplete, "ElementOrder": order}
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    model.mesh.generate(dimension)
    gmsh.write("sector.msh")
    return Path("sector.msh")
