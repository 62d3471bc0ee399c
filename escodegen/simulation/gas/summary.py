"""A gas's Mach and Reynolds numbers and its reference state, in words."""

import math
from collections.abc import Iterator

import numpy as np

from escodegen.case.gas.boundaries import given_velocity
from escodegen.case.gas.fluid import Fluid
from escodegen.mesh.geometry import each_chunk
from escodegen.simulation.discretisation import Discretisation, Start
from escodegen.simulation.gas.wall_units import extent

_TURBULENT_REYNOLDS = 9e5


def summary(discrete: Discretisation, start: Start, fluid: Fluid) -> list[str]:
    length = discrete.case.output.reference_length
    density, temperature = (discrete.parameters[f"reference_{name}"] for name in ("density", "temperature"))
    pressure, viscosity = density * fluid.parameters["gas_constant"] * temperature, fluid.viscosity_at(temperature)
    speed, source = _speed(discrete, start, fluid)
    flow = "The gas starts at rest"
    if speed:
        reynolds = (
            f"Reynolds {density * speed * length / viscosity:.5g} for a length of {length:g}"
            if viscosity
            else "no viscosity"
        )
        flow = f"Mach {speed / fluid.sound_speed(temperature):.4g} and {reynolds}, at the speed {speed:.5g} of {source}"
    state = f"density {density:.5g}, temperature {temperature:.5g}, pressure {pressure:.5g}"
    return [flow, f"Reference {state}" + (f", viscosity {viscosity:.5g}" if viscosity else "")]


def laminar_hint(discrete: Discretisation, start: Start, fluid: Fluid) -> Iterator[str]:
    """By the walls' own length, since output.reference_length need not be set."""
    walls = [name for name, condition in discrete.flow.boundaries.items() if condition.type == "wall"]
    density, temperature = (discrete.parameters[f"reference_{name}"] for name in ("density", "temperature"))
    if walls and (viscosity := fluid.viscosity_at(temperature)):
        length = np.ptp(extent(discrete, walls), axis=0).max()
        if (reynolds := density * _speed(discrete, start, fluid)[0] * length / viscosity) > _TURBULENT_REYNOLDS:
            yield (
                f"{discrete.case.root.source}: the Reynolds number is {reynolds:.2g} for the walls' length of "
                f"{length:.3g}, at which boundary layers are usually turbulent, and this run has no model of "
                'turbulence. For the mean flow, add [turbulence] with model = "spalart-allmaras"'
            )


def _speed(discrete: Discretisation, start: Start, fluid: Fluid) -> tuple[float, str]:
    """And what it is of."""
    if discrete.flow.sources.bulk_velocity:
        return math.hypot(*discrete.flow.sources.bulk_velocity), "the bulk velocity"
    if fluid.freestream and any(fluid.freestream.velocity):
        return math.hypot(*fluid.freestream.velocity), "the free stream"
    return _fastest(discrete, start), "the fastest gas at the start or on a boundary"


def _fastest(discrete: Discretisation, start: Start) -> float:
    def in_volume(part: slice) -> np.ndarray:
        density, *momentum = start.state[: discrete.model.dimension + 1, part]
        return np.sqrt(np.max(sum(component**2 for component in momentum) / density**2))

    speeds = list(each_chunk(in_volume, len(discrete.elements), discrete.domain.node_count))
    for name, condition in discrete.flow.boundaries.items():
        if (velocity := given_velocity(condition, discrete.surfaces[name], start.time)) is not None:
            speeds.append(np.linalg.norm(velocity, axis=0))
    return float(discrete.ranks.largest(max(part.max(initial=0) for part in speeds)))
