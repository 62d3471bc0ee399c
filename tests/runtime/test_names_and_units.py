"""Tracers and fields are known by name, and measured by their own size."""

import warnings

import numpy as np
import pytest
from escodegen.examples.own_physics.water_over_bottom import WATER

from escodegen import InputError, Simulation
from escodegen.case import load
from escodegen.errors import CaseWarning
from escodegen.runtime.ranks import Ranks
from escodegen.simulation.case_to_solver import discretise, load_for
from escodegen.studies.balance import imbalance
from tests.cases import box_case, extra, long, merged, rows, save

SLIPPING = {name: {"type": "slip"} for name in ("ymin", "ymax")}
DUCT = box_case(
    [4, 2],
    upper=[2, 1],
    scheme={"order": 2},
    freestream={"velocity": [0.3, 0]},
    tracers={"dye": {}},
    boundary={"xmin": {"type": "inflow", "velocity": [0.3, 0]}, "xmax": {"type": "outflow"}, **SLIPPING},
)
TWO = box_case(
    [2, 2],
    "xy",
    scheme={"order": 2},
    tracers={"smoke": {"schmidt": 0.1}, "salt": {}},
    initial={"salt": "1 + sin(2*pi*x)", "smoke": "5 + cos(2*pi*y)", "velocity": [0.3, 0.1]},
    output={"probes": [[0.3, 0.4]], "average_from": 0, "fields_every": 1},
)
SORTED = {**TWO, "tracers": dict(sorted(TWO["tracers"].items()))}


@long
def test_the_order_of_tracers_changes_nothing_even_on_resuming():
    Simulation(merged(TWO, time={"end": 0.5}), output="turned").run()
    Simulation(merged(TWO, time={"end": 0.5}), output="kept").run()
    Simulation(SORTED, output="turned", resume=True).run()
    Simulation(TWO, output="kept", resume=True).run()
    for name in ("monitor.csv", "probes.csv"):
        np.testing.assert_equal(rows("turned", name), rows("kept", name))
    with pytest.raises(InputError, match="the tracers are smoke, salt, soot, but were smoke, salt"):
        Simulation(merged(TWO, tracers={"soot": {}}), output="kept", resume=True)


@long
def test_tracers_in_another_order_take_the_same_steps():
    first, second = Simulation(TWO), Simulation(SORTED)
    first.advance(1), second.advance(1)
    np.testing.assert_allclose(first.state[4:], second.state[:3:-1], rtol=1e-9)


def usual_sizes(case, physics=None):
    return discretise(load_for(physics, case), Ranks(), physics=physics)[0].problem.scales


def with_dye(way, size):
    return merged(
        DUCT,
        **{
            "inflow": {"boundary": {"xmin": {**DUCT["boundary"]["xmin"], "dye": size}}},
            "later": {"boundary": {"xmin": {**DUCT["boundary"]["xmin"], "dye": f"{size}*sin(3*t)^2"}}},
            "source": {"source": {"dye": f"{size}*exp(-9*(x - 1)^2)"}},
            "stiff": {"source": {"dye": f"1e3*({size} - dye)"}},
            "sponge": {"sponge": {"strength": "x", "dye": size}},
        }[way],
    )


@pytest.mark.parametrize("way", ["inflow", "later", "source", "stiff", "sponge"])
def test_a_tracers_usual_size_is_in_its_own_units(way):
    small, large = (usual_sizes(with_dye(way, size))[4] / size for size in (1e-9, 4e4))
    assert small == pytest.approx(large)
    assert 0.2 < small < 2


@extra
@pytest.mark.parametrize("size", [4e4, 1e-9])
def test_a_steady_tracer_of_any_size_is_the_inlets(size):
    simulation = Simulation({**with_dye("inflow", size), "time": {"steady": True}})
    simulation.run()
    np.testing.assert_allclose(simulation.state[4] / simulation.state[0], size, rtol=1e-6)


@long
def test_a_tracers_units_change_neither_the_entropy_nor_its_budget():
    found = []
    for size in (1, 4e4):
        simulation = Simulation(with_dye("inflow", f"{size}*(1 - y^2)"))
        simulation.advance(0.2)
        found.append(simulation.monitor())
        found[-1]["dye"] /= size
        assert imbalance(found[-1]) < 1e-12
    assert found[0] == pytest.approx(found[1], rel=1e-6, abs=1e-13)


@pytest.mark.parametrize("gravity", [1, 100])
def test_a_field_that_starts_at_zero_is_sized_by_the_others(gravity):
    lake = {"initial": {"h": 4}, "coefficients": {"b": 0}, "parameters": {"gravity": gravity}, "time": {"end": 1}}
    discharge = 4 * (4 * gravity) ** 0.5
    assert usual_sizes({**lake, "mesh": TWO["mesh"]}, WATER)[:3] == pytest.approx([4, discharge, discharge])


@long
def test_an_inflow_holds_no_tracer_where_gas_leaves():
    sides = {"xmin": {**DUCT["boundary"]["xmin"], "dye": 1}, "ymin": {"type": "inflow", "velocity": [0, -0.05]}}
    simulation = Simulation(merged(DUCT, boundary=sides, initial={"dye": 1}))
    simulation.advance(1)
    np.testing.assert_allclose(simulation.state[4] / simulation.state[0], 1, rtol=1e-12)


def test_two_hundred_tracers_nest_no_formula_too_deeply(command):
    assert command("run", save(box_case([2, 2], "xy", tracers={f"c{k}": {} for k in range(200)})), "--check")[0] == 0


def test_a_tracer_is_no_momentum(command):
    assert "The gas starts at rest" in command("run", save(box_case([2, 2], "xy", tracers={"dye": {}})), "--check")[1]


@pytest.mark.parametrize(("name", "written"), [("\u00b5", "\u00b5"), ("\u00b5", "\u03bc"), ("aπ", "aπ")])
def test_a_name_is_known_however_unicode_spells_it(command, name, written):
    case = box_case([2, 2], "xy", tracers={name: {}}, source={name: f"-{written}"})
    assert command("run", save(case), "--check")[0] == 0


@pytest.mark.parametrize("names", [["\u00b5", "\u03bc"], ["\uff58"], ["π"]])
def test_names_that_an_expression_cannot_tell_apart_are_refused(names):
    with pytest.raises(InputError, match="needs a name"):
        load(box_case([2, 2], "xy", tracers={name: {} for name in names}))


def test_constants_may_stand_in_any_order():
    case = box_case([2, 2], "xy", constants={"a": "2*b", "b": "c + 1", "c": 3}, time={"end": "a"})
    assert load(case).time.end == 8
    with pytest.raises(InputError, match="constants.a = '2.b' depends on itself: a uses b uses c uses a"):
        load(merged(case, constants={"c": "a"}))


@long
@pytest.mark.parametrize(
    "source",
    [
        pytest.param({"energy": "where(y > 0, -3.5*p*v/y, 0)"}, marks=extra),
        {"force": [0, "where(y > 0, v*log(y)*(1 + t), 0)"]},
    ],
)
def test_where_guards_a_source_that_uses_the_state(source):
    simulation = Simulation(box_case([1, 4], "x", gas={"viscosity": 0}, source=source, boundary=SLIPPING))
    simulation.advance(0.1)
    assert np.abs(simulation.state[1:3]).max() < 1e-13


def test_the_hint_of_known_names_has_both_time_and_temperature(command):
    assert "z, t, rho, u, v, w, p, T" in command("run", save(box_case([2, 2], "xy", source={"energy": "q"})))[2]


@extra
def test_a_stream_turned_into_a_plane_of_symmetry_is_warned_of_and_can_be_turned_along_it():
    sides = {name: {"type": "farfield"} for name in ("xmin", "xmax", "ymax", "zmax")}
    sides |= {"ymin": {"type": "slip"}, "zmin": {"type": "wall"}}
    case = box_case([1, 1, 1], freestream={"velocity": [0.3, 0, 0], "angle_of_attack": 30}, boundary=sides)
    with pytest.warns(CaseWarning, match='freestream.lift_axis = "z"'):
        Simulation(merged(case, scheme={"order": 1}, gas={"viscosity": 0}))
    turned = merged(case, freestream={"lift_axis": "z"}, initial={"pressure": 2}, gas={"viscosity": 0})
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*plane of symmetry")
        simulation = Simulation(merged(turned, scheme={"order": 1}))
    assert simulation.state[1:4].mean(axis=(1, 2, 3, 4)) == pytest.approx([0.3 * 0.75**0.5, 0, 0.15])
    floor, side = simulation.forces("zmin"), simulation.forces("ymin")
    assert floor["lift_coefficient"] * 0.045 == pytest.approx((floor["force_z"] + 1) * 0.75**0.5)
    assert side["side_coefficient"] * 0.045 == pytest.approx(side["force_y"] + 1)


@pytest.mark.parametrize("name", ["a\rb", "a\nb", "a\x1bb"])
def test_a_boundarys_name_that_would_split_a_row_is_refused(nothing_compiles, name):
    case = box_case([2, 2], "x", boundary={name: {"type": "wall"}, "ymax": {"type": "wall"}})
    with pytest.raises(InputError, match="control character"):
        Simulation(merged(case, mesh={"boundaries": {name: "y < 1e-9"}}))
