"""What must hold for any case, on small ones that are drawn from all the options together.

`ESCODEGEN_TEST_DRAWS=200 pytest tests/simulation/test_invariants.py` draws more of them.
"""

import os
import random
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.output import vtu
from tests.cases import long, rows, save, tiered
from tests.mesh.test_reshaping import nowhere, written
from tests.mesh.test_reshaping_any_mesh import write_su2
from tests.simulation.test_mpi import finish, launch

DRAWS = int(os.environ.get("ESCODEGEN_TEST_DRAWS", 3))


@dataclass(frozen=True)
class Units:
    """How large a number each of the case's own units becomes."""

    length: float = 1.0
    speed: float = 1.0
    density: float = 1.0
    temperature: float = 1.0
    dye: float = 1.0
    smoke: float = 1.0

    @property
    def pressure(self):
        return self.density * self.speed**2


def write_hill(kind):
    """A channel over a smooth hill, whose cells are thinner towards it."""
    count, layers = (4, 2) if kind == "triangles" else (12, 6) if kind == "merged" else (6, 4)
    x, height = np.meshgrid(np.linspace(0, 2, count + 1), np.linspace(0, 1, layers + 1), indexing="ij")
    floor = 0.06 * np.sin(np.pi * x / 2) ** 2
    points = np.stack([x, floor + (1 - floor) * np.expm1(2.5 * height) / np.expm1(2.5)], axis=-1)

    def name_of(centre):
        return "in" if centre[0] < 1e-9 else "out" if centre[0] > 2 - 1e-9 else "top" if centre[1] > 0.99 else "hill"

    if kind != "triangles":
        return written(points, nowhere, name_of)
    index = np.arange(x.size).reshape(x.shape)
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1).reshape(-1, 4)
    sides = {"in": index[0], "out": index[-1], "hill": index[:, 0], "top": index[:, -1]}
    markers = {name: np.column_stack([line[:-1], line[1:]]) for name, line in sides.items()}
    return write_su2(points.reshape(-1, 2), [*quads[:, :3], *quads[:, [0, 2, 3]]], markers)


def drawn(seed, units=Units()):  # noqa: B008
    draw = random.Random(seed)
    kind, time = draw.choice(["plain", "curved", "merged", "triangles"]), units.length / units.speed
    x, y, t = f"(x/{units.length})", f"(y/{units.length})", f"(t/{time})"
    changes = {"curved": {"curve": ["hill"]}, "merged": {"merge": 2}, "triangles": {"curve": ["hill"]}}
    speed, capturing = draw.uniform(0.2, 0.7), draw.choice([False, False, True, "positivity"])
    pulse = f"exp(-30*({x} - {draw.uniform(0.5, 1.5)})^2 - 30*({y} - 0.4)^2)"
    case = {
        "constants": {"height": "3*base", "base": draw.uniform(0.01, 0.5 if capturing else 0.05)},
        "mesh": {"file": write_hill(kind), "scale": units.length, **changes.get(kind, {})},
        "gas": {"gas_constant": units.speed**2 / units.temperature},
        "freestream": {
            "density": units.density,
            "temperature": units.temperature,
            "velocity": [speed * units.speed, 0],
        },
        "scheme": {"order": 2, "shock_capturing": capturing},
        "initial": {"pressure": f"{units.pressure}*(1 + height*{pulse})"},
        "boundary": {
            "in": draw.choice([{"type": "inflow"}, {"type": "farfield"}]),
            "out": {"type": "outflow", "reflecting": draw.random() < 0.5},
            "top": {"type": "slip"},
            "hill": {"type": "wall"},
        },
        "time": {"end": 0.4 * time, **draw.choice([{}, {}, {"stepping": "local"}, {"cfl": 1}, {"tolerance": 1e-5}])},
        "output": {"checkpoint_every": 0.2 * time, "probes": [[1.1 * units.length, 0.5 * units.length]]},
    }
    if draw.random() < 0.6:
        case["gas"]["viscosity"] = draw.uniform(0.001, 0.01) * units.density * units.speed * units.length
    if draw.random() < 0.5:
        case["output"]["average_from"] = 0.1 * time
    if draw.random() < 0.6:
        case["tracers"] = {"smoke": {}, "dye": {"schmidt": 0.7} if "viscosity" in case["gas"] else {}}
        case["boundary"]["in"]["dye"] = f"{units.dye}*{y}*sin(4*{t})^2"
        case["source"] = {"smoke": f"{units.smoke * units.density / time}*{pulse}*(1 + dye/{units.dye})"}
    if "viscosity" in case["gas"] and draw.random() < 0.25:
        case["time"], case["output"] = {"steady": True}, {"checkpoint_every": 2, "probes": case["output"]["probes"]}
        case["gas"]["viscosity"] *= 5
        case["boundary"]["in"] |= {"dye": f"{units.dye}*{y}"} if "tracers" in case else {}
    if draw.random() < 0.3:
        push = f"{0.05 * units.density * units.speed}*du_dy - 0.05*dp_dx"
        case["source"] = {**case.get("source", {}), "force": [push, 0]}
    return case


def shuffled_keys(value, draw):
    if not isinstance(value, dict):
        return value
    # Every table is reversed, so that one of two keys changes too.
    keys = draw.sample(list(value), len(value)) if len(value) > 2 else list(value)[::-1]
    return {key: shuffled_keys(value[key], draw) for key in keys}


def outcome(folder, units=Units()):  # noqa: B008
    """The last fields, the means and the probe's rows, in the case's own units."""
    sizes = {"density": units.density, "velocity": units.speed, "pressure": units.pressure}
    sizes |= {"dye": units.dye, "smoke": units.smoke}
    files = {"last": vtu.last_fields(Path(folder)), "mean": Path(folder, "average.vtu")}
    found = {}
    for label, arrays in ((label, vtu.read(path)) for label, path in files.items() if path.exists()):
        found |= {f"{label} {name}": arrays[name] / size for name, size in sizes.items() if name in arrays}
    monitor = rows(folder)
    # Ranks precondition apart, so a steady flow's iterations may differ.
    steps = 1 if "residual" in monitor else monitor["step"][-1]
    return found | {"steps": steps, "probe": rows(folder, "probes.csv")["pressure"][-1] / units.pressure}


def assert_alike(found, expected, tolerance):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=0, atol=tolerance * np.abs(values).max(), err_msg=name)


def ran(case, folder, **options):
    Simulation(case, output=folder, **options).run()
    return folder


@long
@pytest.mark.parametrize("seed", tiered(range(DRAWS), extra_ones=range(1, DRAWS)))
def test_a_drawn_case_has_one_answer(command, seed):
    case, draw = drawn(seed), random.Random(-seed)
    expected = outcome(ran(case, "plain"))
    assert np.ptp(expected["last pressure"]) > 1e-3

    units = Units(*(10 ** draw.uniform(-4, 4) for _ in range(6)))
    assert_alike(outcome(ran(drawn(seed, units), "units"), units), expected, 1e-7)

    turned = shuffled_keys(case, draw)
    assert_alike(outcome(ran(turned, "keys")), expected, 1e-7)

    ran(case, "resumed")
    max(Path("resumed/checkpoints").glob("step_*.h5")).unlink()
    ran(turned, "resumed", resume=True)
    assert_alike(outcome("resumed"), expected, 0)
    np.testing.assert_equal(rows("resumed"), rows("plain"))

    restarted = Simulation({**turned, "time": {"end": 1}}, restart="plain").monitor()
    for name in ("mass", "energy", *case.get("tracers", ())):
        assert restarted[name] == pytest.approx(rows("plain")[name][-1], rel=1e-13)

    save(case)
    assert finish(launch(2, "--output=ranks"))[0] == 0
    assert_alike(outcome("ranks"), expected, 1e-7)

    assert command("sweep", "case.toml", f"constants.base=0.02,{case['constants']['base']!r}", "--output=sweep")[0] == 0
    assert_alike(outcome(max(path for path in Path("sweep").iterdir() if (path / "fields.pvd").exists())), expected, 0)
