"""The levels that a case will start with, foreseen on the whole mesh so that every rank gets its share of each."""

import numpy as np

from escodegen import expressions
from escodegen.case import Case
from escodegen.mesh.mesh import Mesh
from escodegen.runtime.domain import Domain
from escodegen.runtime.ranks import Ranks
from escodegen.sbp import tensor
from escodegen.stepping import levels


def expected_levels(case: Case, mesh: Mesh) -> np.ndarray:
    """From the corners alone, and from the case alone, so that a resumed run has the same partition."""
    from escodegen.stepping.forecast import rate_function

    dimension = mesh.dimension
    flow = case.flow(dimension, tuple(mesh.graph.boundaries), mesh.graph.names[:-1])
    corners = mesh.cells.positions(mesh.cells.corners)
    centres, start = corners.mean(axis=1).T, case.time.start or 0.0
    equations, count = flow.equations, mesh.element_count
    trees = [item.tree for item in flow.initial] if flow.initial else equations.reader.plain_state
    state = np.array([expressions.evaluate_at(tree, centres, start) for tree in equations.reader.conserved(*trees)])

    sides = corners[:, tensor.face_nodes(2, dimension)].mean(axis=2)
    gradients = np.linalg.pinv((sides[:, 1::2] - sides[:, ::2]) / 2).transpose(2, 1, 0)
    with np.errstate(all="ignore"):
        references = dict.fromkeys(equations.sizes.reference_names, 1.0) | equations.sizes.references(
            state, np.ones((count, 1)), Ranks()
        )
        problem = case.problem(flow, references, mesh.extent, start)
        rates = rate_function(problem)(state, gradients, centres, start)
    if not np.all((rates > 0) & (rates < np.inf)):
        # The run's own checks will say what is wrong.
        return np.zeros(count, dtype=int)
    return levels.plan(Domain(mesh, np.zeros(count, dtype=int), Ranks(), flow.model), rates).levels
