"""Keys that are each valid, but that together do nothing, or probably not what was meant."""

from collections.abc import Iterator, Mapping

from escodegen import expressions
from escodegen.case.case import Case, Flow
from escodegen.case.fluid import LEAST_KELVIN, sutherland_law
from escodegen.case.table import Table
from escodegen.case.timing import UNSTEADY_KEYS
from escodegen.mesh.outline import Outline

_FAR = 8.0
"""A value this many times the free stream's, or this much smaller, is taken to be in other units."""


def _idle(table: Table, keys: tuple[str, ...], why: str) -> Iterator[str]:
    return (table.about(key, f"has no effect {why}") for key in keys if key in table)


def _without_effect(case: Case, flow: Flow) -> Iterator[str]:
    root, output = case.root, case.root.table("output")
    if case.time.is_steady:
        yield from _idle(root.table("time"), UNSTEADY_KEYS, "on a steady flow")
        yield from _idle(output, ("average_from",), "on a steady flow")
    else:
        yield from _idle(root.table("time"), ("max_iterations",), "without time.steady = true")
    if flow.model.viscosity is None:
        yield from _idle(root.table("gas"), ("prandtl",), "without viscosity")
        yield from _idle(root.table("scheme"), ("interface_penalty", "ldg_bias"), "without viscosity")
    for name, condition in flow.boundaries.items():
        table = root.table("boundary").table(name)
        if case.time.is_steady:
            yield from _idle(table, ("reflecting", "averaging_time"), "on a steady flow")
        if flow.model.viscosity is None:
            yield from _idle(table, ("method", "penalty"), "without viscosity")
        elif condition.kind == "isothermal":
            yield from _idle(table, ("method",), "on an isothermal wall, which has one form only")
    if not flow.forces:
        yield from _idle(output, ("reference_area", "moment_centre"), "with no boundary in output.forces")
    elif not (flow.fluid.freestream and any(flow.fluid.freestream.velocity)):
        yield from _idle(output, ("reference_area",), "without a moving free stream: there are no coefficients")
    if case.output.average_from is not None and case.output.average_from >= case.time.end:
        yield output.about("average_from", "is not before time.end, so nothing is averaged")
    if box := case.mesh.box:
        if box.periodic and not case.mesh.use_file_periodicity:
            yield root.table("mesh").about("periodic", "has no effect on mesh.box.periodic")
        if any(expressions.depends_on(tree, "t") for tree in box.trees):
            yield root.table("mesh").table("box").about("map", "is taken at t = 0, since the mesh does not move")


def _units(case: Case, flow: Flow, temperature: float) -> Iterator[str]:
    root, fluid = case.root, flow.fluid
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
    kinds = {condition.kind for condition in flow.boundaries.values()}
    exits = {"outflow", "absorbing_outflow", "farfield", "inflow", "velocity_inflow", "reservoir"}
    if kinds & {"mass_flow", "mass_flow_total"} and not kinds & exits:
        yield f"{case.root.source}: a mass flow enters and no boundary lets it out, so the pressure will keep rising"


def _faces(case: Case, flow: Flow, outline: Outline) -> Iterator[str]:
    for name in flow.boundaries:
        opening = f"{case.root.source}: [boundary.{name}]:"
        if joined := sum(join.count * join.names.count(name) for join in outline.joins):
            remedy = "Remove the periodicity from the file" if case.mesh.pairs else "Set mesh.periodic = false"
            yield (
                f"{opening} {joined:,} of its {joined + outline.boundaries[name]:,} faces were joined as "
                f"periodic, as the mesh file says, and take no condition. {remedy} to prevent that"
            )
        if inside := outline.inside.get(name):
            yield f"{opening} {inside:,} of its faces are inside the fluid, where only a wall's condition holds"


def cautions(case: Case, flow: Flow, outline: Outline, parameters: Mapping[str, float]) -> list[str]:
    units = _units(case, flow, parameters["reference_temperature"])
    return [*_faces(case, flow, outline), *units, *_sources(case, flow), *_without_effect(case, flow)]
