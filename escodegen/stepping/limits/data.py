"""The pace of sources and boundary data that depend on time. The host reads their expressions ahead of each step."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from escodegen import expressions
from escodegen.expressions import Tree, depends_on
from escodegen.mesh.geometry import coordinates
from escodegen.runtime.disturbances import scrambled
from escodegen.runtime.solver import Solver
from escodegen.stepping.attempt import Way
from escodegen.stepping.limits.limit import Cause, Limit
from escodegen.stepping.step_limit import Rates

_TOLERANCE = 5e-5
"""Over a step, a term may differ from a cubic by this share of its range. A sine then turns by ¾ of a radian."""
_AT_A_JUMP = 1e-6
"""The share of a stable step that crosses a jump."""
_POINTS = 48
_NODES = chebyshev.chebpts2(33)
_CUBICS = chebyshev.chebvander(_NODES, 3)
_BEYOND_CUBIC = np.eye(len(_NODES)) - _CUBICS @ np.linalg.pinv(_CUBICS)
_AHEAD, _SPREAD = 8, np.linspace(0, 1, 24)
"""A term's range is taken from the run's start to this many stable steps ahead, at times ever further from the step."""
_SWITCHES = ("<", "<=", "abs", "sign", "floor", "ceil")


def _terms(tree: Tree) -> Iterator[Tree]:
    """The parts that change in time. Each counts by its own size, so that a weak pulse is not lost beside the rest."""
    if not isinstance(tree, tuple):
        return
    operation, *operands = tree
    is_timed = [depends_on(operand, "t") for operand in operands]
    is_linear = {"+": True, "-": True, "*": not all(is_timed), "/": not is_timed[-1], "where": not is_timed[0]}
    if is_linear.get(operation):
        for operand in operands:
            yield from _terms(operand)
    elif any(is_timed):
        yield from (tree, *_switches(tree))


def _switches(tree: Tree) -> Iterator[Tree]:
    """Each end of a window shows by itself, however narrow the window is."""
    if isinstance(tree, tuple):
        if tree[0] in _SWITCHES and expressions.names_in(tree) == {"t"}:
            yield tree
        for operand in tree[1:]:
            yield from _switches(operand)


@np.errstate(all="ignore")
def _with_rounding(tree: Tree, names: Mapping[str, Any]) -> tuple[Any, Any]:
    """Its value, and about how far rounding may have moved that."""
    if not isinstance(tree, tuple):
        return expressions.evaluate(tree, names), 0.0
    pairs = {str(number): _with_rounding(operand, names) for number, operand in enumerate(tree[1:])}
    step, operands = (tree[0], *pairs), {name: value for name, (value, _) in pairs.items()}
    result = expressions.evaluate(step, operands)
    moved = (expressions.evaluate(step, operands | {name: value + error}) for name, (value, error) in pairs.items())
    return result, np.finfo(float).eps * np.abs(result) + sum(np.abs(other - result) for other in moved)


def _noise(term: Tree, names: Mapping[str, Any], shape: tuple[int, ...]) -> np.ndarray:
    """At each point, the most that rounding alone makes a term miss a cubic by. The median passes over a jump."""
    errors = np.broadcast_to(_with_rounding(term, names)[1], shape)[:, : len(_NODES)]
    return 8 * np.median(np.where(np.isfinite(errors), errors, 0), axis=1)


def _spread(solver: Solver, numbers: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Some of all ranks' `points` (point, axis), chosen by their `numbers` in the whole mesh."""
    keys = scrambled(numbers)
    local = np.argsort(keys)[:_POINTS]
    keys, points = map(np.concatenate, zip(*solver.ranks.collect((keys[local], points[local])), strict=True))
    return points[np.argsort(keys)[:_POINTS]].T


def _samples(solver: Solver) -> Iterator[tuple[Tree, np.ndarray]]:
    """Each term, with the points (axis, point) at which it is read."""
    problem, domain = solver.problem, solver.domain
    centres = coordinates(domain.mesh.cells, domain.elements, np.zeros(1)).reshape(domain.dimension, -1).T
    groups = [(problem.source, _spread(solver, domain.indices[domain.elements], centres))]
    for name, boundary in problem.boundaries.items():
        surface = solver.surfaces[name]
        elements, sides = np.divmod(surface.faces, domain.face_count)
        numbers = domain.indices[elements] * domain.face_count + sides
        groups.append((boundary.data, _spread(solver, numbers, surface.points[:, domain.face_size // 2])))
    for trees, points in groups:
        for term in dict.fromkeys(term for tree in trees for term in _terms(tree)):
            yield term, points[:, :1] if expressions.names_in(term) == {"t"} else points


class Data(Limit):
    cause, key, remembered = Cause.DATA, "data", ("start",)

    def __init__(self, solver: Solver, start: float) -> None:
        self.start, self.samples = start, list(_samples(solver))
        self._epsilon = float(np.finfo(solver.problem.model.dtype).eps)
        self._known: tuple[Rates | None, float, float] = None, 0.0, 0.0
        """A state's rates, the longest step that was asked about then, and the answer."""

    def _is_smooth(self, time: float, dt: float, stable: float) -> bool:
        ahead, behind = (dt * max(span / dt, 1) ** _SPREAD for span in (_AHEAD * stable, time - self.start))
        times = np.concatenate([time + dt * (_NODES + 1) / 2, time + ahead, np.maximum(time - behind, self.start)])
        for term, points in self.samples:
            names = {"z": 0.0, "t": times, **dict(zip("xyz", points[..., None], strict=False))}
            values = np.broadcast_to(expressions.evaluate(term, names), (points.shape[1], len(times)))
            values = np.where(np.isfinite(values), values, np.nan)
            ranges = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
            within = values[:, : len(_NODES)]
            excess = np.abs(within @ _BEYOND_CUBIC).max(axis=1) - 1e-13 * np.abs(within).max(axis=1)
            excess -= _TOLERANCE * ranges
            # A front that crosses the mesh is abrupt at a few points at a time, and the CFL condition sees to it.
            few = np.count_nonzero(ranges > 0) / 4
            # Where t cancels, as in sin((x − t) + t), all that changes is rounding, which no step can follow.
            if np.sum(excess > 0) > few and np.sum(excess > _noise(term, names, values.shape)) > few:
                return False
        return True

    def allows(self, way: Way, rates: Rates, most: float) -> float:
        known, asked, answer = self._known
        if known is not rates or answer >= asked < most:
            answer = self._longest(rates.time, most)
            self._known = rates, most, answer
        return answer

    def _longest(self, time: float, stable: float) -> float:
        if self._is_smooth(time, stable, stable):
            return math.inf
        short, long = max(_AT_A_JUMP * stable, 8 * self._epsilon * abs(time)), stable
        while long > 1.06 * short:
            middle = math.sqrt(short * long)
            short, long = (middle, long) if self._is_smooth(time, middle, stable) else (short, middle)
        return short
