"""A user's system, from a case file to its report."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy
from escodegen.examples.own_physics import shallow_water
from escodegen.examples.own_physics.burgers import BURGERS
from scipy.optimize import brentq

from escodegen import InputError, RunError, Simulation
from escodegen.case.reading import read_toml
from escodegen.cli.physics_file import load_physics
from escodegen.custom import Magnitude, Parameter, System, SystemSimulation, dot
from escodegen.output import vtu
from escodegen.studies.balance import imbalance
from tests.cases import LOCAL, channel, extra, last_state, long, merged, rates, rows, save, shuffled_case
from tests.conftest import ROOT
from tests.simulation.test_mpi import finish, launch

WATER = ROOT / "examples/own_physics/shallow_water.py"
DAM, FRONT = (read_toml(ROOT / f"examples/{name}.toml") for name in ("dam_break", "burgers"))


def burgers(**changes):
    laws = {
        "flux": lambda q, n: [q[0] ** 2 / 2 * n[0]],
        "entropy": lambda q: q[0] ** 2 / 2,
        "entropy_flux": lambda q, n: q[0] ** 3 / 3 * n[0],
        "wave_speed": lambda q, n: Magnitude(q[0] * n[0]),
    }
    return System("Burgers", **{"dimension": 2, "fields": ["u"], **laws, **changes})


def water(diffusion):
    return System(
        "viscous water",
        dimension=2,
        fields=["h", "hu", "hv"],
        positive=["h"],
        flux=shallow_water.flux,
        entropy=shallow_water.energy,
        entropy_flux=lambda q, n: (
            (shallow_water.energy(q) + shallow_water.gravity * q[0] ** 2 / 2) * dot(q[1:], n) / q[0]
        ),
        wave_speed=lambda q, n: Magnitude(dot(q[1:], n)) / q[0] + sympy.sqrt(shallow_water.gravity * q[0]),
        reflection=lambda q, n: [q[0], *(m - 2 * dot(q[1:], n) * part for m, part in zip(q[1:], n, strict=True))],
        diffusion=diffusion,
        parameters={"gravity": 9.81, "nu": 0.5},
    )


def friction(q):
    return Parameter("nu", positive=True) * sympy.diag(0, q[0], q[0])


def doubts(system):
    return {verdict.claim: verdict.outcome for verdict in system.check() if not verdict.is_proved}


@extra
def test_a_dam_break_goes_from_its_case_to_its_report(command):
    def excess(depth):
        """Of the speed behind the rarefaction over that behind the bore (Stoker, Water Waves, 1957)."""
        return 2 * (np.sqrt(2 * 9.81) - np.sqrt(9.81 * depth)) - (depth - 1) * np.sqrt(9.81 / 2 * (1 / depth + 1))

    case, exact = save(merged(DAM, output={"average_from": 0.6})), brentq(excess, 1, 2)
    assert command("run", case, "--physics", WATER)[0] == command("report", "case.out")[0] == 0
    fields = vtu.read(vtu.last_fields(Path("case.out")))
    # The rarefaction ends at x = −1.98, and the bore is at 3.35.
    is_between = (fields["points"][0] > -1.7) & (fields["points"][0] < 3)
    assert np.abs(fields["depth"][0][is_between] / exact - 1).max() < 0.02
    assert rows("case.out", "probes.csv")["depth"][-1] == pytest.approx(exact, rel=0.002)
    mean = vtu.read(Path("case.out/average.vtu"))
    assert mean["depth"][0][np.abs(mean["points"][0]) < 1] == pytest.approx(exact, rel=0.002)
    monitor, boundaries = rows("case.out"), rows("case.out", "boundaries.csv")
    assert imbalance({name: column[-1] for name, column in monitor.items()}) < 1e-10
    assert boundaries["discharge_x_flow"][boundaries["boundary"] == "xmin"] == pytest.approx(-9.81 * 2, rel=1e-6)
    page = Path("case.out/report.html").read_text(encoding="utf-8")
    assert all(f"<h2>{title}" in page for title in ("Fields at t = 0.8", "Probes", "Entropy budget", "Histories"))


@long
def test_viscous_burgers_converges_at_design_order_and_its_budget_closes():
    errors = []
    for count in (8, 16, 32):
        simulation = Simulation(FRONT, overrides=[f"mesh.box.cells=[{count}, {count}]"], physics=BURGERS)
        simulation.advance(0.1)
        row = simulation.monitor()
        assert row["viscous_dissipation"] > 0
        assert imbalance(row) < 1e-11
        errors.append(row["squared_error"] ** 0.5)
    assert rates(errors).min() > 3.5


@long
@pytest.mark.parametrize("schedule", ["cpu", pytest.param("gpu", marks=extra)])
def test_a_rough_state_has_its_budget_and_its_steps_are_stable(schedule):
    given = {"type": "given", "h": "1 + x / 5", "hu": 0.3}
    case = {
        "mesh": shuffled_case([3, 3])["mesh"],
        "initial": {"h": 1},
        "source": {"hu": "-hu * abs(hu) / h + sin(t + y)"},
        "sponge": {"strength": "x^2", "h": 1},
        "boundary": {"xmin": given, "xmax": given, "ymin": {"type": "wall"}, "ymax": {"type": "wall"}},
        "time": {"end": 1},
    }
    simulation = Simulation(case, physics=water(friction), schedule=schedule)
    generator, shape = np.random.default_rng(0), simulation.weights.shape
    simulation.state = state = np.array([generator.uniform(0.5, 2, shape), *generator.normal(0, 0.5, (2, *shape))])
    variables = np.array([9.81 * state[0] - (state[1:] ** 2).sum(axis=0) / state[0] ** 2 / 2, *state[1:] / state[0]])
    row = simulation.monitor()
    assert row["entropy_rate"] == pytest.approx(np.sum(simulation.weights * variables * simulation.residual()))
    assert min(row["viscous_dissipation"], row["numerical_dissipation"], abs(row["source_entropy_flow"])) > 0
    assert imbalance(row) < 1e-12
    for _ in range(300):
        simulation.step(simulation.monitor()["dt"])
    assert simulation.monitor()["viscous_dissipation"] < row["viscous_dissipation"] / 10


@extra
def test_local_steps_and_two_ranks_and_a_resume_give_the_same_answer(command):
    box = {**DAM["mesh"]["box"], "cells": [120, 4], "map": ["5 * sinh(0.6 * x) / sinh(3)", "y"]}
    # Either half is over a hundred steps, so that moving the end does not shorten them.
    case = merged(DAM, mesh={"box": box}, initial={"depth": "1.5 - 0.5 * tanh(x)"}, time={"end": 0.5})
    # At the accuracy of so fine a mesh, the default would merge the levels.
    save(merged(case, time={**LOCAL, "error_target": 0.01}, output={"monitor_every": 0.05}))
    physics = "--physics", str(WATER)
    status, output, _ = command("run", "case.toml", *physics, "--output", "whole")
    assert (status, "Local time steps on" in output) == (0, True)
    assert command("run", "case.toml", *physics, "--set", "time.end=0.25")[0] == 0
    assert "other `physics`" in command("run", "case.toml", "--resume", "--physics", other_water())[2]
    assert command("run", "case.toml", *physics, "--resume")[0] == 0
    assert np.array_equal(last_state("case.out"), last_state("whole"))
    assert finish(launch(2, *physics, "--output", "shared")) == (0, "")
    assert np.abs(last_state("shared") - last_state("whole")).max() < 1e-10

    loaded = load_physics(str(WATER))

    def gap_to_global_steps(cfl):
        runs = [Simulation(merged(case, time={**steps, "cfl": cfl}), physics=loaded) for steps in (LOCAL, {})]
        for simulation in runs:
            simulation.advance(0.2)
        return np.abs(runs[0].state - runs[1].state).max()

    # Where levels meet, the order in time is two.
    assert rates([gap_to_global_steps(cfl) for cfl in (1, 0.5)])[0] > 1.9

    finer = ["--set", "mesh.box.cells=[50, 3]", "--set", "time.start=0", "--set", "time.end=0", "--output", "finer"]
    assert command("run", "case.toml", *physics, "--restart", "whole", *finer)[0] == 0
    assert rows("finer")["depth"][0] == pytest.approx(rows("whole")["depth"][-1], rel=1e-5)
    status, _, error = command("run", save(channel(time={"end": 1}), "gas.toml"), "--restart", "whole")
    assert status == 2
    assert "holds the fields depth, discharge_x, discharge_y in 2D, and this run has a gas" in error


def other_water():
    Path("other.py").write_text(WATER.read_text(encoding="utf-8").replace("sympy.sqrt(", "2 * sympy.sqrt("), "utf-8")
    return "other.py"


@long
def test_waves_that_start_from_rest_are_followed():
    """A ramp at the inlet steepens into a shock. The total is the flux that has entered, ∫ t²/2."""
    box = {"lower": [0, 0], "upper": [2, 1], "cells": [40, 1], "periodic": ["y"]}
    ends = {"xmin": {"type": "given", "u": "t"}, "xmax": {"type": "given"}}
    case = {"mesh": {"box": box}, "initial": {"u": 0}, "boundary": ends, "time": {"end": 1}}
    simulation = Simulation(case, physics=burgers())
    simulation.advance(1)
    assert simulation.monitor()["u"] == pytest.approx(1 / 6, rel=1e-3)


@long
def test_a_system_has_steady_states_and_error_control():
    still = "-tanh((x + y) / (2*viscosity))"
    sides = {name: {"type": "given", "u": still} for name in FRONT["boundary"]}
    case = {**FRONT, "parameters": {"viscosity": 0.5}, "initial": {"u": 0}, "boundary": sides, "time": {"steady": True}}
    case["output"] = {"integrals": {"error": f"(u - {still})^2", "slope": "du_dx - du_dy"}}
    (steady := Simulation(case, physics=BURGERS)).run()
    assert steady.monitor()["error"] < 1e-10
    assert abs(steady.monitor()["slope"]) < 1e-4
    controlled = Simulation(FRONT, overrides=["time.tolerance=1e-6"], physics=BURGERS)
    controlled.advance(0.05)
    assert controlled.monitor()["squared_error"] < 1e-7


@long
def test_a_dry_bed_fails_with_its_place(command):
    case = merged(DAM, initial={"depth": "where(x < 0, 2, 1e-6)"})
    with pytest.raises(RunError, match=r"element \d+ at .* has depth .* and discharge_x .*failure.vtu"):
        Simulation(case, physics=shallow_water.SHALLOW_WATER).run()


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (lambda: water(friction), {}),
        (lambda: burgers(diffusion=lambda q: [[[[2]], [[1]]], [[[1]], [[1 + q[0] ** 2]]]]), {}),
        (lambda: burgers(diffusion=lambda q: [[q[0]]]), {"has a diffusion that removes entropy": "refuted"}),
        (
            lambda: burgers(diffusion=lambda q: [[[[1]], [[2]]], [[[2]], [[1]]]]),
            {"has a diffusion that removes entropy": "refuted"},
        ),
        (lambda: water(lambda q: [[0, 0, 0], [0, 1, 1], [0, -1, 1]]), {"has a symmetric diffusion": "refuted"}),
    ],
)
def test_a_diffusion_gets_the_verdict_that_it_deserves(system, expected):
    assert doubts(system()) == expected


def test_a_diffusion_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match="diffusion must give one 1 × 1 matrix, or 2 × 2 of them"):
        burgers(diffusion=lambda q: [1, 2])


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("initial.dept=1", "case.toml: initial.dept = 1 is an unknown key. Did you mean 'depth'"),
        ("initial.depth=-1", "initial.depth = -1 must be greater than 0"),
        ("boundary.xmin.depth=", "boundary.xmin.depth is required"),
        ("boundary.xmin.type=farfield", "Known: wall, given, outflow"),
        ("parameters.gravity=-1", "parameters.gravity = -1 is not what shallow water declares"),
        ("parameters.gravty=1", "Did you mean 'gravity'"),
        ("constants.gravity=1", "set parameters.gravity instead"),
        ("constants.depth=1", "has the name of one of the fields"),
        ("scheme.flux=ranocha", "scheme.flux = 'ranocha' is an unknown key"),
        ("output.forces=['ymin']", "output.forces = ['ymin'] is an unknown key"),
        ("output.integrals.depth=1", "has the name of one of the output's own columns"),
        ("gas.gamma=1.4", "gas = {'gamma': 1.4} is an unknown key"),
        ("mesh.extrude.length=1", "shallow water has 2 dimensions, and the mesh has 3"),
    ],
)
def test_a_bad_case_is_refused(nothing_compiles, override, message):
    with pytest.raises(InputError) as caught:
        Simulation(save(DAM), overrides=[override], physics=shallow_water.SHALLOW_WATER)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "mine.py is not a Python file"),
        ("x = 1", "must give a name to a Physics or a System"),
        ("x = 1\nx = (", "mine.py: SyntaxError"),
        ("x = 1\n1 / 0", "mine.py, line 2: ZeroDivisionError"),
        ("from escodegen.custom import Physics\na, b = Physics(), Physics()", "Choose one, as in --physics mine.py:a"),
    ],
)
def test_a_bad_physics_file_is_refused(nothing_compiles, command, text, message):
    if text:
        Path("mine.py").write_text(text)
    status, _, error = command("run", save(DAM), "--physics", "mine.py")
    assert (status, message in error) == (2, True)


def test_a_case_by_itself_runs_no_code(nothing_compiles, command):
    status, _, error = command("run", save(DAM))
    assert (status, "needs --physics FILE.py" in error) == (2, True)
    assert command("run", save({**channel(), "physics": str(WATER)}))[0] == 2


def test_a_field_whose_name_is_taken_runs_only_without_a_case(nothing_compiles):
    box = {"box": {"lower": [0, 0], "upper": [1, 1], "cells": [2, 2], "periodic": ["x", "y"]}}
    with pytest.raises(InputError, match="the field 't' needs another name"):
        Simulation({"mesh": box, "initial": {"t": 1}, "time": {"end": 1}}, physics=burgers(fields=["t"]))
    with pytest.raises(AssertionError, match="reached the compiler"):
        SystemSimulation(burgers(fields=["t"]), box, lambda x, y: [x])


@long
@pytest.mark.parametrize(
    ("file", "files"), [("burgers", {"given"}), pytest.param("gas_formulas", {"sat", "slip", "farfield"}, marks=extra)]
)
def test_generate_takes_a_physics_file(command, file, files):
    options = "--order", 3, "--dim", 2, "--output", "kernels", "--physics", WATER.with_stem(file)
    assert command("generate", *options, "--flux", "ranocha")[0] == 2
    assert command("generate", *options)[0] == 0
    manifest = json.loads(Path("kernels/manifest.json").read_text(encoding="utf-8"))
    assert manifest["model"]["flux"].startswith("user:")
    assert {verdict["outcome"] for verdict in manifest["verdicts"]} == {"proved"}
    assert {path.stem.removeprefix("boundary_") for path in Path("kernels").glob("boundary_*")} == files
