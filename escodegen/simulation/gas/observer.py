"""A gas's numbers, forces, surface values and failures."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from escodegen.case.gas.boundaries import given_velocity
from escodegen.case.gas.equations import Gas
from escodegen.output import loads
from escodegen.output.loads import Report
from escodegen.output.misses import NOTABLE, QUANTITIES
from escodegen.output.slabs import Arrays
from escodegen.runtime.solver import Solver
from escodegen.simulation.discretisation import Discretisation, Start
from escodegen.simulation.gas import boundary_errors, failure_causes, findings, miss_causes, wall_units
from escodegen.simulation.gas.cautions import cautions, unbalanced_gravity
from escodegen.simulation.gas.summary import laminar_hint, summary
from escodegen.simulation.observer import Observer


class GasObserver(Observer):
    def __init__(self, discrete: Discretisation, gas: Gas) -> None:
        super().__init__(discrete)
        self.fluid, parameters, output = gas.fluid, discrete.parameters, discrete.case.output
        self.turbulence, self._turbulent_walls = gas.turbulence, gas.turbulence.walls if gas.turbulence else ()
        self._has_warned_of_speed = False
        density = parameters["reference_density"]
        pressure = density * parameters["gas_constant"] * parameters["reference_temperature"]
        velocity, axis = (stream.velocity, stream.lift_axis) if (stream := gas.fluid.freestream) else ((0.0,), 1)
        sizes = output.reference_area, output.reference_length
        self.reference = loads.Reference(density, pressure, velocity, *sizes, discrete.flow.moment_centre, axis)

    def summary(self, start: Start) -> list[str]:
        return [*summary(self.discrete, start, self.fluid), *([self.turbulence.words] if self.turbulence else [])]

    def cautions(self, start: Start) -> list[str]:
        discrete = self.discrete
        of_keys = cautions(discrete.case, discrete.flow, self.fluid, discrete.parameters["reference_temperature"])
        slow = findings.slow_flow(discrete, self.fluid, start.state)
        self._has_warned_of_speed = bool(slow)
        return [
            *super().cautions(start),
            *([slow] if slow else []),
            *of_keys,
            *(self.turbulence.cautions() if self.turbulence else laminar_hint(discrete, start, self.fluid)),
            *unbalanced_gravity(discrete.case, discrete.flow, discrete.part.outline),
            *boundary_errors.entering_streams(discrete, self.fluid),
            *boundary_errors.crossed_planes(discrete, self.fluid),
            *boundary_errors.crossed_walls(discrete, start.time),
        ]

    def facts(self) -> dict[str, Any]:
        reference = self.reference
        return {"speed": math.hypot(*reference.velocity), "length": reference.length, "area": reference.area}

    def boundary_row(self, name: str, report: Report, time: float, integrals: Mapping[str, float]) -> dict[str, Any]:
        speed = (2 * integrals["kinetic_energy"] / integrals["mass"]) ** 0.5
        row, weights = (
            boundary_errors.boundary_row(self.discrete, self.fluid, name, report, time, speed),
            self.discrete.surfaces[name].weights,
        )
        for tracer in self.discrete.equations.extras:
            row[f"{tracer}_flow"] = float(self.discrete.ranks.total(np.vdot(weights, report[f"flux of {tracer}"])))
        return row

    def miss_causes(self, name: str, report: Report, time: float, row: Mapping[str, Any]) -> dict[str, str]:
        held = boundary_errors.Held(self.discrete, self.fluid, name, report, time)
        missed = [quantity for quantity in QUANTITIES if (row[f"{quantity}_error"] or 0) > NOTABLE]
        return {quantity: miss_causes.cause(held, quantity, self.discrete.ranks) for quantity in missed}

    def forces(self, name: str, report: Report) -> dict[str, Any]:
        local = loads.shares(self.discrete.surfaces[name], report, self.reference).sum(axis=(1, 2))
        return loads.force_row(self.discrete.ranks.total(local), self.reference)

    def surface(self, name: str, report: Report, time: float) -> Arrays:
        surface, condition = self.discrete.surfaces[name], self.discrete.flow.boundaries[name]
        velocity = given_velocity(condition, surface, time) if condition.type == "wall" else None
        if velocity is None:
            velocity = np.zeros(np.moveaxis(surface.points, -1, 0).shape)
        tracers = {name: report[f"tracer {name}"][None] for name in self.discrete.equations.extras}
        values = {**loads.surface_values(surface, report, velocity, self.reference), **tracers}
        if self._turbulent_walls:
            values["y_plus"] = wall_units.y_plus(self.discrete, self.fluid, name, values)[None]
        return values

    def wall_profile(self, name: str, values: Arrays, state: np.ndarray) -> list[dict[str, Any]]:
        return (
            wall_units.profile(self.discrete, self.fluid, name, values, state) if name in self._turbulent_walls else []
        )

    def wall_findings(self, name: str, values: Arrays) -> list[str]:
        return list(wall_units.coarseness(self.discrete, name, values)) if name in self._turbulent_walls else []

    def health(self, state: np.ndarray) -> np.ndarray:
        values, parameters = self.discrete.equations.output.primitive(state), self.discrete.parameters
        scaled = [values[name][0] / parameters[f"reference_{name}"] for name in ("density", "temperature")]
        return np.nan_to_num(np.minimum(*scaled), nan=0.0)

    def node_words(self, state: np.ndarray) -> str:
        values = self.discrete.equations.output.primitive(state)
        return f"density {values['density'][0]:.4g} and temperature {values['temperature'][0]:.4g}"

    def findings(self, state: np.ndarray) -> list[str]:
        slow = "" if self._has_warned_of_speed else findings.slow_flow(self.discrete, self.fluid, state)
        return [slow] if slow else []

    def notes(self, state: np.ndarray) -> list[str]:
        return findings.corners(self.discrete, state)

    def forgets_start(self, state: np.ndarray) -> bool:
        return findings.is_swept_through(self.discrete, state)

    def shock_advice(self, state: np.ndarray) -> str:
        return findings.uncaptured_shock(self.discrete, self.fluid, state)

    def runaway_words(self, field: int, rate: float) -> str:
        return findings.runaway(self.discrete, field, rate)

    def source_cause(self, solver: Solver, element: int, time: float, dt: float) -> str:
        return failure_causes.source_cause(self.discrete, solver, element, time, dt)

    def resolution_advice(self) -> str:
        return failure_causes.resolution_advice(self.discrete)
