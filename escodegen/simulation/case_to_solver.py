"""From a case to a solver. Everything that can be wrong with the input is found before anything compiles."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from escodegen import expressions, one_sided_data
from escodegen.case import Case, load
from escodegen.case.case import Flow
from escodegen.case.given import Given
from escodegen.case.loading import CaseSource
from escodegen.case.mesh import MeshSource
from escodegen.case.table import Table
from escodegen.compiler import Model, Schedule
from escodegen.compiler.records import Transform
from escodegen.compiler.tuning import schedule_from
from escodegen.errors import InputError
from escodegen.mesh.cells import format_point
from escodegen.mesh.geometry import chunks, fill
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.partition import Part
from escodegen.output.checkpoint import Checkpoint
from escodegen.runtime import device as devices
from escodegen.runtime import trials
from escodegen.runtime.ranks import Ranks
from escodegen.runtime.wall_distance import Nodes
from escodegen.simulation import field_sizes, restart, resuming
from escodegen.simulation.discretisation import Discretisation, PlacedCase, Start, UserPhysics
from escodegen.simulation.mesh_on_device import Placement, chosen_device, read_part


def load_for(physics: UserPhysics | None, case: CaseSource, overrides: Iterable[str] = ()) -> Case:
    return load(case, overrides, physics.schema) if physics else load(case, overrides)


def initial_state(placed: PlacedCase, time: float) -> np.ndarray:
    if placed.equations.initial_function:
        return one_sided_data.of_function(placed.equations.initial_function, placed.coordinates())
    assert placed.flow.initial is not None
    domain, state = placed.domain, np.empty(placed.state_shape)
    names = [f"v{number}" for number in range(len(state))]
    given = dict(zip(names, placed.flow.initial, strict=True))

    def conserved(part: slice) -> list[np.ndarray]:
        points = placed.coordinates(part)
        twins = one_sided_data.inside(points)
        values = {name: item.at(points, twins, time) for name, item in given.items()}
        return [expressions.evaluate(tree, values) for tree in placed.equations.reader.conserved(*names)]

    return fill(state, conserved, domain.node_count, axis=1)


def _check_bulk_velocity(case: Case, flow: Flow, part: Part) -> None:
    if velocity := np.array(flow.sources.bulk_velocity).tolist():
        shifts = np.array([np.zeros(len(velocity)), *(join.shift for join in part.outline.joins)]).T
        across = velocity - shifts @ np.linalg.lstsq(shifts, velocity, rcond=1e-6)[0]
        if np.linalg.norm(across) > 1e-3 * np.linalg.norm(velocity):
            problem = f"is along {format_point(velocity / np.linalg.norm(velocity))}, where the mesh is not periodic"
            raise case.root.table("source").error("bulk_velocity", problem)


def _check_sources(placed: PlacedCase, state: np.ndarray, time: float) -> None:
    if placed.flow.sources.given:
        for part in chunks(len(placed.elements), placed.domain.node_count):
            named = placed.equations.by_name(state[:, part]) | placed.arrays_at(part)
            placed.flow.sources.check(named, placed.coordinates(part), time)


def _check_exact(placed: PlacedCase, time: float) -> None:
    for part in chunks(len(placed.elements), placed.domain.node_count) if placed.flow.exact else ():
        points = placed.coordinates(part)
        for item in placed.flow.exact:
            item.at(points, one_sided_data.inside(points), time)


def _start(placed: PlacedCase, time: float, checkpoint: Checkpoint | None, is_resumed: bool) -> Start:
    case, equations, ranks, origin = placed.case, placed.equations, placed.ranks, ""
    with ranks.together():
        _check_exact(placed, time)
    for name, surface in placed.surfaces.items():
        equations.reader.check_boundary(placed.flow.boundaries[name], surface, time, case.time.end, ranks)
    with ranks.together():
        if checkpoint is None and placed.flow.initial is None and equations.initial_function is None:
            stream = "[freestream], " if "freestream" in case.schema.tables else ""
            raise InputError(f"{case.root.source}: needs a state to start from: {stream}[initial] or --restart")
        state = restart.carried_over(checkpoint, placed) if checkpoint else initial_state(placed, time)

    def at_nodes(item: Given) -> np.ndarray:
        points = placed.coordinates()
        return item.at(points, one_sided_data.inside(points), time)

    changes = at_rest = ""
    if checkpoint and restart.is_interpolated(checkpoint, placed):
        with ranks.together():
            if placed.model.coefficient_count:
                from escodegen.simulation import rest

                state, at_rest = rest.kept(checkpoint, placed, state, at_nodes)
        changes = restart.changes(checkpoint, placed, state)
    with ranks.together():
        if checkpoint and not is_resumed:
            origin = f"Starting from {checkpoint.path}"
            origin += ", on its adapted mesh" if case.mesh.splits else ""
            origin += ", in place of [initial]" if case.root.table("initial").values else ""
            state = equations.reader.completed(state, checkpoint, case.root, at_nodes)
            if dropped := [name for name in checkpoint.run.get("extras", ()) if name not in equations.extras]:
                origin += f", without its {', '.join(dropped)}"
            origin = ". ".join(
                filter(None, [origin, changes, at_rest, equations.reader.adopt(state, checkpoint, case.root)])
            )
        _check_sources(placed, state, time)
    return Start(state, time, origin, bool(checkpoint and is_resumed and checkpoint.run.get("is_restarted")))


def _placed(
    case: Case,
    part: Part,
    ranks: Ranks,
    device: Any,
    schedule: str | Schedule | None,
    physics: UserPhysics | None,
    transform: Callable[[str, Any], Any] | Transform | None,
) -> PlacedCase:
    with ranks.together():
        flow = case.flow(part.mesh.dimension, part.outline.boundaries, part.mesh.graph.names[:-1])
    flow, verdicts = physics.admit(case, flow, ranks) if physics else (flow, [])
    if transform is not None:
        flow = replace(flow, model=replace(flow.model, transform=trials.checked(transform, device)))
    with ranks.together():
        _check_bulk_velocity(case, flow, part)
        placement = Placement.of(case, flow.model, part, ranks, device, schedule)
    case.host_bytes(flow.model, len(placement.elements), bool(part.outline.split), ranks)
    surfaces = placement.surfaces_of(flow.boundaries)
    arrays = {
        name: array(Nodes(placement.coordinates(), placement.geometry, surfaces, part.outline))
        for name, array in flow.sources.arrays.items()
    }
    return PlacedCase(
        **vars(placement), flow=flow, surfaces=surfaces, physics=physics, verdicts=verdicts, nodal_arrays=arrays
    )


def _started(placed: PlacedCase, checkpoint: Checkpoint | None, is_resumed: bool) -> tuple[Discretisation, Start]:
    case, equations, given = placed.case, placed.equations, placed.case.time.start
    time = checkpoint.flow_time if checkpoint and (is_resumed or given is None) else given or 0.0
    start, names = _start(placed, time, checkpoint, is_resumed), equations.sizes.reference_names
    if checkpoint and is_resumed:
        references, time = {name: checkpoint.run["parameters"][name] for name in names}, checkpoint.first_time
    else:
        references = equations.sizes.references(start.state, placed.geometry.weights, placed.ranks)
        sizes = field_sizes.measured(placed, start, references).tolist()
        references |= dict(zip(names[len(references) :], sizes, strict=True))
    with placed.ranks.together():
        equations.reader.check_state(case.root, start.state, references)
    return placed.discretised(references, time), start


def discretise(
    case: Case,
    ranks: Ranks,
    selector: str | int | None = None,
    schedule: str | Schedule | None = None,
    physics: UserPhysics | None = None,
    transform: Callable[[str, Any], Any] | Transform | None = None,
    checkpoint: Checkpoint | None = None,
    is_resumed: bool = False,
) -> tuple[Discretisation, Start]:
    """It starts from the `checkpoint`, if there is one."""
    device = chosen_device(selector, case.scheme.precision, ranks)
    part = read_part(case, ranks, device)
    if checkpoint and resuming.is_adapted_from(checkpoint, case, part):
        case = replace(case, mesh=replace(case.mesh, splits=checkpoint.splits))
        part = read_part(case, ranks, device)
    with ranks.together():
        if checkpoint and is_resumed:
            resuming.check_same_mesh(checkpoint, case, part)
            if schedule is None and checkpoint.run["device"] == devices.name_of(device):
                # Another schedule would round differently.
                schedule = schedule_from(checkpoint.run["schedule"])
    placed = _placed(case, part, ranks, device, schedule, physics, transform)
    with ranks.together():
        if checkpoint:
            resuming.check_same_fields(checkpoint, placed.equations, placed.model.dimension)
        if checkpoint and is_resumed:
            resuming.check_same_formulas(checkpoint, placed.verdicts, placed.equations.user_parameters)
    return _started(placed, checkpoint, is_resumed)


def at_order(old: Discretisation, order: int, root: Table | None = None) -> tuple[Discretisation, Start]:
    """The same case, or one with this `root`, from its own start and on the same elements."""
    case = replace(old.case, root=root or old.case.root, scheme=replace(old.case.scheme, order=order))
    placed = _placed(case, old.part, old.ranks, old.device, old.schedule.target, old.physics, old.model.transform)
    return _started(placed, None, False)


def _same_flow(old: Discretisation, case: Case, part: Part, ranks: Ranks, model: Model) -> Discretisation:
    """With the parameters that it has now, which a script may have changed."""
    schedule = old.schedule if model.order == old.model.order else old.schedule.target
    case = replace(case, scheme=replace(case.scheme, order=model.order))
    placed = _placed(case, part, ranks, old.device, schedule, old.physics, None)
    return replace(placed, flow=replace(old.flow, model=model), model=model).discretised(old.references, old.first_time)


def on_mesh(old: Discretisation, mesh: MeshSource, built: Mesh | None = None) -> Discretisation:
    """The same flow on another mesh that has the same boundaries. The root may have it `built` already."""
    case = replace(old.case, mesh=mesh)
    return _same_flow(old, case, read_part(case, old.ranks, old.device, built), old.ranks, old.model)


def in_one_process(old: Discretisation, order: int) -> Discretisation:
    """The same flow on the whole mesh, at any order. No other rank takes part."""
    part = old.part if old.ranks.size == 1 else read_part(old.case, Ranks(), old.device)
    return _same_flow(old, old.case, part, Ranks(), replace(old.model, order=order, transform=None))


def with_numbers(old: Discretisation, case: Case, parameters: Mapping[str, float]) -> Discretisation:
    """On the same elements, a `case` that differs only in its flow's numbers, with these of the user's formulas."""
    placed = _placed(
        replace(case, mesh=old.case.mesh), old.part, old.ranks, old.device, old.schedule, old.physics, None
    )
    placed = replace(placed, flow=replace(placed.flow, equations=placed.equations.with_user_parameters(parameters)))
    if placed.flow.initial:
        return _started(placed, None, False)[0]
    return placed.discretised(old.references, old.first_time)
