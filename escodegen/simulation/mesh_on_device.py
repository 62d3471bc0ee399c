"""A mesh, shared among the ranks and laid out for each one's device, whatever equations it will carry."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from escodegen.case import Case
from escodegen.compiler import Model, Schedule, cache
from escodegen.compiler.tuning import Limits, default_schedule
from escodegen.mesh import partition
from escodegen.mesh.geometry import coordinates
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.outline import outline_of
from escodegen.runtime import device as devices
from escodegen.runtime import pocl
from escodegen.runtime.domain import Domain
from escodegen.runtime.geometry import Geometry
from escodegen.runtime.memory import buffer_sizes, check_room
from escodegen.runtime.ranks import Ranks
from escodegen.runtime.surface import Surface
from escodegen.simulation.expected_levels import expected_levels


def chosen_device(selector: str | int | None, precision: str, ranks: Ranks) -> Any:
    neighbours = ranks.on_this_machine()
    if neighbours.size > 1 and "POCL_MAX_PTHREAD_COUNT" not in os.environ:
        own = devices.usable_cores()
        sharing = sum(bool(own & theirs) for theirs in neighbours.collect(own))
        devices.use_threads(max(1, len(own) // sharing))
    with ranks.together():
        return devices.choose(selector, precision, neighbours.rank)


def _check_room(device: Any, case: Case, model: Model, schedule: Schedule, elements: int, open_faces: int) -> float:
    sizes = buffer_sizes(model, schedule, elements, open_faces, case.registers, case.has_levels)
    return check_room(device, model, elements, sizes, case.mesh.source)


def read_part(case: Case, ranks: Ranks, device: Any, built: Mesh | None = None) -> partition.Part:
    """The root reads and partitions the mesh, unless it has it `built`, and afterwards keeps only its own part."""
    with ranks.together():
        if ranks.is_root:
            if size := case.mesh.box_size:
                model = replace(case.scheme, dimension=size[0])
                _check_room(device, case, model, Schedule(width=2), size[1] // ranks.size, 0)
            mesh = built or case.mesh.build()
            levels = expected_levels(case, mesh) if case.has_levels and ranks.size > 1 else None
            owners, digest = partition.partition(mesh, ranks.size, levels), mesh.digest
            outline = outline_of(mesh, case.mesh.types)
    return ranks.deal(lambda rank: partition.extract(mesh, owners, rank, outline, digest))


def _tuning_scope(case: Case, model: Model, part: partition.Part) -> str:
    options = {key: value for key, value in model.as_data().items() if value}
    return cache.digest(repr([part.digest, options, case.has_levels]))[:12]


@dataclass(frozen=True, eq=False)
class Placement:
    case: Case
    model: Model
    part: partition.Part
    elements: np.ndarray
    """The places of this rank's in the whole mesh."""
    geometry: Geometry
    device: Any
    schedule: Schedule
    tuned_by: Path | None
    needed_bytes: float

    @staticmethod
    def of(
        case: Case, model: Model, part: partition.Part, ranks: Ranks, device: Any, schedule: str | Schedule | None
    ) -> "Placement":
        """`schedule` is a kind ("cpu" or "gpu"), a whole `Schedule`, or None for the device's own kind."""
        tuned_by = None
        if not isinstance(schedule, Schedule):
            target, limits = (schedule or devices.kind_of(device)).lower(), devices.limits_of(device, model.precision)
            schedule = default_schedule(target, model, limits)
            # The file for any case of this order was tuned with flux differencing.
            for scope in (_tuning_scope(case, model, part), *([] if model.is_adaptive else [""])):
                file = devices.tuning_file(device, target, model, scope)
                if tuned := file.load(limits):
                    schedule, tuned_by = tuned, file.path
                    break
        device = pocl.with_threads(device, schedule.threads) if ranks.size == 1 else device
        domain = Domain(part.mesh, part.owners, ranks, model, part.indices)
        open_faces = len(domain.boundary_faces) + len(domain.remote_faces) + len(domain.hanging_faces)
        if model.family and part.mesh.cells.has_hanging_faces:
            problem = "cannot be used on a mesh with hanging faces, which need polynomial elements"
            raise case.root.table("scheme").error("operator", problem)
        needed = _check_room(device, case, model, schedule, len(domain.elements), open_faces)
        elements, geometry = part.indices[domain.elements], Geometry(domain, model.operator)
        return Placement(case, model, part, elements, geometry, device, schedule, tuned_by, needed)

    @property
    def domain(self) -> Domain:
        return self.geometry.domain

    @property
    def ranks(self) -> Ranks:
        return self.domain.ranks

    @property
    def limits(self) -> Limits:
        return devices.limits_of(self.device, self.model.precision)

    @property
    def default_schedule(self) -> Schedule:
        return default_schedule(self.schedule.target, self.model, self.limits)

    @property
    def tuning_scope(self) -> str:
        """Names all that `escodegen tune CASE` tunes for: the mesh, the kernels' options, and the kind of steps."""
        return _tuning_scope(self.case, self.model, self.part)

    def describe(self, equations: str, is_line: bool = False) -> str:
        size = self.ranks.size
        model, schedule, total = self.model, self.schedule, self.part.total
        origin = f"tuned, from {self.tuned_by}" if self.tuned_by else "not tuned"
        if model.transform:
            changed = ", ".join(sorted(model.transform.changed)) or "no kernel"
            origin += f"; the transformation {model.transform.name} has changed {changed}"
        elif schedule.transform:
            origin += f"; that was with the transformation {schedule.transform}, which this run was not given"
        return (
            f"{equations} in {'1D, on a strip' if is_line else f'{model.dimension}D'}, {model.label}, "
            f"{total:,} elements, {total * self.domain.node_count:,} nodes, {model.precision} precision\n"
            f"{f'{size} ranks; the first on' if size > 1 else 'On'} {self.device.name.strip()} "
            f"({self.device.max_compute_units} compute units), {schedule.target} schedule, {origin}"
        )

    @property
    def state_shape(self) -> tuple[int, ...]:
        return self.model.field_count, len(self.domain.elements), *(self.domain.size,) * self.domain.dimension

    def coordinates(self, elements: slice = slice(None)) -> np.ndarray:
        return coordinates(self.part.mesh.cells, self.domain.elements[elements], self.model.operator.nodes)

    def surfaces_of(self, names: Iterable[str]) -> dict[str, Surface]:
        """Every rank makes the call."""
        graph, counts, ranks = self.part.mesh.graph, self.part.outline.boundaries, self.ranks
        with ranks.together():
            faces = {name: np.intersect1d(graph.open_faces(name), self.domain.boundary_faces) for name in names}
            surfaces = {name: self.geometry.surface(listed) for name, listed in faces.items()}
        return {
            name: replace(item, total_count=counts.get(name, 0), total_area=float(ranks.total(item.weights.sum())))
            for name, item in surfaces.items()
        }
