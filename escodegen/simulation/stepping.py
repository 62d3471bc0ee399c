"""Time steps that end in a physical state, or in an account of where it was lost."""

import math

import numpy as np

from escodegen.errors import RunError
from escodegen.mesh.cells import format_point
from escodegen.output import fields
from escodegen.runtime.runge_kutta import STAGES
from escodegen.simulation.setup import Setup

_HALVINGS = 8
_COLLAPSE = 1e-5
"""A run stops when its stable step falls below this share of the longest that it has had."""


class PositivityError(RunError):
    """Raised on every rank. `state` is the first that was not physical, and `time` is its time."""

    is_on_every_rank = True

    def __init__(self, message: str, state: np.ndarray, time: float) -> None:
        super().__init__(message)
        self.state, self.time = state, time


class Stepper:
    def __init__(self, setup: Setup) -> None:
        self.setup, self.solver = setup, setup.solver
        self.time, self.count = setup.time, 0
        self.accept_state()

    def accept_state(self) -> None:
        """Call this after writing a state to the device."""
        self.solver.queue.clear(self.solver.storage.values["increment"])
        self.limits, self.longest_dt = self.solver.limits(), 0.0

    @property
    def stable_dt(self) -> float:
        """The step that cfl = 1 takes."""
        return float(1 / self.limits["inverse_step"])

    @property
    def wanted_dt(self) -> float:
        timing = self.setup.case.time
        return timing.dt or timing.cfl * self.stable_dt

    def step(self, dt: float, may_shorten: bool = False) -> float:
        """The step that was taken. On failure the state and the time are as they were.

        Near a vacuum the state changes faster than any wave speed tells. A step that `may_shorten` is
        halved until it keeps half of the least density and temperature.
        """
        if self.stable_dt < _COLLAPSE * self.longest_dt or not self.time + self.wanted_dt > self.time:
            raise self._stalled()
        self.longest_dt = max(self.longest_dt, self.stable_dt)
        for halvings_left in reversed(range(1 + _HALVINGS * may_shorten)):
            self.solver.step(self.time, dt)
            limits = self.solver.limits()
            is_physical = math.isfinite(limits["inverse_step"])
            is_gentle = all(limits[name] > self.limits[name] / 2 for name in limits if name.startswith("min_"))
            if (is_physical and is_gentle) or not halvings_left:
                break
            self.solver.undo_step()
            dt /= 2
        if not is_physical:
            raise self._diagnosis(dt)
        self.time, self.count, self.limits = self.time + dt, self.count + 1, limits
        return dt

    def step_towards(self, target: float) -> None:
        """One step of the case's own length, which lands on `target` exactly if it reaches it."""
        remaining, dt, timing = target - self.time, self.wanted_dt, self.setup.case.time
        # The slack takes up the rounding that a sum of many fixed steps has.
        dt = remaining if remaining <= dt * (1 + 1e-6) else dt
        if self.step(dt, may_shorten=timing.dt is None and timing.cfl <= 1) == remaining:
            self.time = target

    def _stalled(self) -> PositivityError:
        """A density that sinks towards zero takes the viscous step with it, and the run would never end."""
        state = self.solver.storage.read_nodal("state")
        place, point = self._worst_node(state)
        message = (
            f"positivity is being lost at t = {self.time:.9g}, where the step has fallen to {self.wanted_dt:.3g}: "
            f"{place}. {self._nearest_boundary(point)}{self._remedy(0.0)}"
        )
        return PositivityError(message, state, self.time)

    def _diagnosis(self, dt: float) -> PositivityError:
        """Take the step again a stage at a time, since by its end a NaN has spread over many elements."""
        solver = self.solver
        solver.undo_step()
        for stage, reached in zip(STAGES, [*(later.time for later in STAGES[1:]), 1.0], strict=True):  # noqa: B007
            solver.stage(stage, self.time, dt)
            if not math.isfinite(solver.limits()["inverse_step"]):
                break
        state, time = solver.storage.read_nodal("state"), self.time + reached * dt
        place, point = self._worst_node(state)
        solver.undo_step()
        message = (
            f"positivity was lost at t = {time:.9g}, in step {self.count + 1}: {place}. "
            f"{self._nearest_boundary(point)}{self._remedy(dt)}"
        )
        return PositivityError(message, state, time)

    def _worst_node(self, state: np.ndarray) -> tuple[str, np.ndarray]:
        setup = self.setup
        values = fields.primitive(state, setup.parameters)
        scaled = [values[name][0] / setup.parameters[f"reference_{name}"] for name in ("density", "temperature")]
        badness = np.nan_to_num(np.minimum(*scaled), nan=0.0)
        # A physical state has no stable step only where the case's viscosity or sponge has no valid value.
        element, *node = np.unravel_index(np.argmin(badness), badness.shape)
        point = np.array([axis[0, *node] for axis in setup.coordinates(slice(element, element + 1))])
        density, temperature = (values[name][(0, element, *node)] for name in ("density", "temperature"))
        number = setup.part.mesh.cells.numbers[setup.layout.elements[element]]
        place = f"element {number} at {format_point(point)} has density {density:.4g} and temperature {temperature:.4g}"
        return min(setup.ranks.collect((badness.min(), place, point)), key=lambda item: item[0])[1:]

    def _nearest_boundary(self, point: np.ndarray) -> str:
        distances = [
            (np.linalg.norm(surface.points - point, axis=-1).min(), name)
            for name, surface in self.setup.surfaces.items()
            if len(surface.faces)
        ]
        nearest = min((item for items in self.setup.ranks.collect(distances) for item in items), default=None)
        return f"The nearest boundary is {nearest[1]!r}, {nearest[0]:.3g} away. " if nearest else ""

    def _remedy(self, dt: float) -> str:
        if dt > 1.05 * self.stable_dt:
            return f"The step, {dt:.3g}, is above the stable {self.stable_dt:.3g}: lower time.cfl or time.dt"
        if self.setup.model.dissipation == "none":
            return 'Nothing damps the flow at interfaces: set scheme.dissipation = "characteristic"'
        return (
            "The flow is probably under-resolved there: refine the mesh, lower scheme.order, or start "
            "more gently. Check too that sources and boundary data stay physical"
        )
