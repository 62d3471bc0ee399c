"""What a gas's state shows about its case. Every rank makes the same calls."""

import math

import numpy as np

from escodegen.case.gas.fluid import Fluid
from escodegen.mesh.geometry import chunks
from escodegen.output import resolution
from escodegen.simulation.discretisation import Discretisation

SLOW_MACH = 0.05
"""Below this, the default dissipation spoils the pressure on a body: see docs/validation.md."""
_SLIP = 1e-3
"""The gas on a resolved no-slip wall can move backwards by this share of the stream."""
_CORNER_SHARE = 0.25
_ROUGH_TAIL = 0.002
"""On the NACA 0012, highest modes of 0.0013 at the tail cost 0.5% of the lift, and of 0.0033 cost 5%."""


def _largest_mach(discrete: Discretisation, state: np.ndarray) -> float:
    return float(
        discrete.ranks.largest(np.nanmax(discrete.equations.output.pointwise(state, discrete.parameters)["mach"]))
    )


def uncaptured_shock(discrete: Discretisation, fluid: Fluid, state: np.ndarray) -> str:
    mach, stream = _largest_mach(discrete, state), fluid.freestream
    is_inviscid_or_fast = (
        fluid.viscosity is None or not stream or math.hypot(*stream.velocity) < fluid.sound_speed(stream.temperature)
    )
    if mach <= 1.02 or discrete.model.captures_shocks or not discrete.flow.forces or not is_inviscid_or_fast:
        return ""
    return (
        f"the flow is supersonic in places, up to Mach {mach:.2f}, and so probably has a shock that nothing captures: "
        "set scheme.shock_capturing = true"
    )


def is_swept_through(discrete: Discretisation, state: np.ndarray) -> bool:
    """Whether a boundary renews all of the gas, which goes one way, below the speed of sound, and is not stirred.

    Closed streamlines keep what they started with. Separation, shocks and buoyancy each allow several steady states.
    """
    kinds = {condition.type for condition in discrete.flow.boundaries.values()}
    if kinds.isdisjoint({"farfield", "inflow"}) or discrete.model.forcing or _largest_mach(discrete, state) >= 1:
        return False
    velocity = (state[1 : discrete.model.dimension + 1] / state[0]).reshape(discrete.model.dimension, -1)
    along = discrete.ranks.total(velocity @ discrete.geometry.weights.ravel()) @ velocity
    forward, backward = discrete.ranks.largest([along.max(), -along.min()])
    return bool(backward < _SLIP * forward)


def slow_flow(discrete: Discretisation, fluid: Fluid, state: np.ndarray) -> str:
    """Sound is slow too, but its pressure varies by ρcu, and a slow flow's by about ρu²."""
    if discrete.model.dissipation not in ("characteristic", "lax-friedrichs"):
        return ""
    found = []
    for part in chunks(state.shape[1], discrete.domain.node_count):
        values = discrete.equations.output.pointwise(state[:, part], discrete.parameters)
        found.append([(sign * values[name]).max() for name in ("mach", "pressure") for sign in (1, -1)])
    mach, negated_least, pressure, negated = discrete.ranks.largest(np.max(found, axis=0))
    is_sound = pressure + negated > 0.3 * fluid.parameters["gamma"] * pressure * mach
    is_uniform = mach + negated_least < 0.01 * mach and not discrete.equations.output.loaded_walls(
        discrete.flow.boundaries
    )
    if not 1e-7 < mach < SLOW_MACH or is_sound or is_uniform:
        return ""
    return (
        f"{discrete.case.root.source}: the flow is no faster than Mach {mach:.2g}, where this dissipation spoils the "
        'pressure and the loads: set scheme.dissipation = "low-mach"'
    )


def corners(discrete: Discretisation, state: np.ndarray) -> list[str]:
    sharp, model = discrete.part.outline.sharp_elements, discrete.model
    # An adaptation has already graded them as far as its quantity needs.
    if not len(sharp) or model.order < 2 or not model.operator.is_spectral or discrete.case.mesh.splits:
        return []
    shares = resolution.shares(
        [state[1 : model.dimension + 1] / state[0]], model.operator.nodes, discrete.ranks.largest
    )
    at_corners = shares[np.isin(discrete.elements, sharp)]
    of_corners, whole = discrete.ranks.total([np.sum(at_corners**2), np.sum(shares**2)])
    largest, layers = discrete.ranks.largest(at_corners.max(initial=0)), discrete.case.mesh.changes.corner_layers
    more = 1 if layers else discrete.case.corner_layers
    advice = f"See how the results change with mesh.corners = {layers + more}"
    if of_corners >= _CORNER_SHARE * whole and largest >= resolution.ROUGH:
        found = f"hold {of_corners / whole:.0%} of the velocity's highest modes, and so probably much of the error"
    elif model.viscosity is None and not layers and largest >= _ROUGH_TAIL:
        found = "are coarse. With no viscosity a sharp tail sets the lift, which may then be off by several per cent"
    else:
        return []
    return [f"The {len(sharp):,} elements at the walls' sharp corners {found}. {advice}"]


def runaway(discrete: Discretisation, field: int, rate: float) -> str:
    """Why that field's total never settles."""
    names = ["mass", *(f"momentum along {axis}" for axis in "xyz"[: discrete.model.dimension]), "energy"]
    name, flow = [*names, *discrete.equations.extras][field], discrete.flow
    walls = {key: item.data for key, item in flow.boundaries.items() if item.type == "wall" and item.data}
    causes = [
        f"source.{key}" for key in dict.fromkeys(item.key for item in flow.sources.given if item.table.path == "source")
    ]
    if name == "energy":
        causes += [
            f"the work of the moving wall {key!r}"
            for key, data in walls.items()
            if any(item.tree != 0 for item in data[:-1])
        ]
        causes += [
            f"the heat through {key!r}"
            for key, data in walls.items()
            if data[-1].tree != 0 and data[-1].key != "temperature"
        ]
    elif name == "mass":
        causes += [f"the inflow {key!r}" for key, item in flow.boundaries.items() if item.type == "inflow"]
    words = f"the {name} {'rises' if rate > 0 else 'falls'} without end, by {abs(rate):.3g} in each unit of time"
    words += f", from {' and '.join(causes)}" if causes else ""
    return words + (
        ". Give a wall a temperature, so that heat can pass" if name == "energy" else ", and nothing balances that"
    )
