import gzip
import json
import lzma
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from escodegen import InputError, Simulation
from escodegen.mesh import formats as reader
from escodegen.mesh.formats.gmsh_elements import TYPES, kind_of
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.summary import summary
from escodegen.studies.balance import imbalance
from tests.cases import box_case, curved_cells, shuffled, write_mesh
from tests.mesh.sectors import sector


def describe(path):
    return summary(Mesh.from_cells(reader.read(Path(path))))


def test_every_node_order_is_gmshs_own(model):
    for number, kind in TYPES.items():
        if kind.shape not in ("points", "pyramids"):
            _, dimension, order, count, places, _ = model.mesh.getElementProperties(number)
            assert (dimension, order, count) == kind[1:]
            places = places.reshape(count, dimension)
            np.testing.assert_allclose(
                kind_of(kind).places / order, (places - places[0]) / np.ptp(places, axis=0), atol=1e-12
            )


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
@pytest.mark.parametrize(("order", "incomplete", "error"), [(1, 0, 0.11), (2, 0, 1e-3), (2, 1, 1e-3), (5, 0, 1e-6)])
def test_every_format_and_order(model, dimension, version, binary, order, incomplete, error):
    facts = describe(sector(model, dimension, order, version, binary, incomplete))
    layers = dimension - 1
    assert (facts["dimension"], facts["elements"], facts["geometry_order"]) == (dimension, 9 * layers, order)
    assert facts["boundaries"] == {"paroi intérieure": 3 * layers, "7": 6 * layers, "default": 3 * layers}
    assert facts["volume"] == pytest.approx(3 * np.pi / 4, abs=error)


@pytest.mark.parametrize("options", [{"groups": False}, {"SaveAll": 1, "SaveParametric": 1}], ids=str)
def test_saving_every_entity(model, options):
    facts = describe(sector(model, 3, **options))
    assert (facts["elements"], sum(facts["boundaries"].values())) == (18, 24)


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("$Nodes", "$Comments\n5 $ café\n$EndComments\n$Nodes", 1).encode("latin-1"),
        lambda text: text.replace("\n", " \r\n").rstrip().encode(),
        lambda text: text.replace("\n", "\r").replace("é", "e\u0301").encode(),
        lambda text: re.sub("Affine.*\n", "", text).encode(),
        lambda text: gzip.compress(text.encode()),
        lambda text: lzma.compress(text.encode()),
    ],
    ids=["mark", "utf16", "utf16be", "latin1", "crlf", "mac", "no affine", "gzip", "xz"],
)
def test_a_file_is_the_same_however_it_was_saved(model, version, resave):
    path = sector(model, 3, version=version)
    Path("autre maillage é.msh").write_bytes(resave(path.read_text(encoding="utf-8")))
    assert describe("autre maillage é.msh") == describe(path)


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_a_truncated_file_is_refused(model, version, binary):
    data = sector(model, 2, version=version, binary=binary).read_bytes()
    for length in range(20, len(data) - 2, 97):
        Path("cut.msh").write_bytes(data[:length])
        with pytest.raises(InputError, match="cut.msh: .*truncated"):
            describe("cut.msh")


@pytest.mark.parametrize("section", ["Nodes", "Elements"])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_count_that_the_file_cannot_hold_is_refused(model, version, section):
    path = sector(model, 2, version=version)
    path.write_text(re.sub(rf"\${section}\n\d+", f"${section}\n900000000000", path.read_text()))
    with pytest.raises(InputError, match=rf"\${section} promises 900,000,000,000"):
        describe(path)


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_damage_anywhere_gives_a_mesh_or_a_message(model, version, binary):
    data = sector(model, 3, 1, version, binary).read_bytes()

    @settings(max_examples=150, suppress_health_check=list(HealthCheck))
    @given(st.integers(0, len(data) - 1), st.sampled_from([b"", b"9", b"-", b"99999999999", b"\xff", b" ", b"x"]))
    def check(place, replacement):
        Path("damaged.msh").write_bytes(data[:place] + replacement + data[place + 1 :])
        try:
            assert describe("damaged.msh")["elements"] == 18
        except InputError as error:
            assert str(error).startswith("damaged.msh: ")

    check()


def test_hanging_nodes_are_refused_with_their_place():
    nodes = np.array([[0, 0], [0, 2], [1, 0], [1, 2], [1, 1], [2, 0], [2, 1], [2, 2]], float)
    write_mesh("hanging.msh", nodes, np.array([[[0, 1], [2, 3]], [[2, 4], [5, 6]], [[4, 3], [6, 7]]]), {})
    with pytest.raises(InputError, match=r"element 1 at \(1, 1\) touches element 2.*hanging"):
        describe("hanging.msh")


def test_an_inverted_element_is_refused_with_its_place():
    nodes, elements, faces = curved_cells([3, 3], 2)
    nodes[elements[4, 1, 1]] += 0.3
    with pytest.raises(InputError, match=r"element 17 is inverted.* at \(0\.\d+, 0\.\d+\)"):
        describe(write_mesh("inverted.msh", nodes, elements, faces))


def test_periodic_faces_that_do_not_match_are_refused_with_their_place():
    nodes, elements, faces = curved_cells([3, 3], 1)
    nodes[faces["xmax"][1, 0], 1] += 0.01
    cells = reader.read(Path(write_mesh("unmatched.msh", nodes, elements, faces)))
    with pytest.raises(InputError, match=r"'xmin' and 'xmax' do not match.*element \d+ at \("):
        Mesh.from_cells(cells, [("xmin", "xmax")])


@pytest.mark.parametrize(("scale", "shift"), [([1, 1, 1e-3], 0), ([1e3] * 3, 3e7), ([1e-6] * 3, 0)])
def test_tolerances_follow_the_cell(scale, shift):
    nodes, elements, faces = curved_cells([2, 2, 1])
    noise = 1e-11 * np.random.default_rng(0).normal(size=nodes.shape)
    path = write_mesh("scaled.msh", (nodes + noise) * scale + shift, shuffled(elements, 2), faces)
    mesh = {"file": path, "periodic": [[f"{axis}min", f"{axis}max"] for axis in "xyz"]}
    simulation = Simulation(
        {**box_case([1] * 3, freestream={"velocity": [0.3, 0.2, 0.1]}, gas={"viscosity": 1e-12}), "mesh": mesh}
    )
    assert simulation.weights.sum() == pytest.approx(np.prod(scale), rel=1e-3)
    # Coordinates near 3e7 are themselves rounded to 1e-11 of a cell.
    assert np.abs(simulation.residual()).max() * simulation.monitor()["dt"] < (1e-10 if shift else 1e-13)


SHARED = {
    "horses_cylinder_p5": (3, 32, 5, None),
    "nek_pipe_p2_binary": (3, 960, 2, None),
    "nek_fluid2d_p2": (2, 15, 2, 0.3),
    "pyfr_euler-vortex": (2, 400, 1, 400),
    "mfem_periodic-cube": (3, 64, 1, 1),
    "petsc_hex20": (3, 4, 2, None),
}


@pytest.mark.parametrize("name", SHARED)
def test_other_peoples_meshes_run(shared, command, name):
    path = shared / "meshes" / f"{name}.msh"
    facts = json.loads(command("mesh", path, "--json")[1])
    *counts, volume = SHARED[name]
    assert [facts["dimension"], facts["elements"], facts["geometry_order"]] == counts
    assert volume is None or facts["volume"] == pytest.approx(volume)
    assert bool(facts["boundaries"]) == (name not in ("pyfr_euler-vortex", "mfem_periodic-cube"))

    pairs = [["Front", "Back"]] if "Front" in facts["boundaries"] else []
    kinds = {"Inlet": "farfield", "Outlet": "farfield", "External": "farfield", "Symmetry": "slip"}
    boundaries = {key: {"type": kinds.get(key, "wall")} for key in facts["boundaries"] if key not in sum(pairs, [])}
    case = box_case([1] * counts[0], freestream={"velocity": [0.3, 0, 0]}, boundary=boundaries)
    simulation = Simulation({**case, "mesh": {"file": path, "periodic": pairs}})
    for _ in range(20):
        simulation.step()
    row = simulation.monitor()
    assert imbalance(row) < 1e-10 if boundaries else abs(row["min_density"] - 1) < 1e-12


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("mfem_periodic-torus-sector_p3.msh", "rotation"),
    ],
)
def test_other_peoples_meshes_that_must_be_refused(shared, command, name, cause):
    status, _, errors = command("mesh", shared / "meshes" / name)
    assert status == 2
    assert re.search(cause, errors)
