"""Steps in which each level of elements takes as many of its own as it needs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from escodegen.runtime.solver import Solver
from escodegen.stepping import levels, multirate
from escodegen.stepping.attempt import Outcome, Way
from escodegen.stepping.global_steps import GlobalSteps
from escodegen.stepping.levels import Planning, Split
from escodegen.stepping.stepper import Timing

_REVIEWS = 50, 400
"""The residuals between two looks at the levels: at the least, and in a long run whose levels waste nothing."""
_REARRANGING = 100
"""About what new levels cost, in residuals. They come once the old ones have wasted as much."""
_CALM = 8
"""The good steps after which one more level may take its own again."""
_REMEMBERED = ("depth", "calm", "reviewed", "waste")


class LocalSteps(GlobalSteps):
    def __init__(self, solver: Solver, timing: Timing) -> None:
        super().__init__(solver, timing)
        self._forget(0.0)

    def _forget(self, evaluations: float) -> None:
        self.depth = levels.MOST_LEVELS
        """The levels above this one take its step. A step that fails lowers it, down to a global step at 0."""
        self.calm, self.reviewed, self.waste = 0, evaluations, 0.0

    @property
    def permitted(self) -> list[Split]:
        return self.splits[: self.depth + 1]

    def take_levels(self, wanted: np.ndarray, time: float) -> bool:
        solver, domain = self.solver, self.solver.domain
        if is_new := bool(solver.ranks.largest(np.any(wanted != solver.element_levels))):
            solver.rearrange(wanted, time)
            self.splits = levels.splits(domain, wanted)
        return is_new

    def arrange(self, planning: Planning) -> bool:
        self._forget(planning.evaluations)
        return self.take_levels(planning.best().levels, planning.time)

    def advance(self, way: Way, time: float, dt: float) -> Outcome:
        if not way.split.depth:
            return super().advance(way, time, dt)
        self.solver.registers.save()
        step = partial(multirate.advance, self.solver, way.scheme, way.split.shares)
        self.solver.repeat((way.scheme, way.split.depth), step, time, dt)
        return Outcome()

    def merges_levels(self, way: Way) -> bool:
        if merges := way.split.depth > 0 and not way.is_fitted:
            self.depth, self.calm = way.split.depth - 1, 0
        return merges

    def follow(self, planning: Callable[[], Planning], evaluations: float, is_chosen: bool) -> bool:
        self.calm += is_chosen
        if self.calm >= _CALM:
            self.depth, self.calm = min(self.depth + 1, levels.MOST_LEVELS), 0
        interval = _REVIEWS[0] if self.waste else min(max(evaluations / 4, _REVIEWS[0]), _REVIEWS[1])
        if (spent := evaluations - self.reviewed) < interval:
            return False
        now = planning()
        plan = now.best()
        self.reviewed, self.waste = (
            evaluations,
            max(self.waste + spent * (0.98 - plan.cost / now.cost(self.splits[-1])), 0.0),
        )
        if self.waste <= _REARRANGING:
            return False
        self.waste = 0.0
        return self.take_levels(plan.levels, now.time)

    @property
    def memory(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _REMEMBERED}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"levels": self.splits[0].levels[None]}

    def recall(self, memory: dict[str, Any], wanted: np.ndarray, time: float) -> bool:
        vars(self).update({name: memory[name] for name in _REMEMBERED})
        return self.take_levels(wanted, time)
