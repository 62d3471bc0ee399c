"""A case on its mesh and device, from which a solver is made. It never changes: a new mesh gives a new one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from escodegen.case import Case
from escodegen.case.case import Flow
from escodegen.case.equations import CaseEquations
from escodegen.case.schema import CaseSchema
from escodegen.mesh import search
from escodegen.mesh.cells import format_point
from escodegen.runtime import device as devices
from escodegen.runtime.problem import Problem
from escodegen.runtime.ranks import Ranks
from escodegen.runtime.solver import Solver
from escodegen.runtime.surface import Surface
from escodegen.simulation.mesh_on_device import Placement


@dataclass(frozen=True)
class Probe:
    number: int
    element: int
    reference: np.ndarray


class UserPhysics(Protocol):
    """A user's formulas, as `escodegen.custom.Physics` and `System` hold them."""

    @property
    def schema(self) -> CaseSchema: ...

    def admit(self, case: Case, flow: Flow, ranks: Ranks) -> tuple[Flow, list[dict[str, Any]]]:
        """The flow with these formulas in it, and the verdicts on them. Raises InputError if they may not run."""

    def admit_values(self, values: Mapping[str, float], ranks: Ranks) -> None:
        """Raises InputError if they may not go on with these parameters."""

    def doubts(self, verdicts: list[dict[str, Any]]) -> list[str]:
        """A caution for each claim that is not proved."""


@dataclass(frozen=True)
class Start:
    state: np.ndarray
    time: float
    origin: str = ""
    """Where a restart took the state from, and what it did to it."""
    is_resumed_restart: bool = False
    """Whether it goes on with a run that began from another state than the case's own."""


@dataclass(frozen=True, eq=False)
class PlacedCase(Placement):
    """All that does not depend on the starting state."""

    flow: Flow
    surfaces: Mapping[str, Surface]
    physics: UserPhysics | None
    verdicts: list[dict[str, Any]]
    nodal_arrays: Mapping[str, np.ndarray]
    """Those that the sources read, as (element, n, n[, n])."""

    def arrays_at(self, *place: Any) -> dict[str, np.ndarray]:
        return {name: values[place] for name, values in self.nodal_arrays.items()}

    @property
    def equations(self) -> CaseEquations:
        return self.flow.equations

    @property
    def description(self) -> str:
        return self.describe(self.equations.label, self.equations.is_line)

    def discretised(self, references: Mapping[str, float], first_time: float) -> "Discretisation":
        """Given the state's usual sizes, and the time at which the run began."""
        problem = self.case.problem(self.flow, references, self.part.outline.extent, first_time)
        hangs = self.part.mesh.cells.has_hanging_faces
        problem = replace(problem, nodal_arrays=tuple(self.nodal_arrays.values()), has_hanging_faces=hangs)
        return Discretisation(**vars(self), problem=problem, probes=_probes(self), first_time=first_time)


@dataclass(frozen=True, eq=False)
class Discretisation(PlacedCase):
    problem: Problem
    probes: tuple[Probe, ...]
    first_time: float

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.problem.parameters

    @property
    def references(self) -> dict[str, float]:
        """The state's usual sizes."""
        return {name: self.parameters[name] for name in self.equations.sizes.reference_names}

    def solver(self, start: Start) -> Solver:
        """This compiles the kernels."""
        solver = Solver(self.problem, self.geometry, self.surfaces, devices.Queue(self.device), self.schedule)
        solver.registers.state = start.state
        solver.set_time(start.time)
        if self.model.transform:
            # Its kernels are tried as they are first launched, which should be before anything is written.
            solver.residual(start.time)
        return solver


def located(placed: PlacedCase, points: np.ndarray) -> tuple[tuple[Probe, ...], np.ndarray]:
    """Those of `points` (point, axis) that this rank samples, and which of them all lie outside the mesh."""
    found = search.locate(placed.coordinates(), placed.model.operator, points)
    excess = np.array(placed.ranks.collect(found.excess))
    # A point on a curved wall can lie just outside the polynomial that stands for it.
    is_outside = excess.min(axis=0) > 0.05
    # Of two elements that share a point, the first in the mesh has it, however the mesh is partitioned.
    places = np.array(placed.ranks.collect(placed.elements[found.element]))
    is_best = excess == excess.min(axis=0)
    owners = np.where(is_best, places, placed.part.total).argmin(axis=0)
    return tuple(
        Probe(int(number), int(placed.domain.elements[found.element[number]]), found.reference[number])
        for number in np.flatnonzero((owners == placed.ranks.rank) & ~is_outside)
    ), is_outside


def _probes(placed: PlacedCase) -> tuple[Probe, ...]:
    if not placed.flow.probes:
        return ()
    own, is_outside = located(placed, points := np.array(placed.flow.probes))
    with placed.ranks.together():
        for point in points[is_outside]:
            problem = f"has the point {format_point(point)}, which is outside the mesh"
            raise placed.case.root.table("output").error("probes", problem)
    return own
