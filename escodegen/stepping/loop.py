"""The one loop of explicit steps: take the least that the limits allow, try it, let them judge, and accept or undo."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from escodegen.runtime.solver import Solver
from escodegen.stepping import advice, choice, failures, levels
from escodegen.stepping.attempt import Attempt, Way
from escodegen.stepping.choice import Choice
from escodegen.stepping.default_step import DefaultStep
from escodegen.stepping.failures import Explain, StepError
from escodegen.stepping.feedback import Feedback
from escodegen.stepping.global_steps import GlobalSteps
from escodegen.stepping.levels import Planning
from escodegen.stepping.limits.cautious import Cautious, Given
from escodegen.stepping.limits.limit import Limit
from escodegen.stepping.limits.measured import CLASSIC_REACH
from escodegen.stepping.limits.tolerance import Tolerance
from escodegen.stepping.local_steps import LocalSteps
from escodegen.stepping.runge_kutta import CLASSIC, Scheme
from escodegen.stepping.step_limit import Rates
from escodegen.stepping.stepper import Stepper, Timing

_RETRIES = 8
_COLLAPSE = 1e-5
"""A run stops when its step falls below this share of the longest stable one that it has had."""
_STORED_RATES = ("cautious", "estimated", "of_source", "damping")


class ExplicitStepper(Stepper):
    timing: Timing

    def __init__(self, solver: Solver, timing: Timing, time: float, explain: Explain) -> None:
        self.solver, self.timing, self.time, self.explain = solver, timing, time, explain
        self.steps = (LocalSteps if timing.is_local else GlobalSteps)(solver, timing)
        self.entropy_change, self.evaluations = 0.0, 0.0
        self.default: DefaultStep | None = None
        self.is_legacy = False
        """Whether the run began before steps were measured. It then goes on as it began, unless it asks for them."""
        self.has_cautious_levels = False
        """Steps that a program gives within the cautious one take the levels that `time.cfl` would."""
        self._given_scheme: Scheme | None = None
        self._next: Choice | None = None
        self._unprepared: dict[str, Any] = {}
        self.accept_state()

    def replace_state(self, values: np.ndarray) -> None:
        solver, default = self.solver, self.default
        if not solver.ranks.largest(np.any(values != solver.registers.state)):
            return
        if not self.count:
            super().replace_state(values)
            return
        solver.registers.save()
        with self.feedback.across_change(self.stable_dt):
            solver.registers.state = values
        if default and default.gauge.whole(default.gauge().change)[0] > default.error.variation / 2:
            self.default = None
        self.accept_state()

    def accept_state(self) -> None:
        """After the first step, a program's change is taken for an adjustment, and what was learnt stays."""
        solver, timing, is_gas = self.solver, self.timing, self.solver.problem.model.system is None
        solver.refresh(self.time)
        if self.default and self._next:
            # Nothing but a look at the old state made this measurement.
            vars(self.default.measured).update(self._unprepared)
        self.rates, self.longest_dt, self._next = self._rates(self.time), 0.0, None
        if not (self.default and self.default.error.steps):
            self.default, self.has_cautious_levels = None, False
            self._rearranged(self.steps.arrange(self._planning()))
        if not self.count:
            cfl = min(timing.step_scale or 1, 1) if timing.measures_step else timing.cfl
            self.feedback = Feedback(solver, timing.dt or cfl * self.steps.splits[-1].longest(self.rates.cautious))
        if timing.measures_step:
            self.default = self.default or DefaultStep(solver, timing, self.time, self.feedback)
            self.step_limits: list[Limit] = self.default.limits
        elif timing.tolerance:
            self.step_limits = [Tolerance(timing.tolerance, self.stable_dt)]
        else:
            self.step_limits = [Given(timing.dt, is_gas) if timing.dt else Cautious(timing.cfl, is_gas)]

    def _rates(self, time: float) -> Rates:
        return self.steps.limit(time, self.timing.measures_step, time > self.timing.end)

    def _planning(self, may_merge: bool = True) -> Planning:
        domain, rates, default = self.solver.domain, self.rates, self.default
        if not self.timing.measures_step or self.has_cautious_levels:
            return Planning(domain, self.time, self.evaluations, rates.cautious)
        most = self.solver.schedule.levels or levels.MOST_LEVELS
        slowdown = partial(default.slowdown, rates) if default and may_merge else None
        return Planning(domain, self.time, self.evaluations, rates.estimated, most, slowdown)

    def _rearranged(self, has_new_levels: bool) -> None:
        if has_new_levels:
            self.rates, self._next = self._rates(self.time), None
            if self.default:
                self.default.measured.expire()

    @property
    def limits(self) -> dict[str, float]:  # type: ignore[override]
        return self.rates.extremes

    @property
    def stable_dt(self) -> float:
        """The global step that cfl = 1 takes."""
        return 1 / self.rates.extremes["inverse_step"]

    @property
    def _schemes(self) -> list[Scheme]:
        return self.default.schemes(self.steps.splits[-1], self.rates) if self.default else [CLASSIC]

    @property
    def next_step(self) -> Choice:
        self.prepare()
        assert self._next
        return self._next

    @property
    def wanted_dt(self) -> float:
        return self.next_step.dt

    def prepare(self) -> None:
        if self._next:
            return
        if default := self.default:
            if not default.has_begun:
                default.gauge.centre()
                trial = choice.allowed(self.step_limits, Way(CLASSIC, self.steps.splits[0]), self.rates)
                default.begin(self._attempt(trial.way, trial.dt))
                self.solver.registers.restore()
                self._rearranged(self.steps.arrange(self._planning()))
                default.measured.renew(self.steps.splits[-1], self.rates, self.evaluations)
                default.measured.expect(default.error.motions.bend)
            self._unprepared = dict(vars(default.measured))
            default.measured.renew(self.steps.splits[-1], self.rates, self.evaluations)
        self._next = choice.cheapest(self.step_limits, self._schemes, self.steps.permitted, self.rates)

    def step_towards(self, target: float) -> None:
        with self._all_or_nothing():
            self._use_cautious_levels(False)
            chosen, remaining, ceiling, retries = self.next_step, target - self.time, math.inf, self._retries
            self.evaluations += self.default.settle() if self.default else 0
            while True:
                if (rest := min(remaining, ceiling)) < chosen.dt:
                    options = choice.choices(self.step_limits, self._schemes, self.steps.permitted, self.rates)
                    chosen = choice.for_rest(options, rest, may_fall_short=bool(self.default))
                way, wanted = chosen.way, min(chosen.dt, ceiling)
                # The slack takes up the rounding that a sum of many fixed steps has.
                dt = remaining if remaining <= wanted * (1 + 1e-6) else wanted
                if way.is_fitted and self.feedback.drive:
                    # A drive needs steps alike, and no sliver before an output.
                    dt = remaining / 2 if dt < remaining < 2 * dt else dt
                    self.feedback.aim_for(max(dt, wanted / 2))
                attempt = self._counted_attempt(way, dt, target)
                share = next((share for limit in self.step_limits if (share := limit.judge(attempt)) < 1), 1)
                if share == 1:
                    break
                if not self.steps.merges_levels(way):
                    if not retries:
                        break
                    ceiling, retries = dt * share, retries - 1
                self.solver.registers.restore()
                if not (attempt.is_sound or self.timing.tolerance) and ceiling < _COLLAPSE * self.longest_dt:
                    raise self._stalled(ceiling)
                chosen = choice.cheapest(self.step_limits, self._schemes, self.steps.permitted, self.rates)
            if self.timing.tolerance and share < 1 and attempt.is_usable:
                self.solver.registers.restore()
                raise failures.not_accurate(self.time, dt, attempt.outcome.error)
            self._accept(attempt, is_chosen=True)

    def step(self, dt: float) -> None:
        with self._all_or_nothing():
            scheme = CLASSIC
            if default := self.default:
                self._choose_levels_for(dt)
                scheme = self._given_scheme = default.scheme_for(
                    dt, self.steps.splits[-1], self.rates, self._given_scheme
                )
            if scheme is not CLASSIC:
                self.feedback.aim_for(dt)
            attempt = self._counted_attempt(Way(scheme, self.steps.splits[-1]), dt)
            if not (default and dt <= (1 + 1e-9) * self.wanted_dt and default.measured.has_spoilt(attempt)):
                # The step stands, but what they see in it may shorten the next one that the monitor offers.
                for limit in self.step_limits:
                    limit.judge(attempt)
                self._accept(attempt, is_chosen=False)
                return
            self.solver.registers.restore()
            # The monitor's step is a forecast. Where it proves wrong, the promise that it is stable comes first.
            self._in_several_steps(self.time + dt)

    def _in_several_steps(self, end: float) -> None:
        """The device can undo only the last of them, so the host keeps the start."""
        solver, start = self.solver, self.time
        state, memory = solver.registers.state, solver.boundaries.memory
        try:
            while self.time < end:
                self.step_towards(end)
        except StepError:
            solver.registers.state, solver.boundaries.memory = state, memory
            solver.set_time(start)
            raise

    def _choose_levels_for(self, dt: float) -> None:
        if self.timing.is_local and not self.has_cautious_levels:
            cautious = levels.splits(self.solver.domain, levels.plan(self.solver.domain, self.rates.cautious).levels)
            self._use_cautious_levels(dt <= (1 + 1e-9) * cautious[-1].longest(self.rates.cautious))
        if dt > max(self.wanted_dt, CLASSIC_REACH * self.steps.splits[-1].longest(self.rates.cautious)):
            self._use_cautious_levels(False)
        self.prepare()

    def _use_cautious_levels(self, is_wanted: bool) -> None:
        if isinstance(self.steps, LocalSteps) and is_wanted != self.has_cautious_levels:
            self.has_cautious_levels = is_wanted
            self._rearranged(self.steps.take_levels(self._planning().best().levels, self.time))

    @property
    def _retries(self) -> int:
        """A step that the case sets, or lengthens, is the user's own, unless an option promises more."""
        timing = self.timing
        if timing.measures_step or timing.tolerance or timing.relaxes or self.solver.problem.model.is_limited:
            return 3 * _RETRIES
        return _RETRIES if timing.dt is None and timing.cfl <= 1 else 0

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Whoever raises within has undone the state on the device."""
        self.prepare()
        parts = [self, *self.step_limits]
        saved, steps, drive = [dict(vars(part)) for part in parts], self.steps.memory, self.feedback.memory
        before = self.steps.splits[0].levels
        try:
            yield
        except StepError:
            lost = self.lost_evaluations + self.evaluations - saved[0]["evaluations"]
            if isinstance(self.steps, LocalSteps):
                self.steps.recall(steps, before, self.time)
            for part, attributes in zip(parts, saved, strict=True):
                vars(part).clear()
                vars(part).update(attributes)
            self.feedback.restore(drive)
            self.lost_evaluations = lost
            raise

    def _counted_attempt(self, way: Way, dt: float, target: float | None = None) -> Attempt:
        # Where a failing state is stiffer than the formula knows, the measured step would crawl on for ever.
        share = self.stable_dt / (self.longest_dt or self.stable_dt)
        is_crawling = self.default and share < 0.01 and share * self.default.measured.caution < 10 * _COLLAPSE
        if share < _COLLAPSE or is_crawling or not self.time + self.wanted_dt > self.time:
            raise self._stalled(self.wanted_dt)
        self.longest_dt = max(self.longest_dt, self.stable_dt)
        self.evaluations += way.work
        return self._attempt(way, dt, target)

    def _attempt(self, way: Way, dt: float, target: float | None = None) -> Attempt:
        outcome, before = self.steps.advance(way, self.time, dt), self.rates
        time, is_cut = self.time + outcome.relaxation * dt, target is None or dt == target - self.time
        # These arrive before the rates do, so the host waits once in a step.
        sizes = self.default.gauge.start() if self.default else lambda: None
        # Taking γ·dt for dt loses an order in this one step, and none over a run.
        after = self._rates(target if target is not None and (is_cut or time > target) else time)
        attempt = Attempt(way, dt, is_cut, before, after, outcome, False, None)
        if not attempt.is_usable:
            return attempt
        # Near a vacuum the state changes faster than any wave speed tells.
        minima = (
            name for name in before.extremes if name.startswith("min_") and not self.solver.problem.model.is_limited
        )
        is_sound = all(after.extremes[name] > before.extremes[name] / 2 for name in minima)
        return replace(attempt, is_sound=is_sound, sizes=sizes())

    def _accept(self, attempt: Attempt, is_chosen: bool) -> None:
        if not attempt.is_physical:
            raise self._lost_positivity(attempt)
        if not attempt.is_usable:
            self.solver.registers.restore()
            raise failures.not_relaxed(self.time, attempt.dt)
        usual, outcome = self.wanted_dt, attempt.outcome
        self.time, self.count, self.rates, self._next = attempt.after.time, self.count + 1, attempt.after, None
        self.entropy_change += outcome.entropy_change
        if self.feedback.drive:
            usual = choice.allowed(self.step_limits[:1], Way(CLASSIC, self.steps.permitted[-1]), self.rates).dt
        self.feedback.after_step(outcome.relaxation * attempt.dt, usual, attempt.way.is_fitted)
        for limit in self.step_limits:
            limit.accept(attempt)
        # A program's step may need the levels that it has, however much more accurate one level would be.
        planning = partial(self._planning, is_chosen or not self.steps.splits[-1].depth)
        self._rearranged(self.steps.follow(planning, self.evaluations, is_chosen))

    def _stalled(self, dt: float) -> StepError:
        state = self.solver.registers.state
        return failures.stalled(state, self.time, dt, self.explain(state, self.time, dt))

    def _lost_positivity(self, attempt: Attempt) -> StepError:
        """Take a global step again a stage at a time, since by its end a NaN has spread far. Then undo it."""
        solver, way, dt, reached = self.solver, attempt.way, attempt.dt, 1.0
        if not way.split.depth:
            solver.registers.restore()
            stages = way.scheme.stages
            for stage, reached in zip(stages, [*(later.time for later in stages[1:]), 1.0], strict=True):  # noqa: B007
                solver.stage(stage, self.time, dt)
                if not math.isfinite(self._rates(self.time).extremes["inverse_step"]):
                    break
        state, time = solver.registers.state, self.time + reached * dt
        solver.registers.restore()
        stable = max(way.split.longest(self.rates.cautious), self.wanted_dt if self.default else 0)
        return failures.not_physical(state, time, self.count + 1, dt, stable, self.explain(state, time, dt))

    def remarks(self) -> list[str]:
        chosen, timing, clock = self.next_step, self.timing, advice.Clock(self.solver.device.max_compute_units)
        clock = replace(clock, reach=partial(self.default.measured.reach, rates=self.rates)) if self.default else clock
        reason = chosen.words(timing) + (
            ", as the run began; time.step_scale = 1 would take longer ones" if self.is_legacy else ""
        )
        line = f"Steps of {chosen.dt:.4g} by {chosen.way.scheme}: {reason}"
        if timing.is_local:
            return [line, *advice.for_local_steps(self._planning(), self.steps.splits[-1], clock)]
        return [line, *advice.for_global_steps(timing, self.solver.problem.model, self._planning(), clock)]

    def findings(self) -> list[str]:
        target = self.timing.error_target
        if not (target and self.default and self.default.error.relative > 3 * target):
            return []
        return [
            f"time.error_target = {target:g} was missed: the error in time is about {self.default.error.relative:g}. "
            "Steps are not shortened for motions that the mesh does not resolve, nor without end. Lower time.step_scale"
        ]

    @property
    def columns(self) -> dict[str, float]:
        return ({"integrated_entropy_rate": self.entropy_change} if self.timing.relaxes else {}) | self.feedback.columns

    @property
    def step_columns(self) -> dict[str, float]:
        return {"dt_limit": int(self.next_step.cause)} | (
            {"time_error": self.default.error.relative} if self.default else {}
        )

    @property
    def _has_history(self) -> bool:
        """Whether the rates saw the source of the last stage, which a new solver does not have."""
        return self.solver.problem.has_timed_source or bool(self.solver.problem.model.source_gradients)

    @property
    def memory(self) -> dict[str, Any]:
        result: dict[str, Any] = {
            "evaluations": self.evaluations,
            "entropy_change": self.entropy_change,
            "longest_dt": self.longest_dt,
        }
        result |= {"controller": None, "has_rates": self._has_history}
        result |= {} if self.is_legacy else {"pace": None}
        if self.timing.is_local:
            result["local"] = self.steps.memory | {"is_given": self.has_cautious_levels}
        return result | {limit.key: limit.memory for limit in self.step_limits if limit.key} | self.feedback.memory

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        result = self.feedback.arrays | self.steps.arrays
        if self._has_history:
            result["step_rates"] = np.array([getattr(self.rates, name) for name in _STORED_RATES])
        return result | {name: values for limit in self.step_limits for name, values in limit.arrays.items()}

    def recall(self, count: int, memory: dict[str, Any], array: Callable[[str], np.ndarray]) -> None:
        if (
            "pace" not in memory
            and self.timing.measures_step
            and not (self.timing.step_scale or self.timing.error_target)
        ):
            self.timing, self.is_legacy = replace(self.timing, measures_step=False), True
            self.accept_state()
        self.count, self.evaluations = count, memory.get("evaluations", count * len(CLASSIC.stages))
        self.entropy_change, self.longest_dt = memory.get("entropy_change", 0.0), memory.get("longest_dt", 0.0)
        self._next = None
        if isinstance(self.steps, LocalSteps) and "local" in memory:
            self.has_cautious_levels = bool(self.default) and memory["local"].get("is_given", False)
            self._rearranged(self.steps.recall(memory["local"], array("levels")[0].astype(int), self.time))
        self.feedback.recall(memory, array)
        if memory.get("has_rates"):
            stored = dict(zip(_STORED_RATES, array("step_rates"), strict=False))
            fastest = float(self.solver.ranks.largest(stored["cautious"].max()))
            self.rates = replace(self.rates, **stored, extremes=self.limits | {"inverse_step": fastest})
        for limit in self.step_limits:
            if memory.get(limit.key):
                limit.recall(memory[limit.key], array)
        if ("local" in memory) != self.timing.is_local:
            self._rearranged(self.steps.arrange(self._planning()))
            if self.default:
                self.default.measured.expire()
