"""A discretisation on its device, with whatever advances it and writes its folder. Every rank makes the same calls."""

import time as clock
import warnings
from abc import ABC, abstractmethod
from contextlib import ExitStack
from typing import Self

import numpy as np

from escodegen.case.gas.equations import Gas
from escodegen.case.mesh import MeshSource
from escodegen.errors import CaseWarning, RunError
from escodegen.output.checkpoint import Checkpoint
from escodegen.output.folder import Folder
from escodegen.output.misses import findings
from escodegen.simulation import restart
from escodegen.simulation.briefing import Briefing
from escodegen.simulation.case_to_solver import initial_state, on_mesh
from escodegen.simulation.discretisation import Discretisation, Start
from escodegen.simulation.gas.observer import GasObserver
from escodegen.simulation.measurement import Measurement
from escodegen.simulation.observer import Observer
from escodegen.simulation.output_files import Recorder
from escodegen.simulation.time_loop import Deadline, Loop, caught_signals
from escodegen.stepping import Stepper
from escodegen.stepping.failures import PositivityError


def observer_of(discrete: Discretisation) -> Observer:
    equations = discrete.equations
    return GasObserver(discrete, equations) if isinstance(equations, Gas) else Observer(discrete)


class Run(ABC):
    """`TransientRun` and `SteadyRun` are its two kinds."""

    stepper: Stepper

    def __init__(self, observer: Observer, start: Start) -> None:
        self.observer, self.solver = observer, observer.discrete.solver(start)

    @property
    def discrete(self) -> Discretisation:
        return self.observer.discrete

    def now(self) -> Measurement:
        return Measurement(self.observer, self.stepper)

    def replace_state(self, values: np.ndarray) -> None:
        self.stepper.replace_state(values)

    def on_mesh(self, mesh: MeshSource) -> Self:
        """The run that goes on from here on another mesh, with the same totals."""
        old, new, time = self.discrete, on_mesh(self.discrete, mesh), self.stepper.time
        coefficients = initial_state(new, time)[new.model.evolved_count :] if new.model.coefficient_count else ()
        state = restart.transferred(self.solver.registers.state, old, new, coefficients)
        run = type(self)(observer_of(new), Start(state, time, "another mesh"))
        for name in ("time", "count", "evaluations"):
            setattr(run.stepper, name, getattr(self.stepper, name))
        return run

    @staticmethod
    def advice(discrete: Discretisation) -> list[str]:
        """For the end of the briefing."""
        return []

    @staticmethod
    @abstractmethod
    def forecast(discrete: Discretisation, start: Start, room: str) -> list[str]:
        """What the run will cost, with no kernel. `room` says what the device needs."""

    @abstractmethod
    def ending(self, seconds: float) -> str: ...

    def _recorder(self, folder: Folder) -> Recorder:
        return Recorder(self.observer, self.stepper, folder)

    @abstractmethod
    def _to_end(self, loop: Loop, start: float, speaks: bool) -> None: ...

    def write(
        self,
        briefing: Briefing,
        folder: Folder,
        resumed: Checkpoint | None,
        may_replace: bool,
        speaks: bool,
        latest: float,
    ) -> None:
        """Advance to the end, and write the folder. It stops before the clock shows `latest`."""
        ranks, recorder, began = self.discrete.ranks, self._recorder(folder), clock.monotonic()
        deadline = Deadline(latest, self.discrete.part.total * self.discrete.domain.node_count)
        with ExitStack() as stack:
            loop = Loop(self.stepper, recorder, deadline, stack.enter_context(caught_signals()))
            ranks.from_root(lambda: stack.enter_context(folder.claimed()))
            try:
                if resumed:
                    recorder.resume(resumed)
                    recorder.write_case(briefing)
                else:
                    ranks.from_root(folder.empty if may_replace else folder.refuse_to_overwrite)
                    recorder.write_case(briefing)
                    recorder.write_start(self.now())
                    deadline.note("checkpoint", began)
                self._to_end(loop, resumed.first_time if resumed else self.stepper.time, speaks and ranks.is_root)
                recorder = loop.recorder
                remarks = recorder.note_findings(self.now())
                if ranks.is_root:
                    missed, notes = findings(folder.path, recorder.facts)
                    for line in [*missed, *recorder.facts["findings"]]:
                        warnings.warn(line, CaseWarning, stacklevel=3)
                    for line in remarks + notes if speaks else ():
                        print(line, flush=True)
            except PositivityError as error:
                raise _with_bad_field(error, recorder) from None
            except BrokenPipeError:
                raise
            except OSError as error:
                failure = RunError(
                    f"{folder.path}: cannot be written at {self.stepper.moment}: {error.strerror or error}. The files "
                    "written so far are whole; once this is mended, continue with --resume"
                )
                failure.is_on_every_rank = getattr(error, "is_on_every_rank", False)  # type: ignore[attr-defined]
                raise failure from None


def _with_bad_field(error: PositivityError, recorder: Recorder) -> PositivityError:
    path = recorder.folder.path
    try:
        recorder.write_volume("failure.vtu", error.time, lambda local: recorder.pointwise(error.state[:, local]))
        error.args = (f"{error}. The bad field is in {path / 'failure.vtu'}, and the checkpoints are kept",)
    except OSError as problem:
        error.args = (f"{error}. The bad field could not be written to {path}: {problem.strerror}",)
        error.is_on_every_rank = False
    return error
