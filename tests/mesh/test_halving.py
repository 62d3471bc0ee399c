"""Meshes with hanging faces: from `refine_where`, from any marks, and from HOPR."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from escodegen import InputError
from escodegen.case.loading import load_mesh
from escodegen.mesh import geometry
from escodegen.mesh.outline import outline_of
from escodegen.mesh.summary import summary
from escodegen.sbp import halving_matrices, tensor
from tests.cases import box_case, merged, random_splits, shuffled_case


def built(case, **mesh):
    return load_mesh(merged(case, mesh=mesh)).build()


def assert_watertight(mesh):
    """Each face lies where the graph says, but for a whole period, and the small ones cover the large."""
    graph, size, dimension = mesh.graph, mesh.cells.size, mesh.dimension
    faces = graph.covered_faces
    ours, theirs = (mesh.cells.nodes[mesh.cells.face_nodes(side)] for side in (faces, graph.partner[faces]))
    theirs = theirs.reshape(len(faces), *(size,) * (dimension - 1), dimension)
    for axis, halves in enumerate(graph.halves[faces].T, 1):
        matrices = halving_matrices(np.linspace(-1, 1, size))[halves]
        theirs = np.moveaxis(np.einsum("fij,fj...->fi...", matrices, np.moveaxis(theirs, axis, 1)), 1, axis)
    turns = tensor.orientations(size, dimension)[graph.orientation[faces]]
    apart = np.take_along_axis(theirs.reshape(ours.shape), turns[..., None], axis=1) - ours
    assert np.abs(apart - apart[:, :1]).max() < 1e-13
    assert np.abs(apart[graph.group[faces] < 0]).max() < 1e-13
    covered = np.bincount(graph.partner[faces], 0.5 ** np.abs(graph.halves[faces]).sum(axis=1), len(graph.partner))
    assert np.array_equal(covered, (graph.partner >= 0) & ~graph.halves.any(axis=1))
    assert np.all(graph.group[graph.partner < 0] >= 0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("counts", "periodic"), [([3, 3], "x"), ([2, 3, 1], "z"), ([3, 2, 2], "xy")])
def test_any_marks_leave_a_watertight_mesh_of_the_same_shape(counts, periodic, seed):
    source = load_mesh(shuffled_case(counts, periodic, seed))
    before = source.build()
    after = replace(source, splits=random_splits(before, 3, seed)).build()
    assert_watertight(after)
    old, new = summary(before), summary(after)
    assert new["hanging_faces"] > 0
    assert new["volume"] == pytest.approx(old["volume"], rel=1e-13)
    assert new["boundary_areas"] == pytest.approx(old["boundary_areas"], rel=1e-5)
    shifts = [np.array([join.shift for join in outline_of(mesh).joins]) for mesh in (before, after)]
    np.testing.assert_allclose(*shifts, atol=1e-13)


def test_each_expression_in_turn_splits_its_cells_and_the_neighbours_that_must_follow():
    case = box_case([4, 4])
    assert built(case, refine_where=["x <= 0.25"]).element_count == 16 + 4 * 3
    assert built(case, refine_where="x < 0.25 and y < 0.25").element_count == 16 + 3
    # The second splits the child on the corner of three large cells, two of which share a face with it.
    twice = built(case, refine_where=["x < 0.25 and y < 0.25", "abs(x - 0.2) + abs(y - 0.2) < 0.04"])
    assert twice.element_count == 16 + 3 + 3 + 2 * 3
    assert_watertight(twice)
    assert not built(case, refine_where=["x > -1"]).cells.has_hanging_faces
    assert built(case, refine_where=[]).element_count == 16


def test_children_follow_a_map():
    case = box_case([2, 2])
    case["mesh"]["box"]["map"] = ["(1 + x)*cos(y)", "(1 + x)*sin(y)"]
    mesh = built(case, refine_where=["y < 0.2", "y < 0.1"])
    points = geometry.face_points(mesh.cells, mesh.graph.boundaries["xmin"], 5)
    assert points.shape[1] > 3
    np.testing.assert_allclose(np.hypot(*points), 1, rtol=1e-14)


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (["x < 0.5", "x > 7"], r"refine_where\[1\] = .x > 7. holds in no cell.*from \(0, 0\) to \(1, 1\)"),
        (["x + 1"], r"refine_where\[0\].*neither true nor false"),
        (["t < 1"], r"refine_where\[0\]"),
        (True, "refine_where = true"),
    ],
)
def test_a_bad_region_is_refused(value, words):
    with pytest.raises(InputError, match=words):
        built(box_case([2, 2]), refine_where=value)


@pytest.mark.parametrize("more", [{}, {"refine": 1}, {"refine_where": ["x < 0.1 and y < 0.1"]}, {"periodic": False}])
def test_hoprs_mortars_are_read(shared, more):
    mesh = built({"mesh": {"file": str(shared / "meshes/other/fluxo_hanging_mesh.h5")}}, **more)
    assert_watertight(mesh)
    assert bool(mesh.graph.boundaries) == ("periodic" in more)
    if not more:
        with h5py.File(shared / "meshes/other/fluxo_hanging_mesh.h5") as file:
            assert len(mesh.graph.small_faces) == np.count_nonzero(file["SideInfo"][:, 0] == 104)


def test_reshaping_needs_a_conforming_mesh(shared):
    with pytest.raises(InputError, match=r"mesh.merge = 2 needs a conforming mesh"):
        built({"mesh": {"file": str(shared / "meshes/other/fluxo_hanging_mesh.h5")}}, merge=2)
