"""Carpenter and Kennedy's five-stage, fourth-order scheme in two registers (NASA TM-109112, 1994)."""

import numpy as np

from escodegen.runtime.solver import Stage

STAGES = (
    Stage(0.0, 1432997174477 / 9575080441755, 0.0),
    Stage(-567301805773 / 1357537059087, 5161836677717 / 13612068292357, 1432997174477 / 9575080441755),
    Stage(-2404267990393 / 2016746695238, 1720146321549 / 2090206949498, 2526269341429 / 6820363962896),
    Stage(-3550918686646 / 2091501179385, 3134564353537 / 4481467310338, 2006345519317 / 3224310063776),
    Stage(-1275806237668 / 842570457699, 2277821191437 / 14882151754819, 2802321613138 / 2924317926251),
)


def _tableau() -> tuple[np.ndarray, np.ndarray]:
    """Butcher's A and b."""
    rows, increment = [np.zeros(len(STAGES))], np.zeros(len(STAGES))
    for stage, unit in zip(STAGES, np.eye(len(STAGES)), strict=True):
        increment = stage.keep * increment + unit
        rows.append(rows[-1] + stage.advance * increment)
    return np.array(rows[:-1]), rows[-1]


def _error_weights() -> np.ndarray:
    """Five stages leave third-order weights b̂ one freedom, which sets the estimate for dq/dt = λq to (λ·dt)⁴q/24."""
    a, c = _tableau()[0], np.array([stage.time for stage in STAGES])
    difference = np.linalg.solve([c**0, c, c**2, a @ c, a @ a @ c], [0, 0, 0, 0, 1 / 24])
    return difference - np.append([stage.keep for stage in STAGES[1:]] * difference[1:], 0)


WEIGHTS = _tableau()[1]
"""Butcher's b. All are positive, so a step's estimate of the entropy change has the sign of its stages'."""

ERROR_WEIGHTS = _error_weights()
"""The sum of the increments with these weights is the step less that of an embedded third-order scheme."""


def amplification(z: np.ndarray) -> np.ndarray:
    """What one step multiplies q by, for dq/dt = λq and z = λ·dt."""
    state, increment = np.ones_like(z), np.zeros_like(z)
    for stage in STAGES:
        increment = stage.keep * increment + z * state
        state = state + stage.advance * increment
    return state
