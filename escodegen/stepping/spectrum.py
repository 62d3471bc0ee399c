"""The outermost eigenvalues of the residual's Jacobian, from sketches of its products with a disturbance.

Those are enough for the Ritz values (Nakatsukasa and Tropp, SIAM J. Matrix Anal. Appl. 45, 2024).
"""

import numpy as np

from escodegen.runtime import disturbances
from escodegen.runtime.solver import Solver
from escodegen.stepping.runge_kutta import STABLE_RADIUS, Scheme

_PRODUCT_ERRORS = {"double": 1e-6, "single": 1e-3}
_AT_ONCE = 64
"""The multiples that the scan tries together."""


def ritz_values(solver: Solver, time: float, steps: np.ndarray, size: float) -> np.ndarray | None:
    """Of λ·dt, where each element has its own of `steps`. None if the residual is not finite beside this state.

    `size` is that of the state, in the measure of `Reports.squared_size`.
    """
    x, y = disturbances.sketches(solver, time, steps, size)
    if not np.isfinite(y).all():
        return None
    sizes = np.linalg.norm(x, axis=0)
    left, singular, right = np.linalg.svd(x / sizes, full_matrices=False)
    kept = singular > _PRODUCT_ERRORS[solver.problem.model.precision] * singular[0]
    return np.linalg.eigvals(left[:, kept].T @ (y / sizes) @ right[kept].T / singular[kept])


def stable_multiple(scheme: Scheme, values: np.ndarray, most: float = np.inf) -> float:
    """The largest multiple of the Ritz `values` that is stable, in steps of 1% so that rounding rarely decides it."""
    # The values come in conjugate pairs, and the stable region is symmetric too.
    values = np.unique(np.minimum(values.real, 0) + 1j * np.abs(values.imag))
    # Ritz values lie inside the spectrum's edge, which matters most on the side that faces the imaginary axis.
    values = np.append(values, values + 0.2 * np.minimum(-values.real, values.imag / 2))
    longest, radius = 2 * len(scheme.stages), np.abs(values).max()
    # Every scheme is stable for so short a step, however stiff the values are.
    shortest = 0.01 / max(radius, 1)
    multiples = 1.01 ** np.arange(np.floor(np.log(shortest) / np.log(1.01)), np.log(longest) / np.log(1.01))
    is_tried = (multiples * radius < longest * len(scheme.stages)) & (multiples <= most)
    safe, tried = (max(int(chosen.sum()), 1) for chosen in (multiples * radius < STABLE_RADIUS, is_tried))
    multiples = multiples[:tried]
    for first in range(safe, tried, _AT_ONCE):
        growth = np.abs(scheme.amplification(multiples[first : first + _AT_ONCE, None] * values)).max(axis=1)
        # The equations themselves amplify some slow modes, and a scheme may do so a little too.
        if (is_unstable := growth > 1 + 1e-6).any():
            return float(multiples[first + np.argmax(is_unstable) - 1])
    return float(multiples[-1])
