"""The [boundary.NAME] tables of a gas."""

import math
from contextlib import suppress

import numpy as np

from escodegen.case.boundaries import BoundaryCase
from escodegen.case.gas.fluid import STATE_KEYS, Fluid
from escodegen.case.given import Given, given, given_vector
from escodegen.case.table import Table
from escodegen.errors import InputError
from escodegen.mesh.cells import format_point
from escodegen.runtime.ranks import Ranks
from escodegen.runtime.surface import Surface

_THERMAL = ("heat_entropy_flow", "heat_flux", "temperature")
_RESERVOIR = ("total_pressure", "total_temperature")
KEYS = {
    "wall": (*_THERMAL, "velocity", "method", "penalty"),
    "slip": (),
    "farfield": STATE_KEYS,
    "inflow": (*STATE_KEYS, *_RESERVOIR, "mass_flow", "direction", "penalty"),
    "outflow": ("pressure", "reflecting", "averaging_time"),
}
_WORDS = {
    "sat": "no-slip wall (sat)",
    "conservative": "no-slip wall (conservative)",
    "isothermal": "isothermal no-slip wall",
    "slip": "slip wall",
    "farfield": "far field",
    "inflow": "inflow that takes the incoming waves from a state",
    "velocity_inflow": "inflow at a given velocity and temperature, with a free pressure",
    "reservoir": "inflow from a reservoir",
    "mass_flow": "inflow of a given mass flow",
    "outflow": "outflow at a given pressure, which reflects sound",
    "absorbing_outflow": "outflow at a given mean pressure, which lets sound out",
}


def given_velocity(condition: BoundaryCase, surface: Surface, time: float) -> np.ndarray | None:
    """(axis, face, point), if the condition gives one."""
    if condition.type == "wall" and condition.data:
        return np.array(condition.values(surface, time)[:-1])
    gives_state = condition.kind in ("farfield", "inflow", "velocity_inflow")
    return np.array(condition.values(surface, time)[1:-1]) if gives_state else None


def sampled(
    condition: BoundaryCase, surface: Surface, start: float, end: float, ranks: Ranks
) -> list[tuple[float, float]]:
    """Times at which to check the data, each with a wall's largest speed then on any rank.

    They stop where the data are first not physical. The run is sound until then, and the briefing warns of it.
    """
    times = [start, *condition.later_times(surface, start, end)]
    speeds = np.full(len(times), np.inf)
    with suppress(InputError):
        for number, time in enumerate(times):
            speeds[number] = np.abs(condition.values(surface, time)[:-1]).max(initial=0)
    return [pair for pair in zip(times, ranks.largest(speeds).tolist(), strict=True) if pair[1] < np.inf]


def crossing(condition: BoundaryCase, surface: Surface, time: float, speed: float) -> np.ndarray:
    """For each face of a wall, its velocity along the normal over its largest `speed`."""
    velocity = np.stack(condition.values(surface, time)[:-1], axis=-1)
    through = (velocity * surface.normals).sum(axis=-1) / (speed or 1.0)
    # On the facet of a curved wall it changes sign, and stays small.
    return np.maximum(np.abs(np.average(through, axis=1, weights=surface.weights)), np.abs(through).max(axis=1) - 0.5)


def _impossible(
    condition: BoundaryCase, surface: Surface, time: float, speed: float, fluid: Fluid
) -> tuple[str, str, np.ndarray]:
    """A key, what can be wrong with it, and an array (face, …) that is positive where that is so."""
    values = condition.values(surface, time)

    def outward(vector: list[np.ndarray]) -> np.ndarray:
        return (np.stack(vector, axis=-1) * surface.normals).sum(axis=-1)

    if condition.type == "wall":
        return "velocity", "must lie along the wall, and crosses it", crossing(condition, surface, time, speed) - 0.1
    if condition.type == "inflow" and "direction" in condition.data[0].table:
        slant = outward(values[:-2]) + 0.01 * np.linalg.norm(values[:-2], axis=0)
        return "direction", "must point into the fluid, and does not", 1.0 * (slant >= 0)
    if condition.kind == "velocity_inflow" and fluid.freestream is None:
        problem = "is required, since there is no [freestream] and the inflow is supersonic"
        return "density or pressure", problem, -outward(values[1:-1]) - fluid.sound_speed(values[-1])
    return "", "", np.zeros(1)


def check_data(condition: BoundaryCase, surface: Surface, start: float, end: float, fluid: Fluid, ranks: Ranks) -> None:
    """Every rank makes the call."""
    samples = sampled(condition, surface, start, end, ranks)
    with ranks.together():
        for time, speed in samples if condition.values(surface, start) and len(surface.faces) else ():
            key, problem, excess = _impossible(condition, surface, time, speed, fluid)
            if excess.max() > 0:
                face = np.argmax(excess.reshape(len(excess), -1).max(axis=1))
                place = format_point(surface.points[face].mean(axis=0)) + (
                    f" and t = {time:.6g}" if condition.is_timed else ""
                )
                raise condition.data[0].table.error(key, f"{problem} at {place}")


def described(condition: BoundaryCase) -> str:
    text = _WORDS.get(condition.kind.removesuffix("_heat_flux").removesuffix("_total"), "wall with your own formula")
    if condition.type == "wall" and condition.kind == "slip":
        return f"{text}, since the gas has no viscosity"
    return ("adiabatic " if condition.is_adiabatic else "") + text


def _wall(table: Table, fluid: Fluid, dimension: int) -> BoundaryCase:
    thermal = table.at_most_one(*_THERMAL) or _THERMAL[0]
    velocity = given_vector(table, "velocity", (0.0,) * dimension)
    data = [*velocity, given(table, thermal, 0.0, "positive" if thermal == "temperature" else "finite")]
    moves = any(item.tree != 0 for item in velocity)
    method = table.choice("method", ["sat", "conservative"], "conservative" if moves else "sat")
    if method == "sat" and moves and thermal != "temperature":
        raise table.error("method", 'is entropy stable only on a wall at rest; a moving wall needs "conservative"')
    penalty = table.number("penalty", 1.0, least=0)
    if fluid.viscosity is None:
        if moves or data[-1].tree != 0:
            raise table.error("velocity" if moves else thermal, "has no effect without gas.viscosity")
        return BoundaryCase("wall", "slip", [])
    kind = {"heat_entropy_flow": method, "heat_flux": f"{method}_heat_flux", "temperature": "isothermal"}[thermal]
    return BoundaryCase("wall", kind, data, penalty)


def _inflow(table: Table, fluid: Fluid, dimension: int) -> BoundaryCase:
    penalty, stream = table.number("penalty", 1.0, least=0), fluid.freestream
    main = table.at_most_one("mass_flow", "total_pressure") or table.at_most_one("total_temperature")
    if main is None:
        if "direction" in table:
            raise table.error("direction", "has no effect without total_pressure or mass_flow")
        if "velocity" not in table or "density" in table or "pressure" in table:
            return BoundaryCase("inflow", "inflow", fluid.state(table, dimension), penalty)
        # The density matters only where the inflow is supersonic.
        density = Given(table, "density", stream.density if stream else 1.0)
        temperature = _or_stream(table, "temperature", stream.temperature if stream else None)
        data = [density, *given_vector(table, "velocity", (0.0,) * dimension), temperature]
        return BoundaryCase("inflow", "velocity_inflow", data, penalty)

    for key in ("velocity", "density", "pressure"):
        table.at_most_one(main, key)
    direction = given_vector(table, "direction", (0.0,) * dimension)
    if main == "mass_flow":
        thermal = table.at_most_one("temperature", "total_temperature") or "temperature"
        flow = Given(table, main, table.expression(main, variables=("t",)), "non-negative")
        data = [*direction, flow, _or_stream(table, thermal, stream.temperature if stream else None)]
        return BoundaryCase("inflow", "mass_flow" + ("_total" if thermal != "temperature" else ""), data, penalty)
    if "temperature" in table:
        raise table.error("temperature", f"cannot be given together with {table.name(main)}; give total_temperature")
    totals = fluid.totals(fluid.stream_pressure, stream.temperature, math.hypot(*stream.velocity)) if stream else (0, 0)
    data = [*direction, *(_or_stream(table, key, default) for key, default in zip(_RESERVOIR, totals, strict=True))]
    return BoundaryCase("inflow", "reservoir", data, penalty)


def _or_stream(table: Table, key: str, default: float | None) -> Given:
    if not default and key not in table:
        raise table.error(key, "is required, since there is no [freestream]")
    return given(table, key, default or 0.0, "positive")


def _outflow(table: Table, fluid: Fluid) -> BoundaryCase:
    pressure = _or_stream(table, "pressure", fluid.stream_pressure if fluid.freestream else None)
    if not table.flag("reflecting", True):
        return BoundaryCase(
            "outflow", "absorbing_outflow", [pressure], 0.0, table.number("averaging_time", None, above=0)
        )
    if "averaging_time" in table:
        raise table.error("averaging_time", f"has no effect without {table.name('reflecting')} = false")
    return BoundaryCase("outflow", "outflow", [pressure])


def read_boundary(table: Table, fluid: Fluid, dimension: int) -> BoundaryCase:
    match kind := table.choice("type", list(KEYS)):
        case "wall":
            return _wall(table, fluid, dimension)
        case "inflow":
            return _inflow(table, fluid, dimension)
        case "outflow":
            return _outflow(table, fluid)
    return BoundaryCase(kind, kind, fluid.state(table, dimension) if kind == "farfield" else [])
