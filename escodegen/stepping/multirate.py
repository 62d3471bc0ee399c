"""One step of all levels to a common time, the slower first (docs/method.md, "Local time steps")."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from escodegen.runtime.solver import Solver
from escodegen.stepping.runge_kutta import Scheme

DAMPING = 0.2
"""A slower side takes in this further share of the predicted change in the waves that come from the faster.

The correction takes it back, and what is left damps a wave of frequency ω by a multiple of (ωΔt)². Without it the
leading term is (ωΔt)⁴, and amplifies sound that is trapped between the levels. A scheme of third order damps by
more than that of itself, so it takes none, and keeps its order where levels meet.
"""


def damping(scheme: Scheme) -> float:
    return DAMPING if scheme.order > 3 else 0.0


def advance(solver: Solver, scheme: Scheme, shares: Iterable[float], time: float, dt: float) -> None:
    """Each level's step is its share of `dt`, which is that of the one before, or twice it. The last is 1."""
    steps = [float(share) * dt for share in shares]
    step = _Step(solver, scheme, steps)
    step.begin(len(steps), time, 0.0)
    step.finish(len(steps) - 1, time, 0.0)


@dataclass(frozen=True)
class _Step:
    solver: Solver
    scheme: Scheme
    steps: Sequence[float]

    def begin(self, count: int, time: float, in_slower: float) -> None:
        """The first stage of the `count` levels that start a step at `time`, which gives each its neighbours'
        tangents.
        """
        solver, first = self.solver, self.scheme.stages[0]
        if count == 1:
            self._residual(0, 0, time, in_slower, 0.0)
            self._update(0, 0, ())
            return
        weights = self.scheme.error_weights[0], self.scheme.weights[0]
        solver.joint_stage(first, time, self.steps[:count], *weights, in_slower, damping(self.scheme))
        for level in solver.levels[: count - 1]:
            level.share()

    def _residual(self, level: int, number: int, time: float, in_slower: float, in_faster: float) -> None:
        stage, weight, dt = self.scheme.stages[number], self.scheme.weights[number], self.steps[level]
        fractions = {"in_slower": in_slower, "in_faster": in_faster}
        self.solver.levels[level].data(time=time + stage.time * dt)
        self.solver.levels[level].residual(("level_fill",), keep=stage.keep, dt=dt, weight=weight * dt, **fractions)

    def _update(self, level: int, number: int, options: tuple[str, ...], **numbers: float) -> None:
        stage, weight = self.scheme.stages[number], self.scheme.error_weights[number]
        self.solver.levels[level].update(
            options, advance=stage.advance, dt=self.steps[level], keep=stage.keep, error_weight=weight, **numbers
        )

    def finish(self, level: int, time: float, start: float) -> None:
        """The rest of a level's step, and all faster levels up to its end. It began at `start` of the slower's."""
        steps, stages, dt, launches = self.steps, self.scheme.stages, self.steps[level], self.solver.levels[level]
        of_slower, of_faster = dt / steps[min(level + 1, len(steps) - 1)], dt / steps[max(level - 1, 0)]
        middle = {"in_slower": start + of_slower / 2, "in_faster": of_faster / 2}
        for number, stage in enumerate(stages[1:], 1):
            self._residual(level, number, time, start + stage.time * of_slower, stage.time * of_faster)
            if number + 1 < len(stages):
                self._update(level, number, ())
            else:
                self._update(level, number, ("level_end",), share=stage.time, is_second=start > 0, **middle)
        launches.share()
        if level:
            self.finish(level - 1, time, 0.0)
            if of_faster > 1:
                self.begin(level, time + dt / 2, 0.5)
                self.finish(level - 1, time + dt / 2, 0.5)
            launches.correct(dt=dt)
