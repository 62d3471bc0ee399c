"""A case means what it says, or the run says otherwise. Nothing here but a whole run compiles."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from escodegen import InputError, Simulation
from escodegen.case import load
from escodegen.cli.example import physics_files
from escodegen.cli.physics_file import load_physics
from escodegen.errors import CaseWarning
from escodegen.simulation.simulation import check
from tests.cases import FAULTS, LOCAL, box_case, channel, extra, graded_case, long, merged, primitive, rows, tiered
from tests.conftest import ROOT

OPTIONS = dict.fromkeys(("output", "device", "schedule", "resume", "restart", "force"))


def checked(case, *overrides, physics=None):
    """What `run --check` prints, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CaseWarning)
        text = check(case, overrides=overrides, physics=physics, **OPTIONS)
    return text, "\n".join(str(item.message) for item in caught)


def test_check_says_what_was_understood_and_writes_nothing(command, nothing_compiles):
    status, output, errors = command("run", ROOT / "examples/square_subsonic.toml", "--check")
    assert (status, errors, list(Path().iterdir())) == (0, "", [])
    assert "Mach 0.1 and Reynolds 200 for a length of 1" in output
    assert "cylinder: 72 faces: adiabatic no-slip wall (sat)" in output
    assert "front to back: 429 faces periodic, by (0, 0, 10)" in output
    assert re.search(r"about [\d,]+ steps to t = 200\n.* MiB", output)


@long
@pytest.mark.parametrize(
    "case", [pytest.param(channel(sponge={"strength": "300*x^2"}), marks=extra), graded_case([16, 12], time=LOCAL)]
)
def test_check_foresees_the_step_and_the_memory(case):
    text, simulation = checked(case)[0], Simulation(merged(case, time={"cfl": 1}))
    assert float(re.search(r"first step is ([\d.e-]+\d)", text)[1]) == pytest.approx(
        simulation.monitor()["dt"], rel=1e-3
    )
    assert simulation._solver.device_bytes < simulation._discrete.needed_bytes < 3 * simulation._solver.device_bytes


@pytest.mark.parametrize(
    "name",
    tiered(sorted(path.stem for path in (ROOT / "examples").glob("*.toml")), ("bubble", "orszag_tang", "still_air")),
)
def test_no_example_is_warned_of(name, nothing_compiles):
    path = ROOT / f"examples/{name}.toml"
    files = physics_files(path.read_text(encoding="utf-8"))
    assert checked(path, physics=load_physics(str(path.parent / files[0])) if files else None)[1] == ""


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("walls_made_periodic", "8 of its 16 faces were joined as periodic.*mesh.periodic = false"),
        ("outflow_with_slight_inflow", r"\[boundary.ymax\]: the free stream enters through 8"),
        ("sutherland_with_mach", "takes T = 1 for kelvin, and so is 1.3e-08. Give freestream.kelvin"),
        ("body_force_does_no_work", "momentum = .* does no work"),
    ],
)
def test_a_case_that_would_mislead_is_warned_of(name, warning, nothing_compiles):
    assert re.fullmatch(f".*{warning}.*", checked(FAULTS / f"{name}.toml")[1])


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        (["gas.viscosity=0", "boundary.ymin.heat_entropy_flow=", "gas.prandtl=1"], "prandtl = 1 has no effect"),
        (["boundary.ymax.temperature=1", "boundary.ymax.method=sat"], "method = 'sat' has no effect"),
        (["output.average_from=5"], "nothing is averaged"),
        (["output.forces=[]", "output.reference_area=2"], "reference_area = 2 has no effect"),
        (["mesh.periodic=false"], "has no effect on mesh.box.periodic"),
        (["mesh.box.map=['x', 'y + t']"], "the mesh does not move"),
        (["source.density=1"], "adds mass with no energy"),
        (["freestream.density=", "freestream.mach=0.1", "boundary.ymax.temperature=300"], "300 is far from the 1 "),
        (["freestream.density=", "freestream.mach=0.1", "initial.pressure=1"], "1 is far from the 71.43"),
        (["gas.viscosity=sutherland", "freestream.temperature=300"], "gas.gas_constant = 287"),
        (["boundary.ymax.type=inflow", "boundary.ymax.mass_flow=1"], "no boundary lets it out"),
    ],
)
def test_keys_that_do_not_go_together_are_warned_of(overrides, warning, nothing_compiles):
    assert checked(channel())[1] == ""
    assert warning in checked(channel(), *overrides)[1]


def test_sutherland_works_with_mach_and_reynolds():
    path = FAULTS / "sutherland_with_mach.toml"
    with pytest.raises(InputError, match="give freestream.kelvin"):
        checked(path, "freestream.reynolds=50")
    overrides = ["freestream.reynolds=50", "freestream.kelvin=220"]
    assert checked(path, *overrides)[1] == ""
    fluid = load(path, overrides).flow(2, (), ()).equations.fluid
    assert fluid.viscosity_at(1) == pytest.approx(1 / 50)
    assert fluid.viscosity_at(2) == pytest.approx(2**1.5 * (220 + 110.4) / (440 + 110.4) / 50)


def test_scale_multiplies_every_coordinate():
    plain, scaled = (Simulation(channel(mesh={"scale": scale}, output={"probes": []})) for scale in (1, 1e-3))
    np.testing.assert_allclose(scaled.coordinates, 1e-3 * plain.coordinates, atol=1e-17)
    case = {**box_case([1, 1]), "mesh": {"file": str(FAULTS / "periodic_transfinite_box.msh"), "scale": 25.4}}
    assert "9 faces periodic, by (0, 25.4, 0)" in checked(case)[0]


@long
def test_a_restart_at_another_mach_number_fits_the_new_free_stream(command):
    case = FAULTS / "restart_at_other_mach.toml"
    assert (
        command("run", case, "--output", "first", "--set", "scheme.order=3", "--set=initial.density=1 + 0.1*x")[0] == 0
    )
    before = Simulation(case, restart="first", overrides=["time.end=1", "scheme.order=3"])
    after = Simulation(case, restart="first", overrides=["time.end=1", "scheme.order=3", "freestream.mach=0.6"])
    for old, new in zip(
        *(primitive(s.state, 1.4, 1 / (1.4 * m**2)) for s, m in ((before, 0.3), (after, 0.6))), strict=True
    ):
        np.testing.assert_allclose(new, old, atol=1e-13)
    assert "the pressure is 0.25 times what it was" in str(after)


@long
def test_the_end_of_a_run_tells_of_slip_and_of_the_energy_that_it_lets_through(command, capsys):
    walls = {"ymin": {"type": "wall", "heat_entropy_flow": 0}, "ymax": {"type": "wall", "method": "conservative"}}
    case = merged(channel(boundary=walls), gas={"viscosity": 1e-3}, initial={"velocity": ["0.3 + y", 0]})
    with pytest.warns(CaseWarning, match="slips at"):
        Simulation(case).run(progress=True)
    output = capsys.readouterr().out
    energy = rows("case.out")["energy"]
    (found,) = re.findall(r"An energy of about (\S+), .* (left|entered) through the adiabatic wall 'ymin'", output)
    assert found[1] == "left"
    assert float(found[0]) == pytest.approx(energy[0] - energy[-1], rel=0.05)
    assert command("report", "case.out")[0] == 0
    assert "slips at" in Path("case.out/report.html").read_text(encoding="utf-8")
