"""The [gas] and [freestream] tables, and states given by expressions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from escodegen import expressions
from escodegen.case.given import Given, given, given_vector
from escodegen.case.table import Table
from escodegen.expressions import Tree, apply

STATE_KEYS = ("density", "velocity", "temperature", "pressure")
LEAST_KELVIN = 20.0
"""A lower temperature is taken to be in other units."""


@dataclass(frozen=True)
class Freestream:
    density: float
    velocity: tuple[float, ...]
    temperature: float
    lift_axis: int = 1


@dataclass(frozen=True)
class Fluid:
    parameters: dict[str, float]
    viscosity: Tree | None
    """As `Model.viscosity`."""
    freestream: Freestream | None

    @property
    def stream_pressure(self) -> float:
        assert self.freestream
        return self.freestream.density * self.parameters["gas_constant"] * self.freestream.temperature

    def sound_speed(self, temperature: Any) -> Any:
        return (self.parameters["gamma"] * self.parameters["gas_constant"] * temperature) ** 0.5

    def totals(self, pressure: Any, temperature: Any, speed: Any) -> tuple[Any, Any]:
        """The pressure and the temperature that the gas would have at rest, without loss."""
        gamma = self.parameters["gamma"]
        ratio = 1 + (gamma - 1) / 2 * (speed / self.sound_speed(temperature)) ** 2
        return pressure * ratio ** (gamma / (gamma - 1)), temperature * ratio

    @property
    def viscosity_law(self) -> Tree:
        """μ as a tree in T."""
        numbers = self.parameters
        if self.viscosity == "sutherland":
            law = "viscosity * (T / sutherland_temperature)^1.5 * (sutherland_temperature + sutherland_constant)"
            return expressions.parse(f"{law} / (T + sutherland_constant)", ("T",), numbers)
        return numbers.get("viscosity", 0.0) if self.viscosity in (None, "constant") else self.viscosity or 0.0

    def viscosity_at(self, temperature: Any) -> Any:
        """For a number or an array."""
        return expressions.evaluate(self.viscosity_law, {"T": temperature}) + 0.0

    def state(self, table: Table, dimension: int) -> list[Given]:
        """ρ, u and T from any two of density, temperature and pressure. The free stream fills the gaps."""
        stream, gas_constant = self.freestream, self.parameters["gas_constant"]
        scalars = ("density", "temperature", "pressure")
        known = {key: given(table, key, 1.0, "positive") for key in scalars if key in table}
        if len(known) == 3:
            table.at_most_one("temperature", "pressure")
        for key in ("density", "temperature"):
            if len(known) < 2 and key not in known:
                if stream is None:
                    other = " or pressure" if key == "temperature" else ""
                    raise table.error(key + other, "is required, since there is no [freestream]")
                known[key] = Given(table, key, getattr(stream, key))
        for key, other in (("density", "temperature"), ("temperature", "density")):
            if key not in known:
                tree = apply("/", known["pressure"].tree, apply("*", gas_constant, known[other].tree))
                known[key] = Given(table, "pressure", tree, "positive")
        velocity = given_vector(table, "velocity", stream.velocity if stream else (0.0,) * dimension)
        return [known["density"], *velocity, known["temperature"]]

    def conserved(self, density: Tree, *rest: Tree) -> list[Tree]:
        *velocity, temperature = rest
        energy = apply("*", self.parameters["gas_constant"] / (self.parameters["gamma"] - 1), temperature)
        for component in velocity:
            energy = apply("+", energy, apply("*", 0.5, apply("pow", component, 2.0)))
        return [density, *(apply("*", density, part) for part in (*velocity, energy))]


def _freestream(table: Table, gas: Table, dimension: int, gamma: float) -> tuple[Freestream | None, float]:
    """The free stream, and the gas constant."""
    gas_constant = gas.number("gas_constant", 1.0, above=0)
    if not table.values:
        return None, gas_constant
    if "mach" in table:
        for key in ("density", "temperature", "pressure"):
            table.at_most_one("mach", key)
        if "gas_constant" in gas:
            raise gas.error("gas_constant", "cannot be given together with freestream.mach, which sets it")
        direction = table.point("velocity", dimension, (1.0, 0.0, 0.0)[:dimension])
        if not any(direction):
            raise table.error("velocity", "gives the direction when there is a Mach number, and must not be zero")
        velocity = tuple(component / math.hypot(*direction) for component in direction)
        return Freestream(1.0, velocity, 1.0), 1 / (gamma * table.number("mach", least=1e-8, most=1e8) ** 2)
    for key in ("density", "temperature", "pressure"):
        table.number(key, None, above=0)
    velocity = table.point("velocity", dimension, (0.0,) * dimension)
    default = Fluid({"gas_constant": gas_constant}, None, Freestream(1.0, velocity, 1.0))
    density, *_, temperature = (expressions.evaluate(item.tree, {}) for item in default.state(table, dimension))
    return Freestream(density, velocity, temperature), gas_constant


def _viscosity(gas: Table) -> tuple[Tree | None, dict[str, float]]:
    value = gas.get("viscosity", 0)
    if isinstance(value, Mapping) or (isinstance(value, str) and value.strip().lower() == "sutherland"):
        law = sutherland_law(gas)
        law.allow("law", "reference", "temperature", "constant").choice("law", ["sutherland"], "sutherland")
        # Air in SI units (White, Viscous Fluid Flow).
        return "sutherland", {
            "viscosity": law.number("reference", 1.716e-5, above=0),
            "sutherland_temperature": law.number("temperature", 273.15, above=0),
            "sutherland_constant": law.number("constant", 110.4, least=0),
        }
    tree = gas.expression("viscosity", 0.0, variables=("T",))
    if not isinstance(tree, float):
        return tree, {}
    return ("constant", {"viscosity": tree}) if gas.number("viscosity", 0.0, least=0) else (None, {})


def _turned(stream: Freestream, table: Table) -> Freestream:
    """By the angle of attack, from x towards the axis of the lift."""
    axis = "xyz".index(table.choice("lift_axis", ("y", "z")[: len(stream.velocity) - 1], "y"))
    stream = replace(stream, lift_axis=axis)
    if "angle_of_attack" not in table:
        return stream
    speed, *across = stream.velocity
    if speed <= 0 or any(across):
        problem = "needs freestream.mach alone, or a freestream.velocity along x, to turn"
        raise table.error("angle_of_attack", problem)
    angle = math.radians(table.number("angle_of_attack", least=-360, most=360))
    across[axis - 1] = speed * math.sin(angle)
    return replace(stream, velocity=(speed * math.cos(angle), *across))


def read_fluid(root: Table, dimension: int) -> Fluid:
    gas, table = root.table("gas"), root.table("freestream")
    gamma = gas.number("gamma", 1.4, above=1)
    freestream, gas_constant = _freestream(table, gas, dimension, gamma)
    freestream = freestream and _turned(freestream, table)
    viscosity, parameters = _viscosity(gas)
    parameters.update(gamma=gamma, gas_constant=gas_constant, prandtl=gas.number("prandtl", 0.72, above=0))
    if freestream and "kelvin" in table:
        if viscosity != "sutherland":
            raise table.error("kelvin", 'has no effect without gas.viscosity = "sutherland"')
        for name in ("sutherland_temperature", "sutherland_constant"):
            parameters[name] *= freestream.temperature / table.number("kelvin", above=0)
    if freestream and "reynolds" in table:
        if viscosity == "sutherland":
            _check_law_for_reynolds(gas, table, freestream)
        elif "viscosity" in gas:
            raise gas.error("viscosity", "cannot be given together with freestream.reynolds, which sets it")
        if not any(freestream.velocity):
            raise table.error("reynolds", "needs freestream.mach or a freestream.velocity")
        viscosity = viscosity or "constant"
        shape = Fluid({**parameters, "viscosity": 1.0}, viscosity, None).viscosity_at(freestream.temperature)
        momentum = freestream.density * math.hypot(*freestream.velocity)
        parameters["viscosity"] = momentum / table.number("reynolds", above=0) / shape
    return Fluid(parameters, viscosity, freestream)


def sutherland_law(gas: Table) -> Table:
    """Its constants, of which "sutherland" alone gives none."""
    return gas.table("viscosity") if isinstance(gas.get("viscosity"), Mapping) else Table(gas.source, "", {}, {})


def _check_law_for_reynolds(gas: Table, table: Table, freestream: Freestream) -> None:
    law = sutherland_law(gas)
    if "reference" in law:
        raise law.error("reference", "cannot be given together with freestream.reynolds, which sets it")
    if "kelvin" not in table and "constant" not in law and freestream.temperature < LEAST_KELVIN:
        problem = f"would take the free stream's T = {freestream.temperature:g} for kelvin; give freestream.kelvin"
        raise gas.error("viscosity", problem)
