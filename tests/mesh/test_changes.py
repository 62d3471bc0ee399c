"""Splitting, refining, extruding and naming."""

import json
from pathlib import Path

import gmsh
import numpy as np
import pytest
from matplotlib.image import imread

from escodegen import InputError, Simulation
from escodegen.case import load
from escodegen.mesh.summary import summary
from tests.cases import box_case, extra, long, rates, save
from tests.conftest import ROOT
from tests.mesh.sectors import sector


def built(boundary=None, **keys):
    return load({"mesh": keys, "boundary": boundary or {}, "time": {"end": 1}}).mesh.build()


@pytest.mark.parametrize(("dimension", "shape"), [(2, "triangles"), (3, "triangles"), (3, "tetrahedra")])
@pytest.mark.parametrize(("order", "incomplete"), [(1, 0), (2, 0), (2, 1), (4, 0)])
def test_split_cells_keep_their_volume_and_their_names(model, dimension, shape, order, incomplete):
    order = min(order, 2) if (dimension, shape) == (3, "triangles") else order
    facts = summary(built(file=str(sector(model, dimension, order, incomplete=incomplete, shape=shape))))
    ((kind,), (tags,), _), faces = (
        model.mesh.getElements(dimension),
        model.mesh.getElements(dimension - 1, model.getEntitiesForPhysicalGroup(dimension - 1, 7)[0]),
    )
    points, weights = model.mesh.getIntegrationPoints(kind, "Gauss12")
    volume = np.abs(model.mesh.getJacobians(kind, points)[1].reshape(len(tags), -1) @ weights).sum()
    assert facts["volume"] == pytest.approx(volume, rel=1e-10)
    assert facts["elements"] == len(tags) * model.mesh.getElementProperties(kind)[5]
    assert facts["boundaries"]["7"] == 2 * len(faces[1][0]) * model.mesh.getElementProperties(faces[0][0])[5]
    assert (facts["periodic_faces"] > 0) == (dimension == 3)


def test_pyramids_are_refused_with_their_place():
    nodes = "0 0 0\n1 0 0\n1 1 0\n0 1 0\n0.5 0.5 5\n"
    Path("tip.su2").write_text(f"NDIME= 3\nNELEM= 1\n14 0 1 2 3 4\nNPOIN= 5\n{nodes}NMARK= 0\n")
    with pytest.raises(InputError, match=r"pyramids, such as element 0 at \(0.5, 0.5, 1\)"):
        built(file="tip.su2")


@pytest.mark.parametrize("dimension", [2, 3])
def test_refining_keeps_the_curves_the_names_and_the_periodicity(model, dimension):
    path = str(sector(model, dimension, 3))
    coarse, fine = summary(built(file=path)), summary(built(file=path, refine=2))
    assert (fine["elements"], fine["volume"]) == (
        4**dimension * coarse["elements"],
        pytest.approx(coarse["volume"], rel=1e-13),
    )
    assert fine["boundaries"] == {name: 4 ** (dimension - 1) * count for name, count in coarse["boundaries"].items()}
    assert fine["periodic_faces"] == 16 * coarse["periodic_faces"]


def test_a_refined_and_extruded_box_is_the_finer_box():
    bent = {"map": ["x + 0.1*sin(2*pi*y)", "y"], "periodic": ["y"], "lower": [0, 0], "upper": [1, 1], "cells": [2, 3]}
    direct = {
        "map": [*bent["map"], "z"],
        "periodic": ["y", "z"],
        "lower": [0] * 3,
        "upper": [1, 1, 2],
        "cells": [4, 6, 5],
    }
    ours, theirs = (
        summary(built(box=bent, refine=1, extrude={"length": 2, "layers": 5, "periodic": True})),
        summary(built(box=direct)),
    )
    assert (ours.pop("quality"), ours.pop("volume")) == (
        pytest.approx(theirs.pop("quality")),
        pytest.approx(theirs.pop("volume")),
    )
    assert ours == theirs


def test_extruding_keeps_the_curves_and_the_files_periodicity(model, shared):
    path = str(sector(model, 2, 3))
    plane, solid = summary(built(file=path)), summary(built(file=path, extrude={"length": 0.5, "layers": 2}))
    assert solid["volume"] == pytest.approx(plane["volume"] / 2, rel=1e-13)
    assert solid["boundaries"] == {name: 2 * count for name, count in plane["boundaries"].items()} | {
        "zmin": 9,
        "zmax": 9,
    }
    facts = summary(built(file=str(shared / "meshes/pyfr_euler-vortex.msh"), extrude={"length": 1}))
    assert facts["boundaries"] == {"zmin": 400, "zmax": 400}


BOX = {"lower": [-1, 0], "upper": [3, 1], "cells": [4, 2]}
PLATE = {"plate": "y < 1e-9 and x >= 0"}


@pytest.mark.parametrize(
    ("given", "counts"), [(["plate", "ymin"], (3, 1)), ([], (3, 1)), (["plate"], (3, 1)), (["ymin"], (None, 4))]
)
def test_a_name_by_position_splits_a_side(given, counts):
    found = summary(built({name: {"type": "slip"} for name in given}, box=BOX, boundaries=PLATE))["boundaries"]
    assert (found.get("plate"), found["ymin"]) == counts


def test_a_name_by_position_leaves_periodic_faces_alone_and_can_make_them():
    names = {"low": "y < 0.5", "left": "x < -0.999", "right": "x > 2.999"}
    keys = {"box": BOX, "extrude": {"length": 1, "periodic": True}, "periodic": [["left", "right"]]}
    facts = summary(built({"low": {"type": "wall"}}, boundaries=names, **keys))
    assert (facts["boundaries"], facts["periodic_faces"]) == ({"ymax": 4, "low": 4}, 20)


def test_two_names_with_conditions_cannot_share_a_face():
    with pytest.raises(InputError, match=r"at \(0.5, 0\) is in 'low' and 'plate'"):
        built({name: {"type": "slip"} for name in ("plate", "low")}, box=BOX, boundaries={**PLATE, "low": "y < 0.1"})


def test_a_curved_face_is_named_by_its_true_centre(model):
    facts = summary(built(file=str(sector(model, 2, 2)), boundaries={"far": "hypot(x, y) > 1.9999"}))
    assert (facts["boundaries"]["far"], "default" in facts["boundaries"]) == (3, False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundaries": {"plate": "y < -1"}}, r"mesh.boundaries.plate = 'y < -1' holds at no open face.*\(-1, 0\) to"),
        ({"boundaries": {"plate": "y"}}, "mesh.boundaries.plate = 'y' is neither true nor false"),
        ({"boundaries": {"plate": "t > 0"}}, "unknown name 't'"),
        ({"refine": 15}, "mesh.refine = 15 gives 8,589,934,592 elements"),
        ({"refine": 0.5}, "mesh.refine = 0.5 must be a whole number"),
        ({"extrude": {"layers": 2}}, "mesh.extrude.length is required"),
        ({"extrude": {"length": 1}, "box": {"lower": [0] * 3, "upper": [1] * 3, "cells": [1] * 3}}, "this has three"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        built(**{"box": BOX, **keys})


@pytest.mark.parametrize("more", [{}, {"extrude": {"length": 1}}], ids=["2d", "3d"])
def test_the_mesh_of_a_case_is_described_and_drawn(command, more):
    case = {"mesh": {"box": {**BOX, "map": ["x", "y*(4 + x)"]}, "boundaries": {"$a_{": PLATE["plate"]}, **more}}
    status, output, _ = command("mesh", save(case), "--json", "--plot")
    assert (status, json.loads(output)["boundaries"]["$a_{"]) == (0, 3)
    pixels = np.round(255 * imread("case.mesh.png")[..., :3]).reshape(-1, 3)
    for colour in ([31, 119, 180], [255, 127, 14], [148, 103, 189]):
        assert np.sum(np.abs(pixels - colour).max(axis=1) < 90) > 50


def test_a_run_says_that_it_split_the_cells(model, command):
    walls = {name: {"type": "slip"} for name in ("wall", "7", "default")}
    case = {**box_case([1, 1], boundary=walls), "mesh": {"file": str(sector(model, 2, shape="triangles", wall="wall"))}}
    assert "18 triangles were split into 54 quadrilaterals" in command("run", save(case), "--check")[1]


@long
def test_the_vortex_converges_at_design_order_on_split_triangles(model):
    model.occ.addRectangle(-10, -10, 0, 20, 20)
    model.occ.synchronize()
    for copy, original, x, y in ((2, 4, 20, 0), (3, 1, 0, 20)):
        model.mesh.setPeriodic(1, [copy], [original], [1, 0, 0, x, 0, 1, 0, y, 0, 0, 1, 0, 0, 0, 0, 1])
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    model.mesh.setSize(model.getEntities(0), 5)
    model.mesh.setSizeCallback(lambda _, tag, x, y, z, size: max(1.2, np.hypot(x, y) - 2))
    model.mesh.generate(2)
    gmsh.write("triangles.msh")
    errors = []
    for halvings in (2, 3):
        overrides = [
            "mesh.box=",
            f"mesh.file='{Path.cwd()}/triangles.msh'",
            f"mesh.refine={halvings}",
            "scheme.order=3",
        ]
        simulation = Simulation(ROOT / "examples/vortex.toml", overrides=overrides)
        simulation.advance(0.1)
        x, y = simulation.coordinates
        exact = (1 - 0.4 * 25 / (8 * 1.4 * np.pi**2) * np.exp(1 - (x - 0.1) ** 2 - y**2)) ** 2.5
        errors.append(np.sqrt(np.sum(simulation.weights * (simulation.state[0] - exact) ** 2)))
    assert rates(errors)[0] > 3.5


@extra
def test_the_wedge_has_the_pressure_of_an_oblique_shock(shared):
    boundaries = {"lower": {"type": "slip"}} | {name: {"type": "farfield"} for name in ("inlet", "outlet", "upper")}
    case = {"mesh": {"file": shared / "meshes/other/su2_wedge.cgns"}, "boundary": boundaries, "time": {"end": 9}}
    stream = {"density": 1.4, "pressure": 1, "velocity": [2, 0]}
    simulation = Simulation({**case, "freestream": stream, "scheme": {"order": 3, "shock_capturing": True}})
    simulation.advance(1.2)
    (x, y), (density, *momentum, energy) = simulation.coordinates, simulation.state
    pressure = 0.4 * (energy - (momentum[0] ** 2 + momentum[1] ** 2) / (2 * density))
    behind = (x > 0.9) & (x < 1.4) & (y < np.tan(np.radians(30)) * (x - 0.5))
    # By the θ–β–M relation, a turn of 10° at Mach 2 gives a shock at 39.314°.
    exact = 1 + 2.8 / 2.4 * (4 * np.sin(np.radians(39.314)) ** 2 - 1)
    assert pressure[behind].mean() == pytest.approx(exact, rel=0.01)
