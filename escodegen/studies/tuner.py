"""The search for a faster schedule: single changes to the default, and then combinations of the best."""

import math
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np
import pyopencl

from escodegen.compiler import Schedule
from escodegen.compiler.tuning import Limits, fits
from escodegen.errors import InputError, RunError
from escodegen.studies import variants
from escodegen.studies.journal import Journal, Trial
from escodegen.studies.variants import Change, described, differences
from escodegen.studies.workload import Workload

LEAST_GAIN = 1.02
_ROUNDS, _FIRST_ROUNDS = 12, 4
_STUDENT = 2.72
"""Student's t for 99% on one side, with `_ROUNDS` samples."""
_COMBINED = 3
"""This many of the best single changes are tried together, in every way."""


class Comparison(NamedTuple):
    ratio: float
    is_gain: bool
    """Beyond doubt."""
    uncertainty: float
    costs: tuple[list[float], list[float]]


def _error(values: Sequence[float]) -> float:
    return statistics.stdev(values) / math.sqrt(len(values))


def speedup(incumbent: Callable[[], float], challenger: Callable[[], float]) -> Comparison:
    """Each round times A, B, B, A, so that drift cancels and the rounds are paired samples."""
    old, new, logarithms = list[float](), list[float](), list[float]()
    while len(old) < _ROUNDS and not (len(old) == _FIRST_ROUNDS and statistics.fmean(logarithms) < 0):
        first, second, third, fourth = incumbent(), challenger(), challenger(), incumbent()
        old.append((first + fourth) / 2)
        new.append((second + third) / 2)
        logarithms.append(math.log(old[-1] / new[-1]))
    mean, error = statistics.fmean(logarithms), _error(logarithms)
    is_gain = mean > math.log(LEAST_GAIN) and mean > _STUDENT * error
    return Comparison(math.exp(mean), is_gain, math.exp(mean) * error, (old, new))


def rough_residual(workload: Workload, state: np.ndarray) -> np.ndarray:
    """The workload's own state comes back afterwards."""
    registers = workload.solver.registers
    before, registers.state = registers.state, state
    workload.solver.residual(workload.discrete.first_time)
    registers.state = before
    return registers.increment


def _roughened(state: np.ndarray) -> np.ndarray:
    """A physical state that takes every branch, with temperatures near those that the case has."""
    generator = np.random.default_rng(0)
    rough = state * 2 ** generator.uniform(-1, 1, state.shape[1:])
    rough[-1] *= generator.uniform(1, 1.2, state.shape[1:])
    return rough


def _combinations(trials: Sequence[Trial]) -> Iterator[Change]:
    best = list[Change]()
    for trial in sorted(trials, key=lambda trial: -(trial.speedup or 0)):
        is_promising = trial.speedup and trial.speedup - (trial.speedup_uncertainty or 0) > 1
        if is_promising and all(trial.change.keys().isdisjoint(other) for other in best):
            best.append(trial.change)
    for count in range(_COMBINED, 1, -1):
        for parts in combinations(best[:_COMBINED], count):
            yield {key: value for part in parts for key, value in part.items()}


class _Judge:
    def __init__(self, make: Callable[[Schedule], Workload], default: Schedule, is_case: bool) -> None:
        self.make, self.default, self.is_case, self.baseline = make, default, is_case, make(default)
        self.state = _roughened(self.baseline.solver.registers.state)
        self.expected = rough_residual(self.baseline, self.state)

    def __call__(self, change: Change, journal: Journal) -> Trial:
        tolerance = 5000 * np.finfo(self.baseline.discrete.model.dtype).eps * np.abs(self.expected).max()
        try:
            workload = self.make(replace(self.default, **change))
            if not np.abs(rough_residual(workload, self.state) - self.expected).max() <= tolerance:
                raise RunError("its residual differs from the default's")
            # A flow's step changes as it develops, so both begin at its start.
            pair = self.make(self.default) if self.is_case else self.baseline, workload
            found = speedup(*(item.unit_time_cost if self.is_case else item.stage_cost for item in pair))
        except (RunError, InputError, pyopencl.Error) as error:
            return Trial(change, rejection=str(error))
        old, new = ((statistics.fmean(costs), _error(costs)) for costs in found.costs)
        journal.add(Trial({}, *old, 1.0, 0.0))
        return Trial(change, *new, found.ratio, found.uncertainty, found.is_gain)


def _words(trial: Trial) -> str:
    if trial.rejection:
        return f"rejected: {trial.rejection}"
    verdict = "a gain" if trial.is_gain else "no clear gain"
    return f"{trial.speedup:.3f} ± {trial.speedup_uncertainty:.3f} times as fast, {verdict}"


def search(
    make: Callable[[Schedule], Workload],
    default: Schedule,
    limits: Limits,
    seconds: float,
    say: Callable[[str], None],
    is_case: bool = False,
    transforms: Sequence[str] = (),
    journal: Journal | None = None,
) -> tuple[Schedule, float]:
    """The winner and its speedup over `default`, from fresh timings that played no part in choosing it.

    A case is judged by the time for a unit of simulated time, and the built-in box by the cost of a stage.
    """
    start, journal, longest = time.monotonic(), journal or Journal(), 0.0
    judge = _Judge(make, default, is_case)
    # The solver's schedule is the one with "auto" settled.
    model, settled = judge.baseline.discrete.model, judge.baseline.solver.schedule
    own: list[Change] = [{"transform": name} for name in transforms]
    planned = [
        *own,
        *(variants.of_run(judge.baseline) if is_case else ()),
        *variants.of_kernels(default, model, limits),
    ]
    planned = [change for change in planned if differences(replace(settled, **change), settled)]

    def later() -> Iterator[Change]:
        yield from _combinations([trial for trial in journal.trials if trial.change in planned])

    for number, change in enumerate(chain(planned, later()), 1):
        if journal.find(change) or not fits(replace(default, **change), model, limits):
            continue
        if (began := time.monotonic()) + longest > start + seconds:
            say(f"The budget is spent, after {number - 1} of {len(planned)} or more variants; --resume goes on")
            break
        journal.add(trial := judge(change, journal))
        place = f"{number}/{len(planned)}" if number <= len(planned) else "together"
        say(f"[{place}, {began - start:.0f} of {seconds:g} s] {described(change)}: {_words(trial)}")
        longest = max(longest, time.monotonic() - began)
    for trial in sorted((trial for trial in journal.trials if trial.is_gain), key=lambda trial: -(trial.speedup or 0))[
        :2
    ]:
        journal.add(again := judge(trial.change, journal))
        say(f"[again] {described(trial.change)}: {_words(again)}")
        if again.is_gain and again.speedup:
            return replace(default, **trial.change), again.speedup
    return default, 1.0
