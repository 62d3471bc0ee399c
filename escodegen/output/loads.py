"""Forces, moments and surface values, from what the boundary kernels report at each point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from escodegen.output.slabs import spatial
from escodegen.runtime.surface import Surface

Report = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Reference:
    """What makes a load a coefficient. Lift is across the stream, in the plane of x and `lift_axis`."""

    density: float
    pressure: float
    velocity: tuple[float, ...]
    area: float
    length: float
    centre: tuple[float, ...]
    lift_axis: int = 1

    @property
    def dynamic_pressure(self) -> float:
        return self.density * math.hypot(*self.velocity) ** 2 / 2


def _vector(report: Report, name: str, dimension: int) -> np.ndarray:
    return spatial(np.array([report[f"{name}_{axis}"] for axis in "xyz"[:dimension]]))


def shares(surface: Surface, report: Report, reference: Reference) -> np.ndarray:
    """(number, face, point): each point's part of the numbers that `force_row` takes."""
    dimension = surface.points.shape[-1]
    pressure, viscous = (_vector(report, f"{kind}_force", dimension) for kind in ("pressure", "viscous"))
    arm = spatial(np.moveaxis(surface.points - reference.centre, -1, 0))
    # The reference pressure pushes on a boundary that is not closed; coefficients leave it out.
    gauge = pressure + viscous - reference.pressure * spatial(np.moveaxis(surface.normals, -1, 0))
    moments = [np.cross(arm, traction, axis=0) for traction in (pressure + viscous, gauge)]
    integrands = np.concatenate([pressure, viscous, gauge, *moments, [report["heat_flux"], report["mass_flux"]]])
    return integrands * surface.weights


def factors(column: str, reference: Reference) -> np.ndarray:
    """What a column of `force_row` multiplies each of those numbers by."""
    return np.array([force_row(unit, reference)[column] for unit in np.eye(17)])


def force_row(totals: np.ndarray, reference: Reference) -> dict[str, Any]:
    pressure, viscous, gauge, moment, gauge_moment, (heat, mass) = np.split(totals, range(3, 16, 3))
    vectors = {
        "force": pressure + viscous,
        "pressure_force": pressure,
        "viscous_force": viscous,
        "moment": moment,
    }
    row = {
        f"{name}_{axis}": value for name, vector in vectors.items() for axis, value in zip("xyz", vector, strict=True)
    }
    names = [
        "drag_coefficient",
        "lift_coefficient",
        "side_coefficient",
        *(f"moment_coefficient_{a}" for a in "xyz"),
    ]
    coefficients: list[Any] = [None] * len(names)
    if reference.dynamic_pressure:
        along = spatial(np.array(reference.velocity)) / math.hypot(*reference.velocity)
        up = np.eye(3)[reference.lift_axis]
        across = np.cross(np.cross([1, 0, 0], up), along)
        across = across / np.linalg.norm(across) if across.any() else up
        # In a stream along x, the side force is along the third axis.
        side = np.cross(along, across) * (1 if reference.lift_axis == 1 else -1)
        loads = [gauge @ along, gauge @ across, gauge @ side, *(gauge_moment / reference.length)]
        coefficients = [load / (reference.dynamic_pressure * reference.area) for load in loads]
    return {**row, **dict(zip(names, coefficients, strict=True)), "heat_flow": heat, "mass_flow": mass}


def surface_values(
    surface: Surface, report: Report, wall_velocity: np.ndarray, reference: Reference
) -> dict[str, np.ndarray]:
    """Arrays (component, face, point). Friction is the tangential traction that the fluid puts on the wall."""
    dimension = surface.points.shape[-1]
    normal = spatial(np.moveaxis(surface.normals, -1, 0))
    traction = _vector(report, "viscous_force", dimension)
    values = {
        "points": spatial(np.moveaxis(surface.points, -1, 0)),
        "normal": normal,
        "friction": traction - normal * (traction * normal).sum(axis=0),
        "slip": _vector(report, "velocity", dimension) - spatial(wall_velocity),
        **{name: report[name][None] for name in ("pressure", "temperature", "heat_flux", "heat_entropy_flow")},
    }
    if reference.dynamic_pressure:
        values["pressure_coefficient"] = (values["pressure"] - reference.pressure) / reference.dynamic_pressure
        values["friction_coefficient"] = values["friction"] / reference.dynamic_pressure
    return values
