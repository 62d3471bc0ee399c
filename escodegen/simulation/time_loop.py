"""The loop of a run: steps, outputs at their times, a progress bar, and a clean stop on a signal."""

import math
import signal
import threading
import time as clock
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from decimal import Decimal
from typing import Any

from escodegen.errors import CaseWarning, RunError
from escodegen.output.checkpoint import Checkpoint
from escodegen.output.folder import Folder
from escodegen.output.misses import findings
from escodegen.simulation import progress_bar, steady_runs
from escodegen.simulation.briefing import Briefing
from escodegen.simulation.case_to_solver import Setup
from escodegen.simulation.measurement import Measurement
from escodegen.simulation.observer import Observer
from escodegen.simulation.output_files import Recorder
from escodegen.stepping import Stepper
from escodegen.stepping.failures import NoSteadyState, PositivityError, StepError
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


class _Deadline:
    """It leaves room for twice the longest step with its outputs, and for twice the longest checkpoint."""

    def __init__(self, end: float, checkpoint: float) -> None:
        self.end, self.longest = end, {"step": 0.0, "checkpoint": checkpoint}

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
def _caught_signals() -> Iterator[list[int]]:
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


def _advance(
    stepper: Stepper, recorder: Recorder, start: float, caught: list[int], show: Callable[[], None], deadline: _Deadline
) -> None:
    case, ranks = recorder.setup.case, recorder.ranks
    output, end = case.output, case.time.end
    intervals = output.monitor_every, output.fields_every, output.checkpoint_every
    saved = clock.monotonic()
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
        stop, is_overdue, is_late = ranks.largest(
            [caught[0], clock.monotonic() - saved > SAVE_SECONDS, deadline.is_near]
        )
        if wants_save or stop or is_overdue or is_late:
            began = clock.monotonic()
            recorder.write_checkpoint(now, is_numbered=wants_save)
            deadline.note("checkpoint", began)
            saved = clock.monotonic()
        show()
        if (stop or is_late) and not stepper.is_finished:
            raise Stopped(int(stop), stepper.moment) if stop else OutOfTime(stepper.moment)


def _converge(
    stepper: Stepper,
    recorder: Recorder,
    caught: list[int],
    speaks: bool,
    deadline: _Deadline,
    observer_of: Callable[[Setup], Observer] | None,
) -> None:
    observer, setup = recorder.observer, recorder.setup

    def say(line: str) -> None:
        if speaks:
            print(line, flush=True)

    def must_stop() -> bool:
        return bool(recorder.ranks.largest(float(bool(caught[0]) or deadline.is_near)))

    if observer_of and not stepper.is_finished:
        if (lower := steady_runs.climb(setup, stepper, observer_of, say, must_stop)) is None:
            recorder.write_checkpoint(Measurement(observer, stepper), is_numbered=False)
            stop = int(recorder.ranks.largest(caught[0]))
            raise Stopped(stop, "a lower order") if stop else OutOfTime("a lower order")
        recorder.orders = lower

    def show() -> None:
        say(stepper.status + steady_runs.words_for(steady_runs.loads(observer, stepper)))

    _advance(stepper, recorder, 0.0, caught, show, deadline)
    try:
        stepper.conclude()
    except StepError as error:
        if isinstance(error, NoSteadyState):
            error.args = (f"{setup.case.root.source}: {error}: {observer.runaway_words(error.field, error.rate)}",)
        elif advice := observer.shock_advice(Measurement(observer, stepper).state):
            error.args = (f"{advice}; {error}",)
        recorder.note_failure(str(error))
        raise
    recorder.facts["forgets_start"] = observer.forgets_start(Measurement(observer, stepper).state)
    orders = [*recorder.orders, {"order": setup.model.order, **steady_runs.loads(observer, stepper)}]
    for line, is_warning in steady_runs.conclusions(orders):
        (recorder.late_cautions if is_warning else recorder.results).append(line)
        if not is_warning:
            say(line)


def run(
    observer: Observer,
    stepper: Stepper,
    briefing: Briefing,
    folder: Folder,
    resumed: Checkpoint | None,
    may_replace: bool,
    shows_progress: bool,
    latest: float,
    observer_of: Callable[[Setup], Observer] | None = None,
) -> None:
    """With `observer_of`, a steady run may replace its state by the solution of lower orders."""
    setup, ranks, recorder = observer.setup, observer.setup.ranks, Recorder(observer, stepper, folder)
    deadline, began = _Deadline(latest, _SECONDS_A_NODE * setup.part.total * setup.domain.node_count), clock.monotonic()
    start = resumed.first_time if resumed else stepper.time
    with ExitStack() as stack:
        caught = stack.enter_context(_caught_signals())
        ranks.from_root(lambda: stack.enter_context(folder.claimed()))
        try:
            if resumed:
                recorder.resume(resumed)
                recorder.write_case(briefing)
            else:
                ranks.from_root(folder.empty if may_replace else folder.refuse_to_overwrite)
                recorder.write_case(briefing)
                now = Measurement(observer, stepper)
                recorder.follow(now, is_row=True)
                recorder.write_fields(now)
                recorder.write_checkpoint(now, is_numbered=True)
                del now
                deadline.note("checkpoint", began)
            speaks = shows_progress and ranks.is_root
            if setup.case.time.is_steady:
                _converge(stepper, recorder, caught, speaks, deadline, observer_of if not stepper.count else None)
            else:
                with progress_bar.shown(stepper, setup.case.time, speaks) as show:
                    _advance(stepper, recorder, start, caught, show, deadline)
            remarks = recorder.note_findings(Measurement(observer, stepper))
            if ranks.is_root:
                missed, notes = findings(folder.path, recorder.boundaries, setup.case.time.is_steady)
                for line in [*missed, *recorder.facts["findings"]]:
                    warnings.warn(line, CaseWarning, stacklevel=3)
                for line in (remarks + notes) * shows_progress:
                    print(line, flush=True)
        except PositivityError as error:
            raise _with_bad_field(error, recorder) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            failure = RunError(
                f"{folder.path}: cannot be written at {stepper.moment}: {error.strerror or error}. The files "
                "written so far are whole; once this is mended, continue with --resume"
            )
            failure.is_on_every_rank = getattr(error, "is_on_every_rank", False)  # type: ignore[attr-defined]
            raise failure from None


def _with_bad_field(error: PositivityError, recorder: Recorder) -> PositivityError:
    path = recorder.folder.path
    try:
        recorder.write_volume("failure.vtu", error.time, lambda own: recorder.pointwise(error.state[:, own]))
        error.args = (f"{error}. The bad field is in {path / 'failure.vtu'}, and the checkpoints are kept",)
    except OSError as problem:
        error.args = (f"{error}. The bad field could not be written to {path}: {problem.strerror}",)
        error.is_on_every_rank = False
    return error
