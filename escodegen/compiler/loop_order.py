"""The order of a kernel's loops and statements. A template's is already valid, and loopy's search takes minutes."""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from graphlib import TopologicalSorter
from itertools import combinations, permutations
from typing import Any

import loopy
from loopy.kernel.data import AxisTag
from loopy.schedule import Barrier, CallKernel, EnterLoop, LeaveLoop, ReturnFromKernel, RunInstruction


def _ordered(before: Mapping[Any, Any], rank: Any) -> Iterator[Any]:
    """Each after all that are `before` it, and otherwise by `rank`."""
    sorter, ready = TopologicalSorter(before), list[Any]()
    sorter.prepare()
    while sorter.is_active():
        for item in sorter.get_ready():
            heapq.heappush(ready, (rank(item), item))
        yield (item := heapq.heappop(ready)[1])
        sorter.done(item)


def in_loop_order(kernel: Any, depths: Mapping[str, int]) -> list[Any]:
    """`depths` are those of the template's loops, whose names begin the names of any loops that were split off them."""
    hardware = {name for name in kernel.inames if kernel.iname_tags_of_type(name, AxisTag)}
    sizes = Counter(name for instruction in kernel.instructions for name in instruction.within_inames)
    priorities = {pair for chain in kernel.loop_priority for pair in combinations(chain, 2)}

    def rank(name: str) -> tuple[float, list[bool]]:
        origin = max((own for own in depths if name.startswith(own)), key=len, default="")
        return depths.get(origin, len(depths)), [part == "inner" for part in name.removeprefix(origin).split("_")]

    @cache
    def nest_of(names: frozenset[str]) -> list[str]:
        outside: dict[str, set[str]] = {name: set() for name in names - hardware - {"lane"}}
        for outer, inner in permutations(outside, 2):
            if (outer, inner) in priorities and sizes[inner] > sizes[outer]:
                raise ValueError(f"{outer} cannot be outside {inner}, which holds statements that it does not")
            if (outer, inner) in priorities or sizes[outer] > sizes[inner]:
                outside[inner].add(outer)
        return [*_ordered(outside, rank), *(names - hardware) & {"lane"}]

    places = {instruction.id: place for place, instruction in enumerate(kernel.instructions)}
    order: list[Any] = [CallKernel(kernel.name)]
    entered: list[str] = []
    for name in _ordered({item.id: item.depends_on for item in kernel.instructions}, places.get):
        instruction = kernel.instructions[places[name]]
        nest = nest_of(instruction.within_inames)
        while entered != nest[: len(entered)]:
            order.append(LeaveLoop(entered.pop()))
        order += [EnterLoop(name) for name in nest[len(entered) :]]
        entered = list(nest)
        if isinstance(instruction, loopy.BarrierInstruction):
            order.append(Barrier("after a parallel loop", "local", instruction.mem_kind, instruction.id))
        elif not isinstance(instruction, loopy.NoOpInstruction):
            order.append(RunInstruction(instruction.id))
    return [*order, *map(LeaveLoop, reversed(entered)), ReturnFromKernel(kernel.name)]
