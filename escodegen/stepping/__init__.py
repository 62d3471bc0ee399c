"""Advancing in time. Each way of doing so is a `Stepper`, and a run does not know which it has."""

from escodegen.runtime.solver import Solver
from escodegen.stepping.failures import Explain
from escodegen.stepping.global_steps import GlobalStepper
from escodegen.stepping.local_steps import LocalStepper
from escodegen.stepping.stepper import Stepper, Timing

__all__ = ["Stepper", "Timing", "stepper_for"]


def stepper_for(solver: Solver, timing: Timing, time: float, explain: Explain) -> Stepper:
    """For the state that `solver` holds at `time`."""
    if timing.is_steady:
        # SciPy's solvers take a while to import.
        from escodegen.stepping.steady import SteadyStepper

        return SteadyStepper(solver, timing)
    return (LocalStepper if timing.is_local else GlobalStepper)(solver, timing, time, explain)
