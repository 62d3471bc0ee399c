"""The search for a faster schedule: one option at a time, each judged in alternation with the best so far."""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from escodegen.compiler import Model, Schedule
from escodegen.compiler.tuning import Limits, fits
from escodegen.errors import RunError
from escodegen.studies.balance import rough_state
from escodegen.studies.workload import Workload

LEAST_GAIN = 1.02
_ROUNDS = 12
_STUDENT = 2.72
"""Student's t for 99% on one side, with `_ROUNDS` samples."""


def changes(default: Schedule, model: Model, limits: Limits) -> Iterator[dict[str, Any]]:
    """The likeliest gains first, since the budget may not cover them all."""
    size = model.operator.size
    pairs, lines = size * (size - 1) // 2, size ** (model.dimension - 1)
    if default.target == "cpu":
        yield from ({"unroll": max(pairs, size)}, {"width": 2 * default.width}, {"fuse": True}, {"unroll": 2})
        yield from ({"tile": 8}, {"tile": 81}, {"width": default.width // 2}, {"prefetch": False})
    else:
        yield from ({"width": 2 * default.width}, {"items": lines * size, "width": 1}, {"unroll": 1})
        yield from (
            {"width": max(1, default.width // 2)},
            {"items": 2 * lines},
            {"local_bytes": limits.local_bytes // 2},
        )


def speedup(incumbent: Callable[[], float], challenger: Callable[[], float]) -> tuple[float, bool]:
    """The ratio of two costs, and whether it is a gain beyond doubt.

    Each round times A, B, B, A, so that drift cancels and the rounds are paired samples.
    """
    logarithms = []
    for _ in range(_ROUNDS):
        first, second, third, fourth = incumbent(), challenger(), challenger(), incumbent()
        logarithms.append(math.log((first + fourth) / (second + third)))
    mean, error = statistics.fmean(logarithms), statistics.stdev(logarithms) / math.sqrt(_ROUNDS)
    return math.exp(mean), mean > math.log(LEAST_GAIN) and mean > _STUDENT * error


def rough_residual(workload: Workload) -> np.ndarray:
    """For a state that takes every branch. The workload's own state comes back afterwards."""
    storage = workload.solver.storage
    smooth = storage.read_nodal("state")
    storage.write_nodal("state", rough_state(smooth.shape))
    workload.solver.residual(0.0)
    storage.write_nodal("state", smooth)
    return storage.read_nodal("increment")


def search(
    make: Callable[[Schedule], Workload], default: Schedule, limits: Limits, seconds: float, say: Callable[[str], None]
) -> tuple[Schedule, float]:
    """The winner and its speedup over `default`, from fresh timings that played no part in choosing it."""
    start = time.monotonic()
    baseline = make(default)
    expected, model = rough_residual(baseline), baseline.setup.model
    tolerance = 5000 * np.finfo(model.dtype).eps * np.abs(expected).max()
    best, leader, tried, longest = default, baseline, {default}, 0.0
    planned = list(changes(default, model, limits))
    for number, change in enumerate(planned, 1):
        candidate, began = replace(best, **change), time.monotonic()
        if candidate in tried or not fits(candidate, model, limits):
            continue
        if began + longest > start + seconds:
            say(f"The budget is spent, after {number - 1} of {len(planned)} variants")
            break
        tried.add(candidate)
        label = f"[{number}/{len(planned)}, {began - start:.0f} of {seconds:g} s] " + ", ".join(
            f"{k} = {v}" for k, v in change.items()
        )
        try:
            workload = make(candidate)
            if not np.abs(rough_residual(workload) - expected).max() <= tolerance:
                raise RunError("its residual differs from the default's")
        except RunError as error:
            say(f"{label}: rejected: {error}")
            continue
        ratio, is_gain = speedup(leader.stage_cost, workload.stage_cost)
        say(f"{label}: {ratio:.3f} times as fast, {'kept' if is_gain else 'no clear gain'}")
        if is_gain:
            best, leader = candidate, workload
        longest = max(longest, time.monotonic() - began)
    if best == default:
        return default, 1.0
    ratio, is_gain = speedup(baseline.stage_cost, leader.stage_cost)
    return (best, ratio) if is_gain else (default, 1.0)
