"""The forms in which a CPU takes a line's pairs: all give the same rates."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from escodegen import Simulation
from escodegen.compiler import Model, Schedule
from escodegen.compiler.driver import compile_skeletons
from escodegen.compiler.lowering import Reciprocal
from escodegen.compiler.scalings import hoisted, scaled_once
from escodegen.compiler.skeleton import Skeleton
from escodegen.physics.algebra import LogMean, LogRatio, Named, Parameter, written_out
from escodegen.runtime import device
from escodegen.studies.balance import rough_state
from tests.cases import box_case, extra, graded_case, long, merged, shuffled_case

PAIRS = 3


def means_in_a_tile(a, b, precision):
    """(formula, block, pair, lane), where each block's pairs are one tile."""
    model, schedule = Model(2, 1, precision=precision), Schedule(width=a.shape[-1])
    kernel = Skeleton("means", model, schedule)
    inputs, outputs = (kernel.argument(name, "", ("block", PAIRS, 3, "lane")) for name in ("inputs", "outputs"))
    with kernel.parallel("once", 1), kernel.loop("pair", PAIRS, PAIRS, schedule.series) as pair:
        left, right, _ = inputs.row(pair)
        kernel.assign(outputs.row(pair), [LogMean(left, right), 1 / LogMean(left, right), LogRatio(left, right)])
    program, queue = compile_skeletons([kernel]), device.Queue(device.choose("cpu", precision))
    assert "is_not_calm" in program.source
    data = np.stack([a, b, a], axis=2)
    buffers = {"inputs": queue.upload(data, model.dtype), "outputs": queue.zeros(data.size, model.dtype)}
    device.Launch(queue, program, "means", buffers, range(len(data)))()
    return np.moveaxis(queue.read(buffers["outputs"], data.shape, model.dtype), 2, 0)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 2e-15), ("single", 1e-6)])
def test_each_series_is_exact_to_rounding_and_no_lane_depends_on_its_neighbours(precision, tolerance):
    ratios = np.concatenate([1 + np.geomspace(1e-16, 100, 120), np.linspace(1, 1.06, 120), np.linspace(1, 1.5, 120)])
    ratios, dtype = np.concatenate([ratios, 1 / ratios]), Model(2, 1, precision=precision).dtype
    order = np.random.default_rng(0).permutation(len(ratios))
    a = np.full(len(ratios), 101325.0, dtype)
    b = (a * ratios).astype(dtype)
    # In order, most tiles are calm or smooth throughout. Shuffled, nearly all are rough.
    both = (np.concatenate([values, values[order]]).reshape(-1, PAIRS, 4) for values in (a, b))
    alike, mixed = means_in_a_tile(*both, precision).reshape(3, 2, -1).swapaxes(0, 1)
    np.testing.assert_array_equal(mixed, alike[:, order])
    with mpmath.workdps(50):
        logarithms = [mpmath.log(mpmath.mpf(y) / x) for x, y in zip(a.tolist(), b.tolist(), strict=True)]
        means = [(y - x) / log if log else x for x, y, log in zip(a.tolist(), b.tolist(), logarithms, strict=True)]
    means, logarithms = (np.array(list(map(float, values))) for values in (means, logarithms))
    np.testing.assert_allclose(alike, [means, 1 / means, logarithms], rtol=tolerance)


def test_an_estimated_reciprocal_is_right_to_the_last_place_and_at_zero_and_infinity():
    kernel = Skeleton("inverses", Model(2, 1), Schedule(estimates=True))
    values = kernel.argument("values", "", ("block", 1, "lane"))
    with kernel.parallel("once", 1):
        kernel.assign(values.row(), [1 / values[0]])
    program, queue = compile_skeletons([kernel]), device.Queue(device.choose("cpu", "double"))
    assert "= reciprocal(" in program.source
    generator = np.random.default_rng(0)
    ordinary = generator.normal(size=8000) * 10.0 ** generator.integers(-300, 300, 8000)
    given = np.concatenate([[0.0, -0.0, np.inf, -np.inf, np.nan, 1e-320, 1, -0.25], ordinary])
    buffer = queue.upload(given, float)
    device.Launch(queue, program, "inverses", {"values": buffer}, range(len(given) // 8))()
    found = queue.read(buffer, given.shape, float)
    np.testing.assert_array_equal(found[:8], [np.inf, -np.inf, 0, 0, np.nan, np.inf, 1, -4])
    np.testing.assert_array_max_ulp(found[8:], 1 / ordinary, 1)


X, Y, MAY_VANISH, POSITIVE = *sympy.symbols("x y"), Parameter("c"), Parameter("k", positive=True)
FORMULAS = st.recursive(
    st.sampled_from([X, Y, MAY_VANISH, POSITIVE, sympy.Rational(-3, 2), sympy.Float(0.7), 1 / (POSITIVE + 1), 1 / X]),
    lambda parts: st.one_of(
        st.builds(lambda a, b: Named("sum", a + b), parts, parts),
        st.builds(lambda a, b: Named("product", a * b), parts, parts),
        st.builds(lambda a, b: a - b, parts, parts),
        st.builds(lambda a: a**2, parts),
    ),
    max_leaves=8,
)


@given(st.lists(st.tuples(FORMULAS, FORMULAS), min_size=1, max_size=3), st.sampled_from([0, -2.5]))
def test_moving_constants_changes_no_value_and_divides_by_none_that_may_be_zero(groups, number):
    def value(formula):
        plain = written_out(formula).replace(Reciprocal, lambda part: 1 / part)
        return float(plain.subs({X: 1.3, Y: -0.4, MAY_VANISH: number, POSITIVE: 287, scale: 3}))

    scale = sympy.Symbol("scale")
    constants, rests = hoisted(groups, np.dtype(float))
    scaled = scaled_once([formula for pair in rests for formula in pair], scale)
    found = [value(constants[place // 2]) * value(formula) for place, formula in enumerate(scaled)]
    assert found == pytest.approx([3 * value(formula) for pair in groups for formula in pair], rel=1e-9, abs=1e-9)


def residuals(case, **changes):
    """Of a calm state, a smooth one and a rough one."""
    simulation = Simulation(case, schedule="cpu")
    if changes:
        simulation = Simulation(case, schedule=replace(simulation._solver.schedule, **changes))
    rough, results = rough_state(simulation.state.shape), []
    mean = rough.mean(axis=tuple(range(1, rough.ndim)), keepdims=True)
    for share in (0.003, 0.05, 1):
        simulation.state = mean + share * (rough - mean)
        results.append(simulation.residual())
    return results, simulation._solver.problem.axes


def assert_agree(first, second):
    for ours, theirs in zip(first, second, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12 * np.abs(theirs).max())


@long
@pytest.mark.parametrize(
    ("scheme", "changes"),
    [
        ({}, {"series": "point", "gradient_lines": 2, "estimates": False}),
        pytest.param({"order": 7}, {"series": "smooth", "gradient_lines": 9}, marks=extra),
        pytest.param({"order": 4, "flux": "ranocha"}, {"written_pairs": 0, "tile": 5}, marks=extra),
        pytest.param({"flux": "chandrashekar"}, {"series": "point", "estimates": True}, marks=extra),
    ],
)
def test_every_variant_of_the_lines_gives_the_same_residual(scheme, changes):
    case = shuffled_case([3, 3], scheme=scheme)
    assert_agree(residuals(case)[0], residuals(case, **changes)[0])


@long
@pytest.mark.parametrize("cells", [[8, 4], pytest.param([4, 4, 3], marks=extra)])
def test_stretched_boxes_take_their_own_kernel_and_get_the_same_residual(cells):
    case = graded_case(cells, "abrupt")
    (aligned, axes), (general, none) = residuals(case), residuals(case, aligned=False)
    assert (sorted(axes), none) == (list(range(len(cells))), ())
    assert_agree(aligned, general)


@pytest.mark.parametrize(
    ("shape", "is_aligned"), [pytest.param(["y", "-2*x"], True, marks=long), (["x + 1e-9*y", "y"], False)]
)
def test_cells_are_aligned_however_they_are_turned_but_not_if_they_are_sheared(shape, is_aligned):
    walls = {name: {"type": "slip"} for name in ("xmin", "xmax", "ymin", "ymax")}
    case = merged(box_case([4, 2]), boundary=walls)
    case["mesh"]["box"]["map"] = shape
    found, axes = residuals(case)
    assert bool(axes) == is_aligned
    assert_agree(found, residuals(case, aligned=False)[0])
