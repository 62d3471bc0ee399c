"""What to tell a user about local steps: whether they save time on the clock, at the same error."""

from collections.abc import Callable
from dataclasses import dataclass

from escodegen.compiler import Model
from escodegen.stepping import levels
from escodegen.stepping.levels import Planning, Split
from escodegen.stepping.stepper import Timing

_NOTABLE_GAIN = 1.5
_LAUNCH_NODES = 1200
"""The nodes whose stage takes one core as long as a level's launches and the faces of a small level do."""
_JOINS = 1.2
"""What the faces between levels, and the padding of each, add to a stage's time."""


@dataclass(frozen=True)
class Clock:
    """A model of the time that steps take."""

    compute_units: int
    reach: Callable[[Split], float] = lambda split: 1.0
    """How far a stage gets with those levels, in any one unit."""

    def _time(self, planning: Planning, split: Split) -> float:
        domain = planning.domain
        nodes = split.counts * domain.node_count / domain.ranks.size * (_JOINS if split.depth else 1)
        stages = (nodes + _LAUNCH_NODES * (1 + self.compute_units) / 2) @ (1 / split.shares)
        return float(stages / split.longest(planning.rates))

    def gain(self, planning: Planning, split: Split) -> float:
        """Of these levels over global steps."""
        (single,) = levels.splits(planning.domain, 0 * split.levels)
        gain = self._time(planning, single) / self._time(planning, split)
        if planning.slowdown:
            gain *= min(planning.slowdown(single) / planning.slowdown(split), 1)
        return gain * min(self.reach(split) / self.reach(single), 1)


def for_global_steps(timing: Timing, model: Model, planning: Planning, clock: Clock) -> list[str]:
    if levels.obstacle(timing, model):
        return []
    split = levels.splits(planning.domain, planning.best().levels)[-1]
    if 2**split.depth / split.work < _NOTABLE_GAIN:
        return []
    if (found := clock.gain(planning, split)) < _NOTABLE_GAIN:
        line = f"Local time steps would gain little or nothing as the flow starts: about {found:.1f} times as fast"
        return [line] if planning.slowdown else []
    if planning.slowdown:
        return [f'Local time steps would make this run about {found:.1f} times as fast: set time.stepping = "local"']
    return [
        f'With time.stepping = "local" this run could be up to {found:.1f} times as fast, but may be less accurate. '
        "A run with the default step weighs that at its start"
    ]


def for_local_steps(planning: Planning, split: Split, clock: Clock) -> list[str]:
    if not split.depth:
        is_even = not planning.domain.ranks.largest(
            levels.plan(planning.domain, planning.rates, planning.most).levels.max()
        )
        why = "on this mesh" if is_even else "at this flow's accuracy"
        return [f"Local time steps gain nothing {why} so far: all elements take one step"]
    found, counts = clock.gain(planning, split), ", ".join(f"{count:,}" for count in split.counts)
    line = f"Local time steps on {len(split.counts)} levels, about {found:.1f} times as fast; elements: {counts}"
    return [line + (". So small a mesh is faster with global steps" if found < 0.95 else "")]
