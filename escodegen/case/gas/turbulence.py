"""The [turbulence] table, and the values of ν̃ that the other tables need not give."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from escodegen import expressions
from escodegen.case.gas.boundaries import KEYS as BOUNDARY_KEYS
from escodegen.case.gas.fluid import STATE_KEYS, Fluid
from escodegen.case.given import Given, given
from escodegen.case.table import Table, idle
from escodegen.expressions import Tree, apply
from escodegen.output.slabs import Arrays
from escodegen.physics.carried import Carried, tracer
from escodegen.physics.spalart_allmaras import NU_TILDE, spalart_allmaras

KEYS = ("model", "freestream_ratio", "prandtl")
EDDY_RATIO = "eddy_viscosity_ratio"
_MODELS = {"spalart-allmaras": spalart_allmaras}
_STREAMS = {"farfield", "inflow"}
_RATIO = 3.0
USUAL_RATIO = 1000.0
"""ν̃/ν, about as it is in a wing's boundary layer."""
_STEADY_START = 300.0
"""ν̃/ν. Newton's method follows the decay of ν̃ far better than its growth, which is exponential."""
_DEGREES_BY_ORDER = 5.0
_STALLED_DEGREES = 25.0


@dataclass(frozen=True)
class Turbulence:
    root: Table
    fluid: Fluid
    dimension: int
    record: Carried
    ratio: float
    """ν̃/ν of the gas that enters."""
    prandtl: float
    walls: tuple[str, ...]

    @property
    def _is_steady(self) -> bool:
        return self.root.table("time").flag("steady", False)

    def _kinematic_viscosity(self, density: Tree, temperature: Tree) -> Tree:
        return apply("/", expressions.substituted(self.fluid.viscosity_law, {"T": temperature}), density)

    def _value(self, table: Table, ratio: float, state: Table) -> Given:
        """The table's own, or else this multiple of the ν of that `state`."""
        if NU_TILDE in table or not ratio:
            return given(table, NU_TILDE, 0.0, "non-negative")
        if not (self.fluid.freestream or set(STATE_KEYS) & set(state.values)):
            raise table.error(NU_TILDE, "is required, since there is no [freestream] or [initial] to take it from")
        density, *_, temperature = (item.tree for item in self.fluid.state(state, self.dimension))
        return Given(table, NU_TILDE, apply("*", ratio, self._kinematic_viscosity(density, temperature)))

    def in_state(self, table: Table) -> Given:
        is_guess = table.path == "initial" and self._is_steady
        return self._value(table, max(self.ratio, _STEADY_START) if is_guess else self.ratio, table)

    def on_boundary(self, table: Table, kind: str) -> Given:
        """`kind` is the condition's. An inlet that leaves the density free has the ν of the stream, or of the start."""
        if kind in ("farfield", "inflow"):
            return self._value(table, self.ratio, table)
        if kind == "reservoir" and not self.fluid.freestream:
            totals = {key: table.get(f"total_{key}") for key in ("pressure", "temperature")}
            return self._value(table, self.ratio, Table(table.source, table.path, totals, table.constants))
        enters = kind in ("reservoir", "velocity_inflow", "mass_flow", "mass_flow_total")
        state = Table(table.source, "", {}, {}) if self.fluid.freestream else self.root.table("initial")
        return self._value(table, self.ratio * enters, state)

    def eased(self, order: int) -> tuple[Table, str]:
        """A low order's error stalls a wing too early, and a run that starts from a stalled flow stays stalled."""
        stream, most = self.root.table("freestream"), _DEGREES_BY_ORDER * order
        angle = stream.number("angle_of_attack", 0.0)
        if not most < abs(angle) <= _STALLED_DEGREES:
            return self.root, ""
        easier = {**stream.values, "angle_of_attack": (angle := math.copysign(most, angle))}
        return self.root.with_values({"freestream": easier}), f"an angle of attack of {angle:g}°"

    @property
    def words(self) -> str:
        return f"Turbulence: the stream has ν̃ = {self.ratio:g} ν; the turbulent Prandtl number is {self.prandtl:g}"

    def cautions(self) -> Iterator[str]:
        table, boundaries = self.root.table("turbulence"), self.root.table("boundary")
        if self.ratio < _RATIO:
            problem = f"is below {_RATIO:g}, where the model may leave a boundary layer laminar, as the start decides"
            yield table.about("freestream_ratio", problem)
        if self._is_steady and _STREAMS.isdisjoint(_types(boundaries).values()) and "sponge" not in self.root:
            yield from idle(table, ("freestream_ratio",), "on a steady flow that no gas enters")
        for wall in map(boundaries.table, self.walls):
            if wall.expression(NU_TILDE, 0.0) != 0:
                yield wall.about(NU_TILDE, "is undone by the model within the first cell, so the mesh sets its effect")

    def mixing(self, name: str, number: int) -> Carried:
        """A tracer, which the eddies mix as they do heat."""
        record, eddies = tracer(name, number), self.record
        return record._replace(diffusivity=("+", record.diffusivity, ("/", eddies.eddy_viscosity, eddies.eddy_prandtl)))

    def eddy_ratio(self, named: Arrays) -> np.ndarray:
        """μ_t/μ, given the state by name."""
        with np.errstate(all="ignore"):
            return expressions.evaluate(self.record.eddy_viscosity, named) / named["mu"]


def _types(boundaries: Table) -> dict[str, str]:
    return {name: boundaries.table(name).choice("type", list(BOUNDARY_KEYS)) for name in boundaries.values}


def read_turbulence(root: Table, fluid: Fluid, dimension: int) -> Turbulence | None:
    if "turbulence" not in root:
        return None
    table = root.table("turbulence")
    record = _MODELS[table.choice("model", list(_MODELS))](dimension)
    if fluid.viscosity is None:
        raise table.error("model", "needs a viscosity: give freestream.reynolds or gas.viscosity")
    walls = tuple(name for name, kind in _types(root.table("boundary")).items() if kind == "wall")
    if not walls:
        raise table.error("model", 'needs a boundary with type = "wall", since it takes its lengths from the nearest')
    numbers = table.number("freestream_ratio", _RATIO, least=0), table.number("prandtl", 0.9, above=0)
    return Turbulence(root, fluid, dimension, record, *numbers, walls)
