"""Curved faces as polynomial *patches*, (axis, patch, n[, n]) at Lobatto's nodes, and the nearest point of one."""

import math

import numpy as np

from escodegen.mesh.search import sample
from escodegen.sbp import lobatto, tensor

_MOST_STEPS = 60


def control_points(patches: np.ndarray) -> np.ndarray:
    """(patch, point, axis): Bézier's, within whose convex hull a patch lies."""
    order = patches.shape[-1] - 1
    shares, powers = (lobatto(order).nodes[:, None] + 1) / 2, np.arange(order + 1)
    basis = [math.comb(order, power) for power in powers] * shares**powers * (1 - shares) ** (order - powers)
    origins = patches[:, :, *[slice(1)] * (patches.ndim - 2)]
    points = tensor.along_each(np.linalg.inv(basis), patches - origins, patches.ndim - 2) + origins
    return np.moveaxis(points.reshape(*patches.shape[:2], -1), 0, -1)


def _newton_step(reference: np.ndarray, gap: np.ndarray, slopes: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """Downhill in |gap|², and within the patch. The arrays are (point, …, axis of space)."""
    unit, gradient = np.eye(reference.shape[1]), np.einsum("pak,pk->pa", slopes, gap)
    metric = slopes @ slopes.mT
    hessian = metric + np.einsum("pabk,pk->pab", bends, gap)
    is_free = (np.abs(reference) < 1) | (gradient * reference > 0)
    for _ in unit:
        both = is_free[:, None] & is_free[..., None]
        full, safe = (np.where(both, matrix, unit) for matrix in (hessian, metric))
        is_convex = (full[:, 0, 0] > 0) & (np.linalg.det(full) > 1e-6 * np.linalg.det(safe))
        # Beyond the centre of curvature the distance has no minimum nearby, and only the slope shows the way.
        matrix = np.where(is_convex[:, None, None], full, safe / 8)
        step = -np.linalg.solve(matrix, (is_free * gradient)[..., None])[..., 0]
        is_free &= (np.abs(reference) < 1) | (step * reference < 0)
    step *= is_free
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.where(step == 0, 1, (np.sign(step) - reference) / step)
    return step * room.min(axis=1, keepdims=True).clip(max=1)


def distances(patches: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From each of `points` (point, axis) to its own one of `patches`."""
    (count, dimension), operator = points.shape, lobatto(patches.shape[-1] - 1)
    sides = dimension - 1
    gaps = patches - points.T.reshape(dimension, count, *(1,) * sides)
    slopes = [tensor.along(operator.derivative, gaps, axis) for axis in range(-sides, 0)]
    bends = [tensor.along(operator.derivative, slope, axis) for slope in slopes for axis in range(-sides, 0)]
    fields, trials = np.concatenate([gaps, *slopes, *bends]), np.linspace(-1, 1, 2 * operator.size - 1)
    # A strongly curved patch can have several points that are nearer than those beside them.
    tried = (tensor.along_each(operator.interpolation(trials), gaps, sides) ** 2).sum(axis=0)
    best = trials[np.array(np.unravel_index(tried.reshape(count, -1).argmin(axis=1), tried.shape[1:])).T]
    least, step, active = np.full(count, np.inf), np.zeros(best.shape), np.arange(count)
    for _ in range(_MOST_STEPS):
        trial = best[active] + step[active]
        trial = np.where(np.abs(trial) > 1 - 1e-15, np.sign(trial), trial)
        values = sample(fields[:, active], operator, trial).T.reshape(len(active), -1, dimension)
        found = np.linalg.norm(values[:, 0], axis=1)
        is_better = found < least[active]
        moved, (gap, slope, bend) = active[is_better], np.split(values[is_better], [1, dimension], axis=1)
        step[active] /= 2
        best[moved], least[moved] = trial[is_better], found[is_better]
        step[moved] = _newton_step(best[moved], gap[:, 0], slope, bend.reshape(-1, sides, sides, dimension))
        # A move along the patch changes the distance by its square, over twice the distance.
        moves = np.linalg.norm(np.einsum("pa,pak->pk", step[active], values[:, 1:dimension]), axis=1)
        active = active[(moves > 1e-7 * least[active]) & (np.abs(step[active]).max(axis=1) > 1e-15)]
        if not len(active):
            break
    return least
