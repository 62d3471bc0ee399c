"""Single formulas, compiled and run."""

import mpmath
import numpy as np
import pytest

from escodegen import expressions
from escodegen.compiler import Model, Schedule
from escodegen.compiler.driver import compile_skeletons
from escodegen.compiler.skeleton import Skeleton
from escodegen.physics import user
from escodegen.physics.algebra import LogMean, LogRatio
from escodegen.physics.calculus import DividedDifference
from escodegen.runtime import device
from tests.cases import long, tiered
from tests.compiler import fuzzing


def on_device(formulas, a, b, schedule, precision="double"):
    model = Model(2, 1, precision=precision)
    kernel = Skeleton("formulas", model, schedule)
    inputs = kernel.argument("inputs", "", ("block", 2, "lane")).row()
    values = formulas(*inputs)
    with kernel.parallel("once", 1):
        kernel.assign(kernel.argument("outputs", "", ("block", len(values), "lane")).row(), values)
    queue = device.Queue(device.choose("cpu", precision))
    data = np.stack([a.reshape(-1, schedule.width), b.reshape(-1, schedule.width)], axis=1)
    buffers = {"inputs": queue.upload(data, model.dtype), "outputs": queue.zeros(a.size * len(values), model.dtype)}
    device.Launch(queue, compile_skeletons([kernel]), "formulas", buffers, range(len(data)))()
    results = queue.read(buffers["outputs"], (len(data), len(values), schedule.width), model.dtype)
    return np.moveaxis(results, 1, 0).reshape(len(values), -1)


@pytest.mark.parametrize(
    ("schedule", "precision", "tolerance"),
    [(Schedule(), "double", 1e-14), (Schedule("gpu", 2), "double", 1e-14), (Schedule(width=16), "single", 1e-6)],
)
def test_logarithmic_mean_at_every_ratio_and_magnitude(schedule, precision, tolerance):
    ratios = np.concatenate(
        [[1], 1 + np.geomspace(1e-16, 1, 199), np.linspace(1.3, 1.5, 100), np.geomspace(2, 1e6, 100)]
    )
    ratios = np.concatenate([ratios, 1 / ratios, np.random.default_rng(0).permutation(ratios)])
    a = np.repeat([1.0, 1.225, 101325.0, 0.0589, 1.2e-5], len(ratios))
    a, b = (values.astype(Model(2, 1, precision=precision).dtype) for values in (a, a * np.tile(ratios, 5)))
    mean, inverse, ratio = on_device(
        lambda a, b: [LogMean(a, b), 1 / LogMean(a, b), LogRatio(a, b)], a, b, schedule, precision
    )
    with mpmath.workdps(50):
        logarithm = np.array(
            [float(mpmath.log(mpmath.mpf(y) / x)) for x, y in zip(a.tolist(), b.tolist(), strict=True)]
        )
    exact = np.where(a == b, a, (b.astype(np.longdouble) - a) / np.where(a == b, 1, logarithm))
    assert np.abs(mean / exact - 1).max() < tolerance
    assert np.abs(inverse * exact - 1).max() < tolerance
    assert np.all(np.abs(ratio - logarithm) <= tolerance * np.abs(logarithm))


@pytest.mark.parametrize("schedule", [Schedule(), Schedule("gpu", 2)])
def test_every_function_of_a_case_means_on_the_device_what_it_does_on_the_host(schedule):
    arguments = {1: "x", 2: "x, y", 3: "x < y, x, 2"}
    texts = [f"{name}({arguments[count]})" for name, (count, _) in expressions.FUNCTIONS.items() if name != "acosh"]
    texts += ["acosh(1 + x)", "2^x", "y^2.5", "(x - 2)^3", "(x - 2)^5", "max(x, 0.5)", "-x % 0.3", "x >= y", "x == y"]
    texts += ["where(x != y, 1/(x - y), 3) + 1/x"]
    trees = [expressions.parse(text, "xy", {}) for text in texts]
    x, y = np.random.default_rng(1).uniform(0.1, 0.9, (2, 16))
    y[3] = x[3]
    results = on_device(lambda a, b: [user.formula(tree, {"x": a, "y": b}) for tree in trees], x, y, schedule)
    for text, tree, result in zip(texts, trees, results, strict=True):
        np.testing.assert_allclose(result, expressions.evaluate(tree, {"x": x, "y": y}), rtol=1e-13, err_msg=text)


@long
@pytest.mark.parametrize("seed", tiered(range(4), extra_ones=(1, 2, 3)))
def test_random_formulas_and_their_tangents_mean_what_mpmath_says(seed):
    count, misses = fuzzing.batch(seed)
    assert misses == []
    assert count > 1500


@pytest.mark.parametrize("schedule", [Schedule(), Schedule("gpu", 2)])
def test_two_divisions_do_not_overflow_together(schedule):
    a, b = np.repeat([1e200, 1e-200], 4), np.repeat([1e190, 1e-190], 4)
    results = on_device(lambda a, b: [1 / a, 1 / b], a, b, schedule)
    np.testing.assert_allclose(results, [1 / a, 1 / b], rtol=1e-15)


def test_a_divided_difference_has_no_cancellation():
    a = np.repeat([1.0, 0.003, 700.0], 80)
    b = a * np.tile([1, *(1 + np.geomspace(1e-16, 100, 79))], 3)
    (result,) = on_device(lambda a, b: [DividedDifference(lambda x: x**1.4, a, b)], a, b, Schedule())
    with mpmath.workdps(50):
        pairs = [(mpmath.mpf(x), mpmath.mpf(y) + mpmath.mpf(10) ** -30) for x, y in zip(a, b, strict=True)]
        exact = [float((y**1.4 - x**1.4) / (y - x)) for x, y in pairs]
    np.testing.assert_allclose(result, exact, rtol=1e-13)
