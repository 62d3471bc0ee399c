"""Rewriting a stage's plan: into fewer launches, around its messages, or into its derivative."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from escodegen.compiler import fusion
from escodegen.compiler.records import TANGENT
from escodegen.runtime.device import is_gpu
from escodegen.runtime.stage import Call, Exchange, Fusion, Plan, Steps
from escodegen.runtime.storage import OF_A_LAUNCH, Storage

_FUSED_PARTS = ("residual", "update", "start", "correct")
"""In each of them, any messages and any calls that are apart come before all the other calls."""
_MOST_ARGUMENTS = 128
"""OpenCL promises a kernel 1,024 bytes of them."""
_WORTH_OVERLAPPING = 10_000
"""With fewer nodes, a second launch costs more than the wait that it hides."""


def switch(name: str) -> str:
    """The number that turns an optional call on."""
    return f"runs_{name}"


def _is_apart(step: Call | Exchange) -> bool:
    return isinstance(step, Exchange) or step.is_apart


def _routines(steps: Steps) -> list[list[Call]]:
    """A routine for each call on blocks, and those on points with the first. It is one if there are only those."""
    calls = [step for step in steps if not _is_apart(step) and isinstance(step, Call)]
    on_blocks = [call for call in calls if call.addresses is None]
    place = calls.index(on_blocks[0]) if on_blocks else len(calls)
    # Calls on the same side of it touch different faces. In this order, cases with the same kinds share a kernel.
    before, after = (
        sorted((call for call in side if call.addresses is not None), key=lambda call: repr(call.request.options))
        for side in (calls[:place], calls[place:])
    )
    apart = [[step] for step in steps if isinstance(step, Call) and step.is_apart]
    return [*apart, [*before, *on_blocks[:1], *after], *([call] for call in on_blocks[1:])] if calls else []


def _fusion(routines: list[list[Call]], storage: Storage) -> Fusion:
    def sharers(call: Call) -> tuple[str, ...]:
        return call.owner, *call.values

    calls = [call for routine in routines for call in routine]
    on_points = {sharers(call): call for call in calls if call.addresses is not None}
    places = {key: place for place, key in enumerate(dict.fromkeys([*on_points, *map(sharers, calls)]))}

    def part(call: Call) -> fusion.Part:
        place, option = places[sharers(call)], switch(call.name) if call.is_optional else ""
        column = None if call.addresses is None else place
        return fusion.Part(call.request, call.name, frozenset(call.values), f"_of_{place}", column, option)

    switches = dict.fromkeys((switch(call.name) for call in calls if call.is_optional), 0.0)
    values: dict[str, Any] = {
        name + part(call).suffix: value for call in calls for name, value in call.values.items()
    } | switches
    edges = np.arange(storage.layout.block_count + 1) * storage.layout.block_size("state")
    starts = np.array([np.searchsorted(np.asarray(call.addresses), edges) for call in on_points.values()])
    values["part_starts"] = storage.queue.upload(starts.T, np.int32)
    numbers = (*OF_A_LAUNCH, *switches)
    return Fusion(fusion.fused(tuple(tuple(map(part, routine)) for routine in routines), numbers), values, numbers)


def fused(plans: Sequence[Plan], storage: Storage) -> Sequence[Plan]:
    """On a CPU, one kernel takes the calls of all levels, unless a user has transformed one that is on points."""
    if storage.layout.schedule.target != "cpu" or is_gpu(storage.queue.device):
        return plans
    routines = [routine for name in _FUSED_PARTS for routine in _routines(getattr(plans[0], name))]
    on_points = (call for routine in routines for call in routine if call.addresses is not None)
    if any(storage.is_transformed(call.program, call.name) for call in on_points):
        return plans
    whole = _fusion(routines, storage)
    if len(whole.program.kernels[0].arguments) > _MOST_ARGUMENTS:
        return plans

    def of_level(plan: Plan) -> Plan:
        numbers = itertools.count()

        def rewrite(steps: Steps) -> Steps:
            result = list(filter(_is_apart, steps))
            for routine in _routines(steps):
                if routine[0].is_apart:
                    result[result.index(routine[0])] = replace(routine[0], fusion=whole, routine=next(numbers))
                    continue
                main = next((call for call in routine if call.addresses is None), routine[0])
                switches = tuple(dict.fromkeys(switch(call.name) for call in routine if call.is_optional))
                result.append(replace(main, work=plan.blocks, fusion=whole, routine=next(numbers), switches=switches))
            return tuple(result)

        return plan.rewritten(rewrite, _FUSED_PARTS)

    return list(map(of_level, plans))


def overlapped(plan: Plan, block_nodes: int) -> Plan:
    """The first call to read what an exchange brings does its interior blocks while the messages travel."""

    def split(steps: Steps) -> Steps:
        result = list(steps)
        for place, (step, call) in enumerate(zip(steps, steps[1:], strict=False)):
            if (
                isinstance(step, Exchange)
                and isinstance(call, Call)
                and not call.is_apart
                and step.buffer in call.reads
            ):
                result[place] = replace(step, meanwhile=replace(call, work=plan.interior))
                result[place + 1] = replace(call, work=range(plan.interior.stop, call.work.stop))
        return tuple(result)

    return plan.rewritten(split) if len(plan.interior) * block_nodes >= _WORTH_OVERLAPPING else plan


def differentiated(plan: Plan) -> Plan:
    """Each call does what it did, and also carries a change of the state on to the increment."""

    def tangent(step: Call | Exchange) -> Call | Exchange:
        if isinstance(step, Exchange):
            return replace(step, buffer=step.buffer + TANGENT)
        return replace(step, request=step.request.for_tangent(), name=step.name + TANGENT)

    return plan.rewritten(lambda steps: tuple(map(tangent, steps)))


def alone(plan: Plan) -> Plan:
    """Other ranks take no part, and their ghosts stay as they are."""
    return plan.rewritten(lambda steps: tuple(step for step in steps if isinstance(step, Call)))
