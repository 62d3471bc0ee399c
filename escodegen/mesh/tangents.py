"""The smooth wall through a polygon's or a polyhedron's vertices, as a cubic over each edge."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline

from escodegen.mesh.walls import Skin, components, unit
from escodegen.sbp import tensor

_FLAT = 1e-7
"""Radians. Two faces that turn by less are part of something straight, which stays so."""


def _chains(skin: Skin, is_smooth: np.ndarray) -> Iterator[tuple[list[tuple[int, int]], bool]]:
    """Faces end to end, each with the corner that it is entered by; and whether they close."""
    across = {}
    for faces, corners in zip(
        skin.joints[is_smooth].tolist(), skin.joint_corners[is_smooth, :, 0].tolist(), strict=True
    ):
        first, second = zip(faces, corners, strict=True)
        across[first], across[second] = second, first
    starts = [(face, corner) for face in range(len(skin.faces)) for corner in (0, 1)]
    seen = set()
    for start in sorted(starts, key=across.__contains__):
        chain, here = [], start
        while here is not None and here[0] not in seen:
            seen.add(here[0])
            chain.append(here)
            here = across.get((here[0], 1 - here[1]))  # type: ignore[assignment]
        if chain:
            yield chain, here is not None


def plane_slopes(skin: Skin, is_gentle: np.ndarray) -> np.ndarray:
    """(face, 1, end, axis): dx/ds from corner 0 to corner 1, by a cubic spline in chord length between sharp
    corners.
    """
    turns, chords = np.abs(skin.turns), skin.points[:, 1] - skin.points[:, 0]
    is_flat = ~skin.is_straight
    is_flat[skin.joints[turns < _FLAT]] = True
    beside = np.full((len(chords), 2), -1)
    for side in (0, 1):
        beside[skin.joints[is_gentle, side], skin.joint_corners[is_gentle, side, 0]] = skin.joints[is_gentle, 1 - side]
    slopes = np.stack([chords, chords], axis=1)
    for chain, is_closed in _chains(skin, is_gentle & ~is_flat[skin.joints].any(axis=1)):
        faces, entries = np.array(chain).T
        if is_flat[faces[0]]:
            continue
        steps = chords[faces] * (1 - 2 * entries)[:, None]
        lengths = np.linalg.norm(steps, axis=1)
        knots, places = (np.cumsum(np.insert(part, 0, 0, axis=0), axis=0) for part in (lengths, steps))
        if is_closed:
            # A periodic wall does not return to its start.
            drift = places[-1] / knots[-1]
            wave = places - drift * knots[:, None]
            wave[-1] = wave[0]
            tangents = CubicSpline(knots, wave, bc_type="periodic")(knots, 1) + drift
        else:
            ends = []
            for other, step in (
                (beside[faces[0], entries[0]], steps[0]),
                (beside[faces[-1], 1 - entries[-1]], steps[-1]),
            ):
                along = unit(chords[other]) * np.sign(chords[other] @ step)
                # One face between two straight stretches is a chamfer.
                ends.append((1, along) if other >= 0 and len(faces) > 1 and skin.is_straight[other] else "not-a-knot")
            tangents = CubicSpline(knots, places, bc_type=tuple(ends))(knots, 1)
        own = np.stack([tangents[:-1], tangents[1:]], axis=1) * lengths[:, None, None]
        slopes[faces] = np.where(entries[:, None, None], -own[:, ::-1], own)
    return slopes[:, None]


def _vertex_normals(skin: Skin, is_smooth: np.ndarray) -> np.ndarray:
    """(face, corner, axis), over the faces that join smoothly there. Max's weights (1999) are exact on a sphere."""
    places = skin.joints[is_smooth][..., None] * 4 + skin.joint_corners[is_smooth]
    fans = components(skin.corners.size, places[:, 0], places[:, 1])
    first, second = (skin.points[:, np.arange(4) ^ bit] - skin.points for bit in (1, 2))
    weights = np.linalg.norm(np.cross(first, second), axis=-1) / ((first**2).sum(axis=-1) * (second**2).sum(axis=-1))
    sums = np.zeros((fans.max() + 1, 3))
    np.add.at(sums, fans, (weights[..., None] * skin.normals).reshape(-1, 3))
    return unit(sums)[fans].reshape(-1, 4, 3)


def _at_whole_ends(skin: Skin, ends: np.ndarray, values: np.ndarray, is_signed: bool) -> np.ndarray:
    """`values` (face, edge, end, …), where the middle of a split edge has those of the whole edge's far end."""
    halves = skin.corners[:, tensor.face_nodes(2, 2)]
    if not (is_middle := halves != ends).any():
        return values
    count, signs = int(halves.max()) + 1, np.array([[1], [-1]]) if is_signed else True
    keys, first = np.unique(halves.astype(np.int64) * count + halves[..., ::-1], return_index=True)
    places = np.searchsorted(keys, ends.astype(np.int64) * count + halves).clip(max=len(keys) - 1)
    theirs = (values * signs).reshape(-1, values.shape[-1])[first[places]] * signs
    return np.where(is_middle[..., None], theirs, values)


def solid_slopes(
    skin: Skin, limit: float, is_gentle: np.ndarray, is_wall: np.ndarray, ends: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """(face, edge, end, axis), as `plane_slopes`, along the whole edges that have these `ends` among the `nodes`."""
    edges, turns = tensor.face_nodes(2, 2), np.abs(skin.turns)
    is_smooth = is_gentle & (is_wall[skin.joints[:, 0]] == is_wall[skin.joints[:, 1]])
    normals = _vertex_normals(skin, is_smooth)
    chords = np.diff(nodes[ends], axis=2)
    own, lengths = normals[:, edges], np.linalg.norm(chords, axis=-1, keepdims=True)
    directions = unit(chords - own * (own * chords).sum(axis=-1, keepdims=True))

    # Each joint's two sides, as edges of their faces.
    numbers = (np.sort(skin.joint_corners, axis=-1)[..., None, :] == edges).all(axis=-1).argmax(axis=-1)
    is_rim = np.ones(directions.shape[:2], bool)
    is_rim[skin.joints[is_smooth], numbers[is_smooth]] = False
    is_crease = ~is_smooth & (turns > np.radians(5)) & (turns < np.radians(175))
    line = unit(np.cross(*(normals[skin.joints[is_crease, k, None], skin.joint_corners[is_crease, k]] for k in (0, 1))))
    for side in (0, 1):
        faces, places = skin.joints[is_crease, side], numbers[is_crease, side]
        along = np.where(np.diff(skin.joint_corners[is_crease, side])[..., None] > 0, line, line[:, ::-1])
        directions[faces, places] = along * np.sign((along * chords[faces, places]).sum(axis=-1, keepdims=True))

    # An edge that runs into a rim has its normal there from one side only. Its other end tells more.
    straight, rim = unit(chords), is_rim & is_wall[:, None]
    counts, outgoing = np.zeros(skin.labels.max() + 1), np.zeros((skin.labels.max() + 1, 3))
    np.add.at(counts, skin.labels[:, edges][rim], 1)
    np.add.at(outgoing, skin.labels[:, edges][rim], straight[rim] * [[1], [-1]])
    is_kink = np.linalg.norm(outgoing, axis=1) > counts * np.sin(limit / 2)
    is_blind = np.where(is_rim[..., None], is_kink[skin.labels[:, edges]], counts[skin.labels[:, edges]] > 0)
    is_wild = (directions * straight).sum(axis=-1) < np.cos(limit)
    is_blind, is_wild = (_at_whole_ends(skin, ends, part[..., None], False)[..., 0] for part in (is_blind, is_wild))
    # A triangle's edge may slant from rim to rim. It then still bends as they do.
    is_slanted = ~is_rim & (ends != skin.corners[:, edges]).any(axis=-1) & is_blind.all(axis=-1)
    is_blind = (is_blind & ~is_slanted[..., None]) | is_wild
    directions = _at_whole_ends(skin, ends, directions, is_signed=True)
    mirrored = (2 * straight * (straight * directions).sum(axis=-1, keepdims=True) - directions)[:, :, ::-1]
    directions = np.where(is_blind[..., None], np.where(is_blind[:, :, ::-1, None], straight, mirrored), directions)
    # The length that makes a cubic closest to an arc.
    slopes = directions * lengths * 2 / (1 + (directions * straight).sum(axis=-1, keepdims=True))
    return np.where(skin.is_straight[:, None, None, None], slopes, chords)
