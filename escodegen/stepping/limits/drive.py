"""The force that drives a channel is renewed once a step, so steps must be short beside the changes in its drag."""

import math

from escodegen.stepping.attempt import Attempt, Way
from escodegen.stepping.feedback import Feedback
from escodegen.stepping.limits.limit import Cause, Limit
from escodegen.stepping.step_limit import Rates


class Drive(Limit):
    cause, key, remembered = Cause.DRIVE, "drive_limit", ("longest",)

    def __init__(self, feedback: Feedback) -> None:
        self.feedback = feedback
        self.longest: float | None = None

    def allows(self, way: Way, rates: Rates, most: float) -> float:
        return self.longest if way.is_fitted and self.longest else math.inf

    def accept(self, attempt: Attempt) -> None:
        if attempt.way.is_fitted and self.feedback.is_lagging:
            self.longest = 0.7 * attempt.dt
        elif self.longest:
            self.longest = 1.05 * self.longest if self.longest < 100 * attempt.dt else None
