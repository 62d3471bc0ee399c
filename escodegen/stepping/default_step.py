"""The limits of the default step, and the schemes that it chooses from."""

from escodegen.runtime.solver import Solver
from escodegen.stepping.attempt import Attempt, Way
from escodegen.stepping.feedback import Feedback
from escodegen.stepping.levels import Split
from escodegen.stepping.limits.cautious import Cautious, Duration, GentleStart, Stiffness
from escodegen.stepping.limits.data import Data
from escodegen.stepping.limits.drive import Drive
from escodegen.stepping.limits.limit import Limit
from escodegen.stepping.limits.measured import CLASSIC_REACH, Measured, family
from escodegen.stepping.limits.time_error import TimeError
from escodegen.stepping.runge_kutta import CLASSIC, Scheme, fitted
from escodegen.stepping.sizes import Gauge
from escodegen.stepping.step_limit import Rates
from escodegen.stepping.stepper import Timing

_USUAL_REACHES = 0.35, 0.3
"""How far a fitted scheme's stage gets, in steps of the estimated rates, without levels and with them."""


class DefaultStep:
    """Made anew for a new flow."""

    def __init__(self, solver: Solver, timing: Timing, start: float, feedback: Feedback) -> None:
        problem, model, scale = solver.problem, solver.problem.model, timing.step_scale or 1.0
        self.gauge = Gauge(solver)
        self.measured, self.error = Measured(self.gauge, scale), TimeError(self.gauge, timing.error_target)
        self.start = GentleStart() if model.captures_shocks else None
        # Stability comes first: the others are asked only about a step that is stable, and judge only a sound one.
        possible = [
            Duration(min(scale, 1)) if problem.least_rate else None,
            Cautious(min(scale, 1), model.system is None),
            self.measured,
            Stiffness(min(scale, 1)) if model.forcing else None,
            self.start,
            Drive(feedback) if feedback.drive else None,
            Data(solver, start) if problem.has_timed_data else None,
            self.error,
        ]
        self.limits: list[Limit] = [limit for limit in possible if limit]

    @property
    def has_begun(self) -> bool:
        return bool(self.error.mean)

    def begin(self, trial: Attempt) -> None:
        self.error.begin(trial)
        self.error.owed += len(trial.way.scheme.stages)
        if self.start:
            self.start.begin(trial)

    def schemes(self, whole: Split, rates: Rates) -> list[Scheme]:
        return [scheme, CLASSIC] if (scheme := self.measured.usable_scheme(whole, rates)) else [CLASSIC]

    def scheme_for(self, dt: float, whole: Split, rates: Rates, last: Scheme | None) -> Scheme:
        """For a step that a program gives. Near the cautious step it stays the `last`, so that equal steps agree."""
        reach = min(self.measured.classic_reach(whole, rates), CLASSIC_REACH)
        margin = 1 + 1e-9 if last and last is not CLASSIC else reach if last else (1 + reach) / 2
        return CLASSIC if dt <= max(margin, 1 + 1e-9) * whole.longest(rates.cautious) else self.schemes(whole, rates)[0]

    def slowdown(self, rates: Rates, split: Split) -> float:
        """By how much the error in time would shorten the stable step, if the levels were these."""
        scheme = fitted()[family(split.depth > 0)[0]]
        reach = self.measured.scale * _USUAL_REACHES[split.depth > 0]
        stable = reach * len(scheme.stages) * split.longest(rates.estimated)
        return max(stable / self.error.allows(Way(scheme, split), rates, stable), 1.0)

    def settle(self) -> int:
        """The residuals that the limits have taken since the last call."""
        owed = sum(limit.owed for limit in self.limits)
        for limit in self.limits:
            limit.owed = 0
        return owed
