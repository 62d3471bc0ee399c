"""Choosing the next step: for each way the least that the limits allow, and of the ways the cheapest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from escodegen.stepping.attempt import Way
from escodegen.stepping.levels import Split
from escodegen.stepping.limits.limit import Cause, Limit
from escodegen.stepping.runge_kutta import Scheme
from escodegen.stepping.step_limit import Rates
from escodegen.stepping.stepper import Timing

_OVERHEAD = 2
"""What a step costs beside its stages, in residuals."""


class Choice(NamedTuple):
    way: Way
    dt: float
    cause: Cause
    """The limit that binds."""

    @property
    def cost(self) -> float:
        return (self.way.work + _OVERHEAD) / self.dt

    def words(self, timing: Timing) -> str:
        scaled = f", times {timing.step_scale:g}" if timing.step_scale not in (None, 1) else ""
        cautious = f"the cautious estimate{scaled}, for now" if timing.measures_step else f"at cfl = {timing.cfl:g}"
        target = f"time.error_target = {timing.error_target:g}" if timing.error_target else "the mesh's, and 1%"
        return {
            Cause.GIVEN: "as given",
            Cause.CAUTIOUS: cautious,
            Cause.TOLERANCE: "by error control",
            Cause.SPECTRUM: f"as the measured spectrum allows{scaled}",
            Cause.SOURCE: "as the source's stiffness allows",
            Cause.DATA: "to follow the data that depend on time",
            Cause.ERROR: f"to keep the error in time below {target}",
            Cause.DRIVE: "to hold the bulk velocity",
            Cause.START: "gently, since the flow starts abruptly",
            Cause.DURATION: "a hundredth of the run, since its waves set no sure limit",
        }[self.cause]


def allowed(limits: Sequence[Limit], way: Way, rates: Rates, worthwhile: float = 0.0) -> Choice:
    """Once the step is below `worthwhile`, no further limit is asked."""
    dt, cause = math.inf, limits[0].cause
    for limit in limits:
        if (own := limit.allows(way, rates, dt)) < dt:
            dt, cause = own, limit.cause
            if dt < worthwhile:
                break
    return Choice(way, dt, cause)


def choices(limits: Sequence[Limit], schemes: Sequence[Scheme], splits: Sequence[Split], rates: Rates) -> list[Choice]:
    return [allowed(limits, Way(scheme, split), rates) for split in reversed(splits) for scheme in schemes]


def cheapest(limits: Sequence[Limit], schemes: Sequence[Scheme], splits: Sequence[Split], rates: Rates) -> Choice:
    """The levels were planned for stability, so merging some can pay only if another limit binds."""
    ways = [Way(scheme, split) for split in reversed(splits) for scheme in schemes]
    best = allowed(limits, ways[0], rates)
    for number, way in enumerate(ways[1:], 1):
        if number == len(schemes) and best.cause in (Cause.CAUTIOUS, Cause.SPECTRUM):
            break
        other = allowed(limits, way, rates, (way.work + _OVERHEAD) / best.cost)
        best = other if other.cost < best.cost else best
    return best


def for_rest(options: Sequence[Choice], rest: float, may_fall_short: bool) -> Choice:
    """The cheapest way through a `rest` of time that is less than a whole step."""
    sliver = min(option.way.work for option in options) if may_fall_short else math.inf
    return min(
        options,
        key=lambda option: option.way.work if option.dt >= rest else option.way.work * rest / option.dt + sliver,
    )
