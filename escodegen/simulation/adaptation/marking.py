"""Which cells to halve, and along which axes."""

import numpy as np

from escodegen.mesh import halving
from escodegen.mesh.mesh import Mesh
from escodegen.simulation.adaptation.estimate import Estimate

_SHARE = 0.9


def marks_for(mesh: Mesh, found: Estimate) -> np.ndarray:
    """(element, axis): the fewest that hold most of the error (Dörfler, 1996), and those that must follow."""
    scores = found.sizes[:, None] * found.axes
    ranked = np.sort(scores, axis=None)[::-1]
    least = ranked[np.searchsorted(np.cumsum(ranked), _SHARE * ranked.sum())]
    # Mirror images differ by rounding, and are halved together.
    return halving.balanced(mesh, scores >= 0.999 * least)
