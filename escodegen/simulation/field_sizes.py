"""The usual size of each tracer, or of each field of a system, so that no result depends on its units.

It is the largest value at the start or on a boundary, or else what the sources would make.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from escodegen import one_sided_data
from escodegen.case.boundaries import uneven_times
from escodegen.mesh.geometry import chunks
from escodegen.output.slabs import Arrays
from escodegen.simulation.discretisation import PlacedCase, Start


def measured(discrete: PlacedCase, start: Start, others: dict[str, float]) -> np.ndarray:
    """Given the `others` of the references. Every rank makes the call."""
    equations, state, ranks = discrete.equations, start.state, discrete.ranks
    if not equations.sizes.count:
        return np.zeros(0)
    at_start = [np.abs(row / equations.sizes.carrier(state)).max() for row in state[-equations.sizes.count :]]
    sizes = ranks.largest(np.maximum(at_start, _on_boundaries(discrete, start)))
    sizes = equations.sizes.related(sizes, state, ranks)
    # One tracer may be made from another.
    while discrete.flow.sources.data and not sizes.all() and (made := _made(discrete, start, others, sizes)).any():
        sizes = equations.sizes.related(sizes + made, state, ranks)
    # What nothing changes from zero needs no size.
    return np.where(sizes > 0, sizes, 1.0)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, nan=0, posinf=0, neginf=0)


def _on_boundaries(discrete: PlacedCase, start: Start) -> np.ndarray:
    sizes = np.zeros(discrete.equations.sizes.count)
    for name, condition in discrete.flow.boundaries.items():
        surface = discrete.surfaces[name]
        points, twins = (np.moveaxis(array, -1, 0) for array in (surface.points, surface.twins))
        for time in (start.time, *uneven_times(start.time, discrete.case.time.end, 32 if condition.is_timed else 0)):
            for number, item in enumerate(discrete.equations.sizes.on_boundary(condition)):
                values = _finite(one_sided_data.evaluate_at(item.tree, points, twins, time))
                sizes[number] = np.abs(values).max(initial=sizes[number])
    return sizes


def _raised(discrete: PlacedCase, state: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    result = state.copy()
    for row, amount in zip(result[-len(amounts) :], amounts, strict=True):
        row += amount * discrete.equations.sizes.carrier(state)
    return result


def _rates(
    discrete: PlacedCase, scales: np.ndarray, arrays: Arrays, state: np.ndarray, points: np.ndarray, time: float
) -> np.ndarray:
    """A derivative is taken to be what the fields' `scales` would make across the mesh, and no two cancel."""
    equations, sources = discrete.equations, discrete.flow.sources
    named, nudged = equations.by_name(state), equations.by_name((state.T + scales / 1000).T)
    for number, name in enumerate(sources.gradients):
        change = 1000 * np.abs(nudged[name[1:-3]] - named[name[1:-3]])
        named[name] = change / discrete.part.outline.extent / math.sqrt(2 + number)
    rates = sources.rates(state, named | arrays, points, time)
    return _finite(rates[-equations.sizes.count :] / equations.sizes.carrier(state))


def _made(discrete: PlacedCase, start: Start, others: dict[str, float], sizes: np.ndarray) -> np.ndarray:
    """For those of no size, where each one's source is strongest while the rest are at their sizes."""
    count, of_fields = len(sizes), discrete.equations.sizes
    references = others | dict(zip(of_fields.reference_names[len(others) :], sizes, strict=True))
    rates_at = partial(_rates, discrete, np.array(of_fields.scales(references)))
    found: dict[int, list[Any]] = {number: [] for number in range(count) if not sizes[number]}
    later = uneven_times(start.time, discrete.case.time.end, 32) if discrete.flow.sources.is_timed else []
    for time in (start.time, *later):
        for part in chunks(len(discrete.elements), discrete.domain.node_count):
            points, state = discrete.coordinates(part), _raised(discrete, start.state[:, part], sizes)
            rates = rates_at(arrays := discrete.arrays_at(part), state, points, time)
            for number, candidates in found.items():
                place = np.unravel_index(np.abs(rates[number]).argmax(), rates.shape[1:])
                order = -abs(rates[number][place]), time, discrete.elements[part][place[0]]
                there = {name: values[*place, None] for name, values in arrays.items()}
                candidates.append((order, there, state[:, *place, None], points[:, *place, None], time))
    made = np.zeros(count)
    for number, candidates in found.items():
        everyone = discrete.ranks.collect(min(candidates, key=lambda item: item[0]))
        order, there, *place = min(everyone, key=lambda item: item[0])
        if order[0]:
            made[number] = _balanced(
                discrete, partial(rates_at, there), _loss_rate(discrete, start, others), np.eye(count)[number], *place
            )
    return made


def _loss_rate(
    discrete: PlacedCase, start: Start, others: dict[str, float]
) -> Callable[[np.ndarray, np.ndarray], float]:
    """About that at which waves and diffusion cross the mesh, and at least once in the run."""
    from escodegen.stepping.forecast import rate_function

    extent, model = discrete.part.outline.extent, discrete.model
    references = dict.fromkeys(discrete.equations.sizes.reference_names, 1.0) | others
    problem = discrete.case.problem(discrete.flow, references, extent, start.time)
    stable, slopes = rate_function(problem), np.eye(model.dimension)[..., None] * 2 / extent
    least = 1 / discrete.case.duration(start.time)
    return lambda state, point: least + float(stable(state, slopes, point, start.time).max()) / model.operator.size**2


def _balanced(
    discrete: PlacedCase,
    rates_at: Callable[[np.ndarray, np.ndarray, float], np.ndarray],
    loss: Callable[[np.ndarray, np.ndarray], float],
    unit: np.ndarray,
    state: np.ndarray,
    point: np.ndarray,
    time: float,
) -> float:
    """Within a factor of 2, the amount whose loss is what the source still adds. A stiff source stops itself."""
    amount = float(unit @ rates_at(state, point, time)[:, 0]) / loss(state, point)
    while 0 < abs(amount) < math.inf:
        trial = _raised(discrete, state, amount * unit)
        with np.errstate(all="ignore"):
            if 2 * unit @ rates_at(trial, point, time)[:, 0] / amount >= loss(trial, point):
                return abs(amount)
        amount /= 2
    return 0.0
