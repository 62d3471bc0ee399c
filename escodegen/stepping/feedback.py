"""What is adjusted between steps: the force that drives a channel, and what an absorbing outflow remembers."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import reduce
from typing import Any

import numpy as np

from escodegen.expressions import apply
from escodegen.runtime import integrals
from escodegen.runtime.solver import Solver

_SETTLING_STEPS = 4
"""The force aims to remove an error in the bulk velocity within this many steps."""
_LARGEST_ERROR = 3e-5


@dataclass
class _Drive:
    """All for each volume, and along the bulk velocity."""

    momentum: float
    drag: float = 0.0
    force: float = 0.0
    step: float = 0.0
    """The length of step that the force was chosen for; 0 if that is not known."""


class Feedback:
    def __init__(self, solver: Solver, wanted_dt: float) -> None:
        self.solver, self.drive, self._error = solver, None, 0.0
        solver.boundaries.remember(math.inf)
        if solver.problem.bulk_velocity:
            momentum, wanted = self._momenta()
            self.drive = _Drive(momentum, force=(wanted - momentum) / (_SETTLING_STEPS * wanted_dt), step=wanted_dt)
            solver.set_parameter("drive", self.drive.force)

    def _momenta(self) -> tuple[float, float]:
        """The mean momentum, and that of the same mass at the bulk velocity."""
        velocity = self.solver.problem.bulk_velocity
        speed = math.hypot(*velocity)
        terms = (apply("*", part / speed, name) for name, part in zip("uvw", velocity, strict=False) if part)
        along = apply("*", "rho", reduce(lambda a, b: apply("+", a, b), terms))
        volume, mass, momentum = integrals.over_volume(self.solver, (1.0, "rho", along), 0.0)
        return float(momentum / volume), float(speed * mass / volume)

    @contextmanager
    def across_change(self, wanted_dt: float) -> Iterator[None]:
        """Of the state, by a program. What was learnt of the flow stays, and moves by just that change."""
        solver, drive = self.solver, self.drive
        memory = solver.boundaries.memory if solver.problem.has_memory else None
        solver.boundaries.remember(math.inf)
        lag = None if memory is None else memory - solver.boundaries.memory
        momentum, wanted = self._momenta() if drive else (0.0, 0.0)
        yield
        solver.boundaries.remember(math.inf)
        if lag is not None:
            solver.boundaries.memory += lag
        if drive:
            drive.momentum, now_wanted = self._momenta()
            drive.force += (now_wanted - wanted - (drive.momentum - momentum)) / (
                _SETTLING_STEPS * (drive.step or wanted_dt)
            )
            solver.set_parameter("drive", drive.force)

    def after_step(self, dt: float, wanted_dt: float, is_long: bool) -> None:
        self.solver.boundaries.remember(dt)
        if drive := self.drive:
            momentum, wanted = self._momenta()
            # A step that an output cut short shows the drag only through more rounding, and counts for less.
            usual = drive.step if is_long else max(dt, wanted_dt)
            change = ((drive.force - drive.drag) * dt - (momentum - drive.momentum)) / usual
            drive.drag, drive.momentum = drive.drag + change, momentum
            # The drag changes more in a long step, so the force must look ahead, and act sooner.
            drive.force = (
                drive.drag
                + (change if is_long else 0)
                + (wanted - momentum) / ((1 if is_long else _SETTLING_STEPS) * usual)
            )
            drive.step, self._error = usual, abs(momentum / wanted - 1)
            self.solver.set_parameter("drive", drive.force)

    @property
    def is_lagging(self) -> bool:
        """Whether the drag changes too fast for steps of the present length."""
        return self._error > _LARGEST_ERROR

    def aim_for(self, dt: float) -> None:
        """Choose any force for steps of that length."""
        if drive := self.drive:
            drive.force, drive.step = drive.drag + (drive.force - drive.drag) * drive.step / dt, dt
            self.solver.set_parameter("drive", drive.force)

    @property
    def columns(self) -> dict[str, float]:
        return {"driving_force": self.drive.force} if self.drive else {}

    @property
    def memory(self) -> dict[str, Any]:
        result: dict[str, Any] = {"drive": asdict(self.drive)} if self.drive else {}
        return result | ({"has_boundary_memory": True} if self.solver.problem.has_memory else {})

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"boundary_memory": self.solver.boundaries.memory} if self.solver.problem.has_memory else {}

    def restore(self, memory: dict[str, Any]) -> None:
        if self.drive:
            self.drive = _Drive(**memory["drive"])
            self.solver.set_parameter("drive", self.drive.force)

    def recall(self, memory: dict[str, Any], array: Callable[[str], np.ndarray]) -> None:
        self.restore(memory)
        # A system's older checkpoints have none, and their own state then serves.
        if self.solver.problem.has_memory and memory.get("has_boundary_memory", not self.solver.problem.model.system):
            self.solver.boundaries.memory = array("boundary_memory")
