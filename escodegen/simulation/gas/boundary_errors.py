"""How well each boundary holds its data. Every rank makes the same calls."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from escodegen.case.gas.boundaries import check_data, crossing, given_velocity, sampled
from escodegen.case.gas.fluid import Fluid
from escodegen.expressions import evaluate
from escodegen.output.loads import Report
from escodegen.output.misses import QUANTITIES
from escodegen.simulation.discretisation import Discretisation

_LEAST_MACH = 1e-3
"""A gas that is slower than this counts as at rest, so that no error is measured against rounding."""


def entering_streams(discrete: Discretisation, fluid: Fluid) -> Iterator[str]:
    """A caution for each outflow through which the free stream enters."""
    stream = fluid.freestream
    for name, condition in discrete.flow.boundaries.items():
        if stream and condition.type == "outflow":
            surface = discrete.surfaces[name]
            speeds = (surface.normals @ stream.velocity * surface.weights).sum(axis=1) / surface.weights.sum(axis=1)
            if count := int(discrete.ranks.total(np.sum(speeds < -1e-3 * math.hypot(*stream.velocity)))):
                yield (
                    f"{discrete.case.root.source}: [boundary.{name}]: the free stream enters through {count:,} of this "
                    'outflow\'s faces, which resist it. type = "farfield" lets it in'
                )


def crossed_planes(discrete: Discretisation, fluid: Fluid) -> Iterator[str]:
    """A caution for each slip boundary that lies along x, and that the angle of attack turns the stream into."""
    stream, table = fluid.freestream, discrete.case.root.table("freestream")
    if not stream or table.number("angle_of_attack", 0) % 180 == 0:
        return
    for name, condition in discrete.flow.boundaries.items():
        if condition.type == "slip" and name not in discrete.part.outline.plates:
            normals = np.abs(discrete.surfaces[name].normals)
            largest = discrete.ranks.largest(normals.max(axis=(0, 1), initial=0))
            if largest[0] < 1e-3 < largest[stream.lift_axis]:
                remark = f"turns the stream through [boundary.{name}], which is then no plane of symmetry of the flow"
                if len(largest) == 3 and largest[3 - stream.lift_axis] < 1e-3:
                    remark += f'. To turn it along that plane, set freestream.lift_axis = "{"xzy"[stream.lift_axis]}"'
                yield table.about("angle_of_attack", remark)


def crossed_walls(discrete: Discretisation, start: float) -> Iterator[str]:
    """A caution for each wall whose velocity has a normal part that is too small to refuse."""
    for name, condition in discrete.flow.boundaries.items():
        if condition.type == "wall" and any(item.tree != 0 for item in condition.data[:-1]):
            surface, share = discrete.surfaces[name], 0.0
            for time, speed in sampled(condition, surface, start, discrete.case.time.end, discrete.ranks):
                share = max(share, crossing(condition, surface, time, speed).max() if len(surface.faces) else 0.0)
            if (share := float(discrete.ranks.largest(share))) > 0.01:
                remark = f"crosses the wall by {share:.0%} of its size. No gas passes a wall, so that part is not held"
                yield condition.data[0].table.about("velocity", remark)


class Held:
    """What a boundary is given, beside what the gas does there. Arrays are (face, point), after any axis."""

    def __init__(self, discrete: Discretisation, fluid: Fluid, name: str, report: Report, time: float) -> None:
        self.condition, self.surface = condition, surface = discrete.flow.boundaries[name], discrete.surfaces[name]
        self.table = table = discrete.case.root.table("boundary").table(name)
        velocity = np.array([report[f"velocity_{axis}"] for axis in "xyz"[: discrete.model.dimension]])
        normals, values = np.moveaxis(surface.normals, -1, 0), condition.values(surface, time)
        outward, pressure, temperature = (velocity * normals).sum(axis=0), report["pressure"], report["temperature"]
        self.mach = outward / fluid.sound_speed(temperature)
        """Outward."""
        totals = fluid.totals(pressure, temperature, np.linalg.norm(velocity, axis=0))
        found: dict[str, tuple[Any, Any]] = {}
        self.differences = found
        """For each quantity: what it is off by, and what it should be."""
        kind, enters = condition.kind, 1
        if (wanted := given_velocity(condition, surface, time)) is not None:
            # A far field holds nothing where the gas leaves.
            enters = (wanted * normals).sum(axis=0) < 0 if kind == "farfield" else 1
            found["velocity"] = enters * np.linalg.norm(velocity - wanted, axis=0), np.linalg.norm(wanted, axis=0)
        elif "direction" in table:
            direction = np.array(values[:-2]) / np.linalg.norm(values[:-2], axis=0)
            along = (velocity * direction).sum(axis=0)
            found["velocity"] = np.linalg.norm(velocity - along * direction, axis=0), np.linalg.norm(velocity, axis=0)
        gives = {key for key in ("density", "temperature", "pressure") if key in table}
        if kind == "slip":
            found["velocity"] = outward, 0.0
        elif kind in ("isothermal", "inflow", "velocity_inflow", "mass_flow") or (kind == "farfield" and gives):
            found["temperature"] = enters * (temperature - values[-1]), values[-1]
        elif kind in ("reservoir", "mass_flow_total"):
            found["temperature"] = totals[1] - values[-1], values[-1]
        if kind == "reservoir":
            found["pressure"] = totals[0] - values[-2], values[-2]
        elif condition.type == "outflow":
            # Nobody asked for the free stream's pressure at a supersonic outlet.
            found["pressure"] = ((self.mach < 1) | bool(gives)) * (pressure - values[0]), values[0]
        elif kind in ("inflow", "farfield") and gives - {"temperature"}:
            given = values[0] * fluid.parameters["gas_constant"] * values[-1]
            found["pressure"] = pressure - given, given


def boundary_row(
    discrete: Discretisation, fluid: Fluid, name: str, report: Report, time: float, speed: float
) -> dict[str, Any]:
    """Errors are root mean squares, relative to the data's. `speed` is that of the gas in the volume."""
    condition, surface = discrete.flow.boundaries[name], discrete.surfaces[name]
    if condition.is_timed:
        check_data(condition, surface, time, time, fluid, discrete.ranks)
    found, area = Held(discrete, fluid, name, report, time).differences, surface.total_area
    integrands = [report["mass_flux"], report["energy_flux"], *(part**2 for pair in found.values() for part in pair)]
    mass, energy, *squares = discrete.ranks.total([np.sum(surface.weights * integrand) for integrand in integrands])
    errors = dict.fromkeys(QUANTITIES)
    for quantity, (error, size) in zip(found, np.sqrt(np.reshape(squares, (-1, 2)) / area), strict=True):
        if quantity == "velocity":
            least = _LEAST_MACH * fluid.sound_speed(discrete.parameters["reference_temperature"])
            size = size if condition.type == "inflow" and size > least else max(size, speed, least)
        errors[quantity] = error / size
    if condition.kind.startswith("mass_flow") and (wanted := float(evaluate(condition.data[-2].tree, {"t": time}))):
        errors["mass_flow"] = abs(mass + wanted) / wanted
    return {"mass_flow": mass, "energy_flow": energy, **{f"{key}_error": value for key, value in errors.items()}}
