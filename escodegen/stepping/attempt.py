"""A way to take a step, and what came of trying it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from escodegen.stepping.levels import Split
from escodegen.stepping.runge_kutta import CLASSIC, Scheme
from escodegen.stepping.sizes import Sizes
from escodegen.stepping.step_limit import Rates


@dataclass(frozen=True, eq=False)
class Way:
    scheme: Scheme
    split: Split

    @property
    def is_fitted(self) -> bool:
        return self.scheme is not CLASSIC

    @property
    def work(self) -> float:
        """In residuals of the whole mesh."""
        return len(self.scheme.stages) * self.split.work


@dataclass(frozen=True)
class Outcome:
    read_error: Callable[[], float] = float
    relaxation: float = 1.0
    """γ: the state is that at t + γ·dt. NaN if there is no such step."""
    entropy_change: float = 0.0

    @cached_property
    def error(self) -> float:
        """With `time.tolerance`: the largest estimated error, relative to the state at its node."""
        return self.read_error()


@dataclass(frozen=True)
class Attempt:
    way: Way
    dt: float
    is_cut: bool
    """Whether a target or a program set its length."""
    before: Rates
    after: Rates
    outcome: Outcome
    is_sound: bool
    """Whether it `is_usable`, and halved no positive quantity that a limiter does not guard."""
    sizes: Sizes | None
    """Only the default step takes them, of an attempt that `is_usable`."""

    @property
    def is_physical(self) -> bool:
        return math.isfinite(self.after.extremes["inverse_step"])

    @property
    def is_usable(self) -> bool:
        return self.is_physical and not math.isnan(self.outcome.relaxation)
