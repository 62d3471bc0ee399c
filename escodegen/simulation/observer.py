"""What a run can tell of any system. `gas.observer` adds what only a gas has. Every rank makes the same calls."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from escodegen.errors import InputError
from escodegen.output.loads import Report
from escodegen.output.slabs import Arrays
from escodegen.simulation.case_to_solver import Setup


class Observer:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def summary(self) -> list[str]:
        """The case's numbers. Call this before the solver starts."""
        numbers = ", ".join(f"{name} = {value:g}" for name, value in self.setup.equations.user_parameters.items())
        return [f"Fields {', '.join(self.setup.equations.fields)}" + f"; {numbers}" * bool(numbers)]

    def cautions(self) -> list[str]:
        setup, found = self.setup, []
        for name, condition in setup.flow.boundaries.items():
            first = None
            for time in condition.later_times(setup.surfaces[name], setup.time, setup.case.time.end):
                try:
                    condition.values(setup.surfaces[name], time)
                except InputError as error:
                    first = time, f"{error} and t = {time:.6g}, so the run will fail by then"
                    break
            found += [text for _, text in sorted(filter(None, setup.ranks.collect(first)))[:1]]
        return found

    def facts(self) -> dict[str, Any]:
        """For the report."""
        return {"fields": self.setup.equations.fields, "speed": 0.0}

    def boundary_row(self, name: str, report: Report, time: float, integrals: Mapping[str, float]) -> dict[str, Any]:
        """Of boundaries.csv."""
        fields, weights = self.setup.equations.fields, self.setup.surfaces[name].weights
        flows = self.setup.ranks.total([np.vdot(weights, report[f"{field}_flux"]) for field in fields])
        return {f"{field}_flow": flow for field, flow in zip(fields, flows, strict=True)}

    def miss_causes(self, name: str, report: Report, time: float, row: Mapping[str, Any]) -> dict[str, str]:
        """Why the quantities that this `row` shows to be missed are so."""
        return {}

    def forces(self, name: str, report: Report) -> dict[str, Any]:
        raise InputError(f"{self.setup.equations.label} has no forces; boundaries.csv has what leaves by {name!r}")

    def surface(self, name: str, report: Report, time: float) -> Arrays:
        """(component, face, point) on this rank's faces."""
        raise InputError(f"{self.setup.equations.label} has no surface values; an integral over {name!r} may serve")

    def health(self, state: np.ndarray) -> np.ndarray:
        """At each node: least where the state is furthest from a sound one."""
        sizes = np.abs(state).T / self.setup.problem.scales
        # Beside a value that is not finite, the largest show where the trouble began.
        return 1 / (1 + np.nan_to_num(sizes.T, nan=0.0).max(axis=0)) - ~self.setup.equations.is_physical(state)

    def node_words(self, state: np.ndarray) -> str:
        return " and ".join(f"{name} {value:.4g}" for name, value in self.setup.equations.by_name(state).items())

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
        name = self.setup.equations.fields[field]
        return f"the total of {name} changes by {rate:.3g} in each unit of time, and no boundary or source stops it"

    def source_cause(self, element: int, time: float, dt: float) -> str:
        """What to say if the source made that element fail."""
        if self.setup.flow.sources.formulas:
            return "If [source] changes with the state faster than the waves move, lower time.cfl. Or refine the mesh"
        return ""

    def resolution_advice(self) -> str:
        if self.setup.model.dissipation == "none":
            return 'Nothing damps the flow at interfaces: set scheme.dissipation = "lax-friedrichs"'
        return (
            "The flow is probably under-resolved there: refine the mesh, lower scheme.order, start more gently, or "
            "give the system more diffusion"
            + ". For shocks, set scheme.shock_capturing = true"
            * (not self.setup.model.captures_shocks)
        )
