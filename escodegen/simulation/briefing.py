"""What a run understood of its case, in words. Every rank makes the same calls."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from escodegen.case.boundaries import BoundaryCase
from escodegen.case.cautions import cautions
from escodegen.case.table import shown
from escodegen.errors import CaseWarning
from escodegen.mesh.cells import format_point
from escodegen.mesh.geometry import chunks, each_chunk, metrics
from escodegen.simulation.audit import entering_streams
from escodegen.simulation.setup import Setup
from escodegen.stepping import levels

_KINDS = {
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


def _condition(condition: BoundaryCase, keys: dict) -> str:
    text = _KINDS.get(condition.kind.removesuffix("_heat_flux").removesuffix("_total"), "wall with your own formula")
    if condition.type == "wall" and condition.kind == "slip":
        text += ", since the gas has no viscosity"
    elif condition.is_adiabatic:
        text = f"adiabatic {text}"
    return "; ".join(
        [text, *(f"{key} = {shown(value)}" for key, value in keys.items() if key not in ("type", "method"))]
    )


def _faces(count: int) -> str:
    return f"{count:,} face{'s' * (count != 1)}"


def _numbers(setup: Setup) -> str:
    fluid, length = setup.flow.fluid, setup.case.output.reference_length
    density, temperature = (setup.parameters[f"reference_{name}"] for name in ("density", "temperature"))
    pressure, viscosity = density * fluid.parameters["gas_constant"] * temperature, fluid.viscosity_at(temperature)
    speed, source = (math.hypot(*fluid.freestream.velocity) if fluid.freestream else 0.0), "the free stream"
    if setup.flow.sources.bulk_velocity:
        speed, source = math.hypot(*setup.flow.sources.bulk_velocity), "the bulk velocity"
    if not speed:
        speed, source = _fastest(setup), "the fastest gas at the start or on a boundary"
    flow = "The gas starts at rest"
    if speed:
        reynolds = (
            f"Reynolds {density * speed * length / viscosity:.5g} for a length of {length:g}"
            if viscosity
            else "no viscosity"
        )
        flow = f"Mach {speed / fluid.sound_speed(temperature):.4g} and {reynolds}, at the speed {speed:.5g} of {source}"
    state = f"density {density:.5g}, temperature {temperature:.5g}, pressure {pressure:.5g}"
    return f"{flow}\nReference {state}" + f", viscosity {viscosity:.5g}" * bool(viscosity)


def _fastest(setup: Setup) -> float:
    def in_volume(part: slice) -> np.ndarray:
        density, *momentum, _ = setup.state[:, part]
        return np.sqrt(np.max(sum(component**2 for component in momentum) / density**2))

    speeds = list(each_chunk(in_volume, len(setup.elements), setup.domain.node_count))
    for name, condition in setup.flow.boundaries.items():
        if (velocity := condition.velocity(setup.surfaces[name], setup.time)) is not None:
            speeds.append(np.linalg.norm(velocity, axis=0))
    return float(setup.ranks.largest(max(part.max(initial=0) for part in speeds)))


def _understood(setup: Setup) -> list[str]:
    outline, tables = setup.part.outline, setup.case.root.table("boundary")
    lines = [setup.description, *[f"The mesh's {outline.split}"] * bool(outline.split), _numbers(setup)]
    for name, condition in setup.flow.boundaries.items():
        plate = (
            f", {2 * outline.plates[name]:,} of them the two sides of a thin plate" if name in outline.plates else ""
        )
        lines.append(f"  {name}: {_faces(outline.boundaries[name])}{plate}: {_condition(condition, tables.get(name))}")
    for join in outline.joins:
        lines.append(f"  {' to '.join(join.names)}: {_faces(join.count)} periodic, by {format_point(join.shift)}")
    return lines + [setup.origin] * bool(setup.origin)


@dataclass
class Briefing:
    lines: list[str]
    cautions: list[str]

    @classmethod
    def of(cls, setup: Setup) -> "Briefing":
        """Call this before `start_solver`. It also gives each caution as a warning."""
        found = [*cautions(setup.case, setup.flow, setup.part.outline, setup.parameters), *entering_streams(setup)]
        for line in found * setup.ranks.is_root:
            warnings.warn(line, CaseWarning, stacklevel=4)
        return cls(_understood(setup), found)


def forecast(setup: Setup) -> list[str]:
    """The step, the number of steps and the memory, with no kernel. Call this in place of `start_solver`."""
    memory = math.ceil(setup.ranks.largest(setup.needed_bytes) / 2**20)
    room = f"The device needs up to about {memory:,} MiB" + " for each rank" * (setup.ranks.size > 1)
    if setup.case.time.is_steady:
        return [room, f"Newton's method needs about {math.ceil(setup.host_bytes / 2**20):,} MiB more on the host"]
    from escodegen.stepping.forecast import rate_function

    domain, timing, rate = setup.domain, setup.case.time, rate_function(setup.problem)
    rates = np.empty(len(domain.elements))
    for part in chunks(len(rates), domain.node_count):
        terms = metrics(domain.mesh.cells, domain.elements[part], setup.model.operator)
        gradients = terms.contravariant.transpose(1, 3, 0, 2) / terms.jacobian
        state = setup.state[:, part].reshape(len(setup.state), *terms.jacobian.shape)
        points = setup.coordinates(part).reshape(domain.dimension, *terms.jacobian.shape)
        rates[part] = rate(state, gradients, points, setup.time).max(axis=1)

    dt, plan = timing.dt or timing.cfl / float(setup.ranks.largest(rates.max())), levels.plan(domain, rates)
    lines = [] if timing.is_local else levels.advice(timing, setup.model, plan)
    step = f"The first step is {dt:.4g}"
    if timing.is_local and (top := int(setup.ranks.largest(plan.levels.max()))):
        beside = levels.largest_nearby(domain, plan.levels)
        dt = timing.cfl * 2**top / float(setup.ranks.largest(np.max(rates * 2.0**beside)))
        step = f"The first step is {dt:.4g}, on {top + 1} levels, the finest of which takes {2**top} for each"
    count = max(0, math.ceil((timing.end - setup.time) / dt - 1e-6))
    return [f"{step}: about {count:,} steps to t = {timing.end:g}", *lines, room]
