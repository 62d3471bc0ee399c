"""mesh.curve, mesh.corners and mesh.merge on split cells, at kinks and planes of symmetry, and on stretched grids."""

import json
from pathlib import Path

import numpy as np
import pytest

from escodegen import InputError
from escodegen.mesh import geometry
from escodegen.sbp import lobatto
from tests.cases import box_case, extra, long, save
from tests.mesh.test_reshaping import built, nowhere, ring, written

SU2_TYPES = {2: {2: 3, 3: 5, 4: 9}, 3: {4: 10, 6: 13}}


def write_su2(points, cells, markers):
    dimension = points.shape[1]
    lines = [f"NDIME= {dimension}", f"NELEM= {len(cells)}"]
    lines += [" ".join(map(str, [SU2_TYPES[dimension][len(cell)], *cell])) for cell in cells]
    lines += [
        f"NPOIN= {len(points)}",
        *(" ".join(map(repr, point)) for point in points.tolist()),
        f"NMARK= {len(markers)}",
    ]
    for name, faces in markers.items():
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {len(faces)}"]
        lines += [" ".join(map(str, [SU2_TYPES[2][len(face)], *face])) for face in faces]
    Path("mesh.su2").write_text("\n".join(lines) + "\n")
    return "mesh.su2"


def split_ring(shape, first, around=24, layers=12):
    """An uneven ring whose cells are cut along their diagonals. Every third cell is left-handed."""
    angles = 2 * np.pi * (np.arange(around) + 0.2 * np.sin(np.arange(around) * 4 * np.pi / around)) / around
    radii = 1 + np.append(0, np.geomspace(first, 2, layers))
    points = (radii[:, None, None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)).reshape(-1, 2)
    rims = [(i, (i + 1) % around) for i in range(around)]
    quads = [np.array([a, a + around, b + around, b]) + k * around for k in range(layers) for a, b in rims]
    cells = [sorted(quad[part]) for quad in quads for part in ([0, 1, 2], [0, 2, 3])]
    if shape == "triangles":
        return write_su2(points, cells, {"wall": rims})
    top = len(points)
    points = np.array([(*point, z) for z in (0, 0.4) for point in points])
    if shape == "prisms":
        prisms = [[*cell, *np.add(cell, top)] for cell in cells]
        return write_su2(points, prisms, {"wall": [(a, b, b + top, a + top) for a, b in rims]})
    tets = [[*cell[k:], *np.add(cell[: k + 1], top)] for cell in cells for k in range(3)]
    wall = [face for a, b in map(sorted, rims) for face in ((a, b, a + top), (b, a + top, b + top))]
    return write_su2(points, tets, {"wall": wall})


@pytest.mark.parametrize(
    ("shape", "first"),
    [
        ("triangles", 0.2),
        ("triangles", 1e-4),
        pytest.param("prisms", 0.2, marks=long),
        pytest.param("prisms", 1e-4, marks=extra),
        pytest.param("tetrahedra", 0.2, marks=extra),
    ],
)
def test_split_cells_curve_as_whole_ones_do(shape, first):
    file, exact = split_ring(shape, first), 2 * np.pi * (1 if shape == "triangles" else 0.4)
    (_, before), (mesh, after) = (built(file, **keys) for keys in ({}, {"curve": ["wall"]}))
    assert mesh.cells.remarks == []
    assert abs(after["boundary_areas"]["wall"] - exact) < abs(before["boundary_areas"]["wall"] - exact) / 20
    points = geometry.face_points(mesh.cells, mesh.graph.boundaries["wall"], 5)
    assert np.abs(np.hypot(*points[:2]) - 1).max() < 1e-3


@extra
def test_thin_tetrahedra_curve_except_over_a_sliver_which_is_named():
    # Where the ring closes, an edge crosses above the wall's diagonal, and follows no edge of the wall.
    mesh, _ = built(split_ring("tetrahedra", 1e-4), curve=["wall"])
    assert "bent 3 of the wall's edges less" in mesh.cells.remarks[0]
    x, y, _ = geometry.face_points(mesh.cells, mesh.graph.boundaries["wall"], 5)
    assert np.abs(np.hypot(x, y) - 1)[(x < 0.95) | (y > 0)].max() < 1e-3


def meshed(body):
    """Gmsh's tetrahedra around half of a body, which y = 0 cuts."""
    import gmsh

    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes = gmsh.model.occ
        inner = shapes.addSphere(0, 0, 0, 1) if body == "sphere" else shapes.addBox(-1, -1, -1, 2, 2, 2)
        shapes.cut([(3, shapes.addBox(-3, 0, -3, 6, 3, 6))], [(3, inner)])
        shapes.synchronize()
        for name, reach in (("wall", (1.1, 1.1, 1.1)), ("plane", (4, 0.1, 4))):
            found = gmsh.model.getEntitiesInBoundingBox(*np.negative(reach), *reach, 2)
            gmsh.model.addPhysicalGroup(2, [tag for _, tag in found], name=name)
        gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)])
        gmsh.model.mesh.setSizeCallback(lambda dimension, tag, x, y, z, size: 0.3 * (x * x + y * y + z * z) ** 0.7)
        gmsh.model.mesh.generate(3)
        gmsh.write("body.msh")
    finally:
        gmsh.finalize()
    return "body.msh"


@long
def test_half_a_sphere_of_tetrahedra_comes_closer_and_its_plane_stays_flat():
    file = meshed("sphere")
    (_, before), (mesh, after) = (built(file, {"plane": "slip"}, **keys) for keys in ({}, {"curve": "wall"}))
    assert abs(after["boundary_areas"]["wall"] - 2 * np.pi) < abs(before["boundary_areas"]["wall"] - 2 * np.pi) / 10
    assert np.abs(geometry.face_points(mesh.cells, mesh.graph.boundaries["plane"], 4)[1]).max() < 1e-12
    assert mesh.cells.remarks == []


def test_half_a_cube_of_tetrahedra_is_graded_and_not_curved():
    file = meshed("cube")
    (_, before), (mesh, after) = (
        built(file, {"plane": "slip"}, **keys) for keys in ({}, {"corners": 1, "curve": "wall"})
    )
    assert after["boundary_areas"] == pytest.approx(before["boundary_areas"], rel=1e-12)
    assert after["elements"] > before["elements"]
    assert ["has no effect" in remark for remark in mesh.cells.remarks] == [True]


def over(floor, count=8, depth=0, layers=4):
    """A channel above a floor of `count` faces."""
    axes = np.meshgrid(
        np.arange(count + 1.0), np.linspace(0, 1, layers + 1), *[np.arange(depth + 1.0)] * bool(depth), indexing="ij"
    )
    points = np.stack([axes[0], floor(axes[0]) * (1 - axes[1]) + 9 * axes[1], *axes[2:]], axis=-1)
    line = np.arange(count + 1.0)

    def name_of(centre):
        is_floor = abs(centre[1] - np.interp(centre[0], line, floor(line))) < 1e-9
        return "wall" if is_floor else "left" if centre[0] == 0 else "far"

    return written(points, nowhere, name_of)


FLOORS = {
    "ramp": lambda x: 0.36 * np.maximum(x - 3, 0),
    "slight ramp": lambda x: 0.02 * np.maximum(x - 3, 0),
    "chamfer": lambda x: 0.2 * (np.maximum(x - 3, 0) + np.maximum(x - 4, 0)),
    "kink in a curve": lambda x: 0.01 * x**2 + 0.3 * np.maximum(x - 3, 0),
}


@pytest.mark.parametrize("depth", [0, 2])
@pytest.mark.parametrize("floor", FLOORS)
def test_a_kink_is_kept_or_named(floor, depth):
    file = over(FLOORS[floor], depth=depth)
    mesh, _ = built(file, curve="wall")
    x, y = geometry.face_points(mesh.cells, mesh.graph.boundaries["wall"], 5)[:2]
    assert np.abs(y - FLOORS[floor](x)).max() < 3e-4
    with pytest.raises(InputError, match=r"would round off a kink of .*° at \([34], "):
        built(file, merge=2)
    assert "mesh.merge rounds off a kink" in built(file, merge=2, corner_angle=30)[0].cells.remarks[0]


def test_a_kink_between_merged_cells_stays():
    file = over(lambda x: 0.36 * np.maximum(x - 4, 0))
    assert built(file, merge=4)[1]["volume"] == pytest.approx(72 - 0.36 * 8, rel=1e-13)


@pytest.mark.parametrize(
    ("merge", "depth", "keys"),
    [pytest.param(2, 1, {}, marks=long), (4, 1, {"periodic": [["low", "high"]]}), (4, 2, {})],
)
def test_a_thin_grid_merges_in_its_other_directions(merge, depth, keys):
    flat, solid = (built(ring(first=0.1, depth=own), merge=merge, **keys if own else {})[1] for own in (0, depth))
    assert solid["elements"] == flat["elements"]
    assert solid["volume"] == pytest.approx(flat["volume"], rel=1e-12)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(("growth", "merge", "depth"), [(2, 4, 0), (4, 2, 0), (5, 4, 0), (3, 4, 4)])
def test_a_stretched_rectangle_merges_into_valid_cells(growth, merge, depth, order):
    heights = np.append(0, np.cumsum(growth ** np.arange(4.0)))
    axes = np.meshgrid(np.arange(9.0), heights, *[heights] * bool(depth), indexing="ij")
    mesh, facts = built(written(np.stack(axes, axis=-1), nowhere, lambda _: "wall"), order=order, merge=merge)
    assert facts["volume"] == pytest.approx(8 * heights[-1] ** (1 + bool(depth)), rel=1e-12)
    assert geometry.jacobians(mesh.cells, np.arange(mesh.element_count), lobatto(order)).min() > 0


@pytest.mark.parametrize("depth", [0, 2])
@pytest.mark.parametrize(("slope", "is_graded"), [(-0.6, True), (-0.1, False), (0.6, False)])
def test_half_a_ridge_is_graded_as_the_whole_is(slope, is_graded, depth):
    file = over(lambda x: slope * x, depth=depth)
    plain, halved, walled = (
        built(file, {"left": kind}, corners=layers)[1]["elements"]
        for kind, layers in (("slip", 0), ("slip", 2), ("wall", 2))
    )
    assert (halved, walled) == (plain + 4 * max(depth, 1) * is_graded, plain)


def test_the_mesh_command_takes_settings_for_a_case_and_for_a_file(command):
    for file, count in ((save(box_case([2, 2])), 16), (ring(), 4 * 24 * 16)):
        assert json.loads(command("mesh", file, "--json", "--set=mesh.refine=1")[1])["elements"] == count


def test_a_box_that_memory_cannot_hold_is_refused_with_its_count(command):
    status, _, errors = command("mesh", save(box_case([10**6, 10**6])))
    assert status == 2
    assert "1,000,000,000,000 elements" in errors
