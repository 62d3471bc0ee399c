"""What a run can tell of any system. `gas.observer` adds what only a gas has. Every rank makes the same calls."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from escodegen.errors import InputError
from escodegen.output.loads import Report
from escodegen.output.slabs import Arrays
from escodegen.runtime.solver import Solver
from escodegen.simulation.discretisation import Discretisation, Start


class Observer:
    def __init__(self, discrete: Discretisation) -> None:
        self.discrete = discrete

    def summary(self, start: Start) -> list[str]:
        """The case's numbers."""
        numbers = ", ".join(f"{name} = {value:g}" for name, value in self.discrete.equations.user_parameters.items())
        return [f"Fields {', '.join(self.discrete.equations.fields)}" + (f"; {numbers}" if numbers else "")]

    def cautions(self, start: Start) -> list[str]:
        discrete, found = self.discrete, []
        for name, condition in discrete.flow.boundaries.items():
            first = None
            for time in condition.later_times(discrete.surfaces[name], start.time, discrete.case.time.end):
                try:
                    condition.values(discrete.surfaces[name], time)
                except InputError as error:
                    first = time, f"{error} and t = {time:.6g}, so the run will fail by then"
                    break
            found += [text for _, text in sorted(filter(None, discrete.ranks.collect(first)))[:1]]
        if discrete.model.system:
            from escodegen.simulation import inflections

            found += inflections.cautions(discrete, start.state)
        return found

    def facts(self) -> dict[str, Any]:
        """For the report."""
        return {"fields": self.discrete.equations.fields, "speed": 0.0}

    def boundary_row(self, name: str, report: Report, time: float, integrals: Mapping[str, float]) -> dict[str, Any]:
        """Of boundaries.csv."""
        fields, weights = self.discrete.equations.fields, self.discrete.surfaces[name].weights
        flows = self.discrete.ranks.total([np.vdot(weights, report[f"{field}_flux"]) for field in fields])
        return {f"{field}_flow": flow for field, flow in zip(fields, flows, strict=True)}

    def miss_causes(self, name: str, report: Report, time: float, row: Mapping[str, Any]) -> dict[str, str]:
        """Why the quantities that this `row` shows to be missed are so."""
        return {}

    def forces(self, name: str, report: Report) -> dict[str, Any]:
        raise InputError(f"{self.discrete.equations.label} has no forces; boundaries.csv has what leaves by {name!r}")

    def surface(self, name: str, report: Report, time: float) -> Arrays:
        """(component, face, point) on this rank's faces."""
        raise InputError(f"{self.discrete.equations.label} has no surface values; an integral over {name!r} may serve")

    def wall_profile(self, name: str, values: Arrays, state: np.ndarray) -> list[dict[str, Any]]:
        """Rows of wall_profile.csv, given that wall's `surface` values."""
        return []

    def wall_findings(self, name: str, values: Arrays) -> list[str]:
        """Cautions that those values give."""
        return []

    def health(self, state: np.ndarray) -> np.ndarray:
        """At each node: least where the state is furthest from a sound one."""
        sizes = np.abs(state).T / self.discrete.problem.scales
        # Beside a value that is not finite, the largest show where the trouble began.
        return 1 / (1 + np.nan_to_num(sizes.T, nan=0.0).max(axis=0)) - ~self.discrete.equations.is_physical(state)

    def node_words(self, state: np.ndarray) -> str:
        return " and ".join(f"{name} {value:.4g}" for name, value in self.discrete.equations.by_name(state).items())

    def findings(self, state: np.ndarray) -> list[str]:
        """Cautions that only the last state can give."""
        return []

    def notes(self, state: np.ndarray) -> list[str]:
        """What else it shows."""
        return []

    def forgets_start(self, state: np.ndarray) -> bool:
        """Whether this steady flow is of a kind that every start leads to."""
        return False

    def shock_advice(self, state: np.ndarray) -> str:
        return ""

    def runaway_words(self, field: int, rate: float) -> str:
        name = self.discrete.equations.fields[field]
        return f"the total of {name} changes by {rate:.3g} in each unit of time, and no boundary or source stops it"

    def source_cause(self, solver: Solver, element: int, time: float, dt: float) -> str:
        """What to say if the source made that element fail."""
        if self.discrete.flow.sources.formulas:
            return "If [source] changes with the state faster than the waves move, lower time.cfl. Or refine the mesh"
        return ""

    def resolution_advice(self) -> str:
        if self.discrete.model.dissipation == "none":
            return 'Nothing damps the flow at interfaces: set scheme.dissipation = "lax-friedrichs"'
        return (
            "The flow is probably under-resolved there: refine the mesh, lower scheme.order, start more gently, or "
            "give the system more diffusion"
            + ("" if self.discrete.model.captures_shocks else ". For shocks, set scheme.shock_capturing = true")
        )
