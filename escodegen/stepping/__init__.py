"""Advancing in time. Each way of doing so is a `Stepper`, and a run does not know which it has."""

from escodegen.runtime.solver import Solver
from escodegen.stepping.failures import Explain
from escodegen.stepping.loop import ExplicitStepper
from escodegen.stepping.stepper import Stepper, Timing

__all__ = ["Stepper", "Timing", "stepper_for"]


def stepper_for(solver: Solver, timing: Timing, time: float, explain: Explain) -> Stepper:
    """For the state that `solver` holds at `time`."""
    if timing.is_steady:
        # SciPy's solvers take a while to import.
        from escodegen.stepping.steady import SteadyStepper

        return SteadyStepper(solver, timing)
    return ExplicitStepper(solver, timing, time, explain)
