"""Other formats than Gmsh's. Gmsh and VTK write them, as independent sources of each order of nodes."""

import ctypes
import json
import re
import struct
from pathlib import Path

import gmsh
import h5py
import numpy as np
import pytest

from escodegen import InputError, Simulation
from escodegen.mesh import formats
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.summary import summary
from tests.cases import box_case, long
from tests.mesh.sectors import sector


def describe(path):
    return summary(Mesh.from_cells(formats.read(Path(path))))


def assert_alike(path, original):
    ours, theirs = describe(path), describe(original)
    assert ours.pop("quality") == pytest.approx(theirs.pop("quality"), rel=1e-7)
    assert ours.pop("volume") == pytest.approx(theirs.pop("volume"), rel=1e-9)
    # VTK and SU2 go round a prism the other way.
    assert ours | {"reoriented_elements": 0} == theirs | {"reoriented_elements": 0}


def written(model, suffix, dimension=3, order=1, **options):
    original = sector(model, dimension, order, periodic=False, wall="wall", **options)
    model.setPhysicalName(dimension - 1, 7, "cuts")
    gmsh.write(str(original))
    gmsh.write(f"sector.{suffix}")
    return Path(f"sector.{suffix}"), original


SHAPES = [(2, "tensor"), (2, "triangles"), (3, "tensor"), (3, "triangles"), (3, "tetrahedra")]


@pytest.mark.parametrize(("dimension", "shape"), SHAPES)
@pytest.mark.parametrize(
    ("suffix", "order", "incomplete"),
    [("su2", 1, 0), ("inp", 1, 0), ("inp", 2, 1), ("inp", 2, 0), ("cgns", 1, 0), ("cgns", 2, 1), ("cgns", 2, 0)],
)
def test_a_mesh_is_the_same_in_every_format(model, suffix, order, incomplete, dimension, shape):
    if (suffix, order, incomplete, dimension, shape) == ("inp", 2, 0, 3, "triangles"):
        incomplete = 1  # Abaqus has no prism of 18 nodes.
    assert_alike(*written(model, suffix, dimension, order, incomplete=incomplete, shape=shape))


@pytest.mark.parametrize(("dimension", "shape"), [*SHAPES[:3], SHAPES[4]])
@pytest.mark.parametrize("order", [3, 4])
def test_cgns_of_higher_order(model, order, dimension, shape):
    assert_alike(*written(model, "cgns", dimension, order, shape=shape))


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=long)])
def test_cgns_zones_are_joined_and_periodicity_is_kept(model, dimension):
    original = sector(model, dimension, 1, groups=False)
    gmsh.write("whole.cgns")
    assert describe("whole.cgns")["periodic_faces"] == 18 * (dimension == 3)
    model.mesh.partition(3)
    gmsh.write("zones.cgns")
    assert Path("zones.cgns").read_bytes().count(b"Zone_t") == 3
    ours, theirs = describe("zones.cgns"), describe(original)
    assert sum(ours["boundaries"].values()) + ours["periodic_faces"] == (12, 42)[dimension - 2]
    assert ours["volume"] == pytest.approx(theirs["volume"])


@pytest.mark.parametrize(("container", "mark"), [(1, b"Version B"), (2, b"HDF")])
def test_cgns_as_todays_library_stores_it(shared, container, mark):
    import vtkmodules.vtkIOCGNSReader as module

    library, original = ctypes.CDLL(module.__file__), shared / "meshes/other/su2_wedge.cgns"
    old, new = ctypes.c_int(), ctypes.c_int()
    assert library.vtkcgns_cgio_open_file(bytes(original), 0, 0, ctypes.byref(old)) == 0
    assert library.vtkcgns_cgio_open_file(b"copy.cgns", 1, container, ctypes.byref(new)) == 0
    assert library.vtkcgns_cgio_copy_file(old, new, 0) == 0
    assert [library.vtkcgns_cgio_close_file(file) for file in (old, new)] == [0, 0]
    assert mark in Path("copy.cgns").read_bytes()[:32]
    assert_alike("copy.cgns", original)


def cgns_node(parent, name, label, values=None):
    group = parent.create_group(name)
    group.attrs["label"] = np.bytes_(label)
    if values is not None:
        group[" data"] = np.frombuffer(values.encode(), np.int8) if isinstance(values, str) else values
    return group


def test_structured_cgns_zones():
    with h5py.File("blocks.cgns", "w") as file:
        cgns_node(file, "CGNSLibraryVersion", "CGNSLibraryVersion_t", [4.0])
        base = cgns_node(file, "Base", "CGNSBase_t", [3, 3])
        for number in range(2):
            zone = cgns_node(base, f"Zone{number}", "Zone_t", [[4, 3, 2], [3, 2, 1], [0, 0, 0]])
            grid = cgns_node(zone, "GridCoordinates", "GridCoordinates_t")
            for name, values in zip("ZYX", np.indices((2, 3, 4), float), strict=True):
                cgns_node(grid, f"Coordinate{name}", "DataArray_t", values + 3 * number * (name == "X"))
            floor = cgns_node(cgns_node(zone, "ZoneBC", "ZoneBC_t"), "patch", "BC_t", "FamilySpecified")
            cgns_node(floor, "FamilyName", "FamilyName_t", "floor")
            cgns_node(floor, "PointRange", "IndexRange_t", [[1, 1, 1], [[4, 1, 2], [2, 1, 1]][number]])
            cgns_node(floor, "GridLocation", "GridLocation_t", ["Vertex", "JFaceCenter"][number])
    facts = describe("blocks.cgns")
    assert (facts["volume"], facts["boundaries"]) == (pytest.approx(12), {"floor": 5, "default": 35})


@pytest.mark.parametrize(("dimension", "shape"), SHAPES)
@pytest.mark.parametrize(("order", "incomplete"), [(1, 0), (2, 1), (2, 0)])
def test_exodus_as_vtk_writes_it(model, order, incomplete, dimension, shape):
    from vtkmodules.vtkIOIOSS import vtkIOSSWriter
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader

    # Gmsh's VTK files of 18 and 27 nodes are no reliable source.
    incomplete |= dimension == 3
    original = sector(model, dimension, order, incomplete=incomplete, shape=shape, groups=False, periodic=False)
    model.addPhysicalGroup(dimension, [1])
    gmsh.write("sector.vtk")
    reader, writer = vtkUnstructuredGridReader(), vtkIOSSWriter()
    reader.SetFileName("sector.vtk")
    reader.Update()
    writer.SetInputDataObject(reader.GetOutput())
    writer.SetFileName("sector.e")
    writer.Write()
    assert_alike("sector.e", original)


def plot3d(blocks, encoding="text", has_count=True, has_blanks=False, marks=False):
    """`blocks` are arrays (axis, i, j[, k])."""
    records = [[np.array([len(blocks)])]] * has_count + [[np.array([block.shape[1:] for block in blocks]).ravel()]]
    for block in blocks:
        records.append([*(axis.ravel("F") for axis in block), *[np.ones(block[0].size, int)] * has_blanks])
    if encoding == "text":
        return "\n".join(" ".join(map(repr, part.tolist())) for record in records for part in record).encode()
    types = {"i": f"{encoding[0]}i4", "f": encoding}
    bodies = [b"".join(part.astype(types[part.dtype.kind]).tobytes() for part in record) for record in records]
    return b"".join((mark := struct.pack(f"{encoding[0]}i", len(body)) * marks) + body + mark for body in bodies)


def half_rings(dimension):
    radius, angle, *height = np.indices((3, 7, 4)[:dimension], float)
    turned = [(1 + radius) * np.exp(1j * np.pi * (angle / 6 + half)) for half in range(2)]
    return [np.array([points.real, points.imag, *height]) for points in turned]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("has_blanks", [False, True])
@pytest.mark.parametrize(("encoding", "marks"), [("text", 0), ("<f8", 0), ("<f8", 1), (">f4", 0), (">f4", 1)])
def test_plot3d_blocks_are_joined(dimension, has_blanks, encoding, marks):
    blocks, layers = half_rings(dimension), 3 ** (dimension - 2)
    Path("ring").write_bytes(plot3d(blocks, encoding, True, has_blanks, marks))
    facts = describe("ring")
    assert facts["volume"] == pytest.approx(24 * layers)
    assert [name for name in facts["boundaries"] if "_k" not in name] == [
        f"block{number}_i{end}" for number in (1, 2) for end in ("min", "max")
    ]
    Path("half").write_bytes(plot3d(blocks[:1], encoding, False, has_blanks, marks))
    assert describe("half")["boundaries"]["jmax"] == 2 * layers


def test_plot3d_with_repeat_counts_and_one_plane():
    Path("plane.xyz").write_text("1\n3, 2, 1\n0 1 2 0 1 2 3*0.0 3*1.5d0 6*0\n")
    assert (describe("plane.xyz")["dimension"], describe("plane.xyz")["volume"]) == (2, pytest.approx(3))


def hohqmesh(dimension, degree=6):
    """One element, a quarter of a ring, whose −x and +x sides are arcs."""

    def place(radius, angle, height=0.0):
        return f"{(1 + radius) * np.cos(angle * np.pi / 2)} {(1 + radius) * np.sin(angle * np.pi / 2)} {height}"

    corners = [(*corner, top) for top in range(dimension - 1) for corner in ((0, 0), (1, 0), (1, 1), (0, 1))]
    ids, spots = range(1, len(corners) + 1), (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    lines = ["*Heading", " File created by HOHQMesh", "*NODE"]
    lines += [f"{number}, {place(*corner).replace(' ', ', ')}" for number, corner in zip(ids, corners, strict=True)]
    lines += [f"*ELEMENT, type={('CPS4', 'C3D8')[dimension - 2]}, ELSET=Surface1", ", ".join(map(str, [1, *ids]))]
    notes = [
        "***** HOHQMesh boundary information ***** **",
        f"mesh polynomial degree = {degree}",
        " ".join(map(str, ids)),
    ]
    if dimension == 2:
        notes += ["0 1 0 1", *(place(end, a) for end in (1, 0) for a in spots), "inner outer --- cut"]
    else:
        flat, round_ = (
            [[place(*order(end, a, b)) for b in spots for a in spots] for end in (0, 1)]
            for order in (lambda e, a, b: (a, b, e), lambda *at: at)
        )
        notes += ["0 0 1 1 1 1", *flat[0], *round_[1], *flat[1], *round_[0], "inner outer --- cut --- ---"]
    return "\n".join([*lines, *(f"** {note}" for note in notes), ""])


@pytest.mark.parametrize("dimension", [2, 3])
def test_hohqmesh_keeps_its_curves_and_names(dimension):
    Path("ring.inp").write_text(hohqmesh(dimension))
    facts, cells = describe("ring.inp"), formats.read(Path("ring.inp"))
    assert (facts["geometry_order"], facts["volume"]) == (6, pytest.approx(3 * np.pi / 4, rel=1e-6))
    for name, radius in (("inner", 1), ("outer", 2)):
        np.testing.assert_allclose(np.hypot(*cells.nodes[cells.named_faces[name]].T[:2]), radius)
    np.testing.assert_allclose(cells.nodes[cells.named_faces["cut"], 0], 0, atol=1e-15)


def test_abaqus_surfaces_and_generated_sets():
    nodes = "".join(f"{1 + x + 2 * y + 4 * z}, {x}., {y}., {z}.\n" for x, y, z in np.ndindex(2, 2, 2))
    surfaces = "".join(f"*Surface, name=side{side}\nPart-1.All, S{side}\n" for side in range(1, 7))
    text = f"*Node\n{nodes}*Element, type=C3D8R\n9, 1, 2, 4, 3,\n5, 6, 8, 7\n*Elset, elset=all, generate\n1, 99, 4\n"
    Path("cube.inp").write_text(text + surfaces)
    cells = formats.read(Path("cube.inp"))
    centres = [(2 * cells.nodes[faces].mean(axis=(0, 1)) - 1).tolist() for faces in cells.named_faces.values()]
    assert centres == [[0, 0, -1], [0, 0, 1], [0, -1, 0], [1, 0, 0], [0, 1, 0], [-1, 0, 0]]
    Path("more.inp").write_text(text + "*Include, input=rest.inp\n")
    with pytest.raises(InputError, match=r"more.inp: \*Include, input=rest.inp is not supported"):
        describe("more.inp")


def samples(model):
    texts = {"su2": written(model, "su2", 2)[0].read_bytes()}
    gmsh.write("sector.inp")
    for version in (1, 4):
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.write("old.msh")
        texts[f"msh{version}"] = Path("old.msh").read_bytes()
    return texts | {"inp": Path("sector.inp").read_bytes(), "xyz": plot3d(half_rings(2)), "hohq": hohqmesh(2).encode()}


def fortran(text):
    return re.sub(
        rb"-?\d+\.\d+(e-\d+)?(?![^\n]* 8\n)", lambda match: f"{float(match[0]):.17E}".replace("E", "D").encode(), text
    )


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n"),
        lambda text: text.decode().encode("utf-16"),
        lambda text: text.replace(b"\n", b"\r").rstrip(),
        bytes.upper,
        bytes.lower,
        fortran,
    ],
    ids=["mark and crlf", "utf16", "mac", "upper", "lower", "fortran"],
)
def test_a_text_is_the_same_however_it_was_saved(model, resave):
    for name, text in samples(model).items():
        Path(name).write_bytes(text)
        Path("again").write_bytes(resave(text))
        assert json.dumps(describe("again")).lower() == json.dumps(describe(name)).lower(), name


def assert_damage_is_told(data, rounds):
    random = np.random.default_rng(0)
    for trial in range(rounds):
        place, change = (
            random.integers(len(data)),
            random.choice([b"", b"9", b"-", b"99999999999", b"\xff", b"\n", b"*"]),
        )
        damaged = [
            data[:place],
            data[:place] + change + data[place + 1 :],
            data[:place] + change + data[place + len(change) :],
        ]
        Path("damaged").write_bytes(damaged[trial % 3])
        try:
            assert len(formats.read(Path("damaged")).elements)
        except InputError as error:
            assert str(error).startswith("damaged: ")


def test_damage_anywhere_gives_a_mesh_or_a_message(model):
    for data in (*samples(model).values(), plot3d(half_rings(3), "<f8", marks=True)):
        assert_damage_is_told(data, 150)


@pytest.mark.parametrize("name", ["su2_wedge.cgns", "flexi_naca0012.cgns", "dealii_five.e", "dealii_pave.inp"])
def test_damage_to_other_peoples_files(shared, name):
    assert_damage_is_told((shared / "meshes/other" / name).read_bytes(), 200)


@pytest.mark.parametrize(
    "name", ["su2_wedge.cgns", "flexi_naca0012_mesh.h5", "dealii_five.e", "nasa_flat_plate.p2dfmt"]
)
def test_a_truncated_file_is_refused(shared, name):
    data = (shared / "meshes/other" / name).read_bytes()
    for share in (0.1, 0.5, 0.9):
        Path("cut").write_bytes(data[: int(share * len(data))])
        with pytest.raises(InputError, match="cut: .*truncated"):
            describe("cut")


@pytest.mark.parametrize(
    "text", ["NDIME= 2\nNELEM= 1\n9 0 1 2 3\nNPOIN= 900000000000\n0 0\n", "1\n900000 1000000\n0 0\n"]
)
def test_a_count_that_the_file_cannot_hold_is_refused(text):
    Path("huge").write_text(text)
    with pytest.raises(InputError, match="huge: .*900,000,000,000"):
        describe("huge")


# The elements, the volume and some boundaries, from the folder's README.
SHARED = {
    "other/su2_wedge.cgns": (3626, 1.41183651, {"inlet": 49, "lower": 74, "outlet": 49, "upper": 74}),
    "other/flexi_naca0012.cgns": (652, 1.26898699e10, {"BC_wall": 46, "default": None}),
    "other/flexi_naca0012_mesh.h5": (652, None, {"BC_wall": 46, "BC_inflow": 13, "BC_outflow": 21, "BC_zplus": None}),
    "other/sd7003.inp.xz": (7605, 2215.577159, {"Airfoil": 117, "FarField": 273}),
    "other/dealii_pave.inp": (145, 100, {"SS1": 11, "SS2": 11, "default": 22}),
    "other/dealii_five.e": (5, 49, {}),
    "other/dealii_format_1.msh": (180, 0.8757668584, dict.fromkeys("123456", 12)),
    "other/dealii_two_groups.msh": (36, 2.828427125, {"default": None}),
    "other/nektar_format_40.msh": (8, 1, dict.fromkeys("123456", 4)),
    "other/su2_flat_plate.su2.xz": (4096, 0.0109728, {"farfield": 64, "outlet": 64, "symmetry": 20, "wall": 44}),
    "other/nasa_flat_plate.p2dfmt": (816, 2.33333, {}),
    "other/nasa_naca0012.p2dfmt": (3584, 875484.358, {"jmin": 64}),
    "other/pyfr_cylinder_triangles.msh.xz": (10477, 687.214606, {"wall": 56, "inlet": 104, "outlet": 38}),
    "refuse_pyfr_couette_tri_quad.msh": (178, 2, {}),
    "refuse_petsc_tet_binary41.msh": (1456, 1, {}),
    "joukowski_768.msh.xz": (768, 40750.639, {}),
    "sd7003.msh.xz": (7605, 2215.577159, {"aerofoil": 117, "far": 273}),
}


@pytest.mark.parametrize("name", SHARED)
def test_other_peoples_meshes(shared, name):
    facts, (count, volume, boundaries) = describe(shared / "meshes" / name), SHARED[name]
    assert facts["elements"] == count
    assert volume is None or facts["volume"] == pytest.approx(volume, rel=2e-8)
    assert {key: facts["boundaries"].get(key) for key in boundaries} == boundaries


@long
@pytest.mark.parametrize("name", SHARED)
def test_other_peoples_meshes_keep_a_uniform_flow(shared, name):
    facts = describe(path := shared / "meshes" / name)
    # This file's side sets overlap, so only one could have a condition.
    rules = {"all": "x > -1"} if name.endswith("five.e") else {}
    boundaries = {key: {"type": "farfield"} for key in rules or facts["boundaries"]}
    case = box_case([1] * facts["dimension"], freestream={"velocity": [0.3, 0.2, 0]}, boundary=boundaries)
    simulation = Simulation({**case, "mesh": {"file": path, "boundaries": rules}})
    before = simulation.state
    for _ in range(5):
        simulation.step()
    assert np.abs(simulation.state - before).max() < 1e-12 * np.abs(before).max()
