from pathlib import Path

import numpy as np
import pytest

from escodegen import InputError, Simulation
from escodegen.output import vtu
from escodegen.studies.balance import imbalance, rough_state
from tests.cases import (
    LOCAL,
    PULSE,
    box_case,
    channel,
    extra,
    graded_case,
    long,
    merged,
    rates,
    rows,
    save,
    shuffled_case,
)

DYE = {"dye": {"schmidt": 0.5}}
OPEN = {
    "xmin": {"type": "inflow", "dye": "1 + y"},
    "xmax": {"type": "outflow"},
    "ymin": {"type": "wall", "dye": 2},
    "ymax": {"type": "wall"},
}


def roughen(simulation, dye):
    gas = rough_state((len(simulation.state) - 1, *simulation.state.shape[1:]))
    simulation.state = np.array([*gas, gas[0] * dye(gas[0].shape)])
    return gas


@pytest.mark.parametrize(
    ("scheme", "schedule"),
    [
        pytest.param({}, "cpu", marks=long),
        *(pytest.param({"shock_capturing": True}, schedule, marks=extra) for schedule in ("cpu", "gpu")),
    ],
)
def test_a_tracer_is_passive_stays_uniform_and_closes_the_budget(scheme, schedule):
    case = merged(shuffled_case([3, 3], scheme=scheme, freestream={"velocity": [0.3, 0]}), boundary=OPEN, tracers=DYE)
    simulation = Simulation(case, schedule=schedule)
    gas = roughen(simulation, np.random.default_rng(1).random)
    assert imbalance(simulation.monitor()) < 1e-13
    bare = {name: {key: value for key, value in table.items() if key != "dye"} for name, table in OPEN.items()}
    plain = Simulation({**case, "boundary": bare, "tracers": {}}, schedule=schedule)
    plain.state = gas
    np.testing.assert_allclose(simulation.residual()[:4], plain.residual(), atol=1e-12 * np.abs(plain.residual()).max())

    uniform = Simulation(merged(case, boundary={"xmin": {"type": "inflow", "dye": 2}}), schedule=schedule)
    roughen(uniform, lambda shape: 2)
    residual = uniform.residual()
    assert np.abs(residual[4] - 2 * residual[0]).max() < 1e-13 * np.abs(residual).max()


@long
def test_a_tracer_is_carried_and_diffused_at_the_design_order():
    errors = []
    for cells in (8, 16):
        case = box_case([cells, 1], "xy", tracers=DYE, initial={"velocity": [1, 0], "density": 2, "dye": "sin(2*pi*x)"})
        simulation = Simulation(case)
        simulation.advance(0.2)
        decay = np.exp(-0.02 / (0.5 * 2) * (2 * np.pi) ** 2 * 0.2)
        errors.append(
            np.abs(simulation.state[4] / 2 - decay * np.sin(2 * np.pi * (simulation.coordinates[0] - 0.2))).max()
        )
    assert rates(errors)[0] > 3.5
    assert errors[1] < 5e-5


@extra
def test_dye_joins_a_flow_that_had_none_and_is_in_every_output(command):
    assert command("run", save(channel()), "--output=plain")[0] == 0
    case = channel(tracers=DYE, initial={"dye": "y"}, source={"dye": "1 - dye"}, time={"start": 0})
    case = merged(
        case,
        boundary={"ymax": {"type": "wall", "dye": 1}},
        output={"average_from": 0, "integrals": {"slope": "ddye_dy"}},
    )
    assert command("run", save(case), "--restart=plain")[0] == command("report", "case.out")[0] == 0
    assert rows("case.out")["dye"][0] == pytest.approx(0.5, abs=0.02)
    assert rows("case.out")["slope"][0] == pytest.approx(1, abs=0.1)
    assert "dye" in rows("case.out", "probes.csv").keys() & rows("case.out", "surface.csv").keys()
    assert rows("case.out", "boundaries.csv")["dye_flow"][-1] < 0
    assert "dye" in vtu.read(Path("case.out/average.vtu"))


@extra
def test_local_steps_keep_a_tracers_total():
    simulation = Simulation(graded_case([16, 12], tracers=DYE, initial={**PULSE, "dye": "x"}, time=LOCAL))
    before = simulation.monitor()["dye"]
    simulation.advance(0.1)
    assert simulation.monitor()["dye"] == pytest.approx(before, rel=1e-13)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("tracers.rho={}", "tracers.rho .* needs a name"),
        ("tracers.dye.schmidt=0", "must be greater than 0"),
        ("initial.dyes=1", "Did you mean 'dye'"),
        ("gas.viscosity=0", "boundary.ymin.dye = 2 has no effect without gas.viscosity"),
    ],
)
def test_a_bad_tracer_is_refused(nothing_compiles, override, message):
    with pytest.raises(InputError, match=message):
        Simulation(save(box_case([2, 2], boundary=OPEN, tracers=DYE)), overrides=[override])
