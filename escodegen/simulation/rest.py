"""Keeping a system at rest through a restart, though its coefficients are taken anew at the new nodes.

At rest the entropy variables are uniform, as a lake's level is. So those are interpolated, and the fields follow.
"""

from collections.abc import Callable

import numpy as np

from escodegen.case.given import Given
from escodegen.case.system.equations import SystemEquations
from escodegen.output.checkpoint import Checkpoint
from escodegen.physics.numerical import numerical
from escodegen.simulation import restart
from escodegen.simulation.discretisation import PlacedCase

_ITERATIONS = 12


@np.errstate(all="ignore")
def kept(
    checkpoint: Checkpoint, placed: PlacedCase, state: np.ndarray, at_nodes: Callable[[Given], np.ndarray]
) -> tuple[np.ndarray, str]:
    """Given the interpolated `state`. Also says what was done."""
    equations, count = placed.equations, placed.model.evolved_count
    assert isinstance(equations, SystemEquations)
    tables = ("coefficients", "constants", "parameters")
    if any(checkpoint.run["case"].get(key) != placed.case.root.values.get(key) for key in tables):
        return state, "The coefficients are this case's, and a state that was at rest may not stay so"
    laws = equations.laws
    variables, hessian = (
        numerical(formulas, laws.state, equations.arguments)
        for formulas in (laws.variables.values, [row.values for row in laws.hessian])
    )
    found = restart.carried_over(
        checkpoint, placed, lambda old: np.array([*np.moveaxis(variables(*old), -1, 0), *old[count:]])
    )
    wanted, new = (
        np.moveaxis(found[:count], 0, -1),
        np.array([*state[:count], *map(at_nodes, equations.coefficients.values())]),
    )
    plain = new.copy()
    for _ in range(_ITERATIONS):
        slopes, miss = hessian(*new), wanted - variables(*new)
        is_regular = np.linalg.det(slopes) > 0
        slopes[~is_regular] = np.eye(count)
        change = np.linalg.solve(slopes, miss[..., None])[..., 0]
        new[:count] += np.moveaxis(change, -1, 0)
    # Beside a shock, the interpolated variables may be those of no state.
    sizes = np.abs(np.einsum("i...,...ij,j...->...", new[:count], slopes, new[:count]))
    is_found = is_regular & equations.is_physical(new) & (np.abs(change * miss).sum(axis=-1) <= 1e-16 * sizes)
    words = "It was of the entropy variables, so a state at rest stays so if those are uniform in it, as in a lake"
    return np.where(is_found, new, plain), words
