import base64
import csv
import re
from pathlib import Path

import numpy as np
import pytest
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from escodegen import Simulation
from escodegen.output import resolution, statistics, vtu
from escodegen.output.slices import section
from tests.cases import WALLS, box_case, channel, curved_cells, extra, long, rows, save, shuffled_case, write_mesh


def read_grid(path):
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def sample(grid, name, parameters):
    """The positions and values that VTK's own Lagrange cells give at the same parameters in each cell."""
    values, points, samples = vtk_to_numpy(grid.GetPointData().GetArray(name)), [], []
    for number in range(grid.GetNumberOfCells()):
        cell, point = grid.GetCell(number), [0.0] * 3
        weights = [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(vtk.reference(0), parameters, point, weights)
        points.append(point)
        samples.append(np.dot(weights, values[[cell.GetPointId(k) for k in range(len(weights))]]))
    return np.transpose(points), np.array(samples)


@long
@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=extra)])
def test_vtk_reads_the_fields_back_between_the_nodes(dimension):
    initial = {"density": "1 + x^3*y + y^2*z/2 + z^3/4", "velocity": ["0.2*y", "-0.1*x", 0], "temperature": 2}
    walls = {f"{axis}{end}": {"type": "wall"} for axis in "xyz"[:dimension] for end in ("min", "max")}
    Simulation(box_case([2] * dimension, initial=initial, boundary=walls, time={"end": 0})).run()
    ((time, file),) = vtu.read_collection(Path("case.out/fields.pvd"))
    grid = read_grid(Path("case.out", file))
    assert (time, grid.GetCellType(0)) == (
        0,
        (vtk.VTK_LAGRANGE_QUADRILATERAL, vtk.VTK_LAGRANGE_HEXAHEDRON)[dimension - 2],
    )

    place = (0.13, 0.71, 0.42)
    (x, y, z), density = sample(grid, "density", place)
    np.testing.assert_allclose((2 * np.array([x, y, z]) % 1).T[:, :dimension] - place[:dimension], 0, atol=1e-13)
    np.testing.assert_allclose(density, 1 + x**3 * y + y**2 * z / 2 + z**3 / 4, rtol=1e-12)
    expected = {"pressure": 2 * density, "temperature": 2, "velocity": np.transpose([0.2 * y, -0.1 * x, 0 * z])}
    for name, values in {**expected, "vorticity": [0, 0, -0.3], "q_criterion": 0.02}.items():
        np.testing.assert_allclose(sample(grid, name, place)[1] - values, 0, atol=1e-12)
    np.testing.assert_allclose(sample(grid, "mach", place)[1], np.hypot(0.2 * y, 0.1 * x) / 2.8**0.5, atol=1e-3)
    np.testing.assert_allclose(sample(grid, "entropy", place)[1], 2.5 * np.log(2) - np.log(density), atol=2e-3)

    points, probe = vtk.vtkPolyData(), vtk.vtkProbeFilter()
    points.SetPoints(vtk.vtkPoints())
    points.GetPoints().SetData(numpy_to_vtk(np.array([[0.3, 0.6, 0.0]]), deep=True))
    probe.SetInputData(points)
    probe.SetSourceData(grid)
    probe.Update()
    assert probe.GetOutput().GetPointData().GetArray("density").GetValue(0) == pytest.approx(1 + 0.027 * 0.6, rel=1e-6)

    surface = read_grid("case.out/surfaces/surfaces_000000000.vtu")
    (x, y, z), pressure = sample(surface, "pressure", place)
    np.testing.assert_allclose(pressure, 2 * (1 + x**3 * y + y**2 * z / 2 + z**3 / 4), rtol=1e-12)


@pytest.mark.parametrize("counts", [[3, 3], pytest.param([2, 2, 2], marks=long)], ids=str)
def test_probes_anywhere_in_curved_elements(counts):
    points = np.random.default_rng(0).uniform(0.05, 0.95, (30, len(counts)))
    tables = {"initial": {"density": "1 + x + 2*y + 3*z"}, "time": {"end": 0}, "output": {"probes": points}}
    Simulation(shuffled_case(counts, "z"[: len(counts) - 2], **tables)).run()
    np.testing.assert_allclose(
        rows("case.out", "probes.csv")["density"], 1 + points @ [1, 2, 3][: len(counts)], rtol=1e-11
    )


def test_forces_moments_and_coefficients_of_a_shear_flow():
    walls = {"ymin": {"type": "wall"}, "ymax": {"type": "wall", "velocity": [0.5, 0]}}
    output = {"reference_area": 2, "reference_length": 4, "moment_centre": [0, -1]}
    stream = {"density": 1, "pressure": 3, "velocity": [2, 0]}
    initial = {"velocity": ["0.5*y", 0], "pressure": 5}
    simulation = Simulation(box_case([2, 2], "x", boundary=walls, initial=initial, freestream=stream, output=output))
    row, shear = simulation.forces("ymin"), 0.02 * 0.5
    expected = {"viscous_force_x": shear, "pressure_force_y": -5, "force_x": shear, "moment_z": -2.5 - shear}
    expected |= {"drag_coefficient": shear / 4, "lift_coefficient": -2 / 4, "moment_coefficient_z": (-1 - shear) / 16}
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-11)
    surface = simulation.surface("ymax")
    np.testing.assert_allclose(surface["friction"][0], -shear)
    np.testing.assert_allclose(surface["pressure_coefficient"], 1)
    np.testing.assert_allclose(surface["slip"], 0, atol=1e-14)


@long
def test_outputs_hit_their_times_exactly_and_averages_are_means_over_time():
    output = {"monitor_every": 0.01, "average_from": 0.1, "checkpoint_every": 0.1, "checkpoints_kept": 2}
    Simulation(box_case([2, 2], "xy", source={"momentum": [1, 0]}, time={"end": 0.3}, output=output)).run()
    monitor = rows("case.out")
    assert list(monitor["time"]) == [number / 100 for number in range(31)]
    np.testing.assert_allclose(monitor["kinetic_energy"], monitor["time"] ** 2 / 2, atol=1e-14)
    assert len(list(Path("case.out/checkpoints").iterdir())) == 2
    means = vtu.read(Path("case.out/average.vtu"))
    np.testing.assert_allclose(means["velocity"][0], 0.2, rtol=1e-12)
    np.testing.assert_allclose(means["reynolds_stress"][0], 0.2**2 / 12, rtol=6e-3)


def test_shedding_statistics_of_a_known_signal():
    time = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.08, 4000))
    lift = 0.1 + 0.3 * np.sin(2 * np.pi * 0.32 * time) + 0.02 * np.sin(40 * time)
    found = statistics.shedding(time, 1.4 + 0.05 * np.cos(4 * np.pi * 0.32 * time), lift, time_scale=0.5)
    values = [item.value for item in (found.strouhal, found.drag, found.lift, found.lift_rms)]
    assert values == pytest.approx([0.16, 1.4, 0.1, 0.2126], rel=1e-2)
    frequency, amplitude = statistics.spectrum(time, lift)
    assert (frequency[amplitude.argmax()], amplitude.max()) == pytest.approx((0.32, 0.3), rel=2e-2)
    assert np.isnan(statistics.shedding(time, time, 1 - np.exp(-time), 1).strouhal.value)


@pytest.mark.parametrize("noise", [0, 0.03])
def test_the_weak_periods_of_a_pulsating_lift_are_counted(noise):
    time = np.arange(1, 201, 0.05)
    lift = (0.33 + 0.27 * np.cos(2 * np.pi * time / 100)) * np.sin(2 * np.pi * 0.16 * time)
    lift += noise * np.random.default_rng(0).normal(size=time.size)
    found = statistics.shedding(time, 1.4 + 0 * time, lift, time_scale=1)
    assert (found.periods, found.strouhal.value) == (31, pytest.approx(0.16, rel=2e-3))


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_history_of_a_few_rows_has_no_periods(count):
    time = np.arange(float(count))
    assert statistics.shedding(time, time, time**2, time_scale=1).periods == 0


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_standard_error_is_the_scatter_of_the_means(correlation):
    series = np.random.default_rng(0).normal(size=(400, 1000))
    for before, row in zip(series, series[1:], strict=False):
        row += correlation * before
    errors = [statistics.standard_error(column) for column in series.T]
    assert np.mean(errors) == pytest.approx(series.mean(axis=0).std(), rel=0.1)
    assert statistics.standard_error([1.5] * 4) == 0


@long
def test_a_report_is_one_page_in_which_names_stay_text(command):
    name = "=1+1 <script>$\\frac$"
    nodes, elements, faces = curved_cells([3, 2])
    faces[name] = faces.pop("ymax")
    case = {
        **channel(),
        "mesh": {"file": write_mesh("named.msh", nodes, elements, faces), "periodic": [["xmin", "xmax"]]},
    }
    case["boundary"][name] = case["boundary"].pop("ymax")
    assert command("run", save(case))[0] == 0
    for file in ("forces.csv", "surface.csv"):
        with Path("case.out", file).open() as table:
            assert {row["boundary"] for row in csv.DictReader(table)} == {"ymin", f"'{name}"}

    # As if the run were in the middle of a row.
    with Path("case.out/monitor.csv").open("a") as table:
        table.write("0.11,17,0.0")
    status, output, _ = command("report", "case.out", "--from", "0.02")
    assert status == 0
    assert "t = 0.02 to 0.1: Strouhal number none" in output
    page = Path("case.out/report.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "<td>=1+1 &lt;script&gt;" in page
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 10
    assert all(base64.b64decode(item.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG") for item in sources)
    assert command("report", "case.out", "--from", "5")[0] == 2
    assert command("report", "nowhere")[0] == 2


@pytest.mark.parametrize(
    ("scheme", "overshoots"), [({"order": 3}, True), pytest.param({"operator": "fd", "points": 8}, False, marks=extra)]
)
def test_only_polynomials_are_drawn_between_their_nodes(scheme, overshoots):
    tables = {"initial": {"density": "2 + tanh(200 * (x - 0.2))"}, "time": {"end": 0}, "scheme": scheme}
    Simulation(box_case([2, 2], "xy", **tables)).run()
    path = Path("case.out/fields/fields_000000000.vtu")
    arrays = vtu.read(path)
    drawn = section({name: arrays[name] for name in ("points", "density")}, 2, 0, vtu.has_polynomials(path))
    assert (drawn.values["density"].max() > arrays["density"].max() + 1e-3) == overshoots


@long
def test_a_slice_covers_its_plane():
    tables = {"initial": {"density": "1 + z"}, "time": {"end": 0}, "boundary": WALLS}
    Simulation(box_case([2, 2, 3], "z", **tables)).run()
    arrays = vtu.read(Path("case.out/fields/fields_000000000.vtu"))
    for position in (0, 0.4, 2 / 3, 1):
        cut = section({name: arrays[name] for name in ("points", "density")}, 2, position, True).values
        edges = np.moveaxis(cut["points"][:2, :, 1:] - cut["points"][:2, :, :1], 0, 1)
        assert np.abs(np.linalg.det(edges)).sum() / 2 == pytest.approx(1)
        np.testing.assert_allclose(cut["density"], 1 + position, rtol=1e-8)


@pytest.mark.parametrize("interval", [0.004, 0.1])
def test_a_walls_means_do_not_depend_on_the_monitors_rows(interval):
    case = channel(time={"dt": 0.002}, output={"monitor_every": interval, "average_from": 0.04})
    simulation, samples = Simulation(case), []
    for time in np.linspace(0.04, 0.1, 31):
        simulation.advance(time)
        samples.append(simulation.surface("ymin")["friction"][0].ravel())
    Simulation(case).run()
    wall = rows("case.out", "surface.csv")
    expected = np.trapezoid(samples, axis=0) / 30
    assert np.sort(wall["mean_friction_x"][wall["boundary"] == "ymin"]) == pytest.approx(np.sort(expected), rel=1e-4)


def test_the_highest_modes_tell_a_jump_from_a_resolved_wave():
    nodes = np.linspace(-1, 1, 4)
    x = np.broadcast_to((np.arange(10)[:, None] + (1 + nodes) / 2)[None, :, :, None], (1, 10, 4, 4))
    shares = resolution.shares([np.sin(x / 3) + (x > 6.5)], nodes)
    assert list(np.flatnonzero(shares > resolution.ROUGH)) == [6]


@pytest.mark.parametrize("dimension", [2, 3])
def test_walls_have_whole_numbers_their_names_and_one_winding(dimension):
    names = [f"{axis}{end}" for axis in "xyz"[:dimension] for end in ("min", "max")]
    case = shuffled_case([2] * dimension, time={"end": 1e-4}, boundary={name: {"type": "wall"} for name in names})
    case["mesh"]["boundaries"] = {"süd <1>": "y < 0.1"}
    case["boundary"]["süd <1>"] = case["boundary"].pop("ymin")
    Simulation(case).run()
    grid = read_grid("case.out/surfaces/surfaces_000000000.vtu")
    listed, numbers = grid.GetFieldData().GetAbstractArray("boundary_names"), grid.GetPointData().GetArray("boundary")
    assert {listed.GetValue(k) for k in range(len(names))} == set(case["boundary"])
    assert set(vtk_to_numpy(numbers)) == set(range(len(names)))
    points, normals = vtk_to_numpy(grid.GetPoints().GetData()), vtk_to_numpy(grid.GetPointData().GetArray("normal"))
    for cell in range(grid.GetNumberOfCells()):
        a, b, _, d = (grid.GetCell(cell).GetPointId(k) for k in range(4))
        assert np.cross(points[b] - points[a], points[d] - points[a] if dimension == 3 else [0, 0, 1]) @ normals[a] > 0
        assert (listed.GetValue(int(numbers.GetValue(a))) == "süd <1>") == (normals[a, 1] < -0.8)
