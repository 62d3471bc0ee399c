"""Coordinates and metric terms at an operator's nodes."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, TypeVar

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.cells import Cells, format_point
from escodegen.sbp import Operator, interpolation_matrix, lobatto, tensor

Value = TypeVar("Value")
_CYCLES = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
_MAPPED_EDGE_ORDER = 32
CHUNK_NODES = 16_384
"""Set-up works on this many nodes at a time, which bounds its memory and keeps it in cache."""


def chunks(count: int, nodes_each: int) -> Iterator[slice]:
    step = max(1, CHUNK_NODES // nodes_each)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def each_chunk(action: Callable[[slice], Value], count: int, nodes_each: int) -> Iterator[Value]:
    """In order, and for a large mesh on a few threads, since NumPy lets go of the interpreter."""
    parts = list(chunks(count, nodes_each))
    threads = min(4, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1, len(parts) // 16)
    if threads < 2:
        yield from map(action, parts)
        return
    with ThreadPoolExecutor(threads) as pool:
        # A batch at a time, so that finished chunks do not pile up.
        for first in range(0, len(parts), 32):
            yield from pool.map(action, parts[first : first + 32])


def fill(result: np.ndarray, action: Callable[[slice], Any], nodes_each: int, axis: int = 0) -> np.ndarray:
    """`result`, with each chunk of elements along `axis` set to what `action` gives for it."""

    def store(part: slice) -> None:
        result[*[slice(None)] * axis, part] = action(part)

    deque(each_chunk(store, result.shape[axis], nodes_each), maxlen=0)
    return result


def _centred(cells: Cells, elements: np.ndarray, *targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each element's centre, and its points relative to that, so that no digits are lost far from the origin.

    `targets` are for all axes, or for each.
    """
    dimension = cells.dimension
    points = np.moveaxis(cells.nodes[cells.elements[elements]], -1, 0)
    points = points.reshape(dimension, len(elements), *(cells.size,) * dimension)
    local_axes = tuple(range(-dimension, 0))
    centres = points.mean(axis=local_axes, keepdims=True)
    matrices = [interpolation_matrix(np.linspace(-1, 1, cells.size), along) for along in targets]
    local = _along_each(matrices * (dimension // len(targets)), points - centres)
    if cells.warp:
        points = cells.warp(local + centres)
        centres = points.mean(axis=local_axes, keepdims=True)
        local = points - centres
    return centres, local


def coordinates(cells: Cells, elements: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(axis, element, n, n[, n]) at the tensor product of the reference points `targets`."""
    dimension = cells.dimension
    result = np.empty((dimension, len(elements), *(len(targets),) * dimension))
    return fill(result, lambda part: np.add(*_centred(cells, elements[part], targets)), len(targets) ** dimension, 1)


def face_points(cells: Cells, faces: np.ndarray, count: int) -> np.ndarray:
    """(axis, face, point), with `count` equally spaced points along each of a face's edges."""
    dimension = cells.dimension
    elements, sides = np.divmod(faces, 2 * dimension)
    points = coordinates(cells, elements, np.linspace(-1, 1, count)).reshape(dimension, len(faces), count**dimension)
    return points[:, np.arange(len(faces))[:, None], tensor.face_nodes(count, dimension)[sides]]


@dataclass(frozen=True)
class Metrics:
    contravariant: np.ndarray
    """Ja^a_k as (element, a, node, k)."""
    jacobian: np.ndarray
    """(element, node). In a straight element, both are exactly the same at every node."""


def _along(matrix: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """As `tensor.along` for a negative axis; one large product is several times faster than transposing."""
    after = values.shape[values.ndim + axis + 1 :]
    size, trailing = matrix.shape[1], math.prod(after)
    if size * trailing <= 128:
        result = values.reshape(-1, size * trailing) @ np.kron(matrix, np.eye(trailing)).T
    else:
        result = matrix @ values.reshape(-1, size, trailing)
    return result.reshape(*values.shape[:axis], len(matrix), *after)


def _along_each(matrices: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """One for each of the last axes. Few values an element are fastest through their Kronecker product."""
    count = len(matrices)
    if math.prod(values.shape[-count:]) <= 8:
        flat = values.reshape(-1, math.prod(values.shape[-count:])) @ reduce(np.kron, matrices).T
        return flat.reshape(*values.shape[:-count], *map(len, matrices))
    for axis, matrix in enumerate(matrices, -count):
        values = _along(matrix, values, axis)
    return values


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Over the first axis. NumPy's own copies both arguments."""
    result = np.empty(a.shape)
    for k, m, n in _CYCLES:
        np.subtract(a[m] * b[n], a[n] * b[m], out=result[k])
    return result


def _cofactor(tangents: Sequence[np.ndarray], a: int) -> np.ndarray:
    """Ja^a as (k, …), from each ∂x/∂ξ."""
    if len(tangents) == 2:
        dx, dy = tangents[1 - a]
        return np.array([-dy, dx] if a else [dy, -dx])
    return _cross(tangents[(a + 1) % 3], tangents[(a + 2) % 3])


def _edge_integrals(cells: Cells, elements: np.ndarray, operator: Operator, axis: int) -> np.ndarray:
    """∫ (x − x₀) × dx over the four edges along an axis, as the operator's nodes draw them."""
    points = _centred(cells, elements, *(operator.nodes if a == axis else np.array([-1.0, 1.0]) for a in range(3)))[1]
    points = points - points.take([0], axis - 3)
    return _cross(points, _along(operator.stiffness, points, axis - 3)).sum(axis=axis - 3, keepdims=True)


def _missed_on_edges(cells: Cells, elements: np.ndarray, operator: Operator) -> np.ndarray:
    """(axis, k, element, …): what gives the curl form's potential its true integral along every edge.

    Each face then has its true vector area, and so a large face has the sum of its small ones', at any order.
    """
    exact = lobatto(_MAPPED_EDGE_ORDER if cells.warp else cells.size - 1)
    blend, result = np.column_stack([1 - operator.nodes, 1 + operator.nodes]) / 2, []
    for axis in range(3):
        missed = np.subtract(*(_edge_integrals(cells, elements, item, axis) for item in (exact, operator))) / 2
        result.append(_along_each([np.ones((operator.size, 1)) if a == axis else blend for a in range(3)], missed))
    return np.array(result)


def _curl_form(potential: Sequence[np.ndarray], derivative: np.ndarray) -> list[np.ndarray]:
    """Kopriva's invariant curl form (J. Sci. Comput. 26, 2006), whose discrete divergence vanishes."""
    return [
        _along(derivative / 2, potential[c], b - 3) - _along(derivative / 2, potential[b], c - 3) for _, b, c in _CYCLES
    ]


class _Shapes:
    """Some elements' tangents and Jacobians. Raises if one is inverted."""

    def __init__(self, cells: Cells, elements: np.ndarray, operator: Operator) -> None:
        dimension, count = cells.dimension, len(elements)
        self._given = cells, elements, operator.nodes
        # The corners alone tell all of an element that has no other nodes.
        coarse = lobatto(1) if cells.size == 2 and not cells.warp else operator
        points = _centred(cells, elements, coarse.nodes)[1] if coarse is not operator else self.local
        flat = points.reshape(dimension, count, -1)
        ends = flat[:, :, tensor.face_nodes(coarse.size, dimension)[:, 0]]
        edges = (ends[..., 1::2] - ends[..., ::2]) / 2
        reference = coarse.nodes[np.indices(points.shape[2:]).reshape(dimension, -1)]
        bend = flat - flat[..., :1] - (edges.reshape(-1, dimension) @ (reference + 1)).reshape(flat.shape)
        self.is_straight = np.all(np.abs(bend).max(axis=2) <= 8e-15 * np.abs(edges).sum(axis=2), axis=0)

        self.tangents = [_along(coarse.derivative, points, a - dimension) for a in range(dimension)]
        if coarse is not operator:
            self.tangents = [
                _along_each([coarse.interpolation(operator.nodes)] * dimension, part) for part in self.tangents
            ]
        for a, tangent in enumerate(self.tangents):
            tangent.reshape(dimension, count, -1)[:, self.is_straight] = edges[:, self.is_straight, a, None]
        self.first_cofactor = _cofactor(self.tangents, 0)
        self.jacobian = (self.first_cofactor * self.tangents[0]).sum(axis=0).reshape(count, -1)

        is_valid = self.jacobian > 1e-12 * np.abs(self.jacobian).max(axis=1, keepdims=True)
        if not is_valid.all():
            element, node = np.argwhere(~is_valid)[0]
            place = format_point(
                coordinates(cells, elements[[element]], operator.nodes).reshape(dimension, -1)[:, node]
            )
            raise InputError(
                f"{cells.source}: element {cells.numbers[elements[element]]} is inverted or degenerate: its Jacobian "
                f"is {self.jacobian[element, node]:.3g} at {place}. Refine the mesh there, or curve it less"
            )

    @cached_property
    def local(self) -> np.ndarray:
        """The nodes, relative to their element's centre."""
        return _centred(*self._given)[1]


def metrics(cells: Cells, elements: np.ndarray, operator: Operator) -> Metrics:
    """Raises if an element is inverted. Call it on one of `chunks`."""
    dimension, shapes = cells.dimension, _Shapes(cells, elements, operator)
    vectors = np.array([shapes.first_cofactor, *(_cofactor(shapes.tangents, a) for a in range(1, dimension))])
    # The cross products are the curl form already, if the operator differentiates them exactly.
    if dimension == 3 and (cells.warp or operator.degree < 2 * (cells.size - 1)):
        is_straight, missed = shapes.is_straight, np.zeros(3)
        if cells.has_hanging_faces and (cells.warp or operator.degree < cells.size - 1):
            missed, within = _missed_on_edges(cells, elements, operator), (0, 1, 3, 4, 5)
            is_straight = is_straight & (np.abs(missed).max(within) <= 1e-14 * np.abs(vectors).max(within))
        if not is_straight.all():
            potential = [_cross(shapes.local, t) + more for t, more in zip(shapes.tangents, missed, strict=True)]
            vectors = np.where(is_straight.reshape(-1, 1, 1, 1), vectors, _curl_form(potential, operator.derivative))
    return Metrics(vectors.reshape(dimension, dimension, len(elements), -1).transpose(2, 0, 3, 1), shapes.jacobian)


def jacobians(cells: Cells, elements: np.ndarray, operator: Operator) -> np.ndarray:
    """(element, node)."""
    nodes = operator.size**cells.dimension
    return fill(np.empty((len(elements), nodes)), lambda part: _Shapes(cells, elements[part], operator).jacobian, nodes)
