"""The loop of a run: steps, outputs at their times, a progress bar, and a clean stop on a signal."""

import math
import signal
import threading
import time as clock
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from escodegen.errors import RunError
from escodegen.simulation.measurement import Measurement
from escodegen.simulation.output_files import Recorder
from escodegen.stepping import Stepper
from escodegen.stepping.stepper import has_reached

FIELD_COUNT = 10
SAVE_SECONDS = 600.0
_LEAVING_SECONDS = 1.0
_SECONDS_A_NODE = 1e-6
"""What is allowed for a checkpoint before one has been timed: a disk of 64 MB/s."""


class Stopped(RunError):
    """A signal ended the run, after a checkpoint."""

    is_on_every_rank = True

    def __init__(self, number: int, moment: str) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name} at {moment}; continue with --resume")
        self.signal = number


class OutOfTime(RunError):
    """The run's allowance of wall time was nearly spent, and it stopped after a checkpoint."""

    is_on_every_rank = True

    def __init__(self, moment: str) -> None:
        super().__init__(f"stopped before --max-walltime at {moment}; continue with --resume")


class Deadline:
    """It leaves room for twice the longest step with its outputs, and for twice the longest checkpoint."""

    def __init__(self, end: float, nodes: int) -> None:
        self.end, self.longest = end, {"step": 0.0, "checkpoint": _SECONDS_A_NODE * nodes}

    def note(self, what: str, start: float) -> None:
        self.longest[what] = max(self.longest[what], clock.monotonic() - start)

    @property
    def is_near(self) -> bool:
        return clock.monotonic() + 2 * sum(self.longest.values()) + _LEAVING_SECONDS > self.end


def next_multiple(interval: float | None, time: float) -> float:
    """The first after `time`. Decimal arithmetic makes the third multiple of 0.1 the number 0.3."""
    if not interval:
        return math.inf
    first = math.floor(time / interval) - 1
    multiples = (float(Decimal(repr(interval)) * count) for count in range(first, first + 4))
    return next(value for value in multiples if not has_reached(value, time))


@contextmanager
def caught_signals() -> Iterator[list[int]]:
    caught = [0]

    def note(number: int, frame: Any) -> None:
        caught[0] = number

    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM) if is_main}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@dataclass
class Loop:
    stepper: Stepper
    recorder: Recorder
    deadline: Deadline
    caught: list[int]
    """The signal that has come, or 0."""

    def must_stop(self) -> bool:
        return bool(self.recorder.ranks.largest(float(bool(self.caught[0]) or self.deadline.is_near)))

    def stopped(self, moment: str) -> RunError:
        number = int(self.recorder.ranks.largest(self.caught[0]))
        return Stopped(number, moment) if number else OutOfTime(moment)

    def advance(self, start: float, show: Callable[[Measurement], None]) -> None:
        """To the end of a run that began at `start`. `show` is called after each step."""
        stepper, recorder, deadline, case = self.stepper, self.recorder, self.deadline, self.recorder.discrete.case
        output, end, saved = case.output, case.time.end, clock.monotonic()
        intervals = output.monitor_every, output.fields_every, output.checkpoint_every
        while not stepper.is_finished:
            before, began = stepper.time, clock.monotonic()
            monitor, field, save = (next_multiple(interval, before) for interval in intervals)
            first = output.average_from
            if first is not None and not has_reached(first, before):
                monitor = min(monitor, first)
            target = min(monitor, field, save)
            stepper.step_towards(end if has_reached(end, target) else target)
            # Outputs that the case did not ask for never shorten a step.
            if not output.fields_every:
                field = start + next_multiple((end - start) / FIELD_COUNT, before - start)

            now = Measurement(recorder.observer, stepper)
            wants_row, wants_fields, wants_save = (
                stepper.is_finished or has_reached(due, stepper.time) for due in (monitor, field, save)
            )
            recorder.follow(now, wants_row)
            if wants_fields:
                recorder.write_fields(now)
            deadline.note("step", began)
            flags = self.caught[0] or deadline.is_near, clock.monotonic() - saved > SAVE_SECONDS
            must_stop, is_overdue = recorder.ranks.largest(flags)
            if wants_save or must_stop or is_overdue:
                began = clock.monotonic()
                recorder.write_checkpoint(now, is_numbered=wants_save)
                deadline.note("checkpoint", began)
                saved = clock.monotonic()
            show(now)
            if must_stop and not stepper.is_finished:
                raise self.stopped(stepper.moment)
