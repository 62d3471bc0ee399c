"""Steps in which each level of elements takes as many of its own as it needs."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from escodegen.stepping import levels, multirate
from escodegen.stepping.global_steps import GlobalStepper
from escodegen.stepping.integrator import Attempt, Integrator
from escodegen.stepping.runge_kutta import STAGES
from escodegen.stepping.stability import SAFETY

_REVIEW = 50
"""The residuals between two looks at the levels."""
_REARRANGING = 100
"""About what new levels cost, in residuals. They come once the old ones have wasted as much."""
_CALM = 8
"""The good steps after which one more level may take its own again."""


@dataclass
class _History:
    depth: int = levels.MOST_LEVELS
    """The levels above this one take its step. A step that fails lowers it, down to a global step at 0."""
    calm: int = 0
    reviewed: float = 0.0
    waste: float = 0.0


class LocalStepper(GlobalStepper):
    def _arrange(self) -> None:
        self.history = _History(reviewed=self.evaluations)
        self._take_levels(levels.plan(self.solver.domain, self.integrator.limit.rates).levels)

    def _take_levels(self, wanted: np.ndarray) -> None:
        solver, domain = self.solver, self.solver.domain
        if solver.ranks.largest(np.any(wanted != solver.layout.levels[domain.elements])):
            del self.integrator
            solver.rearrange(wanted, self.time)
            self.integrator = Integrator(solver, relaxes=False, estimates_error=False)
            self.limits = self.integrator.limit()
        self.levels, self._slowest_nearby = wanted, levels.largest_nearby(domain, wanted)
        self.counts = solver.ranks.total(np.bincount(wanted, minlength=len(solver.levels)))
        self._rates = self._level_rates()

    def _level_rates(self) -> np.ndarray:
        """For each level, the largest stable 1/Δt of the elements that must bear its step: its own and those beside."""
        rates = np.zeros(len(self.counts))
        np.maximum.at(rates, self._slowest_nearby, self.integrator.limit.rates)
        return self.solver.ranks.largest(rates)

    def _shares(self, depth: int) -> np.ndarray:
        """Each level's step, over the whole step."""
        return 2.0 ** np.minimum(np.arange(len(self.counts)) - depth, 0)

    def _longest(self, depth: int, rates: np.ndarray) -> float:
        return self.timing.cfl / float(np.max(rates * self._shares(depth)))

    @property
    def _depth(self) -> int:
        return min(self.history.depth, len(self.counts) - 1)

    @property
    def wanted_dt(self) -> float:
        return self._longest(self._depth, self._rates)

    @property
    def _cost(self) -> float:
        """As `Plan.cost`."""
        return levels.work(self.solver.domain, self.counts) * np.max(self._rates * 2.0 ** np.arange(len(self.counts)))

    def remarks(self) -> list[str]:
        if len(self.counts) == 1:
            return ["Local time steps gain nothing on this mesh so far: all elements take one step"]
        gain = levels.work(self.solver.domain, self.counts.sum(keepdims=True)) * self._rates.max() / self._cost
        counts = ", ".join(f"{count:,}" for count in self.counts)
        return [f"Local time steps on {len(self.counts)} levels, about {gain:.1f} times as fast; elements: {counts}"]

    @property
    def memory(self) -> dict[str, Any]:
        return {**super().memory, "local": asdict(self.history)}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {**super().arrays, "levels": self.levels[None]}

    def recall(self, count: int, memory: dict[str, Any], array: Callable[[str], np.ndarray]) -> None:
        super().recall(count, memory, array)
        self.history = _History(**memory.get("local", {"reviewed": self.evaluations}))
        if "local" in memory:
            self._take_levels(array("levels")[0].astype(int))

    def _follow_the_flow(self) -> None:
        history, spent = self.history, self.evaluations - self.history.reviewed
        if spent >= _REVIEW:
            plan = levels.plan(self.solver.domain, self.integrator.limit.rates)
            history.reviewed = self.evaluations
            history.waste = max(history.waste + spent * (0.98 - plan.cost / self._cost), 0.0)
            if history.waste > _REARRANGING:
                history.waste = 0.0
                self._take_levels(plan.levels)

    def _attempt_levels(self, dt: float, depth: int) -> tuple[Attempt, np.ndarray]:
        """Also gives the levels' rates in the new state."""
        self._check_progress()
        shares = self._shares(depth)
        self.evaluations += len(STAGES) * float(self.counts @ (1 / shares) / self.counts.sum())
        self.solver.begin_step()
        multirate.advance(self.solver, self.time, (dt * shares).tolist())
        return Attempt(self.integrator.limit(), 0.0, 1.0, 0.0), self._level_rates()

    def step(self, dt: float) -> None:
        depth = len(self.counts) - 1
        if not depth:
            self._global(super().step, dt)
            return
        attempt, rates = self._attempt_levels(dt, depth)
        if not attempt.is_physical:
            raise self._not_physical(self.time + dt, dt, self._longest(depth, self._rates) / self.timing.cfl)
        self._accept(attempt, dt)
        self._rates = rates
        self._follow_the_flow()

    def _global(self, take: Callable[[float], None], argument: float) -> None:
        take(argument)
        self._rates = self._level_rates()
        self._follow_the_flow()

    def step_towards(self, target: float) -> None:
        history, remaining = self.history, target - self.time
        for depth in range(self._depth, 0, -1):
            if remaining <= self._longest(depth - 1, self._rates):
                continue
            wanted = self._longest(depth, self._rates)
            dt = remaining if remaining <= wanted * (1 + 1e-6) else wanted
            attempt, rates = self._attempt_levels(dt, depth)
            # The flow may have outgrown some level's step on the way.
            if self._is_good(attempt) and SAFETY * dt <= self._longest(depth, rates):
                self._accept(attempt, dt)
                self.time, self._rates = target if dt == remaining else self.time, rates
                self._follow_the_flow()
                break
            self.solver.undo_step()
            history.depth, history.calm = depth - 1, 0
        else:
            self._global(super().step_towards, target)
        history.calm += 1
        if history.calm >= _CALM:
            history.depth, history.calm = min(history.depth + 1, levels.MOST_LEVELS), 0
