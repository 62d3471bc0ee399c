"""Trying a transformed kernel against the plain one: on made-up arrays as it is compiled, and on a run's own."""

import itertools
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from escodegen.compiler import Kernel, Model, Program, Request
from escodegen.compiler.records import VARYING_BUFFERS, Transform
from escodegen.errors import InputError, RunError
from escodegen.runtime.device import Launch, Queue

_TRIALS, _MOST_DRAWS = 4, 60
_TOLERANCES = {"double": 1e-10, "single": 1e-3}
"""Of each array's largest number. Reordered sums round differently."""


def _draw(request: Request, kernel: Kernel, index: int, number: int) -> dict[str, Any]:
    """Every table of integers holds `index`, so that each branch on one is taken both ways; for 2, both mixed."""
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
            count = max(room, 4 * item.strides[0])
            values[item.buffer] = (np.full(count, index) if index < 2 else generator.integers(2, size=count)).astype(
                np.int32
            )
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


def _size(array: np.ndarray) -> float:
    return float(np.abs(array[np.isfinite(array)]).max(initial=0))


def _differing(expected: Mapping[str, np.ndarray], found: Mapping[str, np.ndarray], precision: str) -> str:
    """The name of an array that does, if any."""
    for name, array in expected.items():
        if not np.allclose(found[name], array, rtol=0, atol=_TOLERANCES[precision] * _size(array), equal_nan=True):
            return name
    return ""


def _check(device: Any, has_case: bool, request: Request, plain: Program, changed: Program) -> None:
    """A draw at which the plain kernel has no value proves nothing, and is not held against the other."""
    (kernel,), queue, sound = changed.kernels, Queue(device), [0, 0, 0]
    for index, number in itertools.product(range(len(sound)), range(_MOST_DRAWS)):
        if sound[index] < _TRIALS:
            values = _draw(request, kernel, index, number)
            expected, found = (_results(queue, program, kernel, values) for program in (plain, changed))
            if all(np.isfinite(array).all() for array in expected.values()):
                sound[index] += 1
                if name := _differing(expected, found, request.model.precision):
                    raise RunError(f"what it leaves in `{name}` differs from what the plain kernel does")
    if not any(sound) and not has_case:
        raise RunError("it cannot be checked without a case, since the plain kernel has no value on made-up arrays")


def checked(function: Callable[[str, Any], Any] | Transform, device: Any, has_case: bool = True) -> Transform:
    """A user's `function`, whose kernels will be tried on this device. A `Transform` keeps those that it has."""
    if isinstance(function, Transform):
        return function
    if not callable(function):
        raise InputError(f"transform must be a function of a kernel's name and its loopy unit, not {function!r}")
    return Transform(
        function, getattr(function, "__name__", type(function).__name__), partial(_check, device, has_case)
    )


class Tried(Launch):
    """A transformed kernel's launch. At its 1st, 8th, 64th, … call it is tried on the case's own arrays."""

    def __init__(
        self,
        queue: Queue,
        program: Program,
        name: str,
        values: Mapping[str, Any],
        work: range,
        model: Model,
        transformed: str,
    ) -> None:
        super().__init__(queue, program, name, values, work)
        assert program.plain and model.transform
        self._plain, self._model = Launch(queue, program.plain, name, values, work), model
        self._refusal, self.calls, self._due = partial(model.transform.refusal, transformed), 0, 1
        touched = (
            item.buffer
            for item in self.description.arguments
            if item.access == "write" or item.buffer in VARYING_BUFFERS
        )
        self._buffers = {name: values[name] for name in touched}

    def is_due_within(self, calls: int) -> bool:
        return self.calls + calls >= self._due

    def __call__(self, **numbers: float) -> None:
        self.calls += 1
        if self.work and self.calls == self._due:
            self._due *= 8
            self.set(**numbers)
            self._try()
        super().__call__(**numbers)

    def _read(self) -> dict[str, np.ndarray]:
        dtype = self._model.dtype
        return {
            name: self.queue.read(item, (item.size // dtype.itemsize,), dtype) for name, item in self._buffers.items()
        }

    def _write(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name, array in arrays.items():
            self.queue.write(self._buffers[name], array)

    def _try(self) -> None:
        """The arrays are roughened, and no coefficient is 0, since a uniform flow would hide a wrong address."""
        before, numbers, results = self._read(), dict(self.values), []
        rough = {name: _roughened(name, array) for name, array in before.items()}
        trial = numbers | {name: 0.3 for name in ("keep", "advance") if numbers.get(name) == 0}
        try:
            for launch in (self._plain, super().__call__):
                self._write(rough)
                launch(**trial)
                results.append(self._read())
        finally:
            self._write(before)
            self.set(**numbers)
        if name := _differing(results[0], results[1], self._model.precision):
            raise self._refusal(
                f"on this case's mesh, what it leaves in `{name}` differs from what the plain kernel does"
            )


def _roughened(name: str, array: np.ndarray) -> np.ndarray:
    if name not in VARYING_BUFFERS:
        return array
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, len(array)).astype(array.dtype)
    return array + noise * (array if name == "state" else _size(array) or 1)
