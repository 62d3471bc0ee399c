"""What lies across each face: an element, a boundary, faces of another size, another rank or another level."""

import numpy as np

from escodegen.runtime.domain import Domain
from escodegen.runtime.faces.boundary import BoundaryFaces
from escodegen.runtime.faces.hanging import HangingFaces
from escodegen.runtime.faces.level import LevelInterfaces
from escodegen.runtime.faces.rank import RankFaces


def ghosted(domain: Domain, levels: np.ndarray) -> np.ndarray:
    """The faces of all groups, ascending."""
    return np.sort(
        np.concatenate(
            [kind.ghosted(domain, levels) for kind in (BoundaryFaces, HangingFaces, RankFaces, LevelInterfaces)]
        )
    )
