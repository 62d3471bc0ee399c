"""Finding a mesh's structure from its connectivity alone, by unfolding it onto a lattice of unit cells.

From one element, lines of elements are followed along the last axis, then from each of those along the next, and
so on, each element turned to continue the one before. A structured block comes out whole, however its file
numbered it. Elsewhere the lattice has seams, which run along the mesh's lines.
"""

from dataclasses import dataclass

import numpy as np

from escodegen.sbp.turns import turns_in


@dataclass(frozen=True)
class Graph:
    """Some elements and the faces that join them to each other, as (element, side)."""

    neighbours: np.ndarray
    """−1 for none."""
    sides: np.ndarray
    orientations: np.ndarray

    @property
    def dimension(self) -> int:
        return self.neighbours.shape[1] // 2


@dataclass(frozen=True)
class Lattice:
    turns: np.ndarray
    places: np.ndarray
    """(element, axis), from 0. Beyond a seam, two elements may have the same."""
    lines: np.ndarray
    """One number for the elements that were found together along the first axis."""
    bases: np.ndarray | None
    """If the last axis is one of extrusion: the element of the first layer below each."""


def unfold(graph: Graph, last_axis: int) -> Lattice:
    """`last_axis` is the first element's own axis that becomes the lattice's last."""
    dimension, count = graph.dimension, len(graph.neighbours)
    group = turns_in(dimension)
    first_turn = np.argmax((group.axes == np.roll(np.arange(dimension), -1 - last_axis)).all(axis=1))
    turns, places, lines = np.full(count, -1), np.zeros((count, dimension), int), np.arange(count)

    def follow(front: np.ndarray, axis: int) -> list[np.ndarray]:
        found = []
        while len(front):
            parents, is_forward = np.tile(front, 2), np.repeat([1, 0], len(front))
            sides = group.unturned_sides[turns[parents], 2 * axis + is_forward]
            children = graph.neighbours[parents, sides]
            new = np.flatnonzero((children >= 0) & (turns[children] < 0))
            new = new[np.sort(np.unique(children[new], return_index=True)[1])]
            front, parents, sides = children[new], parents[new], sides[new]
            between = graph.orientations[parents, sides], graph.sides[parents, sides]
            turns[front] = group.following(turns[parents], sides, *between)
            places[front] = places[parents]
            places[front, axis] += 2 * is_forward[new] - 1
            if axis == 0:
                lines[front] = lines[parents]
            found.append(front)
        return found

    while turns.min() < 0:
        recent = np.array([np.argmin(turns)])
        turns[recent] = first_turn
        while len(recent):
            old = len(recent)
            for axis in reversed(range(dimension)):
                recent = np.concatenate([recent, *follow(recent, axis)])
            recent = recent[old:]
    places -= places.min(axis=0)
    return Lattice(turns, places, lines, _bases(graph, turns, places[:, -1]))


def _bases(graph: Graph, turns: np.ndarray, layers: np.ndarray) -> np.ndarray | None:
    counts = np.bincount(layers)
    if np.any(counts != counts[0]):
        return None
    below = graph.neighbours[np.arange(len(turns)), turns_in(graph.dimension).unturned_sides[turns, -2]]
    if np.any((layers > 0) & ((below < 0) | (layers[below] != layers - 1))):
        return None
    bases = np.where(layers > 0, below, np.arange(len(turns)))
    while layers[bases].any():
        bases = bases[bases]
    return bases
