"""A mesh, shared among the ranks and laid out for each one's device, whatever equations it will carry."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from escodegen.case.mesh import MeshSource
from escodegen.compiler import Model, Schedule, cache
from escodegen.compiler.tuning import default_schedule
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


def _device(selector: str | int | None, precision: str, ranks: Ranks) -> Any:
    neighbours = ranks.on_this_machine()
    if neighbours.size > 1 and "POCL_MAX_PTHREAD_COUNT" not in os.environ:
        own = devices.usable_cores()
        sharing = sum(bool(own & theirs) for theirs in neighbours.collect(own))
        devices.use_threads(max(1, len(own) // sharing))
    with ranks.together():
        return devices.choose(selector, precision, neighbours.rank)


class Placement:
    """Call `lay_out` once the mesh has settled the model. `registers` counts the arrays as large as the state."""

    def __init__(
        self,
        source: MeshSource,
        scheme: Model,
        ranks: Ranks,
        device: str | int | None,
        registers: int,
        foresee_levels: Callable[[Mesh], np.ndarray] | None = None,
        part: partition.Part | None = None,
    ) -> None:
        """`part` is this rank's, if the mesh has been read before."""
        self.ranks, self._source, self._registers = ranks, source.source, registers
        self._has_levels = foresee_levels is not None
        self.device = _device(device, scheme.precision, ranks)
        # The root reads and partitions the mesh, and afterwards keeps only its own part.
        with ranks.together():
            if ranks.is_root and not part:
                if size := source.box_size:
                    model = replace(scheme, dimension=size[0])
                    self._check_room(model, Schedule(width=2), size[1] // ranks.size, 0)
                mesh = source.build()
                levels = foresee_levels(mesh) if foresee_levels and ranks.size > 1 else None
                owners, digest = partition.partition(mesh, ranks.size, levels), partition.mesh_digest(mesh)
                outline = outline_of(mesh, source.types)
        self.part = part or ranks.deal(lambda rank: partition.extract(mesh, owners, rank, outline, digest))
        self.tuned_by: Path | None = None

    def lay_out(self, model: Model, schedule: str | Schedule | None) -> None:
        """`schedule` is a kind ("cpu" or "gpu"), a whole `Schedule`, or None for the device's own kind."""
        self.model, part = model, self.part
        target = (
            schedule.target if isinstance(schedule, Schedule) else (schedule or devices.kind_of(self.device)).lower()
        )
        self.limits = devices.limits_of(self.device, model.precision)
        self.default_schedule = default_schedule(target, model, self.limits)
        self.schedule = schedule if isinstance(schedule, Schedule) else self._tuned(target) or self.default_schedule
        if self.ranks.size == 1:
            self.device = pocl.with_threads(self.device, self.schedule.threads)
        self.domain = Domain(part.mesh, part.owners, self.ranks, model, part.indices)
        open_faces = len(self.domain.boundary_faces) + len(self.domain.remote_faces)
        self.needed_bytes = self._check_room(model, self.schedule, len(self.domain.elements), open_faces)
        self.elements = part.indices[self.domain.elements]
        self.geometry = Geometry(self.domain, model.operator)

    def _check_room(self, model: Model, schedule: Schedule, elements: int, open_faces: int) -> float:
        sizes = buffer_sizes(model, schedule, elements, open_faces, self._registers, self._has_levels)
        return check_room(self.device, model, elements, sizes, self._source)

    def _tuned(self, target: str) -> Schedule | None:
        for scope in (self.tuning_scope, ""):
            file = devices.tuning_file(self.device, target, self.model, scope)
            if tuned := file.load(self.limits):
                self.tuned_by = file.path
                return tuned
        return None

    @property
    def tuning_scope(self) -> str:
        """Names all that `escodegen tune CASE` tunes for: the mesh, the kernels' options, and the kind of steps."""
        options = {key: value for key, value in self.model.as_data().items() if value}
        return cache.digest(repr([self.part.digest, options, self._has_levels]))[:12]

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
        return self.model.field_count, len(self.elements), *(self.domain.size,) * self.domain.dimension

    def coordinates(self, elements: slice = slice(None)) -> np.ndarray:
        return coordinates(self.part.mesh.cells, self.domain.elements[elements], self.model.operator.nodes)

    def surface(self, name: str) -> Surface:
        faces = np.intersect1d(self.part.mesh.graph.open_faces(name), self.domain.boundary_faces)
        return replace(self.geometry.surface(faces), total_count=self.part.outline.boundaries.get(name, 0))
