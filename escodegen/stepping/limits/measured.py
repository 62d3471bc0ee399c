"""The limit of stability, from the measured spectrum.

The formula of `stability` gives each element a rate, which follows the state. A measurement says how much longer than
that a step may be, and with which fitted scheme. It is no proof, so each step is watched for a mode that grows.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from escodegen.runtime.disturbances import PRODUCTS
from escodegen.stepping import spectrum
from escodegen.stepping.attempt import Attempt, Way
from escodegen.stepping.levels import Split
from escodegen.stepping.limits.cautious import OUTGROWN
from escodegen.stepping.limits.limit import Cause, Limit
from escodegen.stepping.runge_kutta import CLASSIC, Scheme, fitted
from escodegen.stepping.sizes import Gauge, Sizes
from escodegen.stepping.step_limit import Rates

MARGIN = 0.93
"""The share of the measured limit that a step takes."""
CLASSIC_REACH = 1.12
"""Carpenter and Kennedy's scheme is trusted to this multiple of the cautious step, unless a measurement says less."""
_BETWEEN_LEVELS = 5.0
"""The largest |λ|·dt with local steps. The faces between levels became unstable from 5.6 on, with any scheme."""
_INTERVALS = 1000, 2000, 32000
"""The residuals between measurements: at the least; at first; and at most, while they agree."""
_MEASURING = 200
"""About what a measurement costs, in residuals. One comes early if the step has shrunk so much as to waste that."""
_TRUSTED = 1.2
"""An element's rate may change by this factor before the measurement says less about it."""
_ROUGH = 0.5
"""dt²·d²q/dt² over dt·dq/dt: the radians by which a motion turns in a step. An unstable mode gives 10 or more."""
_VIOLENT = 0.1
"""dt²·d²q/dt² over the state: so large a motion is too fast whether it grows or not."""
_GROWTH = 4.0
_NOISE_OF_LEVELS = 8.0
"""A wave that crosses levels grows and looks this much rougher, and is still stable."""
_PATIENCE = 4, 512
"""The good steps before a longer one is tried, at first and at most. Each failure doubles them."""


def family(has_levels: bool) -> list[str]:
    """The keys of the fitted schemes that suit. Long schemes leave the faces between levels unstable."""
    return [key for key, scheme in fitted().items() if (len(scheme.stages) < len(CLASSIC.stages)) == has_levels]


def _furthest(keys: list[str], values: np.ndarray, has_levels: bool) -> tuple[str, float]:
    """Of those schemes, the one that takes the longest step, and its multiple of the Ritz `values`."""
    most = _BETWEEN_LEVELS / max(np.abs(values).max(), 1e-9) if has_levels else np.inf
    multiples = {key: MARGIN * spectrum.stable_multiple(fitted()[key], values, most) for key in keys}
    return max(multiples.items(), key=lambda item: item[1])


class Measured(Limit):
    cause, key = Cause.SPECTRUM, "pace"
    remembered = (
        *("scheme", "gain", "caution", "classic_gain", "measured_at", "interval", "owed"),
        *("share", "ceiling", "calm", "patience", "least_roughness"),
    )

    def __init__(self, gauge: Gauge, scale: float) -> None:
        self.gauge, self.solver, self.scale = gauge, gauge.solver, scale
        self.scheme = ""
        """The fitted scheme's key, once there is a measurement."""
        self.gain, self.classic_gain = 1.0, CLASSIC_REACH
        """That scheme's step, and the longest stable one of Carpenter and Kennedy's, over the cautious one."""
        self.caution = 1.0
        """Below 1 if even the cautious step is too long."""
        self.measured_at, self.interval = 0.0, 0.0
        self.share = self.ceiling = 1.0
        """Of the measured step. The share falls when a step fails, and returns to the ceiling."""
        self.calm, self.patience = 0, _PATIENCE[0]
        self.least_roughness: float | None = None
        self.bounds = np.ones((2, len(gauge.unit)))
        """For each element: the rate that was found stable, and the estimated rate that it was found for."""
        self._known: tuple[Any, Any, Any, float] = None, None, None, 0.0
        """The last question to `_longest`, which a step asks three times, and its answer."""

    def expire(self) -> None:
        self.interval = 0.0

    def expect(self, bend: np.ndarray) -> None:
        """Let the first step be watched too, against the size of d²q/dt² that each element has before it."""
        self.least_roughness = self.gauge.peaks(bend / self.bounds[0] ** 2)[0] or None

    def classic_reach(self, split: Split, rates: Rates) -> float:
        """The multiple of the cautious step to which Carpenter and Kennedy's scheme is stable."""
        if not self.solver.problem.model.forcing:
            return self.classic_gain
        return self.classic_gain * split.longest(rates.with_source) / split.longest(rates.cautious)

    def usable_scheme(self, split: Split, rates: Rates) -> Scheme | None:
        """None if a program could then be offered a step, a share of which the classic scheme could not take."""
        return fitted()[self.scheme] if self.classic_reach(split, rates) >= 1 else None

    def renew(self, split: Split, rates: Rates, evaluations: float) -> None:
        """Measure, if that is due. `split` gives every level its own step."""
        spent = evaluations - self.measured_at
        if self.scheme and spent < self.interval:
            expected = self.gain * self.share * self.scale * split.longest(rates.with_source)
            if spent < _INTERVALS[0] or self._longest(split, rates) >= min(0.92, 1 - _MEASURING / spent) * expected:
                return
        whole = split.longest(rates.estimated)
        steps, slack = split.borne * whole, whole / split.longest(rates.with_source)
        values = self._ritz_values(steps, rates)
        keys = [self.solver.schedule.scheme] if self.solver.schedule.scheme in fitted() else family(split.depth > 0)
        key, multiple, self.classic_gain, self.caution = keys[0], 0.1 / slack, CLASSIC_REACH, 1.0
        if values is not None:
            key, multiple = _furthest(keys, values, split.depth > 0)
            # A limiter's switches have steep slopes, which act on no disturbance of any size.
            if not self.solver.problem.model.is_limited:
                self.classic_gain = slack * spectrum.stable_multiple(CLASSIC, values)
                self.caution = min(MARGIN * self.classic_gain, 1.0)
        agrees = self.scheme and abs(multiple * slack / self.gain - 1) < 0.05
        self.interval = min(max(2 * self.interval if agrees else 0.0, _INTERVALS[1]), _INTERVALS[2])
        self.scheme, self.gain, self.measured_at = key, multiple * slack, evaluations
        self.owed += 2 * PRODUCTS
        self.bounds = np.array([1 / (multiple * steps), np.minimum(_TRUSTED * rates.estimated, 1 / steps)])

    def _ritz_values(self, steps: np.ndarray, rates: Rates) -> np.ndarray | None:
        (size,) = self.gauge.peaks(self.gauge().state)
        return spectrum.ritz_values(self.solver, rates.time, steps, size or 1.0)

    def reach(self, split: Split, rates: Rates) -> float:
        """How far a stage would get with these levels, in steps of the estimated rates. It changes nothing."""
        values = self._ritz_values(split.borne * split.longest(rates.estimated), rates)
        if values is None:
            return 1 / len(CLASSIC.stages)
        key, multiple = _furthest(family(split.depth > 0), values, split.depth > 0)
        return multiple / len(fitted()[key].stages)

    def _longest(self, split: Split, rates: Rates) -> float:
        """For the fitted scheme. The further an element's state is from the measured, the less it gains."""
        known_rates, known_bounds, known_split, longest = self._known
        if not (rates is known_rates and self.bounds is known_bounds and split is known_split):
            change = rates.estimated / self.bounds[1]
            measured = self.bounds[0] * np.maximum(np.maximum(change, change**2 / 1.1), 1 / _TRUSTED)
            longest = split.longest(np.minimum(measured, rates.with_source / min(self.caution, self.gain)))
            self._known = rates, self.bounds, split, longest
        return self.share * self.scale * longest

    def allows(self, way: Way, rates: Rates, most: float) -> float:
        if way.is_fitted:
            return self._longest(way.split, rates)
        return (
            self.caution * min(self.scale, 1) * way.split.longest(rates.with_source) if self.caution < 1 else math.inf
        )

    def _roughness(self, way: Way, sizes: Sizes) -> tuple[float, float, bool]:
        """The largest dt²·d²q/dt²; that over the most that a slow motion has; and whether it has spoilt the state."""
        bend = sizes.increment / way.scheme.sensitivity
        roughness, change, state = self.gauge.peaks(bend, sizes.change * way.split.element_shares, sizes.state)
        if not roughness > max(self.gauge.rounding * state / way.scheme.sensitivity, _ROUGH * change):
            return roughness, 0.0, False
        return roughness, roughness / (_ROUGH * change) if change else math.inf, roughness > _VIOLENT * state

    def has_spoilt(self, attempt: Attempt) -> bool:
        """Whether the attempt was so unstable that no later step can mend it."""
        if not attempt.way.is_fitted:
            return not attempt.is_physical
        return not (attempt.is_sound and attempt.sizes) or self._roughness(attempt.way, attempt.sizes)[2]

    def judge(self, attempt: Attempt) -> float:
        way, sizes = attempt.way, attempt.sizes
        if not way.is_fitted:
            return 1.0
        is_whole = attempt.dt >= MARGIN * self._longest(way.split, attempt.before)
        if not (attempt.is_sound and sizes) or attempt.dt > OUTGROWN * self._longest(way.split, attempt.after):
            return self._shorten(0.7)
        roughness, excess, is_violent = self._roughness(way, sizes)
        if is_violent:
            return self._shorten(float(np.clip(0.9 / excess, 0.3, 0.8)))
        is_suspect = excess > (_NOISE_OF_LEVELS if way.split.depth else 1)
        if is_suspect and self.least_roughness is not None and roughness > _GROWTH * self.least_roughness:
            self.ceiling *= 0.96
            return self._shorten(0.8)
        if is_whole:
            self.least_roughness = min(roughness, self.least_roughness or roughness)
        return 1.0

    def _shorten(self, factor: float) -> float:
        if self.calm:
            self.patience = min(2 * self.patience, _PATIENCE[1])
        self.share, self.calm, self.least_roughness = self.share * factor, 0, None
        return factor

    def accept(self, attempt: Attempt) -> None:
        if attempt.after.floor != attempt.before.floor:
            self.expire()
        self.calm += 1
        if self.calm % self.patience == 0 and self.share < self.ceiling:
            # With this share, a stage gets as far as a cautious one.
            even = self.caution * len(fitted()[self.scheme].stages) / len(CLASSIC.stages) / self.gain
            self.share, self.least_roughness = min(1.25 * max(self.share, even), self.ceiling), None

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"step_bounds": self.bounds}

    def recall(self, memory: dict[str, Any], array: Callable[[str], np.ndarray]) -> None:
        super().recall(memory, array)
        self.bounds = array("step_bounds")
        if "classic_gain" not in memory:
            # An earlier release's rates left the source out.
            self.expire()
