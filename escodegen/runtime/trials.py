"""Trying a transformed kernel against the plain one. Both run on the same made-up arrays, so no mesh is needed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from escodegen.compiler import Kernel, Program, Request
from escodegen.compiler.records import Transform
from escodegen.errors import InputError, RunError
from escodegen.runtime.device import Launch, Queue

_TRIALS, _MOST_DRAWS = 4, 60
_TOLERANCES = {"double": 1e-10, "single": 1e-3}
"""Of each array's largest number. Reordered sums round differently."""


def _draw(request: Request, kernel: Kernel, index: int, number: int) -> dict[str, Any]:
    """Every table of integers holds `index`. With 0 and then 1, each branch on a table is taken both ways."""
    model, generator, values = request.model, np.random.default_rng([index, number]), dict[str, Any]()
    nodes, fields = model.operator.size**model.dimension, model.field_count
    # Half the draws suit a gas. A user's system may need the others before its formulas are defined.
    is_energy = np.arange(fields) == model.dimension + 1
    sizes = 10 ** generator.uniform(-1, 1, fields) if number % 2 else np.where(is_energy, 8, 1)
    room = 4 * max(model.source_count, 16) * nodes * request.schedule.width
    for item in kernel.arguments:
        if item.access == "value":
            values[item.name] = generator.uniform(0.1, 0.9) + item.name.startswith("gamma")
        elif item.dtype == "int32":
            values[item.buffer] = np.full(max(room, 4 * item.strides[0]), index, np.int32)
        elif item.buffer == "picks":
            # Any other bits would join the halves of two numbers, which can make a NaN.
            words = model.dtype.itemsize // 4
            lanes = generator.integers(request.schedule.width, size=(room, 1))
            values[item.buffer] = (lanes * words + np.arange(words)).astype(np.int32).ravel()
        elif item.buffer not in values:
            numbers = generator.uniform(0.6, 1.4, max(room, 4 * item.strides[0]))
            if item.buffer in ("state", "previous"):
                numbers *= sizes[np.arange(len(numbers)) // request.schedule.strides(nodes, fields)[2] % fields]
            elif item.buffer == "increment":
                numbers *= 0.1 if number % 4 < 2 else 10
            values[item.buffer] = numbers.astype(model.dtype)
    return values


def _results(queue: Queue, program: Program, kernel: Kernel, values: dict[str, Any]) -> dict[str, np.ndarray]:
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    buffers = {name: queue.upload(array, array.dtype) for name, array in arrays.items()}
    Launch(queue, program, kernel.name, values | buffers, range(1, 2))()
    return {name: queue.read(buffers[name], array.shape, array.dtype) for name, array in arrays.items()}


def _check(device: Any, request: Request, plain: Program, changed: Program) -> None:
    (kernel,), queue, tolerance = changed.kernels, Queue(device), _TOLERANCES[request.model.precision]
    for index in (0, 1):
        sound = 0
        for number in range(_MOST_DRAWS):
            values = _draw(request, kernel, index, number)
            expected, found = (_results(queue, program, kernel, values) for program in (plain, changed))
            for name, array in expected.items():
                size = np.abs(array[np.isfinite(array)]).max()
                if not np.allclose(found[name], array, rtol=0, atol=tolerance * size, equal_nan=True):
                    raise RunError(f"what it leaves in `{name}` differs from what the plain kernel does")
            sound += all(np.isfinite(array).all() for array in expected.values())
            if sound == _TRIALS:
                break
        if not sound:
            raise RunError("it cannot be checked, since no state was found at which the plain kernel is finite")


def checked(function: Callable[[str, Any], Any] | Transform, device: Any) -> Transform:
    """A user's `function`, whose kernels will be tried on this device. A `Transform` keeps those that it has."""
    if isinstance(function, Transform):
        return function
    if not callable(function):
        raise InputError(f"transform must be a function of a kernel's name and its loopy unit, not {function!r}")
    return Transform(function, getattr(function, "__name__", type(function).__name__), partial(_check, device))
