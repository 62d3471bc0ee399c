"""No face that a file or a case speaks of is dropped without a word."""

import json

import gmsh
import numpy as np
import pytest

from escodegen import InputError, Simulation
from escodegen.case import load
from escodegen.mesh.outline import outline_of
from tests.case.test_meaning import checked
from tests.cases import FAULTS, box_case, curved_cells, long, shuffled, write_mesh


@pytest.mark.parametrize(
    ("name", "elements", "periodic", "boundaries"),
    [
        ("periodic_transfinite_box", 27, 54, {}),
        ("periodic_extruded_box", 27, 54, {}),
        ("periodic_unsaved_nodes", None, None, None),
        ("parametric_nodes_22", 9, 0, None),
        ("repeated_elements", 9, 0, None),
        ("face_in_two_groups", 1, 0, {"floor": 1, "all": 3}),
    ],
)
def test_small_gmsh_files_are_read(command, name, elements, periodic, boundaries):
    status, output, _ = command("mesh", FAULTS / f"{name}.msh", "--json")
    facts = json.loads(output)
    assert status == 0
    for key, value in (("elements", elements), ("periodic_faces", periodic), ("boundaries", boundaries)):
        assert value is None or facts[key] == value
    assert bool(facts["periodic_faces"]) == name.startswith("periodic")


@pytest.mark.parametrize(("version", "is_binary", "is_named"), [(2.2, 0, 1), (2.2, 1, 1), (4.1, 1, 0), (4.1, 0, 1)])
def test_a_transfinite_box_is_periodic_only_where_it_says(command, version, is_binary, is_named):
    gmsh.initialize(interruptible=False)
    try:
        options = {"General.Verbosity": 0, "Mesh.MshFileVersion": version, "Mesh.Binary": is_binary}
        for key, value in (options | {"Mesh.SaveParametric": 1}).items():
            gmsh.option.setNumber(key, value)
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setPeriodic(2, [2], [1], [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
        gmsh.model.mesh.setTransfiniteAutomatic()
        for _, curve in gmsh.model.getEntities(1):
            gmsh.model.mesh.setTransfiniteCurve(curve, 4)
        gmsh.model.addPhysicalGroup(3, [1])
        if is_named:
            gmsh.model.addPhysicalGroup(2, list(range(1, 7)), name="default")
        gmsh.model.mesh.generate(3)
        gmsh.write("box.msh")
    finally:
        gmsh.finalize()
    facts = json.loads(command("mesh", "box.msh", "--json")[1])
    assert (facts["periodic_faces"], facts["boundaries"], facts["volume"]) == (18, {"default": 36}, pytest.approx(1))


@pytest.mark.parametrize("counts", [[1, 1], [5, 4], [3, 4, 2]])
def test_one_name_can_be_paired_with_itself(counts):
    nodes, elements, faces = curved_cells(counts)
    path = write_mesh("cyclic.msh", nodes, shuffled(elements, 3), {"cyclic": np.concatenate(list(faces.values()))})
    outline = outline_of(load({**box_case(counts), "mesh": {"file": path, "periodic": [["cyclic"] * 2]}}).mesh.build())
    assert outline.boundaries == {}
    np.testing.assert_allclose(
        sorted(join.shift.tolist() for join in outline.joins), np.eye(len(counts))[::-1], atol=1e-12
    )


def test_one_name_whose_faces_do_not_pair_is_refused():
    nodes, elements, faces = curved_cells([3, 3])
    path = write_mesh("odd.msh", nodes, elements, {"cyclic": np.concatenate(list(faces.values())[:3])})
    with pytest.raises(InputError, match="'cyclic' do not match by translations: the face of element"):
        load({**box_case([3, 3]), "mesh": {"file": path, "periodic": [["cyclic"] * 2]}}).mesh.build()


@long
def test_a_plate_blocks_the_flow():
    simulation = Simulation(FAULTS / "plate_in_wall_group.toml", overrides=["scheme.order=3"])
    assert "wall: 12 faces, 4 of them the two sides of a thin plate" in str(simulation)
    simulation.advance(0.5)
    x, y = simulation.coordinates
    on_plate = (np.abs(x - 1) < 1e-9) & (y < 0.6)
    assert np.abs(simulation.state[1][on_plate]).max() < 0.1


def test_inner_faces_that_take_no_condition_are_told_of(nothing_compiles):
    warning = checked(FAULTS / "plate_in_wall_group.toml", "boundary.wall.type=farfield")[1]
    assert "2 of its faces are inside the fluid" in warning


def test_the_case_chooses_among_a_faces_groups(nothing_compiles):
    case = {**box_case([1, 1]), "mesh": {"file": str(FAULTS / "face_in_two_groups.msh")}}
    assert "all: 4 faces" in checked(case, "boundary.all.type=slip")[0]
    with pytest.raises(InputError, match="belongs to both .* give only one of them a condition"):
        checked(case, "boundary.all.type=slip", "boundary.floor.type=wall")
