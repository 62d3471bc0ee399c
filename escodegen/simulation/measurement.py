"""The numbers and fields that describe the state at one time."""

from functools import cached_property
from typing import Any

import numpy as np

from escodegen.mesh import search
from escodegen.output.slabs import Arrays, spatial
from escodegen.output.tables import BUDGET_COLUMNS
from escodegen.runtime import integrals
from escodegen.simulation.observer import Observer
from escodegen.stepping import Stepper


class Measurement:
    """Valid until the next step. Every rank must ask for the same things in the same order."""

    def __init__(self, observer: Observer, stepper: Stepper) -> None:
        self.observer, self.stepper, self.discrete = observer, stepper, observer.discrete
        self.solver, self.ranks = stepper.solver, self.discrete.ranks
        stepper.prepare()

    @cached_property
    def state(self) -> np.ndarray:
        return self.solver.registers.state

    @cached_property
    def _integrals(self) -> dict[str, float]:
        self.solver.residual(self.stepper.time)
        return self.solver.integrals()

    @cached_property
    def _reports(self) -> dict[str, dict[str, np.ndarray]]:
        # The boundary kernels read what the residual leaves behind.
        _ = self._integrals
        return {name: self.solver.boundaries.report(name) for name in self.discrete.surfaces}

    def monitor(self) -> dict[str, float]:
        stepper, volume, surfaces = self.stepper, self._integrals, self.discrete.surfaces
        flow, dissipation = self.ranks.total(
            [
                sum(np.vdot(surfaces[name].weights, report[column]) for name, report in self._reports.items())
                for column in ("entropy_flow", "dissipation")
            ]
        )
        numbers = {
            "dt": stepper.wanted_dt,
            **{name: value for name, value in volume.items() if name not in BUDGET_COLUMNS},
            **{name: value for name, value in stepper.limits.items() if name.startswith("min_")},
            "entropy_rate": volume["entropy_rate"],
            "viscous_dissipation": volume.get("viscous_dissipation", 0.0),
            "numerical_dissipation": volume["numerical_dissipation"] + dissipation,
            "boundary_entropy_flow": flow,
            "source_entropy_flow": volume["source_entropy_flow"],
            **stepper.columns,
        }
        return {
            "time": stepper.time,
            "step": stepper.count,
            **{name: float(value) for name, value in numbers.items()},
            **{
                name: value
                for name, value in stepper.step_columns.items()
                if name not in self.discrete.flow.user_columns
            },
            **{name: float(value) for name, value in self._user_integrals().items()},
        }

    def _user_integrals(self) -> dict[str, float]:
        listed, time = self.discrete.flow.integrals, self.stepper.time
        values: dict[Any, float] = {}
        if inside := [item for item in listed if item.boundary is None]:
            sums = integrals.over_volume(self.solver, tuple(item.tree for item in inside), time)
            values.update(zip(inside, sums, strict=True))
        if outside := [item for item in listed if item.boundary is not None]:
            trees, names = zip(*((item.tree, item.boundary) for item in outside), strict=True)
            values.update(zip(outside, integrals.over_boundaries(self.solver, trees, names, time), strict=True))
        if errors := [item for item in inside if item.is_error]:
            volume = self.ranks.total(self.discrete.geometry.weights.sum())
            values |= {item: np.sqrt(values[item] / volume) for item in errors}
        return {item.name: values[item] for item in listed}

    def boundary(self, name: str) -> dict[str, Any]:
        """Its row of boundaries.csv."""
        return self.observer.boundary_row(name, self._reports[name], self.stepper.time, self._integrals)

    def miss_causes(self, name: str) -> dict[str, str]:
        return self.observer.miss_causes(name, self._reports[name], self.stepper.time, self.boundary(name))

    def forces(self, name: str) -> dict[str, Any]:
        return self.observer.forces(name, self._reports[name])

    def surface(self, name: str) -> Arrays:
        return self.observer.surface(name, self._reports[name], self.stepper.time)

    @cached_property
    def _probed(self) -> np.ndarray:
        """(field, probe)."""
        discrete = self.discrete
        states = np.zeros((discrete.model.field_count, len(discrete.flow.probes)))
        for probe in discrete.probes:
            nodal = self.solver.registers.state_of(probe.element)[:, None]
            states[:, probe.number] = search.sample(nodal, discrete.model.operator, probe.reference[None])[:, 0]
        return self.ranks.total(states)

    def probes(self) -> list[dict[str, Any]]:
        discrete = self.discrete
        values = {
            "points": spatial(np.transpose(discrete.flow.probes) * ([[1], [0]] if discrete.equations.is_line else 1)),
            **discrete.equations.output.primitive(self._probed),
        }
        return [{"probe": number, **row} for number, row in enumerate(as_rows(values))]

    def signals(self, walls: list[str]) -> np.ndarray:
        """(signal, component): each probe's state and each wall's force, in units of its usual size."""
        scales, count = np.array(self.discrete.problem.scales), max(self.discrete.model.field_count, 3)
        rows = list(self._probed.T / scales) if self.discrete.flow.probes else []
        for name in walls:
            forces, usual = (
                self.forces(name),
                scales[self.discrete.model.dimension + 1] * self.discrete.surfaces[name].total_area,
            )
            rows.append(np.array([forces[f"force_{axis}"] for axis in "xyz"]) / usual)
        return np.array([np.pad(row, (0, count - len(row))) for row in rows]).reshape(-1, count)

    @cached_property
    def derived(self) -> np.ndarray:
        """What needs more than the state at a node, as `StateOutput.derived` takes it."""
        _ = self._integrals
        return self.solver.derived_fields()


def as_rows(arrays: Arrays) -> list[dict[str, Any]]:
    """One row for each point of arrays (component, …), with a column for each component."""
    columns: dict[str, list[float]] = {}
    for name, values in arrays.items():
        names = [name] if len(values) == 1 else [f"{name}_{axis}".removeprefix("points_") for axis in "xyz"]
        columns.update(zip(names, values.reshape(len(values), -1).tolist(), strict=True))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
