"""One step of all levels to a common time, the slower first (docs/method.md, "Local time steps")."""

from collections.abc import Sequence

from escodegen.runtime.solver import Solver
from escodegen.stepping.runge_kutta import STAGES, WEIGHTS

DAMPING = 0.2
"""A slower side takes in this further share of the predicted change in the waves that come from the faster.

The correction takes it back, and what is left damps a wave of frequency ω by a multiple of (ωΔt)². Without it the
leading term is (ωΔt)⁴, and amplifies sound that is trapped between the levels.
"""


def advance(solver: Solver, time: float, steps: Sequence[float]) -> None:
    """To `time` plus the last of `steps`. Each level's step is that of the one before, or twice it."""
    _begin(solver, time, steps, 0.0)
    _finish(solver, steps, len(steps) - 1, time, 0.0)


def _begin(solver: Solver, time: float, steps: Sequence[float], in_slower: float) -> None:
    """The first stage of the levels that start a step at `time`, which gives each its neighbours' tangents."""
    first = STAGES[0]
    if len(steps) == 1:
        _stage(solver, 0, 0, time, steps[0], in_slower, 0.0)
        return
    solver.joint_stage(first, time, steps, WEIGHTS[0], in_slower)
    for joins in solver.joins[: len(steps)]:
        joins.slope(share=first.advance, damping=DAMPING)
    for joins in solver.joins[: len(steps) - 1]:
        joins.share()


def _stage(solver: Solver, level: int, number: int, time: float, dt: float, in_slower: float, in_faster: float) -> None:
    stage = STAGES[number]
    solver.joins[level].fill(in_slower=in_slower, in_faster=in_faster)
    solver.levels[level].residual(time + stage.time * dt, stage.keep, dt, WEIGHTS[number])
    solver.levels[level].update(stage.advance, dt)


def _finish(solver: Solver, steps: Sequence[float], level: int, time: float, start: float) -> None:
    """The rest of a level's step, and all faster levels up to its end. It began at `start` of the slower's."""
    dt, joins = steps[level], solver.joins[level]
    of_slower, of_faster = dt / steps[min(level + 1, len(steps) - 1)], dt / steps[max(level - 1, 0)]
    for number, stage in enumerate(STAGES[1:], 1):
        _stage(solver, level, number, time, dt, start + stage.time * of_slower, stage.time * of_faster)
    joins.end(
        dt=dt, share=STAGES[-1].time, in_slower=start + of_slower / 2, in_faster=of_faster / 2, is_second=start > 0
    )
    joins.share()
    if level:
        _finish(solver, steps, level - 1, time, 0.0)
        if of_faster > 1:
            _begin(solver, time + dt / 2, steps[:level], 0.5)
            _finish(solver, steps, level - 1, time + dt / 2, 0.5)
        joins.correct()
