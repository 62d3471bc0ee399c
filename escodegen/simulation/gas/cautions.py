"""Keys of a gas that are each valid, but that together do nothing, or probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from escodegen import expressions
from escodegen.case.case import Case, Flow
from escodegen.case.gas.fluid import LEAST_KELVIN, Fluid, sutherland_law
from escodegen.case.table import SPACE_AND_TIME, idle
from escodegen.mesh.outline import Outline

_FAR = 8.0
"""A value this many times the free stream's, or this much smaller, is taken to be in other units."""


def _without_effect(case: Case, flow: Flow, fluid: Fluid) -> Iterator[str]:
    root, output = case.root, case.root.table("output")
    if flow.model.viscosity is None:
        yield from idle(root.table("gas"), ("prandtl",), "without viscosity")
    for name, condition in flow.boundaries.items():
        table = root.table("boundary").table(name)
        if condition.kind == "isothermal":
            yield from idle(table, ("method",), "on an isothermal wall, which has one form only")
    if not flow.forces:
        yield from idle(output, ("reference_area", "moment_centre"), "with no boundary in output.forces")
    elif not (fluid.freestream and any(fluid.freestream.velocity)):
        yield from idle(output, ("reference_area",), "without a moving free stream: there are no coefficients")


def _units(case: Case, flow: Flow, fluid: Fluid, temperature: float) -> Iterator[str]:
    root = case.root
    gas, stream = root.table("gas"), root.table("freestream")
    if fluid.viscosity == "sutherland":
        law, viscosity = sutherland_law(gas), fluid.viscosity_at(temperature)
        if "kelvin" not in stream and "constant" not in law and temperature < LEAST_KELVIN:
            advice = "Give freestream.kelvin and freestream.reynolds"
            yield gas.about("viscosity", f"takes T = {temperature:g} for kelvin, and so is {viscosity:.2g}. {advice}")
        elif "reference" not in law and "reynolds" not in stream and "gas_constant" not in gas:
            advice = "freestream.reynolds" if "mach" in stream else "gas.gas_constant = 287, or freestream.reynolds"
            yield gas.about("viscosity", f"is that of air in SI units, and the rest of the case is not. Give {advice}")
    if "mach" in stream:
        usual = {"density": 1.0, "temperature": 1.0, "pressure": fluid.stream_pressure}
        usual |= {
            f"total_{key}": value
            for key, value in zip(("pressure", "temperature"), fluid.totals(usual["pressure"], 1, 1), strict=True)
        }
        tables = [root.table("initial"), root.table("sponge"), *map(root.table("boundary").table, flow.boundaries)]
        for table, key in ((table, key) for table in tables for key in usual if key in table):
            value = table.expression(key)
            # A wall may be as hot as the stream at rest.
            most = _FAR * usual.get(f"total_{key}", usual[key])
            if isinstance(value, float) and not usual[key] / _FAR < value < most:
                yield table.about(key, f"is far from the {usual[key]:.4g} that freestream.mach sets; check its units")
        if flow.model.precision == "single" and stream.number("mach") < 0.01:
            yield stream.about("mach", "leaves single precision fewer than three digits of the pressure's differences")


def _sources(case: Case, flow: Flow) -> Iterator[str]:
    table = case.root.table("source")
    used = {item.key for item in flow.sources.given if item.table.path == "source"}
    if "momentum" in used and "energy" not in table:
        yield table.about("momentum", "does no work, and so cools the gas that it speeds up. source.force does its own")
    if "density" in used and "energy" not in table:
        yield table.about("density", "adds mass with no energy, which cools the gas. Give source.energy too")
    if flow.model.viscosity is None:
        keys = dict.fromkeys(item.key for item in flow.sources.given if expressions.depends_on(item.tree, "mu"))
        yield from (table.about(key, "uses mu, which is 0 without gas.viscosity") for key in keys)
    kinds = {condition.kind for condition in flow.boundaries.values()}
    exits = {"outflow", "absorbing_outflow", "farfield", "inflow", "velocity_inflow", "reservoir"}
    if kinds & {"mass_flow", "mass_flow_total"} and not kinds & exits:
        yield f"{case.root.source}: a mass flow enters and no boundary lets it out, so the pressure will keep rising"


def unbalanced_gravity(case: Case, flow: Flow, outline: Outline) -> Iterator[str]:
    """A force along a periodic direction drives a flow, and no pressure could hold it."""
    table, dimension = case.root.table("source"), flow.model.dimension
    shifts = np.array([np.zeros(dimension), *(join.shift for join in outline.joins)])
    is_periodic = np.diag(np.linalg.pinv(shifts) @ shifts) > 1 - 1e-6
    for key in (
        key
        for key in ("acceleration", "force")
        if key in table and not case.root.table("exact").flag("manufactured", False)
    ):
        trees = table.vector(
            key, dimension, variables=[*SPACE_AND_TIME, *flow.equations.reader.state_names, *flow.sources.arrays]
        )
        across = [tree for tree, is_free in zip(trees, is_periodic, strict=True) if tree != 0 and not is_free]
        if any(expressions.names_in(tree) - set("xyz") == ({"rho"} if key == "force" else set()) for tree in across):
            yield table.about(
                key,
                "is gravity, which the gas's pressure balances only to the mesh's error: air at rest gets a wind, most "
                "of all on a curved mesh. `escodegen example still_air` has equations that keep it at rest",
            )


def cautions(case: Case, flow: Flow, fluid: Fluid, temperature: float) -> list[str]:
    return [*_units(case, flow, fluid, temperature), *_sources(case, flow), *_without_effect(case, flow, fluid)]
