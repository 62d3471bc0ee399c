"""The limits that follow from a formula: `time.cfl`, `time.dt`, and those that keep a default step near them."""

import math

from escodegen.stepping.attempt import Attempt, Way
from escodegen.stepping.limits.limit import Cause, Limit
from escodegen.stepping.runge_kutta import CLASSIC
from escodegen.stepping.stability import SAFETY
from escodegen.stepping.step_limit import Rates

OUTGROWN = 1.1
"""An attempt is undone if it is this much longer than the state at its end allows."""
_GENTLE_STEPS = 8
_ABRUPT = 0.05
"""An element's change in one cautious step, beside its state."""


class Cautious(Limit):
    """The CFL condition of Carpenter and Kennedy's scheme."""

    cause = Cause.CAUTIOUS

    def __init__(self, cfl: float, is_gas: bool) -> None:
        self.cfl, self.is_gas = cfl, is_gas

    def allows(self, way: Way, rates: Rates, most: float) -> float:
        if way.is_fitted:
            return math.inf
        # Each is rounded as it always has been, so that a stored run goes on bit for bit.
        split = way.split
        return self.cfl / split.fastest(rates.cautious) if split.depth else self.cfl * split.longest(rates.cautious)

    def judge(self, attempt: Attempt) -> float:
        if attempt.way.is_fitted:
            return 1.0
        if not attempt.is_sound:
            return 0.5
        stable = attempt.way.split.longest(attempt.after.cautious)
        if attempt.way.split.depth:
            return 1.0 if SAFETY * attempt.dt <= self.cfl * stable else 0.5
        # A gas always has its sound. Another system's waves can start from rest, and then the step was no guide.
        return 1.0 if self.is_gas or attempt.dt <= 2 * max(self.cfl, 1) * stable else 0.5


class Given(Cautious):
    cause = Cause.GIVEN

    def __init__(self, dt: float, is_gas: bool) -> None:
        super().__init__(1.0, is_gas)
        self.dt = dt

    def allows(self, way: Way, rates: Rates, most: float) -> float:
        return self.dt


class Stiffness(Limit):
    """Of a source that depends on the state. It is known at every step, so it may come and go at any time."""

    cause = Cause.SOURCE

    def __init__(self, scale: float) -> None:
        self.scale = scale

    def allows(self, way: Way, rates: Rates, most: float) -> float:
        # A fitted scheme would be stable further, but would leave nine tenths of what the source damps at once.
        return self.scale * way.split.longest(rates.of_source if way.is_fitted else rates.with_source)

    def judge(self, attempt: Attempt) -> float:
        if not attempt.is_physical:
            return 1.0
        share = self.scale * attempt.way.split.longest(attempt.after.of_source) / attempt.dt
        return max(share, 0.1) if OUTGROWN * share < 1 else 1.0


class Duration(Limit):
    """If a system's waves are at rest, or something else stirs it, the CFL condition sets no sure limit."""

    cause = Cause.DURATION

    def __init__(self, scale: float) -> None:
        self.scale = scale

    def allows(self, way: Way, rates: Rates, most: float) -> float:
        return self.scale * (1 / rates.floor) if rates.floor else math.inf


class GentleStart(Limit):
    """A jump on a face flags no element for shock capturing until it has spread."""

    cause, key, remembered = Cause.START, "start", ("steps",)

    def __init__(self) -> None:
        self.steps = _GENTLE_STEPS

    def begin(self, trial: Attempt) -> None:
        sizes, ranks = trial.sizes, trial.way.split.domain.ranks
        is_abrupt = sizes is None or ranks.largest((sizes.change - _ABRUPT * sizes.state).max()) > 0
        self.steps = 0 if is_abrupt else _GENTLE_STEPS

    def allows(self, way: Way, rates: Rates, most: float) -> float:
        if self.steps >= _GENTLE_STEPS:
            return math.inf
        share = (self.steps + 2) / (_GENTLE_STEPS + 2) * len(way.scheme.stages) / len(CLASSIC.stages)
        return share * way.split.longest(rates.cautious)

    def accept(self, attempt: Attempt) -> None:
        self.steps = min(self.steps + 1, _GENTLE_STEPS)
