"""The [tracers] table, and a gas that carries them. Its states end with each ρφ."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from escodegen import expressions
from escodegen.case.boundaries import BoundaryCase
from escodegen.case.equations import Numbers
from escodegen.case.gas import boundaries
from escodegen.case.gas.equations import Gas
from escodegen.case.gas.fluid import STATE_KEYS
from escodegen.case.gas.sources import SOURCE_KEYS, read_sources
from escodegen.case.given import Given, given
from escodegen.case.names import unusable
from escodegen.case.sources import Sources
from escodegen.case.table import Table
from escodegen.compiler import Model
from escodegen.expressions import STATE_NAMES, Tree, apply
from escodegen.output.checkpoint import Checkpoint
from escodegen.output.slabs import Arrays
from escodegen.output.tables import GAS_COLUMNS

_OF_THE_GAS = (
    *(*STATE_NAMES, *STATE_KEYS, *SOURCE_KEYS, *GAS_COLUMNS, *expressions.derivative_names(STATE_NAMES)),
    *(key for keys in boundaries.KEYS.values() for key in keys),
    *("mu", "mach", "drive", "driving_force", "vorticity", "q_criterion", "blending", "reynolds_stress"),
    *(f"velocity_{axis}" for axis in "xyz"),
    "pressure_variance",
)


def tracer_names(root: Table) -> tuple[str, ...]:
    table = root.table("tracers")
    for name in unusable(table.values, (*_OF_THE_GAS, *root.table("constants").values)):
        raise table.error(name, "needs a name of letters, digits and _, which no key, constant, function or column has")
    for name in table.values:
        table.table(name).allow("schmidt")
    return tuple(table.values)


@dataclass(frozen=True)
class GasWithTracers(Gas):
    schmidt: tuple[tuple[str, float], ...] = ()

    @property
    def extras(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.schmidt)

    @property
    def _gas(self) -> Gas:
        return Gas(self.fluid, self.dimension)

    def _own(self, state: np.ndarray) -> np.ndarray:
        return state[: self.dimension + 2]

    def _values(self, state: np.ndarray) -> Arrays:
        with np.errstate(all="ignore"):
            return dict(zip(self.extras, (state[self.dimension + 2 :] / state[0])[:, None], strict=True))

    @property
    def label(self) -> str:
        return f"{self._gas.label} with {', '.join(self.extras)}"

    @property
    def parameters(self) -> dict[str, float]:
        return self.fluid.parameters | {f"schmidt_{number}": item[1] for number, item in enumerate(self.schmidt)}

    def model(self, scheme: Model) -> Model:
        return replace(self._gas.model(scheme), tracers=self.extras)

    def state(self, table: Table) -> list[Given]:
        return [*self._gas.state(table), *(given(table, name, 0.0) for name in self.extras)]

    @property
    def plain_state(self) -> list[Tree]:
        return [*self._gas.plain_state, *[0.0] * len(self.extras)]

    def conserved(self, *state: Tree) -> list[Tree]:
        count = self.dimension + 2
        return [*self._gas.conserved(*state[:count]), *(apply("*", state[0], value) for value in state[count:])]

    def boundary(self, table: Table) -> BoundaryCase:
        condition, data = self._gas.boundary(table), []
        for name in self.extras:
            if name in table and condition.kind == "slip":
                raise table.error(name, "has no effect without gas.viscosity")
            is_held = condition.type == "inflow" or (condition.type == "wall" and name in table)
            flags = condition.type in ("inflow", "farfield"), is_held
            data += [given(table, name, 0.0), *(Given(table, name, float(flag)) for flag in flags)]
        return replace(condition, more_data=tuple(data))

    def sources(self, root: Table) -> Sources:
        return read_sources(root, self.dimension, self.state_and_conserved, self.extras)

    @property
    def integrand_names(self) -> list[str]:
        return [*self._gas.integrand_names, *self.extras, *expressions.derivative_names(self.extras)]

    @property
    def monitor_columns(self) -> tuple[str, ...]:
        return *self._gas.monitor_columns, *self.extras

    def carrier(self, state: np.ndarray) -> np.ndarray:
        return state[0]

    def sized_data(self, condition: BoundaryCase) -> tuple[Given, ...]:
        return condition.more_data[::3]

    def scales(self, references: Numbers) -> tuple[float, ...]:
        own = (references["reference_density"] * references[name] for name in self.reference_names[2:])
        return *self._gas.scales(references), *own

    def check_state(self, root: Table, state: np.ndarray, references: Numbers) -> None:
        self._gas.check_state(root, self._own(state), references)

    def adopt(self, state: np.ndarray, checkpoint: Checkpoint, root: Table) -> str:
        before = state[0].copy()
        words = self._gas.adopt(self._own(state), checkpoint, root)
        state[self.dimension + 2 :] *= state[0] / before
        return words

    def completed(
        self, state: np.ndarray, checkpoint: Checkpoint, root: Table, at_nodes: Callable[[Given], np.ndarray]
    ) -> np.ndarray:
        """A tracer that the other run lacked starts from [initial]."""
        old = dict(zip(checkpoint.run.get("extras", ()), state[self.dimension + 2 :], strict=True))
        initial = root.table("initial")
        rows = (old[name] if name in old else state[0] * at_nodes(given(initial, name, 0.0)) for name in self.extras)
        return np.array([*self._own(state), *rows])

    def by_name(self, state: np.ndarray) -> Arrays:
        return {**self._gas.by_name(self._own(state)), **{name: item[0] for name, item in self._values(state).items()}}

    def primitive(self, state: np.ndarray) -> Arrays:
        return {**self._gas.primitive(self._own(state)), **self._values(state)}

    def pointwise(self, state: np.ndarray, references: Numbers) -> Arrays:
        return {**self._gas.pointwise(self._own(state), references), **self._values(state)}
