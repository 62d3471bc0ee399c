"""The gas of a case, with any fields that it carries. Its states end with ρφ of each."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from escodegen import expressions
from escodegen.case.boundaries import BoundaryCase
from escodegen.case.constants import read_constants
from escodegen.case.equations import CaseEquations, Moments, Numbers
from escodegen.case.gas import boundaries, quantities
from escodegen.case.gas.fluid import Fluid, read_fluid
from escodegen.case.gas.sources import read_sources
from escodegen.case.given import Given
from escodegen.case.sources import Sources
from escodegen.case.table import Table
from escodegen.compiler import Model
from escodegen.expressions import STATE_NAMES, Tree
from escodegen.mesh.geometry import chunks
from escodegen.output.checkpoint import Checkpoint
from escodegen.output.slabs import Arrays, spatial
from escodegen.output.tables import COMMON_COLUMNS, GAS_COLUMNS
from escodegen.runtime.geometry import Surface
from escodegen.runtime.ranks import Ranks

_STRESSES = tuple(map(tuple, ("uu", "vv", "ww", "uv", "vw", "uw")))
"""In ParaView's order for a symmetric tensor."""


@dataclass(frozen=True)
class Gas(CaseEquations):
    fluid: Fluid
    dimension: int
    own: Mapping[str, float] = field(default_factory=dict)

    @property
    def own_parameters(self) -> dict[str, float]:
        return dict(self.own)

    def with_own(self, values: Numbers) -> "Gas":
        return replace(self, own=dict(values))

    @property
    def label(self) -> str:
        return "Euler" if self.fluid.viscosity is None else "Navier–Stokes"

    @property
    def parameters(self) -> dict[str, float]:
        return self.fluid.parameters

    @property
    def arguments(self) -> dict[str, float]:
        stream = self.fluid.freestream
        mach = math.hypot(*stream.velocity) / self.fluid.sound_speed(stream.temperature) if stream else 0.0
        # Below the stream's own, a stagnation point is so nonlinear that Newton's method wanders.
        return super().arguments | {"low_mach_floor": mach or 0.01}

    def model(self, scheme: Model) -> Model:
        return replace(scheme, dimension=self.dimension, viscosity=self.fluid.viscosity)

    def state(self, table: Table) -> list[Given]:
        return self.fluid.state(table, self.dimension)

    @property
    def plain_state(self) -> list[Tree]:
        return [1.0, *[0.0] * self.dimension, 1.0]

    def conserved(self, *state: Tree) -> list[Tree]:
        return self.fluid.conserved(*state)

    def initial(self, table: Table) -> list[Given] | None:
        return self.state(table) if self.fluid.freestream or table.values else None

    def boundary(self, table: Table) -> BoundaryCase:
        return boundaries.read_boundary(table, self.fluid, self.dimension)

    def check_boundary(self, condition: BoundaryCase, surface: Surface, time: float, end: float, ranks: Ranks) -> None:
        boundaries.check_data(condition, surface, time, end, self.fluid, ranks)

    def boundary_words(self, condition: BoundaryCase) -> str:
        return boundaries.described(condition)

    def loaded_walls(self, conditions: Mapping[str, BoundaryCase]) -> list[str]:
        return [name for name, condition in conditions.items() if condition.type == "wall"]

    def sources(self, root: Table) -> Sources:
        return read_sources(root, self.dimension, self.state_and_conserved)

    @property
    def integrand_names(self) -> list[str]:
        return [*STATE_NAMES, "mu", *expressions.derivative_names(STATE_NAMES)]

    @property
    def monitor_columns(self) -> tuple[str, ...]:
        return *COMMON_COLUMNS, *GAS_COLUMNS, "driving_force"

    @property
    def reference_names(self) -> tuple[str, ...]:
        return "reference_density", "reference_temperature", *super().reference_names

    def references(self, state: np.ndarray, weights: np.ndarray, ranks: Ranks) -> dict[str, float]:
        if stream := self.fluid.freestream:
            return {"reference_density": stream.density, "reference_temperature": stream.temperature}
        sums = np.zeros(3)
        for part in chunks(*weights.shape):
            values = quantities.primitive(state[: self.dimension + 2, part], self.parameters)
            integrals = (np.vdot(weights[part], values[name]) for name in ("density", "temperature"))
            sums += [*integrals, weights[part].sum()]
        *totals, volume = ranks.total(sums)
        return {name: float(total / volume) for name, total in zip(self.reference_names, totals, strict=False)}

    def scales(self, references: Numbers) -> tuple[float, ...]:
        density, speed = references["reference_density"], self.fluid.sound_speed(references["reference_temperature"])
        return density, *[density * speed] * self.dimension, density * speed**2

    def insulated_fields(
        self, conditions: Mapping[str, BoundaryCase], sources: Sources
    ) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The energy, unless gas passes a boundary, or the heat that a wall or a source gives depends on the gas."""
        walls = [item for item in conditions.values() if item.kind != "slip"]
        if not all(item.type == "wall" for item in walls):
            return (), ()
        heats = [item.data[-1] for item in walls if not item.is_adiabatic]
        # A heat entropy flow gives heat in proportion to the temperature, which stops nothing if all have one sign.
        signs = {
            np.sign(item.tree) if item.key == "heat_entropy_flow" and isinstance(item.tree, float) else 0
            for item in heats
        }
        is_still = all(item.tree == 0 for wall in walls for item in wall.data[:-1])
        is_one_way = not sources.given and (signs == {-1} or (signs == {1} and is_still))
        if not (is_one_way or all(item.key == "heat_flux" for item in heats)):
            return (), ()
        for item in sources.given:
            is_heating = item.key in ("energy", "density") and not expressions.names_in(item.tree).isdisjoint(
                STATE_NAMES
            )
            if is_heating or item.table.path == "sponge":
                return (), ()
        is_sealed = not sources.given and all(item.tree == 0 for wall in walls for item in wall.data)
        return (self.dimension + 1,), (self.dimension + 1,) * is_sealed

    def crossing_time(self, length: float, references: Numbers) -> float:
        return length / self.fluid.sound_speed(references["reference_temperature"])

    def check_state(self, root: Table, state: np.ndarray, references: Numbers) -> None:
        if isinstance(self.fluid.viscosity, tuple):
            temperatures = quantities.primitive(state, self.parameters)["temperature"].ravel()
            temperatures = np.append(temperatures, references["reference_temperature"])
            values = expressions.evaluate(self.fluid.viscosity, {"T": temperatures})
            is_valid = np.isfinite(values) & (values > 0)
            if not is_valid.all():
                problem = f"must be positive, and is {values[~is_valid][0]:g} at T = {temperatures[~is_valid][0]:g}"
                raise root.table("gas").error("viscosity", problem)

    def completed(
        self, state: np.ndarray, checkpoint: Checkpoint, root: Table, at_nodes: Callable[[Given], np.ndarray]
    ) -> np.ndarray:
        return state[: self.dimension + 2]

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
        before, after, values = old.freestream, fluid.freestream, quantities.primitive(state, old.parameters)
        speeds = [math.hypot(*stream.velocity) for stream in (before, after)]
        if not all(speeds):
            speeds = [old.sound_speed(before.temperature), fluid.sound_speed(after.temperature)]
        named = {"rho": values["density"][0] * after.density / before.density}
        named |= dict(zip("uvw", values["velocity"] * speeds[1] / speeds[0], strict=False))
        named["T"] = values["temperature"][0] * after.temperature / before.temperature
        state[:] = [expressions.evaluate(tree, named) for tree in fluid.conserved(*named)]
        return (
            "Density, velocity and temperature keep their ratios to the free stream's, "
            f"so the pressure is {fluid.stream_pressure / old.stream_pressure:.4g} times what it was"
        )

    def is_physical(self, state: np.ndarray) -> np.ndarray:
        return quantities.is_physical(state[: self.dimension + 2]) & np.isfinite(state).all(axis=0)

    def fault(self, node: np.ndarray) -> str:
        return "has no positive density and pressure"

    def by_name(self, state: np.ndarray) -> Arrays:
        return quantities.by_name(state, self.parameters)

    def primitive(self, state: np.ndarray) -> Arrays:
        values = quantities.primitive(state, self.parameters)
        return {**values, "velocity": spatial(values["velocity"])}

    def pointwise(self, state: np.ndarray, references: Numbers) -> Arrays:
        values = quantities.pointwise(state, {**self.parameters, **references})
        return {**values, "velocity": spatial(values["velocity"])}

    def derived(self, values: np.ndarray, model: Model) -> Arrays:
        count = 2 * self.dimension - 3
        vorticity, criterion, blending, _ = np.split(values, [count, count + 1, count + 2])
        arrays = {"vorticity": spatial(vorticity), "q_criterion": criterion}
        return arrays | ({"blending": blending} if model.captures_shocks else {})

    @property
    def averaged(self) -> tuple[tuple[str, ...], ...]:
        # Checkpoints hold them in this order.
        singles = ((name,) for name in ("rho", "p", "T", "u", "v", "w"))
        return *singles, *_STRESSES, *((name,) for name in self.extras), ("p", "p")

    def means(self, moments: Moments) -> Arrays:
        terms = {"density": [("rho",)], "velocity": [("u",), ("v",), ("w",)], "pressure": [("p",)]}
        terms |= {"temperature": [("T",)], **{name: [(name,)] for name in self.extras}}
        pairs = {"reynolds_stress": _STRESSES, "pressure_variance": [("p", "p")]}
        return {name: np.array([moments[term] for term in listed]) for name, listed in (terms | pairs).items()}
