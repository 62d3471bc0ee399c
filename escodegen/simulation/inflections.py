"""Whether a system's flux is convex among a run's own states, whose sizes the prover's samples may not have had."""

import numpy as np

from escodegen.case.system.equations import SystemEquations
from escodegen.proving.wave_samples import NOT_CONVEX, has_inflection
from escodegen.simulation.discretisation import Discretisation


def _extremes(states: np.ndarray) -> np.ndarray:
    """Of (field, point), the points at which a field is least or largest."""
    return states[:, np.concatenate([states.argmin(axis=1), states.argmax(axis=1)])]


def cautions(discrete: Discretisation, state: np.ndarray) -> list[str]:
    """Every rank makes the call."""
    equations = discrete.equations
    assert isinstance(equations, SystemEquations)
    if any(NOT_CONVEX in item["remark"] for item in discrete.verdicts):
        return []
    flat = state.reshape(len(state), -1)
    columns = [flat]
    for name, condition in discrete.flow.boundaries.items():
        if condition.data:
            given = np.array(condition.values(discrete.surfaces[name], discrete.first_time)).reshape(
                len(condition.data), -1
            )
            columns.append(np.vstack([given, flat[len(given) :, :1].repeat(given.shape[1], axis=1)]))
    states = _extremes(np.hstack(discrete.ranks.collect(_extremes(np.hstack(columns)))))
    if discrete.ranks.from_root(lambda: has_inflection(equations.laws, equations.arguments, states.T)):
        return [f"{equations.name}: {NOT_CONVEX}"]
    return []
