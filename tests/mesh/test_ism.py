"""HOHQMesh's own formats, on a quarter of a ring between the radii 1 and 2."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from escodegen import InputError
from escodegen.mesh import formats
from escodegen.mesh.mesh import Mesh
from tests.cases import FAULTS
from tests.mesh.test_formats import describe

DEGREE = 6
KNOTS = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
# The fixed axis and its end, in the order of HOHQMesh's manual.
SIDES = {2: [(1, 0), (0, 1), (1, 1), (0, 0)], 3: [(1, 0), (1, 1), (2, 0), (0, 1), (2, 1), (0, 0)]}
NAMES = [("inner", "outer"), ("start", "3D-end"), ("1", "lid")]


def ring(dimension, version="", per_line=99):
    """Two elements around."""

    def place(radial, around, up=0):
        return (1 + radial) * np.cos(around * np.pi / 4), (1 + radial) * np.sin(around * np.pi / 4), 3 * up

    nodes = list(itertools.product((0, 1), (0, 1, 2), *[(0, 1)] * (dimension - 2)))
    has_edges = bool(version) and dimension == 2
    lines = [[version]] * has_edges + [[len(nodes), *[7] * has_edges, 2, DEGREE], *(place(*node) for node in nodes)]
    lines += [[1, 2, 1, 0, 1, 0]] * 7 * (version == "ISM-V2")
    for element in (0, 1):
        corners = [1 + nodes.index((a, b + element, c)[:dimension]) for a, b, c in CORNERS[: 2**dimension]]
        lines += [corners[:per_line], corners[per_line:] + ["steel"] * (version == "ISM-MM")]
        lines.append([int(axis != 1) for axis, _ in SIDES[dimension]])
        for (axis, end), knots in itertools.product(SIDES[dimension], itertools.product(KNOTS, repeat=dimension - 1)):
            radial, around, *up = np.insert(knots[::-1], axis, end)
            lines += [place(radial, around + element, *up)] * (axis != 1)
        lines.append(["---" if (axis, end) == (1, 1 - element) else NAMES[axis][end] for axis, end in SIDES[dimension]])
    Path("ring.mesh").write_text("".join(f"  {'   '.join(map(str, line))}\n" for line in lines if len(line)))
    return "ring.mesh"


@pytest.mark.parametrize(
    ("dimension", "version", "per_line"),
    [(2, "", 9), (2, "ISM-V2", 9), (2, "ISM-MM", 9), (3, "", 9), (3, "ISM-MM", 9), (3, "", 6)],
)
def test_a_ring_has_its_curves_and_names(dimension, version, per_line):
    facts = describe(ring(dimension, version, per_line))
    assert facts["volume"] == pytest.approx(0.75 * np.pi * 3 ** (dimension - 2), rel=1e-8)
    ends = {"1": 2, "lid": 2} if dimension == 3 else {}
    assert facts["boundaries"] == {"inner": 2, "outer": 2, "start": 1, "3D-end": 1, **ends}
    mesh = Mesh.from_cells(formats.read(Path("ring.mesh")))
    points = mesh.cells.nodes[mesh.cells.face_nodes(mesh.graph.boundaries["outer"])]
    np.testing.assert_allclose(np.hypot(points[..., 0], points[..., 1]), 2, rtol=1e-7)
    assert list(mesh.unused_names) == ["steel"] * (version == "ISM-MM")


def test_a_straight_square_is_no_plot3d_grid():
    facts = describe(FAULTS / "square_ism.mesh")
    assert (facts["volume"], facts["boundaries"]) == (1, {"inlet": 1, "outlet": 1, "wall": 2})


@pytest.mark.parametrize("version", ["", "ISM-V2", "ISM-MM"])
def test_a_file_that_is_cut_at_any_line_is_refused(version):
    lines = Path(ring(2, version)).read_text().splitlines(keepends=True)
    for count in range(1, len(lines)):
        Path("cut.mesh").write_text("".join(lines[:count]))
        with pytest.raises(InputError, match="cut.mesh: "):
            describe("cut.mesh")


def test_a_mirrored_half_has_its_curves_backwards():
    assert describe(FAULTS / "mirrored_curve.mesh")["volume"] == pytest.approx(1.1)


def test_a_topographys_curves_are_carried_into_the_flat_layer_above():
    mesh = Mesh.from_cells(formats.read(FAULTS / "topography.mesh"))
    assert describe(FAULTS / "topography.mesh")["volume"] == pytest.approx(2 - 0.2 * 2 / 3)
    heights = mesh.cells.nodes[mesh.cells.elements[1], 2].reshape(3, 3, 3)
    np.testing.assert_allclose(heights[1], [[1.1, 1.55, 2]] * 3)
