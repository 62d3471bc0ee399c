"""A case's own kernels, with its arrays as a solver holds them and the launches of its stage."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from escodegen import files
from escodegen.case.exports import gas_fields
from escodegen.compiler import Model, Schedule
from escodegen.compiler.export import Export, boundary_file, write_kernels
from escodegen.errors import CaseWarning, InputError
from escodegen.runtime import snapshot
from escodegen.runtime.problem import Problem
from escodegen.runtime.ranks import world
from escodegen.runtime.solver import Solver
from escodegen.runtime.stage import Plan
from escodegen.simulation.case_to_solver import discretise, load_for
from escodegen.simulation.discretisation import Discretisation, UserPhysics
from escodegen.simulation.run import observer_of
from escodegen.simulation.transient_run import TransientRun
from escodegen.stepping import Timing
from escodegen.stepping.choice import Choice
from escodegen.stepping.loop import ExplicitStepper

_SETTLING_STEPS = 64
"""A run's first steps are short, until the start has calmed down."""
_MARGIN = 0.9
"""A run shortens its step as the flow speeds up, and a host's stays as it is."""


def _settled_step(stepper: ExplicitStepper) -> Choice:
    """Take the run's first steps, but no more than a tenth of it."""
    latest = stepper.time + (stepper.timing.end - stepper.time) / 10
    while stepper.count < _SETTLING_STEPS and stepper.time <= latest:
        stepper.step_towards(math.inf)
    step = stepper.next_step
    stepper.solver.refresh(stepper.time)
    return step._replace(dt=_MARGIN * step.dt)


def _left_to_the_host(discrete: Discretisation, problem: Problem) -> Iterator[str]:
    if problem.has_timed_source:
        yield "the source depends on t; the array `source` holds it at the start"
    if problem.bulk_velocity:
        yield "source.bulk_velocity adjusts the scalar `drive` after each step; it has its first value"
    for name, boundary in problem.boundaries.items():
        if discrete.flow.boundaries[name].is_timed:
            yield f"boundary.{name} depends on t; its array `data` holds it at the start"
        if 0 < boundary.memory_time < math.inf:
            yield f"boundary.{name} needs `boundary_remember` after each step, over {boundary.memory_time:g}"


class _Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.entries = path, dict[str, dict[str, Any]]()

    def add(self, name: str, values: np.ndarray, **more: Any) -> None:
        if name not in self.entries:
            self.entries[name] = {"dtype": values.dtype.name, "bytes": values.nbytes, **more}
            if values.any():
                self.entries[name]["file"] = f"{name}.bin"
                with files.replacing(self.path / f"{name}.bin") as scratch:
                    values.tofile(scratch)


def _launches(solver: Solver, plan: Plan, folder: _Folder) -> Iterator[dict[str, Any]]:
    boundaries = solver.problem.boundaries
    for call in plan.calls:
        file, prefix = call.name, "update_" if call.name == "update" else ""
        if call.addresses is not None:
            file = f"boundary_{boundary_file(boundaries[call.owner].kind)}"
            prefix = f"boundary_{list(boundaries).index(call.owner)}_"
        elif call.owner:
            file = call.owner
        yield {"file": f"{file}.cl", **snapshot.described(solver, call, prefix, folder.add)}


def _mesh(solver: Solver, discrete: Discretisation, path: Path) -> dict[str, Any]:
    """No kernel takes these. They say where the nodes are, and are laid out as `state` is."""
    weights, folder = discrete.geometry.weights[None], _Folder(path)
    numbers = np.arange(weights.size).reshape(weights.shape)
    for name, values, padding, meaning in (
        ("coordinates", discrete.coordinates(), None, "x, y and z in place of the fields"),
        ("node_weights", weights, None, "each node's share of the volume"),
        (
            "node_numbers",
            numbers,
            -1,
            "each node's place in the mesh's order of elements and nodes, or -1 in an unused lane",
        ),
    ):
        folder.add(name, snapshot.as_stored(solver, values, padding), meaning=meaning)
    return folder.entries


def write_case(
    path: Path,
    case: Path,
    overrides: Iterable[str],
    physics: UserPhysics | None,
    transform: Callable[[str, Any], Any] | None,
    schedule_for: Callable[[Model], Schedule],
    with_tangent: bool,
    measures_step: bool = False,
) -> list[Path]:
    """All its elements take one step, whatever the case says."""
    if world().size > 1:
        raise InputError("generate runs as one process")
    loaded = load_for(physics, case, overrides)
    explicit = loaded.in_time()
    given = explicit.time
    assert isinstance(given, Timing)
    timing = replace(given, is_local=False, relaxes=False, tolerance=None, measures_step=measures_step)
    if measures_step and not given.measures_step:
        raise InputError(
            f"{case}: --measured-step is for a case with the default step: no time.cfl, dt, tolerance or steady"
        )
    discrete, start = discretise(replace(explicit, time=timing), world(), None, "cpu", physics, transform)
    # A host needs no special order of the elements to gather its neighbours.
    discrete = replace(discrete, schedule=(schedule := replace(schedule_for(discrete.model), faces="gather")))
    files.make_folder(path)
    run = TransientRun(observer_of(discrete), start)
    solver, step = run.solver, _settled_step(run.stepper) if measures_step else run.stepper.next_step
    if solver.schedule != schedule:
        raise InputError("this machine's device cannot hold those groups; give a smaller --group-size")
    steady = [] if explicit is loaded else ["Newton's method is not among the launches, which step in time"]
    for words in [*_left_to_the_host(discrete, solver.problem), *steady]:
        warnings.warn(f"{case}: a host must see to this itself: {words}", CaseWarning, stacklevel=2)

    (plan,), folder = solver.plans(with_estimate=False, for_any_cells=True), _Folder(path)
    launches, mesh = list(_launches(solver, plan, folder)), _mesh(solver, discrete, path)
    described = {
        "elements": len(discrete.elements),
        "blocks": len(plan.blocks),
        "time": run.stepper.time,
        "time_step": step.dt,
        "stages": [stage._asdict() for stage in step.way.scheme.stages],
        "boundaries": list(solver.problem.boundaries),
        "buffers": folder.entries,
        "mesh": mesh,
        "launches": launches,
    }
    fields = (
        [*discrete.equations.fields, *discrete.equations.extras]
        if discrete.model.system
        else gas_fields(discrete.model.dimension, discrete.equations.extras)
    )
    values = solver.parameters | {"first_block": 0, "end_block": len(plan.blocks)}
    kinds = {boundary_file(item.kind): item.kind for item in solver.problem.boundaries.values()}
    export = Export(discrete.model, kinds, fields, values, discrete.verdicts, solver.problem.has_hanging_faces)
    arrays = [path / item["file"] for item in (folder.entries | mesh).values() if "file" in item]
    return [*write_kernels(path, export, schedule, with_tangent, described), *arrays]
