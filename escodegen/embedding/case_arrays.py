"""A case's own kernels, with its arrays as a solver holds them and the launches of its stage."""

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
from escodegen.simulation.case_to_solver import OwnPhysics, Setup, load_for
from escodegen.simulation.simulation import start_stepping
from escodegen.stepping import Timing
from escodegen.stepping.runge_kutta import STAGES
from escodegen.stepping.stability import step_factors


def _left_to_the_host(setup: Setup, problem: Problem) -> Iterator[str]:
    if problem.has_timed_source:
        yield "the source depends on t; the array `source` holds it at the start"
    if problem.bulk_velocity:
        yield "source.bulk_velocity adjusts the scalar `drive` after each step; it has its first value"
    for name, boundary in problem.boundaries.items():
        if setup.flow.boundaries[name].is_timed:
            yield f"boundary.{name} depends on t; its array `data` holds it at the start"
        if boundary.memory_time:
            yield f"boundary.{name} needs `boundary_remember` after each step, over {boundary.memory_time:g}"
    if setup.case.time.is_steady:
        yield "Newton's method is not among the launches, which step in time"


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
        yield {"file": f"{file}.cl", **snapshot.described(solver, call, prefix, folder.add)}


def _mesh(solver: Solver, setup: Setup, path: Path) -> dict[str, Any]:
    """No kernel takes these. They say where the nodes are, and are laid out as `state` is."""
    weights, folder = setup.geometry.weights[None], _Folder(path)
    numbers = np.arange(weights.size).reshape(weights.shape)
    for name, values, padding, meaning in (
        ("coordinates", setup.coordinates(), None, "x, y and z in place of the fields"),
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
    physics: OwnPhysics | None,
    transform: Callable[[str, Any], Any] | None,
    schedule_for: Callable[[Model], Schedule],
    with_tangent: bool,
) -> list[Path]:
    """All its elements take one step, whatever the case says."""
    if world().size > 1:
        raise InputError("generate runs as one process")
    loaded = load_for(physics, case, overrides)
    timing = Timing(loaded.time.start, loaded.time.end, 1.0, loaded.time.dt, None, relaxes=False, is_local=False)
    timing = timing if loaded.time.is_steady else replace(timing, cfl=loaded.time.cfl)
    setup = Setup(replace(loaded, time=timing), world(), None, "cpu", None, False, physics, None, transform)
    # A host needs no special order of the elements to gather its neighbours.
    setup.lay_out(setup.model, schedule := replace(schedule_for(setup.model), faces="gather"))
    files.make_folder(path)
    stepper, solver, setup.case = start_stepping(setup), setup.solver, loaded
    if solver.schedule != schedule:
        raise InputError("this machine's device cannot hold those groups; give a smaller --group-size")
    for words in _left_to_the_host(setup, solver.problem):
        warnings.warn(f"{case}: a host must see to this itself: {words}", CaseWarning, stacklevel=2)

    (plan,), folder = solver.plans(with_estimate=False), _Folder(path)
    launches, mesh = list(_launches(solver, plan, folder)), _mesh(solver, setup, path)
    described = {
        "elements": len(setup.elements),
        "blocks": len(plan.blocks),
        "time": setup.time,
        "time_step": stepper.wanted_dt,
        "stages": [stage._asdict() for stage in STAGES],
        "boundaries": list(solver.problem.boundaries),
        "buffers": folder.entries,
        "mesh": mesh,
        "launches": launches,
    }
    fields = (
        [*setup.equations.fields, *setup.equations.extras]
        if setup.model.system
        else gas_fields(setup.model.dimension, setup.equations.extras)
    )
    values = solver.parameters | step_factors(solver.problem) | {"first_block": 0, "end_block": len(plan.blocks)}
    kinds = {boundary_file(item.kind): item.kind for item in solver.problem.boundaries.values()}
    export = Export(setup.model, kinds, fields, values, setup.verdicts)
    arrays = [path / item["file"] for item in (folder.entries | mesh).values() if "file" in item]
    return [*write_kernels(path, export, schedule, with_tangent, described), *arrays]
