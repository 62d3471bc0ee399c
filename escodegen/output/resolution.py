"""How well each element resolves the solution, judged by the size of its highest modes."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from escodegen.mesh.geometry import fill
from escodegen.sbp import nodal_to_modal, tensor

ROUGH = 0.01
"""An element whose highest modes exceed this share is taken to be under-resolved."""


def highest_modes(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The root-mean-square size in each element of those of `values` (component, element, n, …), at these `nodes`."""
    size, dimension = len(nodes), values.ndim - 2
    to_modes = nodal_to_modal(nodes)
    is_highest = np.indices(values.shape[2:]).max(axis=0) == size - 1

    def sizes(part: slice) -> np.ndarray:
        return np.sqrt((tensor.along_each(to_modes, values[:, part], dimension)[..., is_highest] ** 2).sum(axis=(0, 2)))

    return fill(np.empty(values.shape[1]), sizes, size**dimension)


def shares(
    quantities: Iterable[np.ndarray], nodes: np.ndarray, largest: Callable[[Any], Any] = np.asarray
) -> np.ndarray:
    """For each element, the most that any quantity's highest modes are of that quantity's range in the whole flow.

    `largest` takes the maximum over ranks.
    """
    found = []
    for values in quantities:
        flat = values.reshape(len(values), -1)
        most, negated_least = largest(np.array([flat.max(axis=1), -flat.min(axis=1)]))
        # A range that is only rounding says nothing.
        spread = max((most + negated_least).max(), 1e-5 * np.abs(most).max(), 1e-300)
        found.append(highest_modes(values, nodes) / spread)
    return np.max(found, axis=0)
