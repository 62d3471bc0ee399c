"""The Python interface."""

import math
import os
import time as clock
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from escodegen.case.kinds import SteadyCase
from escodegen.compiler import Schedule
from escodegen.errors import CaseWarning, InputError, suggestion
from escodegen.output.checkpoint import Checkpoint
from escodegen.output.folder import Folder
from escodegen.runtime.ranks import world
from escodegen.simulation.briefing import Briefing
from escodegen.simulation.case_to_solver import discretise, load_for
from escodegen.simulation.discretisation import Discretisation, Start, UserPhysics
from escodegen.simulation.nodal_arrays import NodalArrays
from escodegen.simulation.parameters import Parameters
from escodegen.simulation.resuming import check_same_case, in_stored_order
from escodegen.simulation.run import Run, observer_of
from escodegen.simulation.transient_run import TransientRun
from escodegen.stepping import Stepper

PathLike = str | os.PathLike[str]


class Simulation(NodalArrays):
    """A case on a device. It writes nothing until `run`.

    `case` is the path of a case file, or a dictionary of the same shape. `physics` is an
    `escodegen.custom.Physics` or `System`. `transform(name, unit)` returns the loopy kernel to run in place of
    each one. The other arguments are the options of `escodegen run`.
    """

    def __init__(
        self,
        case: PathLike | Mapping[str, Any],
        *,
        overrides: Iterable[str] = (),
        output: PathLike | None = None,
        device: str | int | None = None,
        schedule: str | Schedule | None = None,
        resume: bool = False,
        restart: PathLike | None = None,
        force: bool = False,
        physics: UserPhysics | None = None,
        transform: Callable[[str, Any], Any] | None = None,
    ) -> None:
        self._folder, self._resumed, discrete, start = _prepared(
            case, overrides, output, device, schedule, resume, restart, force, physics, transform
        )
        observer, kind = observer_of(discrete), _kind_of_run(discrete)
        self._may_replace, self._briefing = force or resume, Briefing.of(observer, start)
        self._run = kind(observer, start)
        del start
        super().__init__(discrete, self._run.solver, discrete.equations.is_line)
        if self._resumed:
            array = partial(self._resumed.read, elements=discrete.elements)
            self._stepper.recall(self._resumed.step, self._resumed.run.get("stepping", {}), array)
        if transform:
            # Only now is it known which kernels have changed.
            self._briefing.lines[0] = discrete.description
        self._briefing.lines += kind.advice(discrete) + self._stepper.remarks()

    @property
    def _discrete(self) -> Discretisation:
        return self._run.discrete

    @property
    def _stepper(self) -> Stepper:
        return self._run.stepper

    def __str__(self) -> str:
        return "\n".join(self._briefing.lines)

    @property
    def time(self) -> float:
        return self._stepper.time

    @property
    def parameters(self) -> Parameters:
        """Those of a user's formulas. Setting one compiles nothing, and takes effect from the next step."""
        return Parameters(self._run)

    @parameters.setter
    def parameters(self, values: Mapping[str, float]) -> None:
        self.parameters.update(values)

    @property
    def output(self) -> Path:
        """The folder that `run` writes."""
        return self._folder.path

    @property
    def evaluations(self) -> int:
        """The residuals that the steps have taken so far, those of failed steps included."""
        return round(self._stepper.evaluations + self._stepper.lost_evaluations)

    def _replace_state(self, values: np.ndarray) -> None:
        with self._discrete.ranks.together():
            if not (is_valid := self._discrete.equations.is_physical(values)).all():
                place = tuple(map(int, np.argwhere(~is_valid)[0]))
                point = np.moveaxis(values, 0, -1)[place]
                raise InputError(f"state[:, {str(place)[1:-1]}] = {point} {self._discrete.equations.fault(point)}")
        self._run.replace_state(values)

    def step(self, dt: float | None = None) -> None:
        """Advance by `dt`, or by the case's own step. If that fails, nothing has changed."""
        if dt is None:
            self._stepper.step_towards(math.inf)
        elif 0 < (length := _number(dt, "a step")) < math.inf:
            self._stepper.step(length)
        else:
            raise InputError(f"a step must be positive and finite, not {dt!r}")

    def advance(self, end: float) -> None:
        """Take the case's own steps until the time is `end`. It writes nothing."""
        if not (end := _number(end, "the time to advance to")) < math.inf:
            raise InputError(f"the time to advance to must be finite, not {end!r}")
        while self.time < end:
            self._stepper.step_towards(end)

    def monitor(self) -> dict[str, float]:
        """The row that monitor.csv would have now."""
        return self._run.now().monitor()

    def forces(self, boundary: str) -> dict[str, Any]:
        """The row that forces.csv would have now for any one boundary."""
        return self._run.now().forces(self._known(boundary))

    def surface(self, boundary: str) -> dict[str, np.ndarray]:
        """The surface file's arrays for one boundary, as (component, face, point)."""
        return self._run.now().surface(self._known(boundary))

    def derivatives(self, quantity: str, by: Iterable[str] | None = None) -> dict[str, float]:
        """Of a steady flow's "lift", "drag", "moment" or integral: by the stream's numbers and a user's parameters."""
        from escodegen.simulation.adaptation.derivatives import derivatives
        from escodegen.simulation.steady_run import SteadyRun

        if not isinstance(self._run, SteadyRun):
            raise InputError("derivatives() needs time.steady = true")
        return derivatives(self._run, quantity, by)

    def _known(self, boundary: str) -> str:
        if boundary not in self._discrete.surfaces:
            raise InputError(f"{boundary!r} is no boundary. {suggestion(boundary, self._discrete.surfaces)}")
        return boundary

    def run(self, progress: bool = False, max_walltime: float = math.inf) -> None:
        """Advance to `time.end`, writing the output folder. It stops, with a checkpoint, in `max_walltime` s."""
        latest = clock.monotonic() + _number(max_walltime, "max_walltime")
        # A second call must not rewind or replace what the first one wrote.
        resumed, may_replace = self._resumed, self._may_replace
        self._resumed, self._may_replace = None, False
        try:
            self._run.write(self._briefing, self._folder, resumed, may_replace, progress, latest)
        finally:
            self._attach(self._discrete, self._run.solver)


def _number(value: Any, what: str) -> float:
    """NumPy's single precision would spread to the clock, and its repr to the files."""
    try:
        return float(np.asarray(value).astype(float, casting="same_kind").item())
    except (TypeError, ValueError):
        if isinstance(value, Real):
            return float(value)
        raise InputError(f"{what} must be a number, not {value!r}") from None


def _prepared(
    case: PathLike | Mapping[str, Any],
    overrides: Iterable[str],
    output: PathLike | None,
    device: str | int | None,
    schedule: str | Schedule | None,
    resume: bool,
    restart: PathLike | None,
    force: bool,
    physics: UserPhysics | None = None,
    transform: Callable[[str, Any], Any] | None = None,
) -> tuple[Folder, Checkpoint | None, Discretisation, Start]:
    """The output folder, the checkpoint that is resumed, and the run's beginning. Nothing is compiled yet."""
    ranks = world()
    with ranks.together():
        if resume and force:
            raise InputError("--resume keeps a run and --force replaces it; give only one")
        loaded = load_for(physics, case, overrides)
    folder = Folder(loaded.output.directory if output is None else Path(output))
    resumed = ranks.from_root(folder.last_checkpoint) if resume else None
    with ranks.together():
        start = resumed or (_starting_point(Path(restart)) if restart else None)
        if resumed:
            loaded = in_stored_order(resumed, loaded)
            check_same_case(resumed, loaded)
            if loaded.time.start not in (None, resumed.first_time) and ranks.is_root:
                remark = f"has no effect on a resumed run, which goes on from t = {resumed.time:g}"
                warnings.warn(loaded.root.table("time").about("start", remark), CaseWarning, stacklevel=3)
        elif start and loaded.time.start is None and start.flow_time >= loaded.time.end:
            problem = f"is not after {start.flow_time:g}, the time of {start.path}; raise it, or set time.start"
            raise loaded.root.table("time").error("end", problem)
    if resume and not resumed and ranks.is_root:
        warnings.warn(f"{folder.path} has no checkpoint yet: starting from the beginning", stacklevel=3)
    return folder, resumed, *discretise(loaded, ranks, device, schedule, physics, transform, start, resumed is not None)


def check(case: PathLike, **options: Any) -> str:
    """What a `Simulation` with these options would say, with its step and memory. It compiles and writes nothing."""
    *_, discrete, start = _prepared(case, **options)
    memory, kind = math.ceil(discrete.ranks.largest(discrete.needed_bytes) / 2**20), _kind_of_run(discrete)
    room = f"The device needs up to about {memory:,} MiB" + (" for each rank" if discrete.ranks.size > 1 else "")
    return "\n".join(
        [
            *Briefing.of(observer_of(discrete), start).lines,
            *kind.advice(discrete),
            *kind.forecast(discrete, start, room),
        ]
    )


def _kind_of_run(discrete: Discretisation) -> type[Run]:
    if isinstance(discrete.case, SteadyCase):
        # SciPy's solvers take a while to import.
        from escodegen.simulation.adaptation.adaptive_run import AdaptiveRun
        from escodegen.simulation.steady_run import SteadyRun

        return AdaptiveRun if discrete.case.adaptation else SteadyRun
    return TransientRun


def _starting_point(path: Path) -> Checkpoint:
    """A checkpoint, or the last one of an output folder."""
    found = Folder(path).last_checkpoint() if path.is_dir() else Checkpoint.open(path)
    if found is None:
        raise InputError(f"{path}: holds no checkpoint")
    return found
