"""`time.tolerance`: a PI controller of the step's length (Gustafsson, ACM Trans. Math. Softw. 17, 1991)."""

from escodegen.stepping.attempt import Attempt, Way
from escodegen.stepping.limits.limit import Cause, Limit
from escodegen.stepping.step_limit import Rates

_ORDER = 4
"""The error estimate grows as this power of the step."""
_SAFETY = 0.9
_MOST_CFL = 10.0
"""A uniform flow has no error, and its controlled step would grow without end."""


class Tolerance(Limit):
    cause, key, remembered = Cause.TOLERANCE, "controller", ("dt", "last_error")

    def __init__(self, tolerance: float, dt: float) -> None:
        self.tolerance, self.dt, self.last_error = tolerance, dt, 1.0

    def allows(self, way: Way, rates: Rates, most: float) -> float:
        return min(self.dt, _MOST_CFL * way.split.longest(rates.cautious))

    def judge(self, attempt: Attempt) -> float:
        if attempt.is_physical and (error := attempt.outcome.error / self.tolerance) > 1:
            return max(_SAFETY * error ** (-1 / _ORDER), 0.2)
        return 1.0 if attempt.is_usable and attempt.outcome.error <= self.tolerance else 0.5

    def accept(self, attempt: Attempt) -> None:
        # A step that an output cut short says little about the next.
        if not attempt.is_cut:
            error = max(attempt.outcome.error / self.tolerance, 1e-10)
            factor = _SAFETY * error ** (-0.7 / _ORDER) * self.last_error ** (0.4 / _ORDER)
            self.dt, self.last_error = attempt.dt * min(max(factor, 0.5), 2.0), error
