"""Reading a gas's states, boundaries and sources."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from escodegen import expressions
from escodegen.case.boundaries import BoundaryCase
from escodegen.case.constants import read_constants
from escodegen.case.equations import Numbers, Reader
from escodegen.case.gas import boundaries, quantities
from escodegen.case.gas.fluid import Fluid, read_fluid
from escodegen.case.gas.sources import read_sources
from escodegen.case.gas.turbulence import Turbulence
from escodegen.case.given import Given, given
from escodegen.case.sources import SourceReader, Sources
from escodegen.case.table import Table
from escodegen.expressions import STATE_NAMES, Tree, apply
from escodegen.output.checkpoint import Checkpoint
from escodegen.physics.spalart_allmaras import NU_TILDE
from escodegen.runtime.ranks import Ranks
from escodegen.runtime.surface import Surface
from escodegen.runtime.wall_distance import NodalArray


@dataclass(frozen=True)
class GasReader(Reader):
    fluid: Fluid
    dimension: int
    carried: tuple[str, ...]
    carried_sources: Mapping[str, Tree]
    nodal_arrays: Mapping[str, NodalArray]
    turbulence: Turbulence | None

    def _carried_in(self, table: Table, name: str) -> Given:
        return self.turbulence.in_state(table) if self.turbulence and name == NU_TILDE else given(table, name, 0.0)

    def state(self, table: Table) -> list[Given]:
        return [*self.fluid.state(table, self.dimension), *(self._carried_in(table, name) for name in self.carried)]

    @property
    def plain_state(self) -> list[Tree]:
        return [1.0, *[0.0] * self.dimension, 1.0, *[0.0] * len(self.carried)]

    def conserved(self, *state: Tree) -> list[Tree]:
        count = self.dimension + 2
        return [*self.fluid.conserved(*state[:count]), *(apply("*", state[0], value) for value in state[count:])]

    def initial(self, table: Table) -> list[Given] | None:
        return self.state(table) if self.fluid.freestream or table.values else None

    def check_state(self, root: Table, state: np.ndarray, references: Numbers) -> None:
        if isinstance(self.fluid.viscosity, tuple):
            temperatures = quantities.primitive(state[: self.dimension + 2], self.fluid.parameters)["temperature"]
            temperatures = np.append(temperatures, references["reference_temperature"])
            values = expressions.evaluate(self.fluid.viscosity, {"T": temperatures})
            is_valid = np.isfinite(values) & (values > 0)
            if not is_valid.all():
                problem = f"must be positive, and is {values[~is_valid][0]:g} at T = {temperatures[~is_valid][0]:g}"
                raise root.table("gas").error("viscosity", problem)

    def boundary(self, table: Table) -> BoundaryCase:
        condition, data = boundaries.read_boundary(table, self.fluid, self.dimension), []
        for name in self.carried:
            if name in table and condition.kind == "slip":
                raise table.error(name, "has no effect without gas.viscosity")
            value, is_fixed = given(table, name, 0.0), name in table
            if self.turbulence and name == NU_TILDE:
                value, is_fixed = self.turbulence.on_boundary(table, condition.kind), True
            is_held = condition.type == "inflow" or (condition.type == "wall" and is_fixed)
            flags = condition.type in ("inflow", "farfield"), is_held
            data += [value, *(Given(table, name, float(flag)) for flag in flags)]
        return replace(condition, more_data=tuple(data))

    def exact_boundary(self, table: Table, exact: Table) -> BoundaryCase:
        kind = table.choice("type", list(boundaries.KEYS), "farfield")
        if kind == "outflow" and "pressure" not in table:
            (density, *_, temperature), gas_constant = (
                self.fluid.state(exact, self.dimension),
                self.fluid.parameters["gas_constant"],
            )
            pressure = replace(temperature, tree=apply("*", gas_constant, apply("*", density.tree, temperature.tree)))
            return replace(self.boundary(table.with_defaults({"pressure": 1})), data=[pressure])
        if kind not in ("farfield", "inflow") or set(table.values) - {"type", "penalty"}:
            return self.boundary(table)
        # A far field would take the viscous stress to be zero.
        kind = "farfield" if kind == "farfield" and self.fluid.viscosity is None else "inflow"
        return self.boundary(table.with_defaults(exact.values).with_values({"type": kind}))

    def check_boundary(self, condition: BoundaryCase, surface: Surface, time: float, end: float, ranks: Ranks) -> None:
        boundaries.check_data(condition, surface, time, end, self.fluid, ranks)

    def sources(self, root: Table) -> Sources:
        added = {name: self.carried_sources.get(name, 0.0) for name in self.carried}
        reader = SourceReader(root.table("source"), self.state_names, self.nodal_arrays)
        return read_sources(reader, root.table("sponge"), self.dimension, self.state_and_conserved, added)

    @property
    def state_names(self) -> list[str]:
        names = *STATE_NAMES, *self.carried
        return [*names, "mu", *expressions.derivative_names(names)]

    def completed(
        self, state: np.ndarray, checkpoint: Checkpoint, root: Table, at_nodes: Callable[[Given], np.ndarray]
    ) -> np.ndarray:
        """A carried field that the other run lacked starts from [initial]."""
        old = dict(zip(checkpoint.run.get("extras", ()), state[self.dimension + 2 :], strict=True))
        initial = root.table("initial")
        rows = (
            old[name] if name in old else state[0] * at_nodes(self._carried_in(initial, name)) for name in self.carried
        )
        return np.array([*state[: self.dimension + 2], *rows])

    def adopt(self, state: np.ndarray, checkpoint: Checkpoint, root: Table) -> str:
        """If `mach` has changed the units, the state changes with them."""
        fluid, stored = self.fluid, Table(str(checkpoint.path), "", checkpoint.run["case"], {})
        read_constants(stored.table("constants"))
        old = read_fluid(stored, checkpoint.dimension)
        if all(math.isclose(old.parameters[name], fluid.parameters[name]) for name in ("gamma", "gas_constant")):
            return ""
        has_mach = any("mach" in case.table("freestream") for case in (stored, root))
        if not (has_mach and old.freestream and fluid.freestream):
            return "The gas has changed: density, momentum and energy are kept, and so the temperature is not"
        before, after, of_gas = old.freestream, fluid.freestream, state[: self.dimension + 2]
        values = quantities.primitive(of_gas, old.parameters)
        speeds = [math.hypot(*stream.velocity) for stream in (before, after)]
        if not all(speeds):
            speeds = [old.sound_speed(before.temperature), fluid.sound_speed(after.temperature)]
        named = {"rho": values["density"][0] * after.density / before.density}
        named |= dict(zip("uvw", values["velocity"] * speeds[1] / speeds[0], strict=False))
        named["T"] = values["temperature"][0] * after.temperature / before.temperature
        state[len(of_gas) :] *= after.density / before.density
        if self.turbulence and NU_TILDE in checkpoint.run.get("extras", ()):
            state[-1] *= speeds[1] / speeds[0]
        of_gas[:] = [expressions.evaluate(tree, named) for tree in fluid.conserved(*named)]
        return (
            "Density, velocity and temperature keep their ratios to the free stream's, "
            f"so the pressure is {fluid.stream_pressure / old.stream_pressure:.4g} times what it was"
        )
