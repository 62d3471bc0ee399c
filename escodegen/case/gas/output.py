"""What the files show of a gas."""

from collections.abc import Mapping

import numpy as np

from escodegen.case.boundaries import BoundaryCase
from escodegen.case.equations import Moments, Numbers, StateOutput
from escodegen.case.gas import boundaries, quantities
from escodegen.case.gas.fluid import Fluid
from escodegen.case.gas.turbulence import EDDY_RATIO, Turbulence
from escodegen.compiler import Model
from escodegen.output.slabs import Arrays, spatial
from escodegen.output.tables import COMMON_COLUMNS, GAS_COLUMNS
from escodegen.physics.spalart_allmaras import WALL_DISTANCE

_STRESSES = tuple(map(tuple, ("uu", "vv", "ww", "uv", "vw", "uw")))
"""In ParaView's order for a symmetric tensor."""


class GasOutput(StateOutput):
    def __init__(self, fluid: Fluid, dimension: int, carried: tuple[str, ...], turbulence: Turbulence | None) -> None:
        self.fluid, self.parameters, self.dimension, self.carried = fluid, fluid.parameters, dimension, carried
        self.turbulence, self.pictured = turbulence, (*carried[:-1], EDDY_RATIO) if turbulence else carried
        self.never_negative = (EDDY_RATIO, WALL_DISTANCE) if turbulence else ()
        self.monitor_columns = *COMMON_COLUMNS, *GAS_COLUMNS, "driving_force", *carried
        self.compared = {"density": ("rho",), "velocity": tuple("uvw"[:dimension]), "pressure": ("p",)}
        self.compared |= {"temperature": ("T",), **{name: (name,) for name in carried}}
        # Checkpoints hold them in this order.
        singles = ((name,) for name in ("rho", "p", "T", "u", "v", "w"))
        self.averaged = *singles, *_STRESSES, *((name,) for name in carried), ("p", "p")

    def boundary_words(self, condition: BoundaryCase) -> str:
        return boundaries.described(condition)

    def loaded_walls(self, conditions: Mapping[str, BoundaryCase]) -> list[str]:
        return [name for name, condition in conditions.items() if condition.type == "wall"]

    def by_name(self, state: np.ndarray) -> Arrays:
        of_gas = quantities.by_name(state[: self.dimension + 2], self.parameters)
        of_gas["mu"] = np.broadcast_to(self.fluid.viscosity_at(of_gas["T"]), state.shape[1:])
        return of_gas | {name: values[0] for name, values in quantities.carried(state, self.carried).items()}

    def _of_carried(self, state: np.ndarray) -> Arrays:
        eddies = {EDDY_RATIO: self.turbulence.eddy_ratio(self.by_name(state))[None]} if self.turbulence else {}
        return quantities.carried(state, self.carried) | eddies

    def primitive(self, state: np.ndarray) -> Arrays:
        values = quantities.primitive(state[: self.dimension + 2], self.parameters)
        return {**values, "velocity": spatial(values["velocity"]), **self._of_carried(state)}

    def pointwise(self, state: np.ndarray, references: Numbers) -> Arrays:
        values = quantities.pointwise(state[: self.dimension + 2], {**self.parameters, **references})
        return {**values, "velocity": spatial(values["velocity"]), **self._of_carried(state)}

    def derived(self, values: np.ndarray, model: Model) -> Arrays:
        count = 2 * self.dimension - 3
        vorticity, criterion, blending, _ = np.split(values, [count, count + 1, count + 2])
        arrays = {"vorticity": spatial(vorticity), "q_criterion": criterion}
        return arrays | ({"blending": blending} if model.captures_shocks else {})

    def means(self, moments: Moments) -> Arrays:
        terms = {"density": [("rho",)], "velocity": [("u",), ("v",), ("w",)], "pressure": [("p",)]}
        terms |= {"temperature": [("T",)], **{name: [(name,)] for name in self.carried}}
        pairs = {"reynolds_stress": _STRESSES, "pressure_variance": [("p", "p")]}
        return {name: np.array([moments[term] for term in listed]) for name, listed in (terms | pairs).items()}
