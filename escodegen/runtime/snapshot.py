"""A solver's stage and arrays as plain data, for a program that will take the steps itself."""

from collections.abc import Callable
from typing import Any

import numpy as np

from escodegen.runtime.solver import Solver
from escodegen.runtime.stage import Call

_OF_THE_STAGE = ("keep", "dt", "advance")


def described(solver: Solver, call: Call, prefix: str, add_buffer: Callable[[str, np.ndarray], None]) -> dict[str, Any]:
    """An argument is a buffer's name, a number, or None if it changes with the stage.

    The name of a buffer that other kernels do not share begins with `prefix`.
    """
    launch, arguments = solver.storage.bind(call), dict[str, Any]()
    kernel, buffers = launch.description, iter(launch.buffers)
    for item in kernel.arguments:
        if item.buffer:
            buffer = next(buffers)
            is_shared = solver.storage.values.get(item.buffer) is buffer
            arguments[item.name] = name = item.buffer if is_shared else prefix + item.buffer
            add_buffer(name, solver.queue.read(buffer, (buffer.size // np.dtype(item.dtype).itemsize,), item.dtype))
        else:
            number = (int if item.dtype == "int32" else float)(launch.values[item.name])
            arguments[item.name] = None if item.name in _OF_THE_STAGE else number
    sizes = {"global_size": launch.global_size, "local_size": kernel.local_size}
    return {"kernel": kernel.name, **sizes, "arguments": arguments}


def as_stored(solver: Solver, values: np.ndarray, padding: int | None = None) -> np.ndarray:
    """(field, element, …), laid out as the state is. An unused lane has `padding`, or else repeats an element."""
    layout = solver.layout
    result = solver.storage.packed(values, slice(0, layout.block_count), values.dtype)
    if padding is not None:
        layout.blocked(result, len(values))[:, ~layout.is_real] = padding
    return result
