"""The ways in which a step fails. Every rank raises them together."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from escodegen.errors import RunError

Explain: TypeAlias = Callable[[np.ndarray, float, float], tuple[str, str]]
"""Given a bad state, its time and the step: where it is worst, and what may help. The device has the last good one."""


class StepError(RunError):
    is_on_every_rank = True


class PositivityError(StepError):
    """`state` is the first that was not physical, and `time` is its time."""

    def __init__(self, message: str, state: np.ndarray, time: float) -> None:
        super().__init__(message)
        self.state, self.time = state, time


class NoSteadyState(StepError):
    """The total of the field with this number changes at this rate, and nothing stops it."""

    def __init__(self, field: int, rate: float) -> None:
        super().__init__("there is no steady state")
        self.field, self.rate = field, rate


def stalled(state: np.ndarray, time: float, dt: float, explanation: tuple[str, str]) -> PositivityError:
    """A density that sinks towards zero takes the viscous step with it, and the run would never end."""
    message = f"positivity is being lost at t = {time:.9g}, where the step has fallen to {dt:.3g}"
    return PositivityError(f"{message}: {''.join(explanation)}", state, time)


def not_physical(
    state: np.ndarray, time: float, step: int, dt: float, stable_dt: float, explanation: tuple[str, str]
) -> PositivityError:
    place, remedy = explanation
    if dt > 1.05 * stable_dt:
        remedy = f"The step, {dt:.3g}, is above the stable {stable_dt:.3g}: lower time.cfl or time.dt"
    return PositivityError(f"positivity was lost at t = {time:.9g}, in step {step}: {place}{remedy}", state, time)


def not_relaxed(time: float, dt: float) -> StepError:
    return StepError(f"time.relaxation found no step near {dt:.3g} at t = {time:.9g} that keeps the entropy budget")


def not_accurate(time: float, dt: float, error: float) -> StepError:
    return StepError(
        f"time.tolerance cannot be met at t = {time:.9g}: a step of {dt:.3g} still has an error of {error:.3g}. "
        "Check the sources and the boundary data there"
    )


def not_steady(count: int, fall: float, is_stuck: bool) -> StepError:
    advice = (
        "No step, however short, lowers it further: the flow is probably under-resolved, or has a shock. Refine the "
        "mesh, or set scheme.shock_capturing = true"
        if is_stuck
        else "If it is still falling, raise time.max_iterations and --resume"
    )
    return StepError(
        f"the flow did not converge: after {count} iterations its residual is at best {fall:.2g} of the first, and "
        f"that state is the one written. {advice}. It often helps to solve at a lower Reynolds or Mach number "
        "first, and to --restart from that. The flow may also have no steady state, which a run in time would show"
    )
