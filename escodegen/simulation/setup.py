"""From a case to a solver. Everything that can be wrong with the input is found before anything compiles."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from escodegen import expressions
from escodegen.case import Case
from escodegen.case.case import Flow
from escodegen.compiler import Model, Schedule
from escodegen.compiler.tuning import default_schedule, schedule_from
from escodegen.errors import InputError
from escodegen.mesh import partition, search
from escodegen.mesh.cells import format_point
from escodegen.mesh.geometry import chunks, coordinates
from escodegen.output import fields
from escodegen.output.checkpoint import Checkpoint
from escodegen.runtime import device as devices
from escodegen.runtime.geometry import Geometry, Surface
from escodegen.runtime.layout import Layout
from escodegen.runtime.problem import Problem
from escodegen.runtime.ranks import Ranks
from escodegen.runtime.solver import Solver
from escodegen.runtime.storage import check_room
from escodegen.simulation import restart


@dataclass(frozen=True)
class Probe:
    number: int
    element: int
    reference: np.ndarray


def _device(selector: str | int | None, precision: str, ranks: Ranks) -> Any:
    neighbours = ranks.on_this_machine()
    if neighbours.size > 1 and "POCL_MAX_PTHREAD_COUNT" not in os.environ:
        own = devices.usable_cores()
        sharing = sum(bool(own & theirs) for theirs in neighbours.collect(own))
        devices.use_threads(max(1, len(own) // sharing))
    with ranks.together():
        return devices.choose(selector, precision, neighbours.rank)


class Setup:
    """`schedule` is a kind ("cpu" or "gpu"), a whole `Schedule`, or None for the device's own kind."""

    def __init__(
        self,
        case: Case,
        ranks: Ranks,
        device: str | int | None,
        schedule: str | Schedule | None,
        start: Checkpoint | None,
        is_resumed: bool,
    ) -> None:
        self.case, self.ranks = case, ranks
        self.device = _device(device, case.scheme.precision, ranks)
        self.part, self.flow = self._share_mesh()
        self.model: Model = self.flow.model
        self.tuned_by: Path | None = None
        self.time = case.time.start or 0.0
        if start and (is_resumed or case.time.start is None):
            self.time = start.time
        with ranks.together():
            check_room(self.device, self.model, int(np.sum(self.part.owners == ranks.rank)), case.root.source)
            chosen = self._schedule(schedule, start if is_resumed else None)
            self.layout = layout = Layout(self.part.mesh, self.part.owners, ranks.rank, self.model, chosen)
            self.elements = self.part.indices[layout.elements]
            self.geometry = Geometry(layout, self.model.operator, self.model.dtype)
            self.surfaces = {name: self._surface(name) for name in self.flow.boundaries}
            if start is None and self.flow.initial is None:
                raise InputError(
                    f"{case.root.source}: needs a state to start from: [freestream], [initial] or --restart"
                )
            state = restart.carried_over(start, self, is_resumed) if start else self._initial_state()
            self._check_sources()
        self.parameters = {
            **self.flow.fluid.parameters,
            "interface_penalty": case.interface_penalty,
            **self._reference(state, start, is_resumed),
        }
        with ranks.together():
            self._check_viscosity(state)
        self.probes = self._probes()

        boundaries = {name: condition.for_runtime for name, condition in self.flow.boundaries.items()}
        problem = Problem(self.model, self.parameters, boundaries, self.flow.source, case.ldg_bias)
        self.solver = Solver(problem, self.geometry, self.surfaces, devices.Queue(self.device), ranks)
        self.solver.storage.write_nodal("state", state)
        self.solver.set_time(self.time)

    def _share_mesh(self) -> tuple[partition.Part, Flow]:
        """The root reads and partitions the mesh, and afterwards keeps only its own part."""
        case, ranks = self.case, self.ranks
        with ranks.together():
            if ranks.is_root:
                if size := case.mesh.box_size:
                    model = Model(size[0], case.scheme.order, precision=case.scheme.precision)
                    check_room(self.device, model, size[1] // ranks.size, case.root.source)
                mesh = case.mesh.build()
                owners, digest = partition.partition(mesh, ranks.size), partition.mesh_digest(mesh)
        part = ranks.deal(lambda rank: partition.extract(mesh, owners, rank, digest))
        with ranks.together():
            return part, case.flow(part.mesh.dimension, part.boundary_names, part.mesh.graph.names[:-1])

    def _schedule(self, wanted: str | Schedule | None, resumed: Checkpoint | None) -> Schedule:
        if isinstance(wanted, Schedule):
            return wanted
        if wanted is None and resumed and resumed.run["device"] == self.device.name:
            # Another schedule would round differently.
            return schedule_from(resumed.run["schedule"])
        target = (wanted or devices.kind_of(self.device)).lower()
        if target not in ("cpu", "gpu"):
            raise InputError(f"the schedule {wanted!r} is neither 'cpu' nor 'gpu'")
        limits = devices.limits_of(self.device, self.model.precision)
        file = devices.tuning_file(self.device, target, self.model)
        tuned = file.load(limits)
        self.tuned_by = file.path if tuned else None
        return tuned or default_schedule(target, self.model, limits)

    @property
    def description(self) -> str:
        size = self.ranks.size
        model, schedule, total = self.model, self.layout.schedule, self.part.total
        origin = f"tuned, from {self.tuned_by}" if self.tuned_by else "not tuned"
        return (
            f"{'Euler' if model.viscosity is None else 'Navier–Stokes'} in {model.dimension}D, p = {model.order}, "
            f"{total:,} elements, {total * self.layout.node_count:,} nodes, {model.precision} precision\n"
            f"{f'{size} ranks; the first on' if size > 1 else 'On'} {self.device.name.strip()} "
            f"({self.device.max_compute_units} compute units), {schedule.target} schedule, {origin}"
        )

    def coordinates(self, elements: slice = slice(None)) -> np.ndarray:
        return coordinates(self.part.mesh.cells, self.layout.elements[elements], self.model.operator.nodes)

    def _surface(self, name: str) -> Surface:
        faces = np.intersect1d(self.part.mesh.graph.open_faces(name), self.layout.boundary_faces)
        surface = self.geometry.surface(faces)
        self.flow.boundaries[name].check(surface, self.time)
        return surface

    def _initial_state(self) -> np.ndarray:
        assert self.flow.initial is not None
        layout = self.layout
        state = np.empty((layout.dimension + 2, len(layout.elements), *(layout.size,) * layout.dimension))
        names = [f"v{number}" for number in range(len(state))]
        for part in chunks(len(layout.elements), layout.node_count):
            points = self.coordinates(part)
            values = {name: item.at(points, self.time) for name, item in zip(names, self.flow.initial, strict=True)}
            state[:, part] = [expressions.evaluate(tree, values) for tree in self.flow.fluid.conserved(*names)]
        return state

    def _check_sources(self) -> None:
        for part in chunks(len(self.elements) * bool(self.flow.source), self.layout.node_count):
            points = self.coordinates(part)
            for item in self.flow.source_data:
                item.at(points, self.time)

    def _reference(self, state: np.ndarray, start: Checkpoint | None, is_resumed: bool) -> dict[str, float]:
        names = "reference_density", "reference_temperature"
        stream = self.flow.fluid.freestream
        if start and is_resumed:
            return {name: start.run["parameters"][name] for name in names}
        if stream:
            return dict(zip(names, (stream.density, stream.temperature), strict=True))
        sums, weights = np.zeros(3), self.geometry.weights
        for part in chunks(*weights.shape):
            values = fields.primitive(state[:, part], self.flow.fluid.parameters)
            sums += [np.vdot(weights[part], values[name]) for name in ("density", "temperature")] + [
                weights[part].sum()
            ]
        *integrals, volume = self.ranks.total(sums)
        return {name: float(integral / volume) for name, integral in zip(names, integrals, strict=True)}

    def _check_viscosity(self, state: np.ndarray) -> None:
        if isinstance(self.model.viscosity, tuple):
            temperatures = fields.primitive(state, self.parameters)["temperature"].ravel()
            temperatures = np.append(temperatures, self.parameters["reference_temperature"])
            values = expressions.evaluate(self.model.viscosity, {"T": temperatures})
            is_valid = np.isfinite(values) & (values > 0)
            if not is_valid.all():
                problem = f"must be positive, and is {values[~is_valid][0]:g} at T = {temperatures[~is_valid][0]:g}"
                raise self.case.root.table("gas").error("viscosity", problem)

    def _probes(self) -> list[Probe]:
        """Those that this rank samples."""
        if not self.flow.probes:
            return []
        points = np.array(self.flow.probes)
        found = search.locate(self.coordinates(), self.model.operator, points)
        excess = np.array(self.ranks.collect(found.excess))
        with self.ranks.together():
            # A point on a curved wall can lie just outside the polynomial that stands for it.
            for number in np.flatnonzero(excess.min(axis=0) > 0.05):
                problem = f"has the point {format_point(points[number])}, which is outside the mesh"
                raise self.case.root.table("output").error("probes", problem)
        # Of two elements that share a point, the first in the mesh has it, however the mesh is partitioned.
        places = np.array(self.ranks.collect(self.elements[found.element]))
        is_best = excess == excess.min(axis=0)
        owners = np.where(is_best, places, self.part.total).argmin(axis=0)
        return [
            Probe(int(number), int(self.layout.elements[found.element[number]]), found.reference[number])
            for number in np.flatnonzero(owners == self.ranks.rank)
        ]
