"""What a case asks of the steps, and what a run may ask of whatever takes them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from escodegen.runtime.solver import Solver


@dataclass(frozen=True)
class Span:
    """Of a run's clock."""

    start: float | None
    end: float


@dataclass(frozen=True)
class Timing(Span):
    """For a flow that is followed in time."""

    cfl: float = 1.0
    dt: float | None = None
    tolerance: float | None = None
    relaxes: bool = False
    is_local: bool = False
    measures_step: bool = False
    """Whether the case leaves the step to `default_step`."""
    step_scale: float | None = None
    error_target: float | None = None
    """For the default step's error in time, in place of the mesh's error."""


@dataclass(frozen=True)
class Iterations(Span):
    """For a steady flow, whose clock counts Newton's iterations."""

    cfl: float
    tolerance: float
    """The fall of the residual that ends them."""
    lower_orders: bool | None
    """Whether to solve at the lower orders first; by default, where that pays."""


def has_reached(target: float, time: float) -> bool:
    return time >= target - 1e-14 * abs(target) if math.isfinite(target) else False


class Stepper(ABC):
    """Every rank makes the same calls. A step that raises leaves the state and the time as they were."""

    solver: Solver
    timing: Span
    time: float
    count: int = 0
    evaluations: float = 0
    """Of the residual, in units of the whole mesh."""
    lost_evaluations: float = 0
    """Those of steps that raised, which decide nothing later."""
    limits: dict[str, float]
    """The state's stable 1/Δt and its minima, as `StepLimit` gives them."""

    @property
    @abstractmethod
    def wanted_dt(self) -> float:
        """The length of the next step, unless a target cuts it short."""

    @abstractmethod
    def accept_state(self) -> None:
        """Call this after writing a state to the device, or changing a parameter."""

    def replace_state(self, values: np.ndarray) -> None:
        self.solver.registers.state = values
        self.accept_state()

    def prepare(self) -> None:  # noqa: B027
        """Make any measurement that `wanted_dt` needs. That overwrites what a residual left on the device."""

    @abstractmethod
    def step(self, dt: float) -> None:
        """One step of exactly this length."""

    @abstractmethod
    def step_towards(self, target: float) -> None:
        """One step of the case's own length, or shorter if that fails. It lands on a `target` that it reaches."""

    @property
    @abstractmethod
    def memory(self) -> dict[str, Any]:
        """What a resumed run needs, beside the state, the time, the count and `arrays`."""

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The part of the memory that is (component, element, …), for the rank's elements."""
        return {}

    @abstractmethod
    def recall(self, count: int, memory: dict[str, Any], array: Callable[[str], np.ndarray]) -> None:
        """Take up a checkpoint's `memory` and `arrays`, whichever kind of stepper wrote them."""

    @property
    def columns(self) -> dict[str, float]:
        """What the monitor reports of this way of stepping."""
        return {}

    @property
    def step_columns(self) -> dict[str, float]:
        """More of those, which give way to any of the case's own that has the same name."""
        return {}

    def remarks(self) -> list[str]:
        """What to tell the user before the first step."""
        return []

    def findings(self) -> list[str]:
        """What to warn of after the last step."""
        return []

    @property
    def moment(self) -> str:
        """For a message."""
        return f"t = {self.time:.9g}"

    @property
    def status(self) -> str:
        return f"step {self.count}, dt = {self.wanted_dt:.3g}"

    @property
    def is_finished(self) -> bool:
        return has_reached(self.timing.end, self.time)
