"""The gas of a case, with any fields that it carries. Its states end with ρφ of each."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from escodegen.case.equations import CaseEquations, Numbers
from escodegen.case.gas import quantities
from escodegen.case.gas.fluid import Fluid
from escodegen.case.gas.output import GasOutput
from escodegen.case.gas.reader import GasReader
from escodegen.case.gas.sizes import GasSizes
from escodegen.case.gas.turbulence import Turbulence
from escodegen.case.table import Table
from escodegen.compiler import Model
from escodegen.output.slabs import Arrays
from escodegen.physics.carried import Carried
from escodegen.physics.spalart_allmaras import TURBULENT_PRANDTL
from escodegen.runtime.wall_distance import NodalArray


@dataclass(frozen=True)
class Gas(CaseEquations):
    fluid: Fluid
    dimension: int
    schmidt: Mapping[str, float] = field(default_factory=dict)
    """Of each tracer, by its name."""
    carried: tuple[Carried, ...] = ()
    """The fields that follow the tracers."""
    nodal_arrays: Mapping[str, NodalArray] = field(default_factory=dict)
    """For sources to read."""
    turbulence: Turbulence | None = None
    """Its field is the last."""
    user_parameters: Numbers = field(default_factory=dict)

    @property
    def reader(self) -> GasReader:
        return GasReader(
            self.fluid,
            self.dimension,
            self.extras,
            {item.name: item.source for item in self.carried},
            self.nodal_arrays,
            self.turbulence,
        )

    @property
    def sizes(self) -> GasSizes:
        return GasSizes(self.fluid, self.dimension, len(self.extras), bool(self.turbulence))

    @property
    def output(self) -> GasOutput:
        return GasOutput(self.fluid, self.dimension, self.extras, self.turbulence)

    @property
    def extras(self) -> tuple[str, ...]:
        return *self.schmidt, *(record.name for record in self.carried)

    @property
    def has_stream(self) -> bool:
        return bool(self.fluid.freestream and any(self.fluid.freestream.velocity))

    @property
    def label(self) -> str:
        name = "Euler" if self.fluid.viscosity is None else "Navier–Stokes"
        parts = [*self.extras[:-1], "the Spalart–Allmaras model"] if self.turbulence else self.extras
        return f"{name} with {', '.join(parts)}" if parts else name

    @property
    def arguments(self) -> dict[str, float]:
        stream = self.fluid.freestream
        mach = math.hypot(*stream.velocity) / self.fluid.sound_speed(stream.temperature) if stream else 0.0
        numbers = {f"schmidt_{number}": value for number, value in enumerate(self.schmidt.values())}
        numbers |= {TURBULENT_PRANDTL: self.turbulence.prandtl} if self.turbulence else {}
        # Below the stream's own, a stagnation point is so nonlinear that Newton's method wanders.
        return self.fluid.parameters | numbers | super().arguments | {"low_mach_floor": mach or 0.01}

    def model(self, scheme: Model) -> Model:
        model = replace(scheme, dimension=self.dimension, viscosity=self.fluid.viscosity)
        mixed = map(self.turbulence.mixing, self.schmidt, itertools.count()) if self.turbulence else ()
        return replace(model, tracers=self.extras, carried=(*mixed, *self.carried))

    def eased(self, root: Table, order: int) -> tuple[Table, str]:
        return self.turbulence.eased(order) if self.turbulence else (root, "")

    def by_name(self, state: np.ndarray) -> Arrays:
        return self.output.by_name(state)

    def is_physical(self, state: np.ndarray) -> np.ndarray:
        return quantities.is_physical(state[: self.dimension + 2]) & np.isfinite(state).all(axis=0)

    def fault(self, node: np.ndarray) -> str:
        return "has no positive density and pressure"
