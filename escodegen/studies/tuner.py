"""The search for a faster schedule: one option at a time, each judged in alternation with the best so far."""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pyopencl

from escodegen.compiler import Model, Schedule
from escodegen.compiler.tuning import FACES, LANES, Limits, fits, line_schedule
from escodegen.errors import InputError, RunError
from escodegen.studies.workload import Workload

LEAST_GAIN = 1.02
_ROUNDS, _FIRST_ROUNDS = 12, 4
_STUDENT = 2.72
"""Student's t for 99% on one side, with `_ROUNDS` samples."""
_WORDS = {
    "lanes": "blocks of {} of elements",
    "faces": "neighbours read by {}",
    "width": "{} elements a block",
    "items": "{} work-items an element",
    "per_node": "a work-item for each line",
    "local_bytes": "at most {} bytes of local memory",
    "unroll": "{} pairs of nodes a pass",
    "tile": "tiles of up to {} points",
    "latency": "long formulas cut every {} cycles",
    "fuse": "long formulas left whole",
    "prefetch": "no prefetching",
}


def described(changes: dict[str, Any]) -> str:
    return ", ".join(_WORDS[key].format(value) for key, value in changes.items())


def differences(schedule: Schedule, default: Schedule) -> dict[str, Any]:
    return {key: value for key, value in asdict(schedule).items() if value != getattr(default, key)}


def changes(default: Schedule, model: Model, limits: Limits) -> Iterator[dict[str, Any]]:
    """The layouts first, which need no compiling, and then the likeliest gains: the budget may not cover all."""
    size = model.operator.size
    pairs, lines = size * (size - 1) // 2, size ** (model.dimension - 1)
    yield from ({"lanes": lanes} for lanes in LANES)
    if default.target == "cpu":
        yield from ({"unroll": max(pairs, size)}, {"fuse": True}, {"latency": 90}, {"prefetch": False})
        yield from ({"width": default.width // 2}, {"unroll": 2})
        yield from ({"faces": faces} for faces in FACES)
        yield from ({"tile": 8}, {"latency": 30}, {"tile": 81}, {"width": 2 * default.width})
    else:
        yield from ({"width": 2 * default.width}, {"width": max(1, default.width // 2)})
        if default.per_node:
            yield from (
                {"unroll": size},
                {"items": -(-default.items // 2)},
                differences(line_schedule(model, limits), default),
            )
        else:
            yield from ({"items": lines * size, "width": 1}, {"unroll": 1}, {"items": 2 * lines})
        yield {"local_bytes": limits.local_bytes // 2}


def speedup(incumbent: Callable[[], float], challenger: Callable[[], float]) -> tuple[float, bool]:
    """The ratio of two costs, and whether it is a gain beyond doubt.

    Each round times A, B, B, A, so that drift cancels and the rounds are paired samples.
    """
    logarithms: list[float] = []
    while len(logarithms) < _ROUNDS:
        first, second, third, fourth = incumbent(), challenger(), challenger(), incumbent()
        logarithms.append(math.log((first + fourth) / (second + third)))
        if len(logarithms) == _FIRST_ROUNDS and statistics.fmean(logarithms) < 0:
            return math.exp(statistics.fmean(logarithms)), False
    mean, error = statistics.fmean(logarithms), statistics.stdev(logarithms) / math.sqrt(_ROUNDS)
    return math.exp(mean), mean > math.log(LEAST_GAIN) and mean > _STUDENT * error


def rough_residual(workload: Workload, state: np.ndarray) -> np.ndarray:
    """The workload's own state comes back afterwards."""
    storage = workload.solver.storage
    own = storage.read_nodal("state")
    storage.write_nodal("state", state)
    workload.solver.residual(workload.setup.time)
    storage.write_nodal("state", own)
    return storage.read_nodal("increment")


def _roughened(state: np.ndarray) -> np.ndarray:
    """A physical state that takes every branch, with temperatures near those that the case has."""
    generator = np.random.default_rng(0)
    rough = state * 2 ** generator.uniform(-1, 1, state.shape[1:])
    rough[-1] *= generator.uniform(1, 1.2, state.shape[1:])
    return rough


def search(
    make: Callable[[Schedule], Workload], default: Schedule, limits: Limits, seconds: float, say: Callable[[str], None]
) -> tuple[Schedule, float]:
    """The winner and its speedup over `default`, from fresh timings that played no part in choosing it."""
    start = time.monotonic()
    baseline = make(default)
    model, state = baseline.setup.model, _roughened(baseline.solver.storage.read_nodal("state"))
    expected = rough_residual(baseline, state)
    tolerance = 5000 * np.finfo(model.dtype).eps * np.abs(expected).max()
    best, leader, longest = default, baseline, 0.0
    planned = list(changes(default, model, limits))
    for number, change in enumerate(planned, 1):
        candidate, began = replace(best, **change), time.monotonic()
        # The solver's schedule is the one with "auto" settled.
        if not differences(replace(leader.solver.schedule, **change), leader.solver.schedule):
            continue
        if not fits(candidate, model, limits):
            continue
        if began + longest > start + seconds:
            say(f"The budget is spent, after {number - 1} of {len(planned)} variants")
            break
        label = f"[{number}/{len(planned)}, {began - start:.0f} of {seconds:g} s] {described(change)}"
        try:
            workload = make(candidate)
            if not np.abs(rough_residual(workload, state) - expected).max() <= tolerance:
                raise RunError("its residual differs from the default's")
            ratio, is_gain = speedup(leader.stage_cost, workload.stage_cost)
        except (RunError, InputError, pyopencl.Error) as error:
            say(f"{label}: rejected: {error}")
            continue
        say(f"{label}: {ratio:.3f} times as fast, {'kept' if is_gain else 'no clear gain'}")
        if is_gain:
            best, leader = candidate, workload
        longest = max(longest, time.monotonic() - began)
    if best == default:
        return default, 1.0
    ratio, is_gain = speedup(baseline.stage_cost, leader.stage_cost)
    return (best, ratio) if is_gain else (default, 1.0)
