"""Rewriting a stage's plan: into fewer launches, around its messages, or into its derivative."""

from dataclasses import replace
from typing import Any

import numpy as np

from escodegen.compiler import fusion
from escodegen.compiler.records import FUSED, TANGENT
from escodegen.runtime.stage import Call, Exchange, Plan, Steps
from escodegen.runtime.storage import Storage

_MOST_ARGUMENTS = 128
"""OpenCL promises a kernel 1,024 bytes of them."""
_WORTH_OVERLAPPING = 10_000
"""With fewer nodes, a second launch costs more than the wait that it hides."""


def switch(name: str) -> str:
    """The number that turns an optional call on."""
    return f"runs_{name}"


def _fused(steps: Steps, storage: Storage) -> Steps:
    calls = [step for step in steps if isinstance(step, Call)]
    main = next(call for call in calls if call.addresses is None)
    # Calls on the same side of it touch different faces. In this order, cases with the same kinds share a kernel.
    sides = calls[: calls.index(main)], calls[calls.index(main) :]
    before, after = (
        sorted((call for call in side if call.addresses is not None), key=lambda call: repr(call.request.options))
        for side in sides
    )
    on_points = before + after
    if not on_points or any(storage.is_transformed(call.program, call.name) for call in on_points):
        return steps
    suffixes = {owner: f"_of_{n}" for n, owner in enumerate(dict.fromkeys(call.owner for call in on_points))}

    def part(call: Call) -> fusion.Part:
        option = switch(call.name) if call.is_optional else ""
        return fusion.Part(call.request, call.name, frozenset(call.values), suffixes[call.owner], option)

    program = fusion.fused(main.program, main.name, tuple(map(part, before)), tuple(map(part, after)))
    if len(program.kernels[0].arguments) > _MOST_ARGUMENTS:
        return steps
    edges = np.arange(storage.layout.block_count + 1) * storage.layout.block_size("state")
    starts = np.column_stack([np.searchsorted(np.asarray(call.addresses), edges) for call in on_points])
    values: dict[str, Any] = {**main.values, "part_starts": storage.queue.upload(starts, np.int32)}
    for call in on_points:
        values |= {name + suffixes[call.owner]: value for name, value in call.values.items()}
    switches = tuple(dict.fromkeys(switch(call.name) for call in on_points if call.is_optional))
    whole = replace(
        main, name=main.name + FUSED, values=values | dict.fromkeys(switches, 0), fused=program, switches=switches
    )
    return tuple(whole if step is main else step for step in steps if step not in on_points)


def fused(plan: Plan, storage: Storage) -> Plan:
    """On a CPU, the calls on outer faces join that on their blocks, unless a user has transformed one of them."""
    return plan.rewritten(lambda steps: _fused(steps, storage)) if storage.layout.schedule.target == "cpu" else plan


def overlapped(plan: Plan, block_nodes: int) -> Plan:
    """The first call to read what an exchange brings does its interior blocks while the messages travel."""

    def split(steps: Steps) -> Steps:
        result = list(steps)
        for place, (step, call) in enumerate(zip(steps, steps[1:], strict=False)):
            if isinstance(step, Exchange) and isinstance(call, Call) and step.buffer in call.reads:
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
