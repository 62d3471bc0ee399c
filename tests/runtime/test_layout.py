from pathlib import Path

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.compiler import Model, Schedule
from escodegen.mesh import formats
from escodegen.mesh.mesh import Mesh
from escodegen.runtime.arrangement import arrange
from escodegen.runtime.domain import Domain
from escodegen.runtime.faces.conforming import FaceTables
from escodegen.runtime.ranks import Ranks
from tests.cases import curved_cells, extra, long, roughened, shuffled, shuffled_case, write_mesh
from tests.conftest import ROOT


def tables_of(mesh):
    model, zeros = Model(mesh.dimension, 1), np.zeros(mesh.element_count, dtype=int)
    return FaceTables(arrange(Domain(mesh, zeros, Ranks(), model), model, Schedule(faces="shuffle"), zeros))


@pytest.mark.parametrize("counts", [[16, 24], [8, 6, 4]])
def test_a_block_is_found_however_its_file_orders_and_turns_it(counts):
    nodes, elements, faces = curved_cells(counts, order=1)
    scrambled = np.random.default_rng(0).permutation(shuffled(elements, 2))
    pairs = [(f"{axis}min", f"{axis}max") for axis in "xyz"[: len(counts)]]
    write_mesh("block.msh", nodes, scrambled, faces)
    tables = tables_of(Mesh.from_cells(formats.read(Path("block.msh")), pairs))
    assert tables.source_numbers.max() == 0
    assert tables.computes_flux.mean() == 0.5


def test_an_unstructured_extrusion_reads_few_vectors_and_computes_most_faces_once():
    tables = tables_of(Mesh.from_cells(formats.read(ROOT / "examples/meshes/square_grid1.msh.xz"), [("front", "back")]))
    assert (tables.source_numbers.max(axis=-1) + 1).mean() < 2.2
    assert tables.computes_flux.mean() < 0.6
    assert tables.layout.is_real.mean() > 0.98


@long
@pytest.mark.parametrize(
    "schedule",
    [
        *(Schedule(lanes=lanes) for lanes in ("regions", "strips", "clusters")),
        pytest.param(Schedule(faces="gather"), marks=extra),
        pytest.param(Schedule(width=4, faces="shuffle"), marks=extra),
    ],
    ids=lambda schedule: f"{schedule.lanes}-{schedule.faces}",
)
def test_no_layout_changes_a_result(schedule):
    tables = {"scheme": {"ldg_bias": 0.5}, "source": {"energy": "x*y*y*cos(t)"}}
    case = shuffled_case([9, 8], "x", **tables)
    ours, theirs = roughened(case, schedule=schedule), roughened(case, schedule="gpu")
    np.testing.assert_allclose(ours.residual(), theirs.residual(), atol=1e-12 * np.abs(theirs.residual()).max())
    np.testing.assert_allclose(ours.surface("ymax")["friction"], theirs.surface("ymax")["friction"], atol=1e-10)


@long
def test_a_state_comes_back_in_the_mesh_s_own_order():
    simulation = Simulation(
        shuffled_case(
            [3, 2, 2],
            initial={"density": "1 + x + 2*y + 3*z"},
            boundary={"zmin": {"type": "slip"}, "zmax": {"type": "slip"}},
        )
    )
    assert simulation._solver.layout.turns.any()
    np.testing.assert_allclose(simulation.state[0], 1 + np.tensordot([1, 2, 3], simulation.coordinates, 1), rtol=1e-14)
