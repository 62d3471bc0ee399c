"""From a case to a solver. Everything that can be wrong with the input is found before anything compiles."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from escodegen import expressions, one_sided_data
from escodegen.case import Case, load
from escodegen.case.case import CaseSource, Flow
from escodegen.case.given import Given
from escodegen.case.schema import CaseSchema
from escodegen.compiler import Schedule
from escodegen.compiler.records import Transform
from escodegen.compiler.tuning import schedule_from
from escodegen.errors import InputError
from escodegen.mesh import search
from escodegen.mesh.cells import format_point
from escodegen.mesh.geometry import chunks, fill
from escodegen.mesh.partition import Part
from escodegen.output.checkpoint import Checkpoint
from escodegen.runtime import device as devices
from escodegen.runtime import trials
from escodegen.runtime.ranks import Ranks
from escodegen.runtime.solver import Solver
from escodegen.simulation import field_sizes, restart, resuming
from escodegen.simulation.expected_levels import expected_levels
from escodegen.simulation.placed_case import PlacedCase


@dataclass(frozen=True)
class Probe:
    number: int
    element: int
    reference: np.ndarray


class OwnPhysics(Protocol):
    """A user's formulas, as `escodegen.custom.Physics` and `System` hold them."""

    @property
    def schema(self) -> CaseSchema: ...

    def admit(self, case: Case, flow: Flow, ranks: Ranks) -> tuple[Flow, list[dict[str, Any]]]:
        """The flow with these formulas in it, and the verdicts on them. Raises InputError if they may not run."""

    def admit_values(self, values: Mapping[str, float], ranks: Ranks) -> None:
        """Raises InputError if they may not go on with these parameters."""

    def doubts(self, verdicts: list[dict[str, Any]]) -> list[str]:
        """A caution for each claim that is not proved."""


def load_for(physics: OwnPhysics | None, case: CaseSource, overrides: Iterable[str] = ()) -> Case:
    return load(case, overrides, physics.schema) if physics else load(case, overrides)


class Setup(PlacedCase):
    """It holds the starting `state` until `start_solver` compiles the kernels and hands that to the device."""

    def __init__(
        self,
        case: Case,
        ranks: Ranks,
        device: str | int | None,
        schedule: str | Schedule | None,
        start: Checkpoint | None,
        is_resumed: bool,
        physics: OwnPhysics | None = None,
        part: Part | None = None,
        transform: Callable[[str, Any], Any] | Transform | None = None,
    ) -> None:
        self._selector, self._transform = device, transform
        foresee_levels = partial(expected_levels, case) if case.time.is_local else None
        super().__init__(
            case.mesh,
            case.scheme,
            ranks,
            device,
            7 if case.time.is_steady else 3 + case.time.estimates_error + 5 * (case.output.average_from is not None),
            foresee_levels,
            part,
        )
        self.case, self.physics, mesh = case, physics, self.part.mesh
        with ranks.together():
            flow = case.flow(mesh.dimension, self.part.outline.boundaries, mesh.graph.names[:-1])
        self.flow, self.verdicts = physics.admit(case, flow, ranks) if physics else (flow, [])
        if transform is not None:
            self.flow = replace(
                self.flow, model=replace(self.flow.model, transform=trials.checked(transform, self.device))
            )
        self.equations = equations = self.flow.equations
        self.time = case.time.start or 0.0
        if start and (is_resumed or case.time.start is None):
            self.time = start.flow_time
        self.first_time = start.first_time if start and is_resumed else self.time
        """At which the run began."""
        self.origin = ""
        """What a restart did to its state."""
        with ranks.together():
            self._check_bulk_velocity()
            if start:
                resuming.check_same_fields(start, equations, mesh.dimension)
            if start and is_resumed:
                resuming.check_same_mesh(start, case, self.part)
                resuming.check_same_formulas(start, self.verdicts, equations.user_parameters)
                if schedule is None and start.run["device"] == devices.name_of(self.device):
                    # Another schedule would round differently.
                    schedule = schedule_from(start.run["schedule"])
            self.lay_out(self.flow.model, schedule)
        if case.time.is_steady:
            from escodegen.stepping.host_memory import check_host_room

            self.host_bytes = check_host_room(
                self.model, len(self.elements), bool(self.part.outline.split), ranks, case.root.source
            )
        with ranks.together():
            surfaces = {name: self.surface(name) for name in self.flow.boundaries}
        self.surfaces = {
            name: replace(item, total_area=float(ranks.total(item.weights.sum()))) for name, item in surfaces.items()
        }
        for name, surface in self.surfaces.items():
            equations.reader.check_boundary(self.flow.boundaries[name], surface, self.time, case.time.end, ranks)
        with ranks.together():
            if start is None and self.flow.initial is None and equations.initial_function is None:
                stream = "[freestream], " * ("freestream" in case.schema.tables)
                raise InputError(f"{case.root.source}: needs a state to start from: {stream}[initial] or --restart")
            self.state = restart.carried_over(start, case, equations, self) if start else self._initial_state()
        changes = ""
        if start and restart.is_interpolated(start, case, self):
            changes = restart.changes(start, equations, self, self.state)
        with ranks.together():
            if start and not is_resumed:
                origin = f"Starting from {start.path}" + ", in place of [initial]" * bool(
                    case.root.table("initial").values
                )
                self.state = equations.reader.completed(self.state, start, case.root, self._at_nodes)
                if dropped := [name for name in start.run.get("extras", ()) if name not in equations.extras]:
                    origin += f", without its {', '.join(dropped)}"
                self.origin = ". ".join(
                    filter(None, [origin, changes, equations.reader.adopt(self.state, start, case.root)])
                )
            self._check_sources()
        references = self._reference(start, is_resumed)
        self.problem = case.problem(self.flow, references, self.part.outline.extent, self.first_time)
        self.parameters = self.problem.parameters
        with ranks.together():
            equations.reader.check_state(case.root, self.state, references)
        self.probes = self._probes()

    def at_order(self, order: int) -> "Setup":
        """The same case from its own start, on the same elements."""
        case = replace(self.case, scheme=replace(self.case.scheme, order=order))
        return Setup(
            case,
            self.ranks,
            self._selector,
            self.schedule.target,
            None,
            False,
            self.physics,
            self.part,
            self._transform,
        )

    def start_solver(self) -> Solver:
        self.solver = Solver(self.problem, self.geometry, self.surfaces, devices.Queue(self.device), self.schedule)
        self.solver.registers.state = self.state
        self.solver.set_time(self.time)
        del self.state
        if self.model.transform:
            # Its kernels are tried as they are first launched, which should be before anything is written.
            self.solver.residual(self.time)
        return self.solver

    @property
    def description(self) -> str:
        return self.describe(self.equations.label, self.equations.is_line)

    def _at_nodes(self, item: Given) -> np.ndarray:
        points = self.coordinates()
        return item.at(points, one_sided_data.inside(points), self.time)

    def _initial_state(self) -> np.ndarray:
        if self.equations.initial_function:
            return one_sided_data.of_function(self.equations.initial_function, self.coordinates())
        assert self.flow.initial is not None
        domain, state = self.domain, np.empty(self.state_shape)
        names = [f"v{number}" for number in range(len(state))]
        given = dict(zip(names, self.flow.initial, strict=True))

        def conserved(part: slice) -> list[np.ndarray]:
            points = self.coordinates(part)
            twins = one_sided_data.inside(points)
            values = {name: item.at(points, twins, self.time) for name, item in given.items()}
            return [expressions.evaluate(tree, values) for tree in self.equations.reader.conserved(*names)]

        return fill(state, conserved, domain.node_count, axis=1)

    def _check_sources(self) -> None:
        for part in chunks(len(self.elements) * bool(self.flow.sources.given), self.domain.node_count):
            points, named = self.coordinates(part), self.equations.by_name(self.state[:, part])
            for item in self.flow.sources.given:
                item.at(points, one_sided_data.inside(points), self.time, named)

    def _check_bulk_velocity(self) -> None:
        if velocity := np.array(self.flow.sources.bulk_velocity).tolist():
            shifts = np.array([np.zeros(len(velocity)), *(join.shift for join in self.part.outline.joins)]).T
            across = velocity - shifts @ np.linalg.lstsq(shifts, velocity, rcond=1e-6)[0]
            if np.linalg.norm(across) > 1e-3 * np.linalg.norm(velocity):
                problem = (
                    f"is along {format_point(velocity / np.linalg.norm(velocity))}, where the mesh is not periodic"
                )
                raise self.case.root.table("source").error("bulk_velocity", problem)

    def _reference(self, start: Checkpoint | None, is_resumed: bool) -> dict[str, float]:
        names = self.equations.sizes.reference_names
        if start and is_resumed:
            return {name: start.run["parameters"][name] for name in names}
        others = self.equations.sizes.references(self.state, self.geometry.weights, self.ranks)
        return others | dict(zip(names[len(others) :], field_sizes.measured(self, others).tolist(), strict=True))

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
            Probe(int(number), int(self.domain.elements[found.element[number]]), found.reference[number])
            for number in np.flatnonzero(owners == self.ranks.rank)
        ]
