"""The 8 or 48 ways to lay an element's axes onto a device's, mirror images included.

The scheme cannot tell them apart, since every operator looks the same from both ends. Turn 0 changes nothing.
"""

import itertools
from functools import cache

import numpy as np

from escodegen.sbp import tensor


class Turns:
    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        ways = itertools.product(itertools.permutations(range(dimension)), itertools.product((1, -1), repeat=dimension))
        self.axes, self.signs = map(np.array, zip(*ways, strict=True))
        """(turn, turned axis) → the element's own axis, and whether it runs the same way."""
        self.unturned_sides = (2 * self.axes[..., None] + ((self.signs[..., None] < 0) ^ np.arange(2))).reshape(
            len(self.axes), -1
        )
        """(turn, turned side) → the element's own."""
        self.sides = np.argsort(self.unturned_sides, axis=1)
        """(turn, own side) → the turned one."""

        orders, corners = tensor.orientations(2, dimension), tensor.face_nodes(2, dimension)

        def number(order: np.ndarray) -> np.ndarray:
            return (order[..., None, :] == orders).all(axis=-1).argmax(axis=-1)

        self.product, self.inverse = number(orders[:, orders]), number(np.argsort(orders, axis=1))
        self.orientations = number(np.argsort(np.argsort(np.argsort(self.nodes(2), axis=1)[:, corners], axis=-1)))
        """(turn, own side) → the row of `tensor.orientations` that takes its points to the turned side's."""
        self._with = np.empty((2 * dimension, 2 * dimension, len(orders)), dtype=int)
        self._with[np.arange(2 * dimension), self.sides, self.orientations] = np.arange(len(self.axes))[:, None]

    def nodes(self, size: int) -> np.ndarray:
        """(turn, turned node) → the element's own."""
        nodes = np.arange(size**self.dimension).reshape((size,) * self.dimension)
        flips = ([slice(None, None, sign) for sign in signs] for signs in self.signs)
        return np.array([nodes.transpose(axes)[*flip].ravel() for axes, flip in zip(self.axes, flips, strict=True)])

    def contact(self, ours: np.ndarray, between: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        """The orientation of two turned sides, from the `orientations` of each and the mesh's `between` them."""
        return self.product[theirs, self.product[between, self.inverse[ours]]]

    def following(self, turn: np.ndarray, side: np.ndarray, between: np.ndarray, their_side: np.ndarray) -> np.ndarray:
        """The neighbour's turn in which its axes continue ours across our own `side`."""
        wanted = self.product[self.orientations[turn, side], self.inverse[between]]
        return self._with[their_side, self.sides[turn, side] ^ 1, wanted]


turns_in = cache(Turns)
