"""The geometry of a set of faces."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Surface:
    """Some of the rank's faces. The arrays are (face, point), and then axis for vectors."""

    faces: np.ndarray
    points: np.ndarray
    twins: np.ndarray
    """Both of those of `one_sided_data`, side by side."""
    normals: np.ndarray
    area: np.ndarray
    lift: np.ndarray
    weights: np.ndarray
    """For integrals over the surface."""
    total_count: int = 0
    """The faces of a boundary, on all ranks."""
    total_area: float = 0.0
    """Likewise."""
