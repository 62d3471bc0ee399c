"""mesh.curve, mesh.corners and mesh.merge."""

import itertools

import numpy as np
import pytest

from escodegen import InputError, Simulation
from escodegen.case import load
from escodegen.errors import CaseWarning
from escodegen.mesh import geometry
from escodegen.mesh.box import box
from escodegen.mesh.outline import outline_of
from escodegen.mesh.summary import area, survey
from escodegen.sbp import tensor
from tests.cases import shuffled, write_mesh


def written(points, is_solid, name_of, seed=0):
    """A file of the straight cells of a grid `points` (…, axis) that are not `is_solid`, in any orientations."""
    dimension, counts = points.shape[-1], [size - 1 for size in points.shape[:-1]]
    grid = box([0] * dimension, [1] * dimension, counts)
    nodes, index = np.unique(points.reshape(-1, dimension).round(12) + 0.0, axis=0, return_inverse=True)
    elements = index.ravel()[grid.elements]
    return of_cells(nodes, elements[~is_solid(nodes[elements].mean(axis=1))], name_of, seed)


def of_cells(nodes, elements, name_of, seed=0):
    dimension = nodes.shape[1]
    faces = elements[:, tensor.face_nodes(2, dimension)].reshape(-1, 2 ** (dimension - 1))
    _, first, uses = np.unique(np.sort(faces, axis=1), axis=0, return_index=True, return_counts=True)
    outer = faces[first[uses == 1]]
    names = np.array([name_of(nodes[face].mean(axis=0)) for face in outer])
    groups = {str(name): outer[names == name] for name in np.unique(names)}
    return write_mesh("mesh.msh", nodes, shuffled(elements.reshape(-1, *(2,) * dimension), seed), groups)


def nowhere(centres):
    return np.zeros(len(centres), bool)


def built(file, types=None, order=3, **keys):
    boundaries = {name: {"type": kind} for name, kind in {"wall": "wall", **(types or {})}.items()}
    case = {"mesh": {"file": file, **keys}, "boundary": boundaries, "scheme": {"order": order}, "time": {"end": 1}}
    mesh = load(case).mesh.build()
    # Neighbours must agree at every point of a face, and not only at its corners.
    faces = np.flatnonzero(mesh.graph.partner >= 0)
    ours, theirs = (geometry.face_points(mesh.cells, side, 5) for side in (faces, mesh.graph.partner[faces]))
    theirs = np.take_along_axis(theirs, tensor.orientations(5, mesh.dimension)[mesh.graph.orientation[faces]][None], 2)
    assert np.ptp(ours - theirs, axis=2).max() < 1e-10
    return mesh, survey(mesh)[0] | {
        "boundary_areas": {name: area(mesh, own) for name, own in mesh.graph.boundaries.items()}
    }


def ring(around=24, first=1e-4, layers=16, span=2 * np.pi, depth=0):
    radius, angle = 1 + np.append(0, np.geomspace(first, 3, layers)), np.linspace(0, span, around + 1)
    axes = np.meshgrid(radius, angle, *[np.linspace(0, 1, depth + 1)] * bool(depth), indexing="ij")
    points = np.stack([axes[0] * np.cos(axes[1]), axes[0] * np.sin(axes[1]), *axes[2:]], axis=-1)

    def name_of(centre):
        if depth and min(centre[2], 1 - centre[2]) < 1e-9:
            return "low" if centre[2] < 0.5 else "high"
        return "cut" if abs(centre[1]) < 1e-9 else "wall" if np.hypot(*centre[:2]) < 1 else "far"

    return written(points, nowhere, name_of)


@pytest.mark.parametrize(
    ("shape", "keys", "exact"),
    [
        ({}, {}, 2 * np.pi),
        ({}, {"refine": 1, "extrude": {"length": 2}}, 4 * np.pi),
        ({"span": np.pi, "around": 12}, {}, np.pi),
        ({"depth": 3}, {"periodic": [["low", "high"]]}, 2 * np.pi),
        ({"depth": 2, "span": np.pi, "around": 12}, {}, np.pi),
    ],
)
def test_a_polygon_with_thin_cells_becomes_its_circle(shape, keys, exact):
    (_, before), (mesh, after) = (built(ring(**shape), **keys, **more) for more in ({}, {"curve": ["wall"]}))
    assert abs(after["boundary_areas"]["wall"] - exact) < abs(before["boundary_areas"]["wall"] - exact) / 50
    for name in {"far", "cut"} & before["boundaries"].keys():
        assert after["boundary_areas"][name] == pytest.approx(before["boundary_areas"][name], rel=1e-12)
    assert mesh.cells.remarks == []


def test_a_faceted_sphere_comes_ten_times_closer():
    line, cells = np.tan(np.linspace(-1, 1, 7) * np.pi / 4), []
    for axis, sign in itertools.product(range(3), (-1, 1)):
        patch = np.roll(np.stack(np.meshgrid([sign], line, line, indexing="ij"), axis=-1), axis, axis=-1)
        points = (
            patch
            / np.linalg.norm(patch, axis=-1, keepdims=True)
            * np.array([1, 1.001, 1.01, 1.1, 2])[:, None, None, None]
        ).reshape(-1, 3)
        cells.append(points[box([0] * 3, [1] * 3, [4, 6, 6]).elements])
    nodes, index = np.unique(np.concatenate(cells).reshape(-1, 3).round(12) + 0.0, axis=0, return_inverse=True)
    file = of_cells(nodes, index.reshape(-1, 8), lambda centre: "wall" if np.linalg.norm(centre) < 1 else "far")
    errors = [abs(built(file, **keys)[1]["boundary_areas"]["wall"] - 4 * np.pi) for keys in ({}, {"curve": "wall"})]
    assert errors[1] < errors[0] / 10
    assert outline_of(built(file)[0], {"wall": "wall"}).faceted == ["wall"]


def test_a_wall_bends_less_where_a_cell_would_fold():
    x, y = np.meshgrid(np.arange(13.0), [0, 1], indexing="ij")
    floor = 0.3 * np.sin(x * np.pi / 3) + 0.01 * x**2
    points = np.stack([x, floor + y * np.where(np.abs(x - 7.5) < 1, 0.01, 1)], axis=-1)
    file = written(points, nowhere, lambda c: "wall" if c[1] < np.interp(c[0], x[:, 0], floor[:, 0]) + 1e-9 else "far")
    mesh, _ = built(file, curve=["wall"])
    assert "less, to keep their cells valid: at (7.5" in mesh.cells.remarks[0]


def block(dimension, cells=6):
    line = np.linspace(-3, 3, cells + 1)
    points = np.stack(np.meshgrid(*[line] * dimension, indexing="ij"), axis=-1)
    return written(points, lambda c: np.abs(c).max(axis=1) < 1, lambda c: "wall" if np.abs(c).max() < 2 else "far")


@pytest.mark.parametrize(("dimension", "cells"), [(2, 6), (2, 12), (3, 6)])
def test_grading_keeps_the_geometry_and_leaves_no_hanging_node(dimension, cells):
    (plain, before), (_, after) = (built(block(dimension, cells), **keys) for keys in ({}, {"corners": 2}))
    assert after["volume"] == pytest.approx(before["volume"], rel=1e-13)
    assert after["boundary_areas"] == pytest.approx(before["boundary_areas"], rel=1e-13)
    assert after["quality"]["min_thickness"] < 0.17 * before["quality"]["min_thickness"]
    if dimension == 2:
        assert after["elements"] == before["elements"] + 4 * 3 * 2 * 2
    assert outline_of(plain, {"wall": "wall"}).faceted == []
    assert "has no effect" in built(block(dimension, cells), curve=["wall"])[0].cells.remarks[0]


@pytest.mark.parametrize(("merge", "depth"), [(2, 0), (4, 0), (2, 2), (4, 4)])
def test_merging_gives_curved_cells_through_the_same_points(merge, depth):
    (_, before), (_, after) = (built(ring(first=1e-2, depth=depth), **keys) for keys in ({}, {"merge": merge}))
    assert after["elements"] * merge ** after["dimension"] == before["elements"]
    assert after["geometry_order"] == merge
    assert abs(after["volume"] - 15 * np.pi) < abs(before["volume"] - 15 * np.pi) / 10


def test_merging_unfolds_strongly_stretched_cells():
    assert built(ring(first=1e-4, layers=8), merge=4)[1]["elements"] == 12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"merge": 3}, "must be 2 or 4"),
        ({"merge": 4}, "mesh.merge = 4 needs a structured grid"),
        ({"curve": ["wal"]}, "Did you mean 'wall'"),
        ({"corner_angle": 20}, "has no effect without"),
    ],
)
def test_a_bad_change_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        built(block(2), **keys)


def test_a_run_on_a_polygon_names_the_key(nothing_compiles):
    case = {"mesh": {"file": ring()}, "freestream": {"mach": 0.3}, "time": {"end": 1}}
    case["boundary"] = {"wall": {"type": "wall"}, "far": {"type": "farfield"}}
    with pytest.warns(CaseWarning, match=r'mesh.curve = \["wall"\]'), pytest.raises(AssertionError, match="compiler"):
        Simulation(case)


@pytest.mark.parametrize(
    ("file", "keys", "count"),
    [
        ("nasa_flat_plate.p2dfmt", {"merge": 2}, 204),
        ("nasa_naca0012.p2dfmt", {"merge": 4}, 224),
        (
            "nasa_naca0012.p2dfmt",
            {"curve": ["wall"], "boundaries": {"wall": "abs(x) < 2 and abs(y) < 1"}, "corners": 2},
            3600,
        ),
        ("su2_flat_plate.su2.xz", {"merge": 4}, 256),
    ],
)
def test_other_peoples_meshes_stay_valid(shared, file, keys, count):
    assert built(str(shared / "meshes/other" / file), **keys)[1]["elements"] == count
