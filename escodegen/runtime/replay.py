"""A step's launches, taken down once and then repeated for any time and dt."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby

from escodegen.runtime import tasks
from escodegen.runtime.storage import Recorded, Storage
from escodegen.runtime.trials import Tried

_WITH_DT = ("dt", "weight", "time")
"""The numbers that are proportional to the step's length. All others are the same in every step."""


def _for_step(numbers: Mapping[str, float], time: float, dt: float) -> dict[str, float]:
    scaled = {name: numbers[name] * dt for name in _WITH_DT if name in numbers}
    return {**numbers, **scaled, "time": time + scaled.get("time", 0.0)}


def _merged(storage: Storage, recorded: Sequence[Recorded]) -> Iterator[Recorded]:
    """Only messages, and data that depend on time, come between two launches of the fused kernel."""
    for fusion, group in groupby(recorded, key=lambda item: item.call and item.call.fusion):
        if not fusion:
            yield from group
            continue
        calls, _, numbers = zip(*group, strict=True)
        yield Recorded(None, tasks.launch(storage, calls, numbers), dict.fromkeys(fusion.numbers, 1.0))


class Replay:
    def __init__(self, storage: Storage, step: Callable[[float, float], None]) -> None:
        """`step` takes the time and dt. It may launch the parts of a stage, and do nothing else."""
        with storage.recording() as self._apart:
            step(0.0, 1.0)
        self._merged = list(_merged(storage, self._apart)) if tasks.can_take_several(storage) else None
        self._tried = Counter(item.action for item in self._apart if isinstance(item.action, Tried))

    def __call__(self, time: float, dt: float) -> None:
        launches = self._apart
        if self._merged and not any(launch.is_due_within(count) for launch, count in self._tried.items()):
            launches = self._merged
            for launch, count in self._tried.items():
                launch.calls += count
        for _, action, numbers in launches:
            action(**_for_step(numbers, time, dt))
