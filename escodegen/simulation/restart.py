"""Carrying a state over to this run: as it is, to another order, or to another mesh."""

from collections.abc import Callable, Iterable

import numpy as np

from escodegen import one_sided_data
from escodegen.case.equations import CaseEquations
from escodegen.errors import InputError
from escodegen.mesh import search
from escodegen.mesh.cells import format_point
from escodegen.mesh.halving import Children
from escodegen.output.checkpoint import Checkpoint
from escodegen.sbp import Operator, tensor
from escodegen.simulation.discretisation import PlacedCase
from escodegen.simulation.resuming import is_same_mesh

Convert = Callable[[np.ndarray], np.ndarray]
"""From a state to as many rows of something else."""
_BESIDE = 0.01
"""How far outside an element, in its own coordinates, a node of the same side may still take its polynomial."""


def is_interpolated(checkpoint: Checkpoint, discrete: PlacedCase) -> bool:
    is_same_operator = np.array_equal(checkpoint.operator.nodes, discrete.model.operator.nodes)
    return not (is_same_operator and is_same_mesh(checkpoint, discrete.case, discrete.part))


def carried_over(checkpoint: Checkpoint, discrete: PlacedCase, convert: Convert | None = None) -> np.ndarray:
    """The state, or else what it is converted to at the old nodes."""
    if not is_same_mesh(checkpoint, discrete.case, discrete.part):
        return _interpolated(checkpoint, discrete, convert)
    state, nodes = checkpoint.read("state", discrete.elements), discrete.model.operator.nodes
    if convert:
        return tensor.along_each(checkpoint.operator.interpolation(nodes), convert(state), discrete.model.dimension)
    return at_order(state, checkpoint.operator, discrete) if is_interpolated(checkpoint, discrete) else state


class _Held:
    """A run's state on all ranks, which can be read as a checkpoint is."""

    path = "the running flow"

    def __init__(self, discrete: PlacedCase, state: np.ndarray) -> None:
        self.operator, self.dimension, self.field_count = discrete.model.operator, discrete.model.dimension, len(state)
        both = zip(*discrete.ranks.collect((discrete.coordinates(), state)), strict=True)
        self._arrays = dict(zip(("coordinates", "state"), (np.concatenate(part, axis=1) for part in both), strict=True))

    def slabs(self, name: str) -> list[tuple[slice, list[np.ndarray]]]:
        return [(slice(0, None), [self._arrays[name]])]

    def read(self, name: str, elements: np.ndarray) -> np.ndarray:
        return self._arrays[name][:, elements]


def transferred(state: np.ndarray, old: PlacedCase, new: PlacedCase, coefficients: Iterable[np.ndarray]) -> np.ndarray:
    """From one discretisation of a case to another, whose `coefficients` stay. Every rank makes the call.

    On another mesh, each field is then scaled a little, so that its total is what it was.
    """
    if old.part is new.part:
        return at_order(state[: new.model.evolved_count], old.model.operator, new, coefficients)

    def totals(values: np.ndarray, discrete: PlacedCase) -> np.ndarray:
        return discrete.ranks.total(values.reshape(len(values), -1) @ discrete.geometry.weights.ravel())

    held, count = _Held(old, state), new.model.evolved_count
    with new.ranks.together():
        moved = _interpolated(held, new)[:count]
    missing, sizes = totals(state[:count], old) - totals(moved, new), totals(np.abs(moved), new)
    return np.array([*moved + (np.abs(moved).T * missing / np.where(sizes > 0, sizes, 1)).T, *coefficients])


def on_children(
    state: np.ndarray, children: Children, new: PlacedCase, coefficients: Iterable[np.ndarray]
) -> np.ndarray:
    """The parents' polynomials. A child in which one would not be physical takes its parent's mean."""
    evolved, operator = state[: new.model.evolved_count], new.model.operator
    smooth = np.array([*children.values(evolved, operator.nodes), *coefficients])
    weights = operator.product_weights(new.model.dimension)
    means = evolved.reshape(len(evolved), -1, len(weights))[:, children.parents] @ weights / weights.sum()
    is_bad = ~new.equations.is_physical(smooth).reshape(len(children.parents), -1).all(axis=1)
    smooth[: len(evolved), is_bad] = means[:, is_bad].reshape(len(evolved), -1, *[1] * new.model.dimension)
    return smooth


def at_order(state: np.ndarray, old: Operator, discrete: PlacedCase, more: Iterable[np.ndarray] = ()) -> np.ndarray:
    """`more` are further rows, which are at the new nodes already."""
    nodes, dimension = discrete.model.operator.nodes, discrete.model.dimension
    nearest = np.eye(old.size)[np.abs(nodes[:, None] - old.nodes).argmin(axis=1)]
    smooth, safe = (
        np.array([*tensor.along_each(matrix, state, dimension), *more])
        for matrix in (old.interpolation(nodes), nearest)
    )
    return _physical(discrete.equations, smooth, safe)


def _physical(equations: CaseEquations, smooth: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Beside a shock a polynomial can dip below zero between its nodes; the nearest node's value cannot."""
    return np.where(equations.is_physical(smooth), smooth, nearest)


def _sampled(
    checkpoint: Checkpoint | _Held,
    equations: CaseEquations,
    convert: Convert | None,
    points: np.ndarray,
    twins: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The state at each of `points`, by the element that has its twin; and how far outside that the point lies."""
    operator, best = checkpoint.operator, np.full(len(points), np.inf)
    values, outside = np.zeros((checkpoint.field_count, len(points))), best.copy()
    for slab, (nodes,) in checkpoint.slabs("coordinates"):
        found = search.locate(nodes, operator, twins, margin=0.25)
        better = np.flatnonzero(found.excess < best)
        best[better] = found.excess[better]
        for part in np.array_split(better, len(better) // 4096 + 1) if len(better) else ():
            elements = found.element[part]
            wanted, among = np.unique(elements, return_inverse=True)
            state = checkpoint.read("state", slab.start + wanted)
            reference, outside[part] = search.invert(nodes[:, elements], operator, points[part], _BESIDE)
            places = np.abs(reference.T[..., None] - operator.nodes).argmin(-1)
            smooth = search.sample((convert(state) if convert else state)[:, among], operator, reference)
            nearest = state[np.arange(len(state))[:, None], among, *places]
            values[:, part] = smooth if convert else _physical(equations, smooth, nearest)
    return values, outside


def _interpolated(checkpoint: Checkpoint | _Held, discrete: PlacedCase, convert: Convert | None = None) -> np.ndarray:
    """A node on a face takes the old element on its own side, so a plate or a shock there stays sharp."""
    dimension, equations = checkpoint.dimension, discrete.equations
    coordinates, nodes = discrete.coordinates(), discrete.model.operator.nodes
    if dimension > len(coordinates):
        raise InputError(f"{checkpoint.path}: is three-dimensional, and the mesh is not")
    # Two meshes draw a curved plate differently, so the first twin lies well inside.
    share = 2 * _BESIDE / (nodes[1] - nodes[0])
    pairs = np.concatenate([coordinates[:dimension], one_sided_data.inside(coordinates, share=share)[:dimension]])
    # An extrusion repeats every point of its plane.
    pairs, back = np.unique(pairs.reshape(2 * dimension, -1).T, axis=0, return_inverse=True)
    points, twins = pairs[:, :dimension], pairs[:, dimension:]
    values, outside = _sampled(checkpoint, equations, convert, points, twins)
    if len(again := np.flatnonzero(outside > _BESIDE)):
        close = points[again] + one_sided_data.NUDGE / share * (twins - points)[again]
        values[:, again], outside[again] = _sampled(checkpoint, equations, convert, points[again], close)
    # Likewise a curved wall, which can leave a thin cell's nodes well outside.
    if not np.all(np.isfinite(outside)):
        place = format_point(points[np.argmax(outside)])
        raise InputError(f"{checkpoint.path}: its mesh does not cover the point {place} of the new one")
    if dimension < len(coordinates):
        values = np.insert(values, 3, 0.0, axis=0)
    return values[:, back.ravel()].reshape(-1, *coordinates.shape[1:])


def _totals(checkpoint: Checkpoint) -> np.ndarray:
    """The volume, the integral of each field, and then that of its magnitude."""
    operator, dimension, result = checkpoint.operator, checkpoint.dimension, np.zeros(1 + 2 * checkpoint.field_count)
    for _, (nodes, state) in checkpoint.slabs("coordinates", "state"):
        slopes = np.array([tensor.along(operator.derivative, nodes, axis - dimension) for axis in range(dimension)])
        jacobian = np.linalg.det(np.moveaxis(slopes, (0, 1), (-2, -1))).reshape(nodes.shape[1], -1)
        weights, flat = (jacobian * operator.product_weights(dimension)).ravel(), state.reshape(len(state), -1)
        result += [weights.sum(), *flat @ weights, *np.abs(flat) @ weights]
    return result


def changes(checkpoint: Checkpoint, discrete: PlacedCase, state: np.ndarray) -> str:
    """What interpolation did to the totals. Every rank makes the call."""
    ranks, weights = discrete.ranks, discrete.geometry.weights.ravel()
    (old_volume, *old), count = ranks.from_root(lambda: _totals(checkpoint)), checkpoint.field_count
    volume, *new = ranks.total([weights.sum(), *state.reshape(len(state), -1) @ weights])
    depth = 1.0
    if checkpoint.dimension < discrete.model.dimension:
        heights = discrete.coordinates()[2]
        depth = float(ranks.largest([heights.max(), -heights.min()]).sum())
    names = dict(enumerate(discrete.equations.fields)) or {0: "the mass", checkpoint.dimension + 1: "the energy"}
    shift = discrete.model.dimension - checkpoint.dimension
    shares = {
        name: (new[number + (shift if number > 2 else 0)] / depth - old[number]) / (old[count + number] or 1.0)
        for number, name in names.items()
    }
    if abs(stretch := volume / depth / old_volume - 1) > 1e-9:
        shares["the volume"] = stretch
    words = (
        f"{name} by {f'{100 * share:+.2g}%' if abs(share) > 1e-12 else 'nothing'}" for name, share in shares.items()
    )
    return f"Interpolation changed {', '.join(words)}"
