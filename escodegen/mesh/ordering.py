"""Arranging elements into blocks of lanes, so that a block finds its neighbours in few other blocks.

Each pattern gives (block, lane) → element, with −1 for padding.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from escodegen.mesh.lattice import Lattice

_MOST_PADDING = 1.07


def compact_order(points: np.ndarray) -> np.ndarray:
    """An order in which every run of `points` (point, axis) is compact."""
    count = len(points)
    order, region = np.arange(count), np.zeros(count, dtype=np.int64)
    starts, sizes = np.array([0]), np.array([count])
    while sizes.max() > 1:
        ordered = points[order]
        extent = np.maximum.reduceat(ordered, starts) - np.minimum.reduceat(ordered, starts)
        along = ordered[np.arange(count), extent.argmax(axis=1)[region]]
        order = order[np.lexsort((along, region))]
        # Cutting at a multiple of a power of two keeps blocks of any width within one region.
        unit = 2 ** np.maximum(np.log2(sizes).astype(int) - 3, 0)
        half = np.round(sizes / 2 / unit).astype(int) * unit
        starts, sizes = (
            np.column_stack([starts, starts + half]).ravel(),
            np.column_stack([half, sizes - half]).ravel(),
        )
        is_used = (sizes > 0) & (starts < count)
        starts, sizes = starts[is_used], sizes[is_used]
        region = np.searchsorted(starts, np.arange(count), side="right") - 1
    return order


def _chopped(order: np.ndarray, width: int) -> np.ndarray:
    return np.concatenate([order, np.full(-len(order) % width, -1)]).reshape(-1, width)


def clusters(elements: np.ndarray, centres: np.ndarray, width: int) -> np.ndarray:
    """A block is a compact group, whose neighbours share few cache lines."""
    # Rounding keeps the noise in a box's coordinates from deciding the order.
    rounded = np.round(centres[elements] / (np.ptp(centres, axis=0).max() or 1.0), 8)
    return _chopped(elements[compact_order(rounded)], width)


def strips(elements: np.ndarray, lattice: Lattice, width: int) -> Iterator[np.ndarray]:
    """A block runs along a line of the mesh. In an extrusion, it may be a shorter run that is several layers deep."""
    places, bases = lattice.places[elements], elements if lattice.bases is None else lattice.bases[elements]
    layers = places[:, -1]
    deepest = 1 if lattice.bases is None else math.gcd(int(lattice.places[:, -1].max()) + 1, width)
    for depth in {1, deepest}:
        along, *across = lattice.places[bases].T
        slots = _chopped(elements[np.lexsort((layers, along, lattice.lines[bases], *across, layers // depth))], width)
        yield slots[compact_order(lattice.places[slots[:, 0]])]


def regions(elements: np.ndarray, lattice: Lattice, width: int) -> Iterator[np.ndarray]:
    """Where the elements fill a box of the lattice, each lane sweeps one of its congruent parts."""
    places = lattice.places[elements] - lattice.places[elements].min(axis=0)
    extent = places.max(axis=0) + 1
    powers = [2**power for power in range(width.bit_length())]
    cuts = [cut for cut in itertools.product(powers, repeat=len(extent)) if math.prod(cut) == width]
    # The least padding, and then the fewest faces between parts.
    cut = min(cuts, key=lambda cut: (np.prod(-(-extent // cut)), np.sum((np.array(cut) > 1) * (cut / extent))))
    shape = -(-extent // cut)
    if np.prod(shape) * width <= _MOST_PADDING * len(elements):
        parts, within = np.divmod(places, shape)
        slots = np.full((np.prod(shape), width), -1)
        slots[np.ravel_multi_index(within.T, shape), np.ravel_multi_index(parts.T, cut)] = elements
        if np.count_nonzero(slots >= 0) == len(elements):
            slots = slots[compact_order(np.indices(shape).reshape(len(shape), -1).T)]
            yield slots[(slots >= 0).any(axis=1)]
