"""How well each boundary holds its data. Every rank makes the same calls."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from escodegen.case.gas.boundaries import given_velocity
from escodegen.case.gas.fluid import Fluid
from escodegen.output.loads import Report
from escodegen.output.misses import QUANTITIES
from escodegen.simulation.case_to_solver import Setup

_LEAST_MACH = 1e-3
"""A gas that is slower than this counts as at rest, so that no error is measured against rounding."""


def entering_streams(setup: Setup, fluid: Fluid) -> Iterator[str]:
    """A caution for each outflow through which the free stream enters."""
    stream = fluid.freestream
    for name, condition in setup.flow.boundaries.items():
        if stream and condition.type == "outflow":
            surface = setup.surfaces[name]
            speeds = (surface.normals @ stream.velocity * surface.weights).sum(axis=1) / surface.weights.sum(axis=1)
            if count := int(setup.ranks.total(np.sum(speeds < -1e-3 * math.hypot(*stream.velocity)))):
                yield (
                    f"{setup.case.root.source}: [boundary.{name}]: the free stream enters through {count:,} of this "
                    'outflow\'s faces, which resist it. type = "farfield" lets it in'
                )


def _differences(setup: Setup, fluid: Fluid, name: str, report: Report, time: float) -> dict[str, tuple[Any, Any]]:
    """For each quantity that the boundary is given: what it is off by, and what it should be, at (face, point)."""
    condition, surface = setup.flow.boundaries[name], setup.surfaces[name]
    velocity = np.array([report[f"velocity_{axis}"] for axis in "xyz"[: setup.model.dimension]])
    normals, values = np.moveaxis(surface.normals, -1, 0), condition.values(surface, time)
    outward, pressure, temperature = (velocity * normals).sum(axis=0), report["pressure"], report["temperature"]
    totals = fluid.totals(pressure, temperature, np.linalg.norm(velocity, axis=0))
    found: dict[str, tuple[Any, Any]] = {}
    if (wanted := given_velocity(condition, surface, time)) is not None:
        # A far field holds nothing where the gas leaves.
        counts = (wanted * normals).sum(axis=0) < 0 if condition.type == "farfield" else 1
        found["velocity"] = counts * np.linalg.norm(velocity - wanted, axis=0), np.linalg.norm(wanted, axis=0)
    if condition.kind == "slip":
        found["velocity"] = outward, 0.0
    elif condition.kind in ("isothermal", "inflow", "velocity_inflow", "mass_flow"):
        found["temperature"] = temperature - values[-1], values[-1]
    elif condition.kind in ("reservoir", "mass_flow_total"):
        found["temperature"] = totals[1] - values[-1], values[-1]
    if condition.kind == "reservoir":
        found["pressure"] = totals[0] - values[-2], values[-2]
    elif condition.kind == "outflow":
        found["pressure"] = (outward < fluid.sound_speed(temperature)) * (pressure - values[0]), values[0]
    return found


def boundary_row(setup: Setup, fluid: Fluid, name: str, report: Report, time: float, speed: float) -> dict[str, Any]:
    """Errors are root mean squares, relative to the data's. `speed` is that of the gas in the volume."""
    condition, surface = setup.flow.boundaries[name], setup.surfaces[name]
    found, area = _differences(setup, fluid, name, report, time), setup.solver.areas[name]
    integrands = [report["mass_flux"], report["energy_flux"], *(part**2 for pair in found.values() for part in pair)]
    mass, energy, *squares = setup.ranks.total([np.sum(surface.weights * integrand) for integrand in integrands])
    errors = dict.fromkeys(QUANTITIES)
    for quantity, (error, size) in zip(found, np.sqrt(np.reshape(squares, (-1, 2)) / area), strict=True):
        if quantity == "velocity":
            least = _LEAST_MACH * fluid.sound_speed(setup.parameters["reference_temperature"])
            size = size if condition.type == "inflow" and size > least else max(size, speed, least)
        errors[quantity] = error / size
    if condition.kind.startswith("mass_flow") and (wanted := float(condition.data[-2].at(np.zeros((3, 1)), time)[0])):
        errors["mass_flow"] = abs(mass + wanted) / wanted
    return {"mass_flow": mass, "energy_flow": energy, **{f"{key}_error": value for key, value in errors.items()}}
