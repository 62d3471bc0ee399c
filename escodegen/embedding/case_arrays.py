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
from escodegen.runtime.device import Launch
from escodegen.runtime.ranks import world
from escodegen.runtime.solver import Solver
from escodegen.simulation.case_to_solver import OwnPhysics, Setup, load_for
from escodegen.simulation.simulation import start_stepping
from escodegen.stepping import Timing
from escodegen.stepping.runge_kutta import STAGES
from escodegen.stepping.stability import step_factors

_OF_THE_STAGE = ("keep", "dt", "advance")


def _left_to_the_host(setup: Setup, solver: Solver) -> Iterator[str]:
    if solver.problem.has_timed_source:
        yield "the source depends on t; the array `source` holds it at the start"
    if solver.problem.bulk_velocity:
        yield "source.bulk_velocity adjusts the scalar `drive` after each step; it has its first value"
    for name, part in solver.levels[0].boundaries.items():
        if part.evaluate:
            yield f"boundary.{name} depends on t; its array `data` holds it at the start"
        if part.boundary.memory_time:
            yield f"boundary.{name} needs `boundary_remember` after each step, over {part.boundary.memory_time:g}"
    if setup.case.time.is_steady:
        yield "Newton's method is not among the launches, which step in time"


def _stage(solver: Solver, file_of: dict[str, str]) -> Iterator[tuple[Launch, str, str]]:
    """Each launch, its file, and how the names of its own arrays begin."""
    (level,) = solver.levels
    parts = [
        (part, f"boundary_{file_of[name]}.cl", f"boundary_{n}_")
        for n, (name, part) in enumerate(level.boundaries.items())
    ]
    yield from ((part.state, file, prefix) for part, file, prefix in parts)
    yield from ((launch, "residual.cl", "") for launch in level.launches["residual"] if launch.work)
    yield from ((part.flux, file, prefix) for part, file, prefix in parts if part.flux)
    yield from ((launch, "update.cl", "update_") for launch in level.launches["update"] if launch.work)


class _Folder:
    def __init__(self, path: Path, solver: Solver) -> None:
        self.path, self.solver, self.entries = path, solver, dict[str, dict[str, Any]]()

    def add(self, name: str, values: np.ndarray, **more: Any) -> None:
        self.entries[name] = {"dtype": values.dtype.name, "bytes": values.nbytes, **more}
        if values.any():
            self.entries[name]["file"] = f"{name}.bin"
            with files.replacing(self.path / f"{name}.bin") as scratch:
                values.tofile(scratch)

    def arguments(self, launch: Launch, prefix: str) -> dict[str, Any]:
        """A buffer's name, a number, or None for a number that changes with the stage."""
        found, buffers, shared = dict[str, Any](), iter(launch.buffers), self.solver.storage.values
        for item in launch.description.arguments:
            if item.access == "value":
                number = launch.values[item.name]
                found[item.name] = (
                    None if item.name in _OF_THE_STAGE else (int if item.dtype == "int32" else float)(number)
                )
                continue
            buffer = next(buffers)
            found[item.name] = name = item.buffer if shared.get(item.buffer) is buffer else prefix + item.buffer
            if name not in self.entries:
                count = buffer.size // np.dtype(item.dtype).itemsize
                self.add(name, self.solver.queue.read(buffer, (count,), item.dtype))
        return found


def _mesh(folder: _Folder, setup: Setup) -> dict[str, Any]:
    """No kernel takes these. They say where the nodes are, and are laid out as `state` is."""
    storage, shape = folder.solver.storage, setup.state_shape[1:]
    blocks = slice(0, storage.layout.block_count)
    numbers = storage.packed(np.arange(np.prod(shape)).reshape(1, *shape), blocks, np.int64)
    storage.layout.blocked(numbers, 1)[:, ~storage.layout.is_real] = -1
    arrays = {
        "coordinates": (storage.packed(setup.coordinates(), blocks, float), "x, y and z in place of the fields"),
        "node_weights": (
            storage.packed(setup.geometry.weights[None], blocks, float),
            "each node's share of the volume",
        ),
        "node_numbers": (
            numbers,
            "each node's place in the mesh's order of elements and nodes, or -1 in an unused lane",
        ),
    }
    mesh = _Folder(folder.path, folder.solver)
    for name, (values, meaning) in arrays.items():
        mesh.add(name, values, meaning=meaning)
    return mesh.entries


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
    for words in _left_to_the_host(setup, solver):
        warnings.warn(f"{case}: a host must see to this itself: {words}", CaseWarning, stacklevel=2)

    kinds = {name: boundary.kind for name, boundary in solver.problem.boundaries.items()}
    file_of = {name: boundary_file(kind) for name, kind in kinds.items()}
    folder = _Folder(path, solver)
    launches = [
        {
            "file": file,
            "kernel": launch.description.name,
            "global_size": launch.global_size,
            "local_size": launch.description.local_size,
            "arguments": folder.arguments(launch, prefix),
        }
        for launch, file, prefix in _stage(solver, file_of)
    ]
    mesh = _mesh(folder, setup)
    described = {
        "elements": len(setup.elements),
        "blocks": solver.layout.block_count,
        "time": setup.time,
        "time_step": stepper.wanted_dt,
        "stages": [stage._asdict() for stage in STAGES],
        "boundaries": list(solver.levels[0].boundaries),
        "buffers": folder.entries,
        "mesh": mesh,
        "launches": launches,
    }
    fields = (
        [*setup.equations.fields, *setup.equations.extras]
        if setup.model.system
        else gas_fields(setup.model.dimension, setup.equations.extras)
    )
    values = (
        solver.parameters | step_factors(solver.problem) | {"first_block": 0, "end_block": solver.layout.block_count}
    )
    export = Export(setup.model, {file_of[name]: kind for name, kind in kinds.items()}, fields, values, setup.verdicts)
    arrays = [path / item["file"] for item in (folder.entries | mesh).values() if "file" in item]
    return [*write_kernels(path, export, schedule, with_tangent, described), *arrays]
