"""A run of a user's system, through the same mesh, kernels and time steps as the gas."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from escodegen.case import reading
from escodegen.case.mesh import MeshSource
from escodegen.case.table import Table
from escodegen.custom.system import System
from escodegen.errors import InputError
from escodegen.runtime.device import Queue
from escodegen.runtime.problem import Boundary, Problem
from escodegen.runtime.ranks import world
from escodegen.runtime.solver import Solver
from escodegen.simulation.arrays import NodalArrays
from escodegen.simulation.placement import Placement
from escodegen.stepping.failures import StepError
from escodegen.stepping.integrator import Integrator


class SystemSimulation(NodalArrays):
    """`mesh` and `scheme` are like a case's tables, and every boundary is a wall. It writes no files.

    `initial` takes the arrays x, y[, z], and gives the fields.
    """

    def __init__(
        self,
        system: System,
        mesh: Mapping[str, Any],
        initial: Callable[..., Any],
        scheme: Mapping[str, Any] | None = None,
        *,
        device: str | int | None = None,
        schedule: str | None = None,
    ) -> None:
        ranks, self._system = world(), system
        with ranks.together():
            model = system._model(scheme or {})
            source = MeshSource.read(Table(system._name, "mesh", reading.plain(mesh), {}), Path())
        system._admitted(ranks)
        placement = Placement(source, model, ranks, device, registers=3)
        names, dimension = placement.part.outline.boundaries, placement.part.mesh.dimension
        with ranks.together():
            if dimension != model.dimension:
                raise InputError(f"{system._name}: has {model.dimension} dimensions, and the mesh has {dimension}")
            if names and not system._system.laws.reflection:
                raise InputError(f"{system._name}: has no reflection for the boundaries {', '.join(names)}")
            placement.lay_out(model, schedule)
            self._surfaces = {name: placement.surface(name) for name in names}
            points = placement.coordinates()
            state = np.array([np.broadcast_to(field, points.shape[1:]) for field in initial(*points)], float)
        problem = Problem(model, system._parameters, dict.fromkeys(names, Boundary("wall")))
        super().__init__(
            placement, Solver(problem, placement.geometry, self._surfaces, Queue(placement.device), placement.schedule)
        )
        self._integrator, self._time = Integrator(self._solver, relaxes=False, estimates_error=False), 0.0
        self.state = state

    def __str__(self) -> str:
        return self._placement.describe(self._system._name)

    @property
    def time(self) -> float:
        return self._time

    def _replace_state(self, values: np.ndarray) -> None:
        with self._placement.ranks.together():
            for field, part in zip(self._system._system.fields, values, strict=True):
                least, kind = (0, "positive") if field.is_positive else (-math.inf, "finite")
                for value in part[~((least < part) & (part < math.inf))][:1]:
                    raise InputError(f"{self._system._name}: {field.name} = {value:g} must be {kind}")
        self._solver.storage.write_nodal("state", values)
        self._limits = self._integrator.limit()

    def step(self, dt: float | None = None) -> None:
        """Advance by `dt`, or by the stable step. If that fails, nothing has changed."""
        dt = 1 / self._limits["inverse_step"] if dt is None else dt
        if not 0 < dt < math.inf:
            raise InputError(f"a step must be positive and finite, not {dt!r}")
        attempt = self._integrator.attempt(self._time, dt)
        if not attempt.is_physical:
            self._solver.undo_step()
            raise StepError(
                f"{self._system._name}: a step of {dt:.3g} from t = {self._time:.9g} leaves a field that is not "
                "finite, or not positive. Try shorter steps or a finer mesh"
            )
        self._time, self._limits = self._time + dt, attempt.limits

    def advance(self, end: float) -> None:
        """Take stable steps until the time is `end`."""
        while (remaining := end - self._time) > 0:
            is_last = remaining * self._limits["inverse_step"] <= 1
            self.step(remaining if is_last else None)
            if is_last:
                self._time = end

    def monitor(self) -> dict[str, float]:
        """Each field's integral, and the entropy budget."""
        self._solver.residual(self._time)
        integrals = self._solver.integrals()
        del integrals["source_entropy_flow"]
        flow = sum(
            np.vdot(part.weights, self._solver.report(name)["entropy_flow"]) for name, part in self._surfaces.items()
        )
        row: dict[str, Any] = {"time": self._time, **integrals}
        row["boundary_entropy_flow"] = self._placement.ranks.total(flow)
        return {name: float(value) for name, value in row.items()}
