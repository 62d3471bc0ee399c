"""What to tell a user about local steps: whether they save time on the clock, at the same error."""

from escodegen.compiler import Model
from escodegen.stepping import levels
from escodegen.stepping.levels import Planning, Split
from escodegen.stepping.stepper import Timing

_NOTABLE_GAIN = 1.5
_LAUNCH_NODES = {True: 1500, False: 4000}
"""The nodes whose stage takes as long as a level's launches do, on one thread and otherwise."""
_JOINS = 1.2
SHORT_SCHEMES = 0.8
"""How far a stage of the default step gets with levels, beside one without."""


def _clock(planning: Planning, split: Split, is_synchronous: bool) -> float:
    """The time for a unit of simulated time, in arbitrary units."""
    domain = planning.domain
    nodes = split.counts * domain.node_count / domain.ranks.size * (_JOINS if split.depth else 1)
    cost = (nodes + _LAUNCH_NODES[is_synchronous]) @ (1 / split.shares) / split.longest(planning.rates)
    return float(cost * planning.slowdown(split) if planning.slowdown else cost)


def gain(timing: Timing, planning: Planning, split: Split, is_synchronous: bool) -> float:
    """Of these levels over global steps."""
    (single,) = levels.splits(planning.domain, 0 * split.levels)
    schemes = SHORT_SCHEMES if timing.is_paced and split.depth else 1
    return schemes * _clock(planning, single, is_synchronous) / _clock(planning, split, is_synchronous)


def for_global_steps(timing: Timing, model: Model, planning: Planning, is_synchronous: bool) -> list[str]:
    if levels.obstacle(timing, model):
        return []
    found = gain(timing, planning, levels.splits(planning.domain, planning.best().levels)[-1], is_synchronous)
    if found < _NOTABLE_GAIN:
        return []
    if planning.slowdown:
        return [f'Local time steps would make this run about {found:.1f} times as fast: set time.stepping = "local"']
    return [
        f'With time.stepping = "local" this run could be up to {found:.1f} times as fast, but may be less accurate. '
        "A run with the default step weighs that at its start"
    ]


def for_local_steps(timing: Timing, planning: Planning, split: Split, is_synchronous: bool) -> list[str]:
    if not split.depth:
        is_even = not planning.domain.ranks.largest(
            levels.plan(planning.domain, planning.rates, planning.most).levels.max()
        )
        why = "on this mesh" if is_even else "at this flow's accuracy"
        return [f"Local time steps gain nothing {why} so far: all elements take one step"]
    found, counts = gain(timing, planning, split, is_synchronous), ", ".join(f"{count:,}" for count in split.counts)
    line = f"Local time steps on {len(split.counts)} levels, about {found:.1f} times as fast; elements: {counts}"
    return [line + ". So small a mesh is faster with global steps" * (found < 0.95)]
