"""Data that jump on a face between elements. Each element takes the limit from its own side.

A node on a face has a twin a little way inside its element. Whatever can jump is decided there, and all else is still
evaluated at the node, so smooth data do not change.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from escodegen import expressions
from escodegen.expressions import Tree

INSIDE_NAMES = {axis: f"{axis}_inside" for axis in "xyz"}
CELL_NAMES = {axis: f"{axis}_in_cell" for axis in "xyz"}
"""The twin of a point on a boundary stays on it. These are of a second twin, which is within the cell."""
NUDGE = 1e-5
"""Of the way to the next node: more than the rounding of a mesh file's coordinates."""
_DECISIONS = ("<", "<=", "sign", "floor", "ceil")
_PARTIAL = ("/", "pow", "log", "log10", "sqrt", "asin", "acos", "acosh", "atanh")


def inside(points: np.ndarray, axes: Iterable[int] | None = None, share: float = NUDGE) -> np.ndarray:
    """The twins of `points` (axis, element, n[, n, n]), moved along these of the element's `axes`; by default all."""
    result = points.copy()
    for axis in range(points.ndim - 2) if axes is None else axes:
        own, moved = (np.moveaxis(array, 2 + axis, 0) for array in (points, result))
        for end, next_in in ((0, 1), (-1, -2)):
            moved[end] += share * (own[next_in] - own[end])
    return result


def _at_twin(tree: Tree) -> Tree:
    if isinstance(tree, tuple):
        return tree[0], *map(_at_twin, tree[1:])
    return INSIDE_NAMES.get(tree, tree) if isinstance(tree, str) else tree


def _decided_inside(tree: Tree) -> Tree:
    if not isinstance(tree, tuple) or tree[0] == "at node" or expressions.names_in(tree).isdisjoint(INSIDE_NAMES):
        return tree
    if tree[0] in _DECISIONS:
        return _at_twin(tree)
    own = (tree[0], *map(_decided_inside, tree[1:]))
    if tree[0] not in ("mod", "atan2"):
        return own
    period = own[2] if tree[0] == "mod" else 2 * math.pi
    return "+", own, ("*", period, ("floor", ("+", 0.5, ("/", ("-", _at_twin(tree), own), period))))


def _is_partial(tree: Tree) -> bool:
    if not isinstance(tree, tuple):
        return False
    last = tree[-1]
    is_safe = isinstance(last, float) and (tree[0] == "/" or (tree[0] == "pow" and last > 0 and last.is_integer()))
    return (tree[0] in _PARTIAL and not is_safe) or any(map(_is_partial, tree[1:]))


def may_be_guard(tree: Tree) -> bool:
    """Whether a comparison may be there to keep a formula from a point where it has no value."""
    return _is_partial(tree) and _decided_inside(tree) != tree


def if_finite(first: Tree, otherwise: Tree) -> Tree:
    return "where", ("<", ("abs", first), 3e38), first, otherwise


def at_node(tree: Tree) -> Tree:
    """`tree`, which `one_sided` will leave as it is."""
    return tree if _decided_inside(tree) == tree else ("at node", tree)


@lru_cache(maxsize=256)
def one_sided(tree: Tree) -> Tree:
    """`tree`, with `INSIDE_NAMES` where it jumps."""
    return if_finite(_decided_inside(tree), tree) if may_be_guard(tree) else _decided_inside(tree)


def in_cell(tree: Tree) -> Tree:
    """For a boundary's data: `tree`, with `CELL_NAMES` where it jumps."""
    names: dict[str, Tree] = dict(zip(INSIDE_NAMES.values(), CELL_NAMES.values(), strict=True))
    return at_node(expressions.substituted(one_sided(tree), names))


def evaluate_at(
    tree: Tree, points: np.ndarray, twins: np.ndarray, time: float, more: Mapping[str, Any] | None = None
) -> np.ndarray:
    """On a boundary, the rows of the second twins follow those of the first."""
    named: dict[str, Any] = {}
    for names, rows in ((INSIDE_NAMES, twins[: len(points)]), (CELL_NAMES, twins[-len(points) :])):
        named |= dict(zip(names.values(), [*rows, 0.0], strict=False))
    return expressions.evaluate_at(one_sided(tree), points, time, {**named, **(more or {})})


def of_function(function: Callable[..., np.ndarray], points: np.ndarray) -> np.ndarray:
    """The same for a Python function of the coordinates, whose jumps show only in its values."""
    at, near, further = (function(*inside(points, share=share)) for share in (0.0, NUDGE, 2 * NUDGE))
    jumps = np.abs(near - at) > 1e3 * np.abs(further - near) + 1e-9 * np.abs(at).max()
    return np.where(jumps, 2 * near - further, at)
