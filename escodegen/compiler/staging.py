"""Loop distribution for a CPU: one long chain of dependent operations becomes several short loops.

A flux waits for one division or root after another, and its loop body is longer than the processor
looks ahead, so the arithmetic units idle. Short loops over a tile of points overlap many passes.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby

import pymbolic.primitives as pymbolic

from escodegen.compiler.dataflow import all_reads, needed, reads, replaced, variable
from escodegen.compiler.logarithms import Divide, Seldom, SeldomOther
from escodegen.compiler.lowering import Reciprocal, SquareRoot
from escodegen.compiler.skeleton import Loop, Place, Skeleton, Statement
from escodegen.compiler.tiers import Pass, in_tiers
from escodegen.physics.algebra import Scalar

# Latencies in cycles, roughly those of AVX-512. Only their proportions matter.
_SLOW = {Reciprocal: 24, Divide: 24, SquareRoot: 32, Seldom: 8}
_OPERATION = 4


def _latency(expression: Scalar, ready: dict[str, int]) -> int:
    if not expression.args:
        return ready.get(getattr(expression, "name", ""), 0)
    if isinstance(expression, SeldomOther):
        return max(_latency(part, ready) for part in expression.atoms(Place)) + _SLOW[Seldom]
    return max(_latency(part, ready) for part in expression.args) + _SLOW.get(expression.func, _OPERATION)


def _stages(body: list[Statement], latency: int) -> list[int]:
    """Slow operations go as early as they can, and the rest as late, so that few values cross a cut."""
    ready: dict[str, int] = {}
    ends = []
    for statement in body:
        ends.append(_latency(statement.value, ready) if statement.kind == "real" else 0)
        ready[variable(statement)] = ends[-1]
    count = max(1, round(max(ends) / latency))

    wanted_by: dict[str, int] = {}
    stages = []
    for statement, end in zip(reversed(body), reversed(ends), strict=True):
        stage = wanted_by.get(variable(statement), count - 1)
        if statement.kind == "real" and statement.value.has(*_SLOW):
            stage = min(stage, end * count // (max(ends) + 1))
        # A gather is slow too, and has a loop to itself.
        if statement.kind == "real" and len(statement.conditions) > len(body[0].conditions):
            stage = -1
        stages.append(stage)
        for name in reads(statement):
            wanted_by[name] = min(stage, wanted_by.get(name, stage))
    return stages[::-1]


def _cut(body: list[Statement], latency: int) -> list[Pass]:
    staged = [pair for pair in zip(body, _stages(body, latency), strict=True) if pair[0].kind != "index"]
    return [Pass([item for item, stage in staged if stage == number]) for number in sorted({n for _, n in staged})]


def _divisor(size: int, most: int) -> int:
    return max(divisor for divisor in range(1, most + 1) if size % divisor == 0)


def _distributed(skeleton: Skeleton, body: list[Statement]) -> Iterator[Statement]:
    *outer, loop = body[0].loops
    tile, cut = (
        _divisor(loop.size, max(skeleton.schedule.tile, loop.unroll)),
        partial(_cut, latency=skeleton.schedule.latency),
    )
    tiles = Loop(f"{loop.name}_tile", loop.size // tile)
    steps = in_tiers(skeleton, body, cut) or cut(body)
    passes = [step.statements for step in steps if isinstance(step, Pass)]
    made = {variable(item) for item in body if item.kind == "real"}
    crossing = made & set().union(*(all_reads(items) - set(map(variable, items)) for items in passes))
    skeleton.private_shapes.update(dict.fromkeys(crossing, (tile,)))
    skeleton.indices[loop.name] = False

    for step in steps:
        if isinstance(step, Statement):
            yield replace(step, loops=(*outer, tiles))
            continue
        unroll = min(loop.unroll, _divisor(tile, step.most_unrolled or tile))
        inner = Loop(skeleton.unique(f"{loop.name}_step"), tile, unroll=unroll)
        place, loops = pymbolic.Variable(inner.name), (*outer, tiles, inner)
        kept = {Place(pymbolic.Variable(name)): Place(pymbolic.Variable(name)[place]) for name in crossing}
        point = pymbolic.Variable(tiles.name) * tile + place
        opening = Statement("index", loops, pymbolic.Variable(loop.name), point, body[0].conditions)
        # Integers are cheaper to compute again than to keep.
        indices = needed([opening, *(item for item in body if item.kind == "index")], all_reads(step.statements))
        for item in (*indices, *step.statements):
            yield replace(replaced(item, kept), loops=loops, conditions=(*item.conditions, *step.conditions))


def staged(skeleton: Skeleton, statements: list[Statement]) -> list[Statement]:
    """Distribute each innermost loop that its template marked."""
    result: list[Statement] = []
    for loops, group in groupby(statements, key=lambda statement: statement.loops):
        body = list(group)
        result += _distributed(skeleton, body) if loops and loops[-1].is_staged else body
    return result
