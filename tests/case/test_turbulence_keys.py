"""The [turbulence] table, the model's formulas, and the distance that they read. Nothing here compiles."""

import numpy as np
import pytest

from escodegen import InputError, Simulation, expressions
from escodegen.case import load
from escodegen.physics.spalart_allmaras import spalart_allmaras
from escodegen.proving import turbulence_signs
from escodegen.runtime.ranks import Ranks
from escodegen.simulation.case_to_solver import discretise
from escodegen.simulation.run import observer_of
from tests import reference
from tests.cases import box_case, differences, merged, shuffled_case

pytestmark = pytest.mark.usefixtures("nothing_compiles")
MODEL = {"model": "spalart-allmaras"}
SIDES = {
    "xmin": {"type": "inflow"},
    "xmax": {"type": "outflow"},
    "ymin": {"type": "wall"},
    "ymax": {"type": "farfield"},
}


def plate(**tables):
    stream = {"density": 2, "velocity": [0.3, 0]}
    return merged(box_case([3, 3], freestream=stream, boundary=SIDES, turbulence=MODEL), **tables)


def without(case, *names):
    return {name: table for name, table in case.items() if name not in names}


def cautions(case):
    discrete, start = discretise(load(case), Ranks())
    return " ".join(observer_of(discrete).cautions(start))


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_formulas_are_the_papers(dimension):
    record, generator, branches = spalart_allmaras(dimension), np.random.default_rng(0), set()
    for number in range(400):
        density, mu, distance = 10 ** generator.uniform([-1, -6, -5], [1, -4, 0])
        nu = generator.choice([-1, 1, 1]) * 10 ** generator.uniform(-1, 3) * mu / density
        slopes = generator.normal(size=(5, 3)) * 10 ** generator.uniform(-2, 3) * (np.arange(3) < dimension)
        slopes[:3] *= (np.arange(3) < dimension)[:, None] * (number % 10 > 0)
        slopes[4] *= 1e-4
        named = dict(zip(expressions.derivative_names(["u", "v", "w", "rho", "nu_tilde"]), slopes.flat, strict=True))
        named |= {"rho": density, "mu": mu, "nu_tilde": nu, "wall_distance": distance}
        vorticity = np.linalg.norm(slopes[:3] - slopes[:3].T) / np.sqrt(2)
        expected = reference.spalart_allmaras(density, mu, nu, distance, vorticity, slopes[4], slopes[3])
        trees = record.eddy_viscosity, record.diffusivity, record.source
        np.testing.assert_allclose([expressions.evaluate(tree, named) for tree in trees], expected, rtol=1e-9)
        branches.add((nu < 0, vorticity == 0))
    assert len(branches) == 4


def test_a_node_on_the_wall_has_the_sources_limit():
    named = dict.fromkeys(expressions.derivative_names(["u", "v", "rho", "nu_tilde"]), 0.0)
    named |= {"rho": 1.3, "mu": 1e-5, "du_dy": 200.0, "dnu_tilde_dy": 0.016}
    near, on = (
        expressions.evaluate(spalart_allmaras(2).source, named | {"wall_distance": y, "nu_tilde": 0.016 * y})
        for y in (1e-10, 0.0)
    )
    assert on == pytest.approx(near, rel=1e-5)
    assert on == pytest.approx(-1.3 * 1.5 * 0.016**2)


def test_the_proof_of_the_signs_refutes_a_wrong_constant(monkeypatch):
    assert turbulence_signs.failures(2) == [0] * 4
    monkeypatch.setitem(spalart_allmaras.__globals__["CONSTANTS"], "c_n1", 17.0)
    assert turbulence_signs.failures(2) == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (plate(turbulence={"model": "k-epsilon"}), "turbulence.model = 'k-epsilon' is not an option"),
        ({**plate(), "turbulence": {}}, "turbulence.model is required"),
        (plate(gas={"viscosity": 0}), "turbulence.model = 'spalart-allmaras' needs a viscosity"),
        (plate(boundary={"ymin": {"type": "slip"}}), 'needs a boundary with type = "wall"'),
        (plate(turbulence={"freestream_ratio": -1}), "turbulence.freestream_ratio = -1 must be at least 0"),
        (plate(turbulence={"prandtl": 0}), "turbulence.prandtl = 0 must be greater than 0"),
        (plate(boundary={"xmin": {"type": "inflow", "nu_tilde": -1}}), "boundary.xmin.nu_tilde = -1 must be at least"),
        (
            plate(boundary={"ymax": {"type": "farfield", "nu_tilde": "x - 0.5"}}),
            "ymax.nu_tilde = 'x - 0.5' must be non",
        ),
        (plate(tracers={"nu_tilde": {}}), "tracers.nu_tilde"),
        (without(plate(initial={"nu_tilde": 1}), "turbulence"), "initial.nu_tilde = 1 is an unknown key"),
    ],
)
def test_bad_input_is_refused(case, words):
    with pytest.raises(InputError) as error:
        Simulation(case)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("inlet", "has_stream", "density"),
    [
        ({}, True, 2),
        ({"total_pressure": 3}, True, 2),
        ({"density": 4, "temperature": 1}, True, 4),
        ({"total_pressure": 10, "total_temperature": 2}, False, 5),
        ({"mass_flow": 0.1, "temperature": 1}, False, 8),
        ({"velocity": [0.3, 0], "temperature": 1}, False, 8),
    ],
)
def test_an_inlet_takes_three_times_its_kinematic_viscosity_and_a_wall_none(inlet, has_stream, density):
    ends = {"xmin": {"type": "inflow", **inlet}, "xmax": {"type": "outflow", "pressure": 1}, "ymax": {"type": "slip"}}
    case = plate(boundary=ends, initial={"density": 8, "temperature": 1})
    flow = load(case if has_stream else without(case, "freestream")).flow(2, list(SIDES), [])
    assert [item.tree for item in flow.boundaries["xmin"].more_data] == pytest.approx([3 * 0.02 / density, 1, 1])
    assert [item.tree for item in flow.boundaries["ymin"].more_data] == [0, 0, 1]
    assert flow.initial[-1].tree == pytest.approx(3 * 0.02 / 8)


def test_the_eddies_mix_a_tracer():
    flow = load(plate(tracers={"a": {}, "dye": {"schmidt": 4}}, turbulence={"prandtl": 0.5})).flow(2, list(SIDES), [])
    named = flow.equations.arguments | {"rho": 2.0, "mu": 0.02, "nu_tilde": 0.071}
    record = next(record for record in flow.model.carried if record.name == "dye")
    assert expressions.evaluate(record.diffusivity, named) == pytest.approx(0.02 / 4 + 0.071 / 0.5)


def test_only_a_steady_run_starts_from_above():
    for time, ratio in (({"end": 1}, 5), ({"steady": True}, 300)):
        state = discretise(load({**plate(turbulence={"freestream_ratio": 5}), "time": time}), Ranks())[1].state
        np.testing.assert_allclose(state[-1], ratio * 0.02)


@pytest.mark.parametrize("scheme", [{"order": 1}, {"order": 4}, differences(4)], ids=str)
def test_the_distance_goes_across_a_periodic_join_and_only_to_walls(scheme):
    mesh = {"boundaries": {"strip": "y < 1e-9 and x < 0.25"}}
    walls = {"strip": {"type": "wall"}, "ymin": {"type": "slip"}, "ymax": {"type": "slip"}}
    case = box_case([4, 3], "x", mesh=mesh, boundary=walls, turbulence=MODEL, scheme=scheme)
    discrete = discretise(load(case), Ranks())[0]
    (x, y), found = discrete.coordinates(), discrete.nodal_arrays["wall_distance"]
    expected = np.hypot(np.minimum(x - 0.25, 1 - x).clip(min=0), y)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14)
    assert np.array_equal(found == 0, expected < 1e-14)


@pytest.mark.parametrize("counts", [[3, 3], [2, 2, 2]], ids=str)
def test_the_distance_is_zero_on_a_curved_wall_and_nowhere_else(counts):
    case = shuffled_case(counts, "z" * (len(counts) - 2), turbulence=MODEL)
    discrete = discretise(load(case), Ranks())[0]
    on_walls = np.concatenate([discrete.surfaces[name].points for name in ("xmin", "xmax", "ymax")])
    points = np.moveaxis(discrete.coordinates(), 0, -1)
    apart = np.linalg.norm(points[..., None, :] - on_walls.reshape(-1, len(counts)), axis=-1).min(axis=-1)
    found = discrete.nodal_arrays["wall_distance"]
    assert np.array_equal(found == 0, apart < 1e-12)
    assert np.all(found <= apart + 1e-12)


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_a_laminar_run_at_millions_gets_a_hint_in_any_units(size):
    def said(reynolds, *left_out):
        case = plate(gas={"viscosity": 0.6 * size / reynolds})
        case["mesh"]["box"]["upper"] = [size, size]
        return cautions(without(case, *left_out))

    assert "the Reynolds number is 2e+06" in said(2e6, "turbulence")
    assert "[turbulence]" not in said(1e5, "turbulence") + said(2e6)


def test_values_that_mislead_get_a_warning():
    assert not cautions(plate())
    assert "may leave a boundary layer laminar" in cautions(plate(turbulence={"freestream_ratio": 0.1}))
    assert "ymin.nu_tilde = 0.1 is undone" in cautions(plate(boundary={"ymin": {"type": "wall", "nu_tilde": 0.1}}))


@pytest.mark.parametrize(
    ("angle", "expected"), [(3, [3, 3, 3]), (-12, [-5, -10, -12]), (15, [5, 10, 15]), (40, [40, 40, 40])]
)
def test_lower_orders_take_a_wing_only_as_far_as_they_stay_attached(angle, expected):
    case = load(plate(freestream={"angle_of_attack": angle}))
    eased = [case.flow(2, list(SIDES), []).equations.eased(case.root, order) for order in (1, 2, 3)]
    assert [root.table("freestream").number("angle_of_attack") for root, _ in eased] == expected
    assert [bool(words) for _, words in eased] == [own != angle for own in expected]
