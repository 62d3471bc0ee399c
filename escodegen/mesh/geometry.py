"""Coordinates and metric terms at an operator's nodes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.cells import Cells, format_point
from escodegen.sbp import Operator, interpolation_matrix, tensor

CHUNK_NODES = 32_768
"""Set-up works on this many nodes at a time, which bounds its memory and keeps it in cache."""


def chunks(count: int, nodes_each: int) -> Iterator[slice]:
    step = max(1, CHUNK_NODES // nodes_each)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _centred(cells: Cells, elements: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each element's centre, and its points relative to that, so that no digits are lost far from the origin."""
    dimension = cells.dimension
    points = np.moveaxis(cells.nodes[cells.elements[elements]], -1, 0)
    points = points.reshape(dimension, len(elements), *(cells.size,) * dimension)
    local_axes = tuple(range(-dimension, 0))
    centres = points.mean(axis=local_axes, keepdims=True)
    matrix = interpolation_matrix(np.linspace(-1, 1, cells.size), targets)
    local = tensor.along_each(matrix, points - centres, dimension)
    if cells.warp:
        points = cells.warp(local + centres)
        centres = points.mean(axis=local_axes, keepdims=True)
        local = points - centres
    return centres, local


def coordinates(cells: Cells, elements: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(axis, element, n, n[, n]) at the tensor product of the reference points `targets`."""
    dimension = cells.dimension
    result = np.empty((dimension, len(elements), *(len(targets),) * dimension))
    for part in chunks(len(elements), len(targets) ** dimension):
        result[:, part] = np.add(*_centred(cells, elements[part], targets))
    return result


@dataclass(frozen=True)
class Metrics:
    contravariant: np.ndarray
    """Ja^a_k as (element, a, node, k)."""
    jacobian: np.ndarray
    """(element, node)."""
    is_straight: np.ndarray
    """Where true, both are exactly the same at every node."""


def _cofactors(tangents: np.ndarray) -> np.ndarray:
    """Ja^a_k from ∂x_k/∂ξ_a, both as (a, k, …)."""
    if len(tangents) == 2:
        return np.array([[tangents[1, 1], -tangents[1, 0]], [-tangents[0, 1], tangents[0, 0]]])
    return np.cross(np.roll(tangents, -1, axis=0), np.roll(tangents, -2, axis=0), axis=1)


def _curl_form(local: np.ndarray, tangents: np.ndarray, derivative: np.ndarray) -> np.ndarray:
    """Kopriva's invariant curl form (J. Sci. Comput. 26, 2006), whose discrete divergence vanishes."""
    potential = np.cross(tangents, local[None], axis=1) / -2
    return np.array(
        [
            tensor.along(derivative, potential[c], b - 3) - tensor.along(derivative, potential[b], c - 3)
            for b, c in ((1, 2), (2, 0), (0, 1))
        ]
    )


def metrics(cells: Cells, elements: np.ndarray, operator: Operator) -> Metrics:
    """Raises if an element is inverted. Call it on one of `chunks`."""
    dimension, count = cells.dimension, len(elements)
    centres, local = _centred(cells, elements, operator.nodes)
    flat = local.reshape(dimension, count, -1)
    ends = flat[:, :, tensor.face_nodes(operator.size, dimension)[:, 0]]
    edges = np.moveaxis(ends[..., 1::2] - ends[..., ::2], -1, 0) / 2
    reference = operator.nodes[np.indices(local.shape[2:]).reshape(dimension, -1)]
    bend = flat - flat[..., :1] - np.moveaxis(edges, 0, -1) @ (reference + 1)
    is_straight = np.all(np.abs(bend).max(axis=2) <= 8e-15 * np.abs(flat).max(axis=2), axis=0)

    contravariant = np.empty((dimension, *flat.shape))
    jacobian = np.empty(flat.shape[1:])
    constant = _cofactors(edges)
    contravariant[:], jacobian[:] = constant[..., None], (constant[0] * edges[0]).sum(axis=0)[:, None]
    if not is_straight.all():
        curved = local[:, ~is_straight]
        tangents = np.array([tensor.along(operator.derivative, curved, a - dimension) for a in range(dimension)])
        cofactors = _cofactors(tangents)
        exact = cofactors if dimension == 2 else _curl_form(curved, tangents, operator.derivative)
        contravariant[:, :, ~is_straight] = exact.reshape(dimension, dimension, -1, flat.shape[2])
        jacobian[~is_straight] = (cofactors[0] * tangents[0]).sum(axis=0).reshape(-1, flat.shape[2])

    is_valid = jacobian > 1e-12 * np.abs(jacobian).max(axis=1, keepdims=True)
    if not is_valid.all():
        element, node = np.argwhere(~is_valid)[0]
        place = format_point(flat[:, element, node] + centres[:, element].ravel())
        raise InputError(
            f"{cells.source}: element {cells.numbers[elements[element]]} is inverted or degenerate: its Jacobian "
            f"is {jacobian[element, node]:.3g} at {place}. Refine the mesh there, or curve it less"
        )
    return Metrics(contravariant.transpose(2, 0, 3, 1), jacobian, is_straight)


def jacobians(cells: Cells, elements: np.ndarray, operator: Operator) -> np.ndarray:
    """(element, node)."""
    result = np.empty((len(elements), operator.size**cells.dimension))
    for part in chunks(*result.shape):
        result[part] = metrics(cells, elements[part], operator).jacobian
    return result
