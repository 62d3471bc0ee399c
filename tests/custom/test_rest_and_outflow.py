"""Waves leave by a system's outflow, and what is at rest stays so."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import sympy
from escodegen.examples.own_physics import gravity
from escodegen.examples.own_physics.water_over_bottom import WATER

from escodegen import Simulation
from escodegen.compiler.sources import shipped_folder
from escodegen.custom import Named, System
from escodegen.errors import CaseWarning
from escodegen.simulation.simulation import check
from tests.cases import box_case, extra, last_state, long, merged, save

WALLS = {name: {"type": "wall"} for name in ("xmin", "xmax", "ymin", "ymax")}
OPEN = {"xmin": {"type": "given", "level": 1}, "xmax": {"type": "outflow"}}


def basin(bottom, **tables):
    box = {"lower": [0, 0], "upper": [2, 1], "cells": [8, 4]}
    case = {"mesh": {"box": box}, "scheme": {"order": 2}, "coefficients": {"b": bottom}, "initial": {"level": 1}}
    return merged(case | {"boundary": WALLS | OPEN, "time": {"end": 1, "cfl": 1}}, **tables)


def unrest(simulation, level=1):
    h, *discharges, b = simulation._solver.registers.state
    return max(np.abs(h + b - level).max(), np.abs(np.array(discharges) / h).max())


def test_a_hump_leaves_by_an_outflow_and_the_rest_of_the_water_stays():
    hump = "1 + 0.01*exp(-20*((x - 1)^2 + (y - 0.4)^2))"
    simulation = Simulation(basin(0, initial={"level": hump}), physics=WATER)
    simulation.advance(40)
    assert simulation.monitor()["h"] == pytest.approx(2, abs=1e-5)


def test_a_supercritical_stream_leaves_untouched_by_the_far_state():
    case = basin(0, initial={"u": 8}, boundary={"xmin": {"type": "given", "level": 1.2, "u": 9}})
    simulation, fresh = (Simulation(case, physics=WATER) for _ in range(2))
    simulation.advance(0.3)
    assert simulation.state[0, -1].min() > 1.1
    # Before the first step, the state that is set is the far state too.
    fresh.state = simulation.state
    np.testing.assert_allclose(simulation.residual(), fresh.residual(), atol=1e-10)


def test_an_outflow_remembers_its_far_state_through_a_resume_and_an_older_checkpoint_still_opens():
    case = basin(0, initial={"level": "1 + 0.1*exp(-20*(x - 1.5)^2)"}, output={"checkpoint_every": 0.1})
    case["time"] = {"dt": 0.005}
    Simulation(merged(case, time={"end": 0.2}), physics=WATER, output="whole").run()
    for name in ("broken", "older"):
        Simulation(merged(case, time={"end": 0.1}), physics=WATER, output=name).run()
    for path in Path("older/checkpoints").glob("*.h5"):
        with h5py.File(path, "r+") as file:
            del file["boundary_memory"]
            file.attrs["run"] = file.attrs["run"].replace("has_boundary_memory", "unknown")
    for name in ("broken", "older"):
        Simulation(merged(case, time={"end": 0.2}), physics=WATER, output=name, resume=True).run()
    np.testing.assert_array_equal(last_state("broken"), last_state("whole"))
    assert 0 < np.abs(last_state("older") - last_state("whole")).max() < 0.2


@pytest.mark.parametrize("inflow", [{"level": 1}, {"h": "1 - b"}, pytest.param({"level": "1 + 0*t"}, marks=extra)])
def test_a_boundary_takes_its_cells_coefficient(inflow):
    case = basin("where(0 < x < 1, 0.3, 0)")
    case["boundary"]["xmin"] = {"type": "given", **inflow}
    simulation = Simulation(case, physics=WATER)
    simulation.advance(0.2)
    assert unrest(simulation) < 1e-13


@extra
def test_the_limiter_leaves_a_shallow_shore_at_rest():
    box = {"lower": [0, 0], "upper": [2e5, 5e4], "cells": [8, 2]}
    tables = {"mesh": {"box": box}, "scheme": {"shock_capturing": True}, "initial": {"level": 0}}
    simulation = Simulation(basin("-4000 + 3999.5*(x/2e5)^4", **tables) | {"boundary": WALLS}, physics=WATER)
    simulation.advance(600)
    assert unrest(simulation, 0) < 1e-10


@pytest.mark.parametrize("change", ["mesh.refine=1", pytest.param("scheme.order=3", marks=extra)])
def test_a_restart_keeps_a_lake_at_rest_or_says_that_it_may_not(change):
    case = basin("0.6*exp(-8*(x - 1)^2 - 8*(y - 0.5)^2)", time={"end": 0.01})
    Simulation(case, physics=WATER, output="first").run()
    options = {"physics": WATER, "restart": "first"}
    simulation = Simulation(case, overrides=[change, "time.end=1"], **options)
    assert unrest(simulation) < 1e-13
    assert re.search(r"changed h by [+-]\d", str(simulation))
    other = Simulation(case, overrides=[change, "time.end=1", "coefficients.b=0.1"], **options)
    assert "at rest may not stay so" in str(other)


def checked(case, **options):
    names = ("output", "device", "schedule", "restart")
    return check(save(case), overrides=(), resume=False, force=False, **dict.fromkeys(names), **options)


def test_a_run_warns_of_an_inflection_among_its_own_states_whatever_their_size(nothing_compiles, recwarn):
    laws = {"flux": lambda q, n: [(q[0] - 1e6) ** 3 * n[0]], "entropy": lambda q: q[0] ** 2}
    system = System("cubic", dimension=1, fields=["u"], **laws)
    case = {"mesh": {"box": {"lower": 0, "upper": 1, "cells": 4, "periodic": True}}, "time": {"end": 1}}
    checked(case | {"initial": {"u": "1e5*sin(2*pi*x)"}}, physics=system)
    assert not recwarn.list
    with pytest.warns(CaseWarning, match="cubic: the flux is not convex"):
        checked(case | {"initial": {"u": "2e6*sin(2*pi*x)"}}, physics=system)


def test_a_steady_run_warns_that_its_outflow_has_no_far_state(nothing_compiles):
    with pytest.warns(CaseWarning, match="boundary.xmax.type.*fixes no wave that enters"):
        checked(basin(0) | {"time": {"steady": True}}, physics=WATER)


def test_the_gas_warns_of_gravity_but_not_of_a_force_along_a_periodic_channel(nothing_compiles, recwarn):
    case = box_case([2, 2], "x", boundary={name: {"type": "slip"} for name in ("ymin", "ymax")})
    checked(merged(case, source={"acceleration": [1, 0]}))
    assert not recwarn.list
    for source in ({"acceleration": [0, -1]}, {"force": [0, "-rho"]}):
        with pytest.warns(CaseWarning, match="is gravity.*example still_air"):
            checked(merged(case, source=source))


@long
def test_the_example_keeps_air_at_rest_over_a_hill():
    overrides = ["constants.warmth=0", "mesh.box.cells=[8, 6]"]
    simulation = Simulation(shipped_folder("examples") / "still_air.toml", physics=gravity.AIR, overrides=overrides)
    simulation.advance(300)
    assert np.abs(simulation.state[1:3] / simulation.state[0]).max() < 1e-10


def test_deep_formulas_that_are_built_twice_are_one_object():
    """The outflow of nine fields is such a formula, and comparing two copies of it takes 9⁸ steps."""

    def deep():
        vector = sympy.symbols("q:9")
        for _ in range(8):
            vector = [Named("signed", sum(vector) + part) for part in vector]
        return vector[0]

    first = deep()
    sympy.core.cache.clear_cache()
    is_same = deep() is first
    assert is_same
