"""The numbers and fields that describe the state at one time."""

from functools import cached_property
from typing import Any

import numpy as np

from escodegen.mesh import search
from escodegen.output import fields, loads
from escodegen.output.slabs import Arrays
from escodegen.runtime import integrals
from escodegen.simulation import audit
from escodegen.simulation.setup import Setup
from escodegen.stepping import Stepper


class Measurement:
    """Valid until the next step. Every rank must ask for the same things in the same order."""

    def __init__(self, setup: Setup, stepper: Stepper) -> None:
        self.stepper, self.setup = stepper, setup
        self.solver, self.ranks = setup.solver, setup.ranks

    @cached_property
    def state(self) -> np.ndarray:
        return self.solver.storage.read_nodal("state")

    @cached_property
    def _integrals(self) -> dict[str, float]:
        self.solver.residual(self.stepper.time)
        return self.solver.integrals()

    @cached_property
    def _reports(self) -> dict[str, dict[str, np.ndarray]]:
        # The boundary kernels read what the residual leaves behind.
        _ = self._integrals
        return {name: self.solver.report(name) for name in self.setup.surfaces}

    @cached_property
    def _reference(self) -> loads.Reference:
        parameters, output, flow = self.setup.parameters, self.setup.case.output, self.setup.flow
        density = parameters["reference_density"]
        pressure = density * parameters["gas_constant"] * parameters["reference_temperature"]
        velocity = flow.fluid.freestream.velocity if flow.fluid.freestream else (0.0,)
        sizes = output.reference_area, output.reference_length
        return loads.Reference(density, pressure, velocity, *sizes, flow.moment_centre)

    def monitor(self) -> dict[str, float]:
        stepper, volume, surfaces = self.stepper, self._integrals, self.setup.surfaces
        flow, dissipation = self.ranks.total(
            [
                sum(np.vdot(surfaces[name].weights, report[column]) for name, report in self._reports.items())
                for column in ("entropy_flow", "dissipation")
            ]
        )
        numbers = {
            "dt": stepper.wanted_dt,
            **{name: volume[name] for name in ("mass", "energy", "kinetic_energy", "enstrophy", "entropy")},
            **{name: stepper.limits[name] for name in ("min_density", "min_temperature")},
            **{name: volume[name] for name in ("entropy_rate", "viscous_dissipation")},
            "numerical_dissipation": volume["numerical_dissipation"] + dissipation,
            "boundary_entropy_flow": flow,
            "source_entropy_flow": volume["source_entropy_flow"],
            **stepper.columns,
            **self._own_integrals(),
        }
        return {
            "time": stepper.time,
            "step": stepper.count,
            **{name: float(value) for name, value in numbers.items()},
        }

    def _own_integrals(self) -> dict[str, float]:
        listed, time = self.setup.flow.integrals, self.stepper.time
        values: dict[Any, float] = {}
        if inside := [item for item in listed if item.boundary is None]:
            sums = integrals.over_volume(self.solver, tuple(item.tree for item in inside), time)
            values.update(zip(inside, sums, strict=True))
        if outside := [item for item in listed if item.boundary is not None]:
            trees, names = zip(*((item.tree, item.boundary) for item in outside), strict=True)
            values.update(zip(outside, integrals.over_boundaries(self.solver, trees, names, time), strict=True))
        return {item.name: values[item] for item in listed}

    def boundary(self, name: str) -> dict[str, Any]:
        """Its row of boundaries.csv."""
        speed = (2 * self._integrals["kinetic_energy"] / self._integrals["mass"]) ** 0.5
        return audit.boundary_row(self.setup, name, self._reports[name], self.stepper.time, speed)

    def forces(self, name: str) -> dict[str, Any]:
        own = loads.integrals(self.setup.surfaces[name], self._reports[name], self._reference)
        return loads.force_row(self.ranks.total(own), self._reference)

    def surface(self, name: str) -> Arrays:
        """(component, face, point) on this rank's faces."""
        surface, condition = self.setup.surfaces[name], self.setup.flow.boundaries[name]
        velocity = condition.velocity(surface, self.stepper.time) if condition.type == "wall" else None
        if velocity is None:
            velocity = np.zeros(np.moveaxis(surface.points, -1, 0).shape)
        return loads.surface_values(surface, self._reports[name], velocity, self._reference)

    def probes(self) -> list[dict[str, Any]]:
        setup = self.setup
        states = np.zeros((setup.model.dimension + 2, len(setup.flow.probes)))
        for probe in setup.probes:
            nodal = self.solver.storage.read_element(probe.element)[:, None].astype(float)
            states[:, probe.number] = search.sample(nodal, setup.model.operator, probe.reference[None])[:, 0]
        values = fields.primitive(self.ranks.total(states), setup.parameters)
        values = {"points": np.transpose(setup.flow.probes), **values}
        vectors = {name: fields.spatial(values[name]) for name in ("points", "velocity")}
        return [{"probe": number, **row} for number, row in enumerate(as_rows({**values, **vectors}))]

    @cached_property
    def derived_fields(self) -> Arrays:
        """Those that need more than the state at a node, as (component, element, …)."""
        _ = self._integrals
        model, count = self.setup.model, 2 * self.setup.model.dimension - 3
        parts = np.split(self.solver.storage.read_nodal("previous"), [count, count + 1, count + 2])
        return dict(zip(["vorticity", "q_criterion", *["blending"] * model.captures_shocks], parts, strict=False))


def as_rows(arrays: Arrays) -> list[dict[str, Any]]:
    """One row for each point of arrays (component, …), with a column for each component."""
    columns: dict[str, list[float]] = {}
    for name, values in arrays.items():
        names = [name] if len(values) == 1 else [f"{name}_{axis}".removeprefix("points_") for axis in "xyz"]
        columns.update(zip(names, values.reshape(len(values), -1).tolist(), strict=True))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
