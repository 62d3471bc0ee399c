"""The order in which wall values are listed."""

from collections import defaultdict

import numpy as np

from escodegen.output.slabs import Arrays


def wound_alike(values: Arrays) -> Arrays:
    """Arrays (component, face, n[, n]), so that each face's points go anticlockwise about its `normal`.

    A line then has the fluid on its left.
    """
    points, within = values["points"], tuple(range(2, values["points"].ndim))
    along = [np.diff(points, axis=axis).sum(axis=within) for axis in within]
    area = np.cross(along[0], along[1] if len(along) > 1 else [[0], [0], [1]], axis=0)
    is_backward = np.expand_dims((area * values["normal"].sum(axis=within)).sum(axis=0, keepdims=True) < 0, within)
    return {name: np.where(is_backward, array[:, :, ::-1], array) for name, array in values.items()}


def along_walls(values: Arrays) -> Arrays:
    """Arrays (component, face, point), with each boundary's faces end to end and the fluid on their left."""
    values = wound_alike(values)
    points, normal, boundary = values["points"][:2], values["normal"][:2].mean(axis=-1), values["boundary"][0, :, 0]
    chord = points[..., -1] - points[..., 0]
    ends = values["points"][:2, :, [0, -1]].transpose(2, 1, 0)
    # Both faces at a vertex put it at the same place, but for rounding.
    from scipy.spatial import KDTree

    reach = 1e-3 * np.hypot(*chord)
    following: dict[int, list[int]] = defaultdict(list)
    for face, others in enumerate(KDTree(ends[0]).query_ball_point(ends[1], reach)):
        own = (other for other in others if other != face and boundary[other] == boundary[face])
        # Along a thin plate, the face that goes straight on is on the same side.
        following[face] = sorted(own, key=lambda other, face=face: -normal[:, other] @ normal[:, face])[:1]  # type: ignore[misc]
    has_before = {other for others in following.values() for other in others}
    order: dict[int, None] = {}
    for first in sorted(range(len(boundary)), key=lambda face: (boundary[face], face in has_before, -ends[0, face, 0])):
        waiting = [first]
        while waiting and waiting[0] not in order:
            order[waiting[0]] = None
            waiting = following[waiting[0]]
    return {name: array[:, list(order)] for name, array in values.items()}
