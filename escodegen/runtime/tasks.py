"""Launches of the fused kernel, each of which takes a table of tasks (`compiler/fusion.py`)."""

from collections.abc import Mapping, Sequence

import numpy as np

from escodegen.compiler import workers
from escodegen.compiler.records import FUSED
from escodegen.runtime import pocl
from escodegen.runtime.device import Launch
from escodegen.runtime.stage import Call
from escodegen.runtime.storage import Storage

_LEAST_SHARE = 512
"""In nodes. Claiming a share costs about as much as the update of fifty."""
_MOST_SHARES = 64
"""Of a task, for each worker."""
_LOOKS = 25
"""For each node of a share. A look takes about 20 ns, so a worker waits several times as long as a share takes."""


def can_take_several(storage: Storage) -> bool:
    """OpenCL does not say that a group sees what another has written in the same launch. PoCL's are plain threads."""
    device = storage.queue.device
    return storage.layout.schedule.whole_steps and (device.max_compute_units == 1 or pocl.is_its_cpu(device))


def launch(storage: Storage, calls: Sequence[Call], numbers: Sequence[Mapping[str, float]] = ()) -> Launch:
    """Of these fused `calls` in turn. Each takes the launch's numbers, times its own `numbers` if it has any."""
    queue, fusion = storage.queue, calls[0].fusion
    assert fusion
    routines, firsts, blocks = np.array([(call.routine, call.work.start, len(call.work)) for call in calls]).T
    count = min(queue.device.max_compute_units, int(blocks.max()))
    nodes = blocks * storage.layout.width * storage.layout.domain.node_count // count
    shares = np.clip(np.minimum(nodes // _LEAST_SHARE, blocks // count), 1, _MOST_SHARES if count > 1 else 1)
    looks = np.minimum(_LOOKS * np.maximum(nodes // shares, _LEAST_SHARE), 2**30)
    factors = [[own.get(name, 0.0) for name in fusion.numbers] for own in numbers] or [[1.0] * len(fusion.numbers)]
    values = {
        **fusion.values,
        "tasks": queue.upload(np.column_stack([routines, firsts, blocks, shares, looks]), np.int32),
        "factors": queue.upload(np.array(factors), storage.model.dtype),
        "progress": queue.zeros(workers.counters(count), np.int32),
        "task_count": len(calls),
        "worker_count": count,
    }
    # A thread of PoCL's takes one group more than its part of those left, so with fewer some threads would get none.
    groups = range(2 * count if count > 1 else 1)
    return storage.launch(fusion.program, FUSED, groups, values, "" if numbers else calls[0].name)
