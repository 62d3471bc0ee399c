"""Small versions of the studies in examples/validation."""

import importlib
import sys
from dataclasses import replace

import gmsh
import pytest

from escodegen.output import vtu
from escodegen.studies.balance import imbalance
from tests.cases import extra, long, rates, rows
from tests.conftest import ROOT


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/validation")
    return importlib.import_module


@long
def test_slip_on_the_square_falls_with_the_grid_away_from_its_corners(study, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["study", "--orders", "2", "--grids", "2", "--end", "0.3"])
    study("wall_accuracy").main()
    first = capsys.readouterr().out
    away = [float(line.split("|")[3].split()[0]) for line in first.splitlines() if "away from corners" in line]
    assert rates(away[:2])[0] > 1
    # The second call finds the runs done, and prints the tables alone.
    study("wall_accuracy").main()
    assert capsys.readouterr().out == first[first.index("\nu1 on the square") :]


@long
def test_the_impulsive_supersonic_start_survives_without_a_limiter(study, tmp_path):
    common, supersonic = study("common"), study("supersonic")
    grid = replace(supersonic.GRIDS["supersonic"], side=6, radial=4, wake=10, layers=0, growth=0.5, fine_front=0)
    case = {**common.example("square_supersonic"), "time": {"end": 2}}
    common.finished({**case, "mesh": common.square_mesh_table(grid, tmp_path / "small.msh")}, [], tmp_path / "run")
    monitor = rows("run")
    assert 0 < monitor["min_density"].min() < 0.1
    assert monitor["numerical_dissipation"].min() > 0
    assert imbalance({name: column[-1] for name, column in monitor.items()}) < 1e-12
    last = vtu.last_fields(tmp_path / "run")
    assert 0.5 < supersonic.shock_distance(supersonic.section_of(last)) < 1.2


@extra
def test_the_penalty_only_wall_produces_entropy_where_the_papers_does_not(study):
    _, penalty_only, papers = study("counter_example").compare(0.1)
    assert penalty_only > 1e-3
    assert papers < -1e-3


@pytest.mark.long
def test_an_octant_between_slip_walls_is_the_whole_taylor_green_box(study, tmp_path):
    for name, is_octant in (("whole", False), ("octant", True)):
        case = study("taylor_green").case_with(16, 3, is_octant) | {"time": {"end": 3, "dt": 0.004}}
        study("common").finished(case, [], tmp_path / name)
    whole, octant = rows("whole"), rows("octant")
    assert whole["enstrophy"][-1] > 1.5 * whole["enstrophy"][0]
    for name in ("kinetic_energy", "enstrophy"):
        assert 8 * octant[name] == pytest.approx(whole[name], rel=1e-5)


@pytest.mark.parametrize("layers", [0, 3])
def test_a_tensor_grid_fills_the_domain_around_the_square(study, tmp_path, layers):
    grid = replace(study("shedding").GRIDS["tensor"], layers=layers)
    study("common").square_mesh_table(grid, tmp_path / "tensor.msh")
    gmsh.initialize(interruptible=False)
    try:
        gmsh.open(str(tmp_path / "tensor.msh"))
        (cells,) = gmsh.model.mesh.getElements(3 if layers else 2)[1]
        volumes = gmsh.model.mesh.getElementQualities(cells, "volume")
        names = {gmsh.model.getPhysicalName(*group) for group in gmsh.model.getPhysicalGroups()}
    finally:
        gmsh.finalize()
    assert len(cells) == 92 * max(layers, 1)
    assert volumes.sum() == pytest.approx((31 * 18 - 1) * (10 if layers else 1))
    assert names >= {"cylinder", "inlet", "outlet", "sides"}
