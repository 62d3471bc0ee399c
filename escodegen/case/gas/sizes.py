"""The usual sizes of a gas's fields."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from escodegen import expressions
from escodegen.case.boundaries import BoundaryCase
from escodegen.case.equations import Numbers, UsualSizes
from escodegen.case.gas import quantities
from escodegen.case.gas.fluid import Fluid
from escodegen.case.gas.turbulence import USUAL_RATIO
from escodegen.case.given import Given
from escodegen.case.sources import Sources
from escodegen.expressions import STATE_NAMES
from escodegen.mesh.geometry import chunks
from escodegen.runtime.ranks import Ranks

_OF_THE_GAS = {*STATE_NAMES, "mu", *expressions.derivative_names(STATE_NAMES)}


@dataclass(frozen=True)
class GasSizes(UsualSizes):
    fluid: Fluid
    dimension: int
    count: int
    is_turbulent: bool

    @property
    def reference_names(self) -> tuple[str, ...]:
        return "reference_density", "reference_temperature", *super().reference_names

    def references(self, state: np.ndarray, weights: np.ndarray, ranks: Ranks) -> dict[str, float]:
        if stream := self.fluid.freestream:
            return {"reference_density": stream.density, "reference_temperature": stream.temperature}
        sums = np.zeros(3)
        for part in chunks(*weights.shape):
            values = quantities.primitive(state[: self.dimension + 2, part], self.fluid.parameters)
            integrals = (np.vdot(weights[part], values[name]) for name in ("density", "temperature"))
            sums += [*integrals, weights[part].sum()]
        *totals, volume = ranks.total(sums)
        return {name: float(total / volume) for name, total in zip(self.reference_names, totals, strict=False)}

    def carrier(self, state: np.ndarray) -> np.ndarray:
        return state[0]

    def on_boundary(self, condition: BoundaryCase) -> tuple[Given, ...]:
        return condition.more_data[::3]

    def related(self, sizes: np.ndarray, state: np.ndarray, ranks: Ranks) -> np.ndarray:
        """ν̃ grows far beyond what enters."""
        if not self.is_turbulent:
            return sizes
        if stream := self.fluid.freestream:
            viscosity = self.fluid.viscosity_at(stream.temperature) / stream.density
        else:
            temperature = quantities.primitive(state[: self.dimension + 2], self.fluid.parameters)["temperature"]
            viscosity = ranks.largest(np.max(self.fluid.viscosity_at(temperature) / state[0]))
        return np.append(sizes[:-1], max(sizes[-1], USUAL_RATIO * viscosity))

    def scales(self, references: Numbers) -> tuple[float, ...]:
        density, speed = references["reference_density"], self.fluid.sound_speed(references["reference_temperature"])
        carried = (density * references[name] for name in super().reference_names)
        return density, *[density * speed] * self.dimension, density * speed**2, *carried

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
            is_heating = item.key in ("energy", "density") and expressions.names_in(item.tree) & _OF_THE_GAS
            if is_heating or item.table.path == "sponge":
                return (), ()
        is_sealed = not sources.given and all(item.tree == 0 for wall in walls for item in wall.data)
        return (self.dimension + 1,), (self.dimension + 1,) if is_sealed else ()

    def crossing_time(self, length: float, references: Numbers) -> float:
        return length / self.fluid.sound_speed(references["reference_temperature"])
