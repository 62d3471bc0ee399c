"""Accounts of a step that failed: where, when, and what may help. Every rank makes the same call."""

import math

import numpy as np

from escodegen.errors import RunError
from escodegen.mesh.cells import format_point
from escodegen.output import fields
from escodegen.runtime.runge_kutta import STAGES
from escodegen.simulation.setup import Setup


class StepError(RunError):
    is_on_every_rank = True


class PositivityError(StepError):
    """`state` is the first that was not physical, and `time` is its time."""

    def __init__(self, message: str, state: np.ndarray, time: float) -> None:
        super().__init__(message)
        self.state, self.time = state, time


def not_relaxed(time: float, dt: float) -> StepError:
    return StepError(f"time.relaxation found no step near {dt:.3g} at t = {time:.9g} that keeps the entropy budget")


def not_accurate(time: float, dt: float, error: float) -> StepError:
    return StepError(
        f"time.tolerance cannot be met at t = {time:.9g}: a step of {dt:.3g} still has an error of {error:.3g}. "
        "Check the sources and the boundary data there"
    )


def stalled(setup: Setup, time: float, dt: float) -> PositivityError:
    """A density that sinks towards zero takes the viscous step with it, and the run would never end."""
    state = setup.solver.storage.read_nodal("state")
    message = f"positivity is being lost at t = {time:.9g}, where the step has fallen to {dt:.3g}"
    return PositivityError(f"{message}: {_place(setup, state)}{_remedy(setup)}", state, time)


def lost_positivity(setup: Setup, start: float, number: int, dt: float, stable_dt: float) -> PositivityError:
    """Take the step again a stage at a time, since by its end a NaN has spread over many elements. Then undo it."""
    solver = setup.solver
    solver.undo_step()
    for stage, reached in zip(STAGES, [*(later.time for later in STAGES[1:]), 1.0], strict=True):  # noqa: B007
        solver.stage(stage, start, dt)
        if not math.isfinite(solver.limits()["inverse_step"]):
            break
    state, time = solver.storage.read_nodal("state"), start + reached * dt
    solver.undo_step()
    remedy = _remedy(setup)
    if dt > 1.05 * stable_dt:
        remedy = f"The step, {dt:.3g}, is above the stable {stable_dt:.3g}: lower time.cfl or time.dt"
    message = f"positivity was lost at t = {time:.9g}, in step {number}: {_place(setup, state)}{remedy}"
    return PositivityError(message, state, time)


def _place(setup: Setup, state: np.ndarray) -> str:
    values = fields.primitive(state, setup.parameters)
    scaled = [values[name][0] / setup.parameters[f"reference_{name}"] for name in ("density", "temperature")]
    badness = np.nan_to_num(np.minimum(*scaled), nan=0.0)
    # A physical state has no stable step only where the case's viscosity or sponge has no valid value.
    element, *node = np.unravel_index(np.argmin(badness), badness.shape)
    point = np.array([axis[0, *node] for axis in setup.coordinates(slice(element, element + 1))])
    density, temperature = (values[name][(0, element, *node)] for name in ("density", "temperature"))
    number = setup.part.mesh.cells.numbers[setup.layout.elements[element]]
    place = f"element {number} at {format_point(point)} has density {density:.4g} and temperature {temperature:.4g}"
    _, place, point = min(setup.ranks.collect((badness.min(), place, point)), key=lambda item: item[0])
    return f"{place}. {_nearest_boundary(setup, point)}"


def _nearest_boundary(setup: Setup, point: np.ndarray) -> str:
    distances = [
        (np.linalg.norm(surface.points - point, axis=-1).min(), name)
        for name, surface in setup.surfaces.items()
        if len(surface.faces)
    ]
    nearest = min((item for items in setup.ranks.collect(distances) for item in items), default=None)
    return f"The nearest boundary is {nearest[1]!r}, {nearest[0]:.3g} away. " if nearest else ""


def _remedy(setup: Setup) -> str:
    model = setup.model
    if model.dissipation == "none":
        return 'Nothing damps the flow at interfaces: set scheme.dissipation = "characteristic"'
    capturing = "set scheme.shock_capturing = true, " * (model.operator.is_spectral and not model.captures_shocks)
    return (
        f"The flow is probably under-resolved there: {capturing}refine the mesh, lower scheme.order, or start "
        "more gently. Check too that sources and boundary data stay physical"
    )
