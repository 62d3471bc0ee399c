"""Systems with primitives, coefficients and non-conservative terms."""

from pathlib import Path

import numpy as np
import pytest
import sympy
from escodegen.examples.own_physics import acoustics, mhd, polytropic, two_gases, water_over_bottom
from escodegen.examples.own_physics.euler import euler_laws

from escodegen import InputError, Simulation
from escodegen.custom import Magnitude, Maximum, Parameter, System, dot, mean
from escodegen.sbp import interpolation_matrix, lobatto, tensor
from escodegen.studies.balance import imbalance, rough_state
from tests.cases import box_case, extra, last_state, long, merged, rates, rows, save, shuffled_case, tiered
from tests.conftest import ROOT
from tests.custom.test_verdicts import WAVE, advection, doubts, scalar
from tests.simulation.test_mpi import finish, launch

WATER = water_over_bottom.WATER
BOTTOM = {"b": "0.2*sin(2*pi*x)*cos(3*y) + 0.3*(y > 0.6)"}
BUMP = "0.1*sin(2*pi*x)*sin(2*pi*y)"
SMOOTH = {
    "water": (WATER, {"level": f"2 + {BUMP}", "u": 0.3}, {"b": "0.2*sin(2*pi*x)*cos(2*pi*y)"}),
    "polytropic": (polytropic.POLYTROPIC, {"rho": f"1 + {BUMP}", "u": 0.3}, {}),
    "two gases": (two_gases.TWO_GASES, {"rho1": f"1 + {BUMP}", "rho2": f"0.5 - {BUMP}", "v": 0.3, "T": 1}, {}),
    "mhd": (mhd.MHD, {"rho": f"1 + {BUMP}", "p": 1, "u": BUMP, "Bx": "0.3*sin(2*pi*y)", "By": 0.5, "Bz": BUMP}, {}),
    "acoustics": (
        acoustics.ACOUSTICS,
        {"p": "sin(2*pi*x)"},
        {"density": "2 + sin(2*pi*x)", "stiffness": "2 + cos(2*pi*x)"},
    ),
}


def system_case(mesh, initial, coefficients, **tables):
    case = {"mesh": mesh, "initial": initial, "time": {"end": 1, "cfl": 1}}
    return merged(case, **tables, **{"coefficients": coefficients} if coefficients else {})


def periodic_mesh(name, cells, bend=0.0):
    if name == "acoustics":
        return {"box": {"lower": 0, "upper": 1, "cells": cells, "periodic": True}}
    return box_case([cells] * 2, "xy", bend)["mesh"]


def lake(**tables):
    walls = {name: {"type": "wall"} for name in ("ymin", "ymax")}
    mesh = shuffled_case([5, 3], "x")["mesh"]
    return merged(system_case(mesh, {"level": 1}, BOTTOM, boundary=walls), **tables)


@pytest.mark.parametrize("name", tiered(SMOOTH, ("two gases", "mhd")))
def test_an_example_is_proved(name):
    assert doubts(SMOOTH[name][0].check()) == {}


@extra
def test_mhd_is_refuted_without_powells_term_and_proved_with_the_true_fast_speed():
    outcomes = doubts(System("MHD", **{**mhd.LAWS, "nonconservative": None}).check())
    assert outcomes["has an entropy-conservative flux"] == "refuted"
    laws = {
        **mhd.LAWS,
        "wave_speed": lambda q, n: Magnitude(dot(q[1:3], n)) / q[0] + Maximum(fast_speed(q, n), mhd.c_h),
    }
    assert doubts(System("MHD", **laws).check()) == {}


@long
@pytest.mark.parametrize("schedule", tiered(["cpu", "gpu"], extra_ones=["gpu"]))
@pytest.mark.parametrize("name", tiered(SMOOTH, extra_ones=("two gases", "mhd")))
def test_an_example_closes_its_budget(name, schedule):
    system, initial, coefficients = SMOOTH[name]
    simulation = Simulation(
        system_case(periodic_mesh(name, 3, 0.03), initial, coefficients), physics=system, schedule=schedule
    )
    simulation.state += np.random.default_rng(0).uniform(-0.1, 0.1, simulation.state.shape)
    row = simulation.monitor()
    assert row["numerical_dissipation"] > 0
    assert imbalance(row) < 1e-12


@long
@pytest.mark.parametrize("name", tiered(SMOOTH, extra_ones=("polytropic", "two gases", "mhd")))
def test_an_example_converges_at_its_order(name):
    system, initial, coefficients = SMOOTH[name]
    corners = []
    for cells in (8, 16, 32, 64)[: 4 if name == "acoustics" else 3]:
        simulation = Simulation(system_case(periodic_mesh(name, cells), initial, coefficients), physics=system)
        simulation.advance(0.05)
        state = simulation.state
        if name == "acoustics":
            corners.append(state[:, :: cells // 8, 0])
        else:
            corners.append(state.reshape(len(state), cells, cells, 4, 4)[:, :: cells // 8, :: cells // 8, 0, 0])
    errors = [np.sqrt(np.mean((a - b) ** 2)) for a, b in zip(corners, corners[1:], strict=False)]
    assert rates(errors)[-1] > 3.5


@long
@pytest.mark.parametrize("scheme", [{}, pytest.param({"shock_capturing": True}, marks=extra)])
def test_a_lake_stays_at_rest_on_a_curved_mesh_over_a_step(scheme):
    simulation = Simulation(lake(scheme=scheme), physics=WATER)
    start = simulation.state
    simulation.advance(0.1)
    assert len(start) == 3
    assert np.abs(simulation.state - start).max() < 1e-13


@long
def test_a_jumping_coefficient_between_walls_closes_the_budget_and_has_its_tangent():
    simulation = Simulation(lake(), physics=WATER)
    simulation.state = state = rough_state((4, *simulation.state.shape[1:]))[:3]
    row = simulation.monitor()
    assert imbalance(row) < 1e-13
    assert abs(row["boundary_entropy_flow"]) < 1e-13 * row["numerical_dissipation"]
    direction = np.random.default_rng(0).normal(size=state.shape)
    tangent, ends = simulation.tangent(direction), []
    for step in (1e-7, -1e-7):
        simulation.state = state + step * direction
        ends.append(simulation.residual())
    assert np.abs((ends[0] - ends[1]) / 2e-7 - tangent).max() < 1e-6 * np.abs(tangent).max()


@extra
def test_a_bottom_works_across_ranks_with_local_steps_and_a_resume(command):
    case = lake(initial={"level": "1 + 0.05*exp(-30*(x - 0.3)^2)"}, output={"checkpoint_every": 0.02})
    case["mesh"] = {
        "box": {
            "lower": [0, 0],
            "upper": [1, 1],
            "cells": [6, 16],
            "periodic": ["x"],
            "map": ["x", "(exp(3*y) - 1)/19"],
        }
    }
    save({**case, "time": {"end": 0.04, "cfl": 1, "stepping": "local"}})
    physics = "--physics", str(ROOT / "examples/own_physics/water_over_bottom.py")
    assert command("run", "case.toml", *physics, "--output=serial")[0] == 0
    assert finish(launch(2, *physics)) == (0, "")
    max(Path("case.out/checkpoints").glob("step_*.h5")).unlink()
    assert finish(launch(2, *physics, "--resume")) == (0, "")
    np.testing.assert_allclose(last_state("case.out"), last_state("serial"), atol=1e-12)
    monitor = rows("case.out")
    assert np.ptp(monitor["h"]) < 1e-14
    assert imbalance({name: column[-1] for name, column in monitor.items()}) < 1e-9
    assert (
        command(
            "run",
            "case.toml",
            *physics,
            "--restart=serial",
            "--output=flat",
            "--set=coefficients.b=0",
            "--set=time.end=0.05",
        )[0]
        == 0
    )
    assert not last_state("flat")[3].any()


@extra
def test_sound_crosses_a_layer_as_its_impedance_says(command):
    simulation = Simulation(ROOT / "examples/layers.toml", physics=acoustics.ACOUSTICS, output="out")
    assert simulation.state.shape == (2, 160, 4)
    assert simulation.weights.sum() == pytest.approx(8)
    simulation.run()
    (x,), pressure = simulation.coordinates, simulation.state[0]
    assert (pressure[x < -2].max(), pressure[x > 1.5].max()) == pytest.approx((0.6, 0.64), abs=1e-3)
    assert rows("out", "probes.csv")["p"].max() > 0.5
    assert command("report", "out")[0] == 0


@long
@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=extra)])
def test_euler_as_a_system_has_the_gases_residual(dimension):
    case = box_case([3, 2, 2][:dimension], "xyz"[:dimension], 0.03, gas={"viscosity": 0}, time={"cfl": 1})
    gas = Simulation(merged(case, scheme={"flux": "chandrashekar", "dissipation": "lax-friedrichs"}))
    own = Simulation(
        system_case(case["mesh"], {"rho": 1, "p": 1}, {}), physics=System("Euler", **euler_laws(dimension=dimension))
    )
    gas.state = own.state = rough_state(gas.state.shape)
    assert np.abs(own.residual() - gas.residual()).max() < 1e-13 * np.abs(gas.residual()).max()


@long
@pytest.mark.parametrize(("capturing", "tolerance"), [pytest.param(True, 0.01, marks=extra), ("positivity", 0.03)])
def test_a_system_survives_a_strong_shock(capturing, tolerance):
    ends = {name: {"type": "outflow"} for name in ("xmin", "xmax")}
    initial = {"rho": 1, "p": "where(x < 0.5, 1000, 0.01)"}
    case = system_case({"box": {"lower": 0, "upper": 1, "cells": 100}}, initial, {}, boundary=ends)
    simulation = Simulation(
        merged(case, scheme={"shock_capturing": capturing}), physics=System("Euler", **euler_laws(dimension=1))
    )
    simulation.advance(0.012)
    (x,), (density, momentum, _) = simulation.coordinates, simulation.state
    # Toro's third test, in Riemann Solvers and Numerical Methods for Fluid Dynamics.
    assert np.median((momentum / density)[(x > 0.45) & (x < 0.7)]) == pytest.approx(19.5975, rel=tolerance)
    assert np.vdot(simulation.weights, density) == pytest.approx(1, rel=1e-4)
    assert imbalance(simulation.monitor()) < 1e-10


@long
def test_a_parameter_changes_between_steps_without_compiling(monkeypatch):
    system = advection(lambda: Parameter("speed", positive=True), parameters={"speed": 1})
    case = merged(WAVE, source={"u": "-speed * u"})
    simulation, faster = (Simulation(merged(case, parameters={"speed": speed}), physics=system) for speed in (1, 3))
    monkeypatch.setattr("escodegen.compiler.cache._generate", None)
    simulation.parameters["speed"] = 3
    for run in (simulation, faster):
        run.step()
    np.testing.assert_array_equal(simulation.state, faster.state)
    for name, value, message in (("speed", -1, "is not what scalar declares"), ("sped", 1, "Did you mean 'speed'")):
        with pytest.raises(InputError, match=message):
            simulation.parameters[name] = value
    assert dict(simulation.parameters) == {"speed": 3}
    monkeypatch.undo()
    simulation = Simulation(merged(case, source={"u": "-u + speed * x"}), physics=system)
    with pytest.raises(InputError, match=r"speed cannot change during the run.*\[source\]"):
        simulation.parameters["speed"] = 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"primitives": lambda q: {"a": 2 * q[0]}, "conserved": lambda a: [a]}, "is not the inverse"),
        ({"primitives": lambda q: {"a": q[0] ** 2}, "conserved": lambda a: [sympy.sqrt(a)]}, "is not the inverse"),
        ({"primitives": lambda q: {"u": 2 * q[0]}, "conserved": lambda u: [u / 2]}, "has the name of a field"),
        ({"conserved": lambda a: [a]}, "give both"),
        ({"nonconservative": lambda a, b, n: [a[0] * b[0] * n[0] ** 2]}, "must be linear in n"),
        ({"positive": ["p"]}, "must be among"),
    ],
)
def test_a_bad_system_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        scalar(**changes)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("coefficients.b=", "coefficients.b is required"),
        ("coefficients.b='t'", "unknown name 't'"),
        ("initial.h=1", "initial.h = 1 cannot be given together with initial.level"),
        ("initial.level=0.1", "h = -0.* must be positive"),
        ("source.b=1", "source.b = 1 is an unknown key"),
    ],
)
def test_a_bad_case_is_refused(nothing_compiles, override, message):
    with pytest.raises(InputError, match=message):
        Simulation(save(lake()), overrides=[override], physics=WATER)


def fast_speed(q, n):
    rho, _, p, field, _ = mhd.unpacked(q)
    total, along = (mhd.gamma * p + dot(field, field)) / rho, mhd.gamma * p * dot(field[:2], n) ** 2 / rho**2
    return sympy.sqrt((total + sympy.sqrt(total**2 - 4 * along)) / 2)


def trixi_norms(system, scheme, gamma, size, start, end, cfl):
    """As ../shared/reference/README.md describes Trixi.jl's tests at 37ff4ac56. `start` gives the primitives."""
    box = {"lower": [size[0]] * 2, "upper": [size[1]] * 2, "cells": [16, 16], "periodic": ["x", "y"]}
    case = system_case({"box": box}, {"rho": 1, "p": 1}, {}, scheme=scheme, parameters={"gamma": gamma})
    simulation = Simulation(case, physics=system)

    def state(points, time):
        rho, *v, p, bx, by, bz = np.broadcast_arrays(*start(*points, time))
        energy = p / (gamma - 1) + (rho * sum(u**2 for u in v) + bx**2 + by**2 + bz**2) / 2
        return np.array([rho, *(rho * u for u in v), energy, bx, by, bz, 0 * rho])

    simulation.state = state(simulation.coordinates, 0)
    while simulation.time < end:
        q = simulation.state
        sound = gamma * (gamma - 1) * (q[4] - ((q[1:4] ** 2).sum(0) / q[0] + (q[5:] ** 2).sum(0)) / 2) / q[0]
        total = sound + (q[5:8] ** 2).sum(0) / q[0]
        speeds = np.abs(q[1:3]) / q[0] + np.sqrt((total + np.sqrt(total**2 - 4 * sound * q[5:7] ** 2 / q[0])) / 2)
        fastest = speeds.max(axis=(2, 3)).sum(axis=0).max()
        simulation.parameters["c_h"] = fastest / 4
        simulation.step(min(cfl * (size[1] - size[0]) / 16 / (4 * fastest), end - simulation.time))
    fine = lobatto(6)
    values, points = (
        tensor.along_each(interpolation_matrix(lobatto(3).nodes, fine.nodes), item, 2)
        for item in (simulation.state, simulation.coordinates)
    )
    squares = (values - state(points, end)) ** 2
    return np.sqrt(np.einsum("feij,i,j->f", squares, fine.weights, fine.weights) / 4 / 256)


@extra
def test_the_mhd_blast_has_trixis_norms():
    def start(x, y, time):
        # Trixi's nodes on the circle count as inside, and φ = 0 at the origin.
        x, y = x.round(14), y.round(14)
        inside, angle = np.hypot(x, y) <= 0.5, np.arctan2(y + 0.0, x + 0.0)
        swirl = [inside * 0.1882 * np.cos(angle), inside * 0.1882 * np.sin(angle), 0]
        return 1 + 0.1691 * inside, *swirl, 1 + 0.245 * inside, 1, 1, 1

    norms = trixi_norms(mhd.MHD, {"dissipation": "none"}, 1.4, (-2, 2), start, 0.4, 1)
    expected = [0.03637302248881514, 0.043002991956758996, 0.042987505670836056, 0.02574718055258975]
    expected += [0.1621856170457943, 0.01745369341302589, 0.017454552320664566, 0.026873190440613117, 0]
    np.testing.assert_allclose(norms, expected, rtol=0, atol=1e-9)


@extra
@pytest.mark.filterwarnings("ignore:Not proved")
def test_the_alfven_wave_has_trixis_norms(monkeypatch):
    # Its central flux is refuted anyway.
    monkeypatch.setattr("escodegen.proving.verdicts.PROOF_SECONDS", 2)

    def start(x, y, time):
        angle, root = 2 * np.pi * ((x + y) / np.sqrt(2) + time), np.sqrt(0.5)
        v = 0.1 * np.array([-root * np.sin(angle), root * np.sin(angle), np.cos(angle)])
        return 1, *v, 0.1, root + v[0], root + v[1], v[2]

    def dissipation(left, right, n):
        flow = Maximum(*(Magnitude(dot(q[1:3], n)) / q[0] for q in (left, right)))
        speed = flow + Maximum(fast_speed(left, n), fast_speed(right, n))
        return [speed * (b - a) for a, b in zip(left, right, strict=True)]

    def central(left, right, n):
        return list(map(mean, *(mhd.LAWS["flux"](q, n) for q in (left, right))))

    system = System("MHD", **{**mhd.LAWS, "two_point_flux": central}, dissipation=dissipation, allow_unproved=True)
    norms = trixi_norms(system, {}, 5 / 3, (0, np.sqrt(2)), start, 2, 1.5)
    expected = [1.1149543672225127e-4, 5.888242524520296e-6, 5.888242524510072e-6, 8.476931432519067e-6]
    expected += [1.3160738644036652e-6, 1.2542675002588144e-6, 1.2542675002747718e-6, 1.8705223407238346e-6]
    np.testing.assert_allclose(norms, [*expected, 4.651717010670585e-7], rtol=0, atol=1e-9)
