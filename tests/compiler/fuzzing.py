"""Random formulas, compiled for both schedules with their tangents, and compared with mpmath.

`python -m tests.compiler.fuzzing FIRST LAST` runs the batches with those seeds.
"""

import math
import random
import sys

import mpmath
import numpy as np
import sympy

from escodegen import InputError, expressions
from escodegen.compiler import Model, Schedule
from escodegen.compiler.driver import compile_skeletons
from escodegen.compiler.skeleton import Skeleton
from escodegen.compiler.tangents import differentiated
from escodegen.custom import DividedDifference, IfLess, LogMean, Magnitude, Maximum, Minimum, Named, Parameter
from escodegen.physics import user
from escodegen.physics.records import Formula
from escodegen.proving.samples import SMOOTH_FUNCTIONS
from escodegen.runtime import device
from escodegen.user_formulas.freezing import for_kernels

BATCH, POINTS = 40, 32
SCHEDULES = Schedule(width=4), Schedule("gpu", 2)
NUMBERS = (0.0, 0.0, 1.0, -1.0, 2.0, 3.0, -2.0, 0.5, -0.5, 5.0, 0.3, 20.0)
PARAMETER = 1.5
ARITHMETIC = ("+", "-", "*", "/", "/", "pow", "pow")
OF_CASES = {**dict.fromkeys((*ARITHMETIC, "<", "<=", "=="), 2), **{k: v[0] for k, v in expressions.FUNCTIONS.items()}}
OF_FORMULAS = {
    **dict.fromkeys((*ARITHMETIC, "min", "max", "log_mean", "divided"), 2),
    **dict.fromkeys((*SMOOTH_FUNCTIONS, "abs", "sqrt", "named"), 1),
    "if_less": 4,
}


def random_tree(generator, operations, depth):
    if depth == 0 or generator.random() < 0.1:
        return generator.choice(["a", "b", "a", "b", "c", generator.choice(NUMBERS)])
    parts = [random_tree(generator, operations, depth - 1) for _ in range(4)]
    if generator.random() < 0.2:
        # A guard around what has no value where it is not taken.
        guarded = generator.choice([("/", parts[1], parts[0]), ("log", parts[0]), ("sqrt", parts[0])])
        is_formula = operations is OF_FORMULAS
        return (
            ("if_less", 0.0, parts[0], guarded, parts[2])
            if is_formula
            else ("where", ("<", 0.0, parts[0]), guarded, parts[2])
        )
    name = generator.choice([*operations, *ARITHMETIC])
    if name == "pow" and generator.random() < 0.6:
        parts[1] = generator.choice(NUMBERS)
    return name, *parts[: operations[name]]


def as_formula(tree, variables):
    """As a user would write it in sympy."""
    if not isinstance(tree, tuple):
        return variables[tree] if isinstance(tree, str) else sympy.nsimplify(tree, rational=True)
    functions = {
        **{"+": sympy.Add, "-": lambda a, b: a - b, "*": sympy.Mul, "/": lambda a, b: a / b, "pow": sympy.Pow},
        **{"min": Minimum, "max": Maximum, "abs": Magnitude, "if_less": IfLess, "log_mean": LogMean},
        "named": lambda a: Named("part", a),
        "divided": lambda a, b: DividedDifference(sympy.exp, a, b),
    }
    return (functions.get(tree[0]) or getattr(sympy, tree[0]))(*(as_formula(part, variables) for part in tree[1:]))


class Skip(Exception):
    """The formula has no value there, or rounding could move it across a jump."""


def decided(a, b, are_exact):
    if abs(a - b) < 1e-9 * (1 + abs(a)) and not are_exact:
        raise Skip


def exactly(tree, values, noise):
    """Each operation's result is off by `noise()` of itself, which shows how much rounding may matter."""
    if not isinstance(tree, tuple):
        return mpmath.mpf(values[tree] if isinstance(tree, str) else tree)
    name, are_exact = tree[0], not any(isinstance(part, tuple) for part in tree[1:3])
    first = exactly(tree[1], values, noise)
    if name == "where":
        if tree[1][0:1] != ("<",) if isinstance(tree[1], tuple) else False:
            decided(first, 0, False)
        return exactly(tree[2 if first else 3], values, noise)
    last = exactly(tree[2], values, noise) if len(tree) > 2 else first
    if name in ("<", "<=", "==", "if_less"):
        decided(first, last, are_exact)
        if name == "if_less":
            return exactly(tree[3 if first < last else 4], values, noise)
        return mpmath.mpf({"<": first < last, "<=": first <= last, "==": first == last}[name])
    if name in ("floor", "ceil", "sign", "mod"):
        ratio = first / last if name == "mod" else first
        decided(ratio, 0 if name == "sign" else mpmath.nint(ratio), are_exact)
    if name in ("/", "mod", "pow", "log", "log10", "sqrt", "log_mean", "atan2"):
        for part, value in zip(tree[1:], (first, last), strict=False):
            decided(value, 0, not isinstance(part, tuple) and name != "atan2")
    if name in ("asin", "acos", "acosh", "atanh"):
        decided(abs(first), 1, are_exact)
    if (name == "pow" and first < 0 and isinstance(tree[2], tuple) and tree[2][0] not in ("floor", "ceil")) or (
        name == "log_mean" and min(first, last) <= 0
    ):
        raise Skip
    own = {
        **{"+": lambda a, b: a + b, "-": lambda a, b: a - b, "*": lambda a, b: a * b, "/": lambda a, b: a / b},
        **{"pow": mpmath.power, "min": min, "max": max, "abs": abs, "named": abs if first >= 0 else lambda a: a},
        "mod": lambda a, b: a - b * mpmath.floor(a / b),
        "log_mean": lambda a, b: a if a == b else (b - a) / mpmath.log(b / a),
        "divided": lambda a, b: mpmath.exp(a) * (mpmath.expm1(b - a) / (b - a) if a != b else 1),
    }
    result = (own.get(name) or getattr(mpmath, name))(*(first, last)[: len(tree) - 1])
    if (
        not isinstance(result, mpmath.mpf)
        or not mpmath.isfinite(result)
        or abs(result) > 1e6
        or 0 < abs(result) < 1e-60
    ):
        raise Skip
    return result if name in ("floor", "ceil") else result * (1 + noise())


def expected(tree, point, change, generator):
    """The value and its slope, each with a tolerance; None where there is nothing to hold the kernel to."""

    def at(share, size=0.0):
        values = {name: mpmath.mpf(x) + share * mpmath.mpf(dx) for name, x, dx in zip("ab", point, change, strict=True)}
        return exactly(tree, {**values, "c": PARAMETER}, lambda: size * generator.uniform(-1, 1))

    value = slope = None
    try:
        middle = at(0)
        value = float(middle), 1e-11 * (1 + abs(middle)) + 100 * max(abs(at(0, 1e-14) - middle) for _ in range(3))
        step = mpmath.mpf(10) ** -25
        ahead, behind = (at(step) - middle) / step, (middle - at(-step)) / step
        if abs(ahead - behind) < 1e-10 and abs(ahead) < 1e6 and value[1] < 1e-8:
            slope = float(ahead), 1e-6 * (1 + abs(ahead))
    except (Skip, ZeroDivisionError, ValueError):
        pass
    return value, slope


def on_device(formulas, symbols, points, changes, schedule):
    kernel = Skeleton("formulas", Model(2, 1), schedule)
    inputs = kernel.argument("state", "", ("block", 2, "lane")).row()
    with kernel.parallel("once", 1):
        kernel.assign(
            kernel.argument("increment", "", ("block", len(formulas), "lane")).row(),
            Formula(symbols, tuple(formulas))(inputs),
        )
    queue, width = device.Queue(device.choose("cpu", "double")), schedule.width
    program, results = compile_skeletons([kernel, differentiated(kernel)]), []
    buffers = {
        name: queue.upload(values.reshape(-1, width, 2).transpose(0, 2, 1).copy(), np.float64)
        for name, values in (("state", points), ("state_tangent", changes))
    }
    for name, output in (("formulas", "increment"), ("formulas_tangent", "increment_tangent")):
        buffers |= {key: queue.zeros(POINTS * len(formulas), np.float64) for key in ("increment", "increment_tangent")}
        device.Launch(queue, program, name, {**buffers, "c_given": PARAMETER}, range(POINTS // width))()
        values = queue.read(buffers[output], (POINTS // width, len(formulas), width), np.float64)
        results.append(np.moveaxis(values, 1, 0).reshape(len(formulas), -1))
    return results


def batch(seed):
    """The number of comparisons, and the misses. One kernel holds all the trees, so that they can disturb
    each other.
    """
    generator, symbols, trees, formulas = random.Random(seed), sympy.symbols("a b", real=True), [], []
    variables = {"a": symbols[0], "b": symbols[1], "c": Parameter("c", real=True)}
    while len(trees) < BATCH:
        is_formula = len(trees) % 2
        tree = random_tree(generator, OF_FORMULAS if is_formula else OF_CASES, generator.choice([1, 2, 3, 3]))
        try:
            if is_formula:
                formula = for_kernels("it", Formula(symbols, (as_formula(tree, variables),)), ["c"], {}).values[0]
            else:
                formula = user.formula(expressions.substituted(tree, {}), {**variables, "c": Parameter("c_given")})
        except InputError:
            continue
        trees.append(tree)
        formulas.append(formula)
    points = np.array(
        [
            [
                generator.choice([generator.gauss(0, 1), generator.uniform(0, 1), generator.choice(NUMBERS[:9])])
                for _ in "ab"
            ]
            for _ in range(POINTS)
        ]
    )
    points[::5, 1] = points[::5, 0] * (1 + np.geomspace(1e-17, 1e-2, len(points[::5])))
    changes = np.array([[generator.gauss(0, 1) for _ in "ab"] for _ in range(POINTS)])
    found, count, misses = [on_device(formulas, symbols, points, changes, item) for item in SCHEDULES], 0, []
    # A part of a formula may have a kink at a round number even where the whole has none.
    is_generic = ~np.isin(points, NUMBERS).any(axis=1) & (np.abs(points[:, 0] - points[:, 1]) > 1e-9)
    with mpmath.workdps(80):
        for row, tree in enumerate(trees):
            for place, point in enumerate(points):
                for kind, wanted in enumerate(
                    expected(tree, point, changes[place], generator)[: 1 + is_generic[place]]
                ):
                    for schedule, results in zip(SCHEDULES, found, strict=True) if wanted else ():
                        count += 1
                        if not math.isclose(results[kind][row, place], wanted[0], rel_tol=0, abs_tol=wanted[1]):
                            misses.append(
                                (
                                    seed,
                                    tree,
                                    point.tolist(),
                                    schedule.target,
                                    kind,
                                    results[kind][row, place],
                                    wanted[0],
                                )
                            )
    return count, misses


if __name__ == "__main__":
    seeds, comparisons, missed = range(int(sys.argv[1]), int(sys.argv[2]) + 1), 0, 0
    for seed in seeds:
        count, misses = batch(seed)
        comparisons, missed = comparisons + count, missed + len(misses)
        for miss in {miss[1]: miss for miss in misses}.values():
            print(*miss, flush=True)
    print(f"{BATCH * len(seeds)} trees, {comparisons} comparisons, {missed} misses")
