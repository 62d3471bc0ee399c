"""Telling a shallow kink, such as the foot of a ramp, from the even turning of a curve's polygon."""

from dataclasses import dataclass

import numpy as np

from escodegen.mesh.cells import format_point
from escodegen.mesh.walls import SHARP_DEGREES, Skin, unit

LEAST_KINK = np.radians(0.5)


@dataclass(frozen=True)
class Sharpness:
    """Where a boundary is not smooth."""

    degrees: float = SHARP_DEGREES
    keeps_kinks: bool = True
    """Whether a lesser turn counts too, if it stands out from those around it."""


def _near(skin: Skin, chosen: np.ndarray, rings: int) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a `chosen` joint and any joint of the faces within so many rings of it."""
    from scipy import sparse

    def incidence(table: np.ndarray, count: int) -> sparse.csr_array:
        rows = np.arange(len(table)).repeat(table.shape[1])
        return sparse.csr_array((np.ones(table.size, bool), (rows, table.ravel())), (len(table), count))

    count = skin.labels.max() + 1
    of_faces = incidence(skin.labels, count)
    faces = incidence(skin.labels[skin.joints[chosen, :1], skin.joint_corners[chosen, 0]], count) @ of_faces.T
    for _ in range(rings - 1):
        faces = faces @ of_faces @ of_faces.T
    rows, others = (faces @ incidence(skin.joints, len(skin.faces)).T).nonzero()
    return chosen[rows], others


def kinks(skin: Skin, degrees: float, rings: int = 1) -> np.ndarray:
    """For each joint, whether it turns by less than `degrees`, and yet by far more than the joints beside it."""
    turns = np.abs(skin.turns)
    is_gentle = turns <= np.radians(degrees) + 1e-9
    is_possible = is_gentle & (turns > LEAST_KINK)
    if not is_possible.any():
        return is_possible
    own, other = _near(skin, np.flatnonzero(is_possible), rings)
    ends = skin.points[skin.joints[:, :1], skin.joint_corners[:, 0]]
    places, axes = ends.mean(axis=1), unit(ends[:, -1] - ends[:, 0])
    offsets = unit(places[other] - places[own])
    parallel = np.abs((axes[own] * axes[other]).sum(axis=1)) if ends.shape[1] > 1 else np.ones(len(own))
    # The rest of the same line does not count, and nor does a turn about another axis.
    is_beside = is_gentle[other] & (own != other) & (np.abs((offsets * axes[own]).sum(axis=1)) * parallel < 0.85)
    is_beside &= parallel > 0.1
    across = skin.points[skin.joints[:, 0]].mean(axis=1) - places
    across -= axes * (across * axes).sum(axis=1, keepdims=True)
    sides, largest = (offsets * across[own]).sum(axis=1) > 0, np.full((len(turns), 2), -1.0)
    np.maximum.at(largest, (own[is_beside], sides[is_beside].astype(int)), (turns[other] * parallel)[is_beside])
    least, most = np.sort(largest, axis=1).T
    # An arc that leaves a straight stretch along its tangent turns there by half as much as it does next.
    is_chamfer = (least >= 0) & (50 * least < turns) & (turns > 0.75 * most)
    return is_possible & (most >= 0) & ((turns > 5 * most) | is_chamfer)


def described(skin: Skin, is_kink: np.ndarray) -> str:
    """The sharpest of them."""
    turns = np.abs(skin.turns) * is_kink
    joint = int(turns.argmax())
    place = skin.points[skin.joints[joint, 0], skin.joint_corners[joint, 0]].mean(axis=0)
    return f"a kink of {np.degrees(turns[joint]):.2g}° at {format_point(place.round(9))}"
