"""Sorting elements into levels, each with twice the step of the one before. Level 0 has the shortest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from escodegen.compiler import Model
from escodegen.runtime.domain import Domain
from escodegen.stepping.stepper import Timing

MOST_LEVELS = 12
_FIXED_NODES = 500
"""A level's launches cost about what this many nodes do."""
_JOINS = 1.1
"""What the faces between levels, and the padding of each, add to a stage."""
_SHIFTS = np.arange(16) / 16
_NEGLIGIBLE = 1.02


def obstacle(timing: Timing, model: Model) -> str | None:
    """What rules out local steps, and why."""
    if timing.dt:
        return "time.dt, which is one step for all elements; time.cfl scales every level's"
    if timing.tolerance:
        return "time.tolerance, whose estimate does not see the error between levels"
    if timing.relaxes:
        return "time.relaxation, which needs all elements to take the same stages"
    if model.dissipation == "none":
        return 'scheme.dissipation = "none", since the faces between levels are stable only with dissipation'
    return None


def largest_nearby(domain: Domain, values: np.ndarray) -> np.ndarray:
    """For each of the rank's elements, the largest of its own value and its neighbours'."""
    return np.maximum(values, np.append(domain.with_neighbours(values), values.min())[domain.neighbours].max(axis=0))


def work(domain: Domain, counts: np.ndarray) -> Any:
    """The cost in elements of the finest step, given `counts` (…, level) of all ranks' elements."""
    count = counts.shape[-1]
    return (counts * (_JOINS if count > 1 else 1) + _FIXED_NODES / domain.node_count) @ 0.5 ** np.arange(count)


@dataclass(frozen=True, eq=False)
class Split:
    """How a whole step is divided among the levels. Those above `depth` take all of it at once."""

    domain: Domain
    depth: int
    levels: np.ndarray
    """For the rank's elements, as are `element_shares`, `borne` and `faster_faces`."""
    counts: np.ndarray
    """Of all ranks' elements, by level."""
    shares: np.ndarray
    """Each level's step, over the whole step."""
    element_shares: np.ndarray
    borne: np.ndarray
    """The largest share of an element and its neighbours, with which it must be stable too."""
    faster_faces: np.ndarray
    """The number of its faces across which the step is shorter."""
    work: float
    """The residuals of the whole mesh that one stage of each of the steps adds up to."""

    def fastest(self, rates: np.ndarray) -> float:
        return float(self.domain.ranks.largest((rates * self.borne).max()))

    def longest(self, rates: np.ndarray) -> float:
        """The whole step at which no element's share exceeds the inverse of its rate."""
        return 1 / fastest if (fastest := self.fastest(rates)) else np.inf


def splits(domain: Domain, levels: np.ndarray) -> list[Split]:
    """For each depth."""
    count = int(domain.ranks.largest(levels.max())) + 1
    counts = domain.ranks.total(np.bincount(levels, minlength=count))
    slowest, faster_faces = levels, np.zeros(len(levels))
    if count > 1:
        slowest = largest_nearby(domain, levels)
        faster_faces = (np.append(domain.with_neighbours(levels), count)[domain.neighbours] < levels).sum(axis=0)

    def split(depth: int) -> Split:
        shares = 2.0 ** np.minimum(np.arange(count) - depth, 0)
        of_elements = shares[levels], shares[slowest], faster_faces * (levels <= depth)
        return Split(domain, depth, levels, counts, shares, *of_elements, float(counts @ (1 / shares) / counts.sum()))

    return list(map(split, range(count)))


@dataclass(frozen=True)
class Plan:
    levels: np.ndarray
    """For the rank's elements."""
    cost: float
    """Of a unit of time at cfl = 1, in steps of one element."""


def _graded(domain: Domain, octaves: np.ndarray) -> np.ndarray:
    """Lowered until neighbours differ by one at most, and the two sides of a hanging face not at all."""
    allowed = np.zeros(domain.neighbours.shape)
    allowed[: domain.face_count] = ~np.isin(domain.faces, domain.hanging_faces).reshape(-1, domain.face_count).T
    while True:
        bounds = (np.append(domain.with_neighbours(octaves), np.inf)[domain.neighbours] + allowed).min(axis=0)
        if not domain.ranks.largest(np.any(bounds < octaves)):
            return octaves
        octaves = np.minimum(octaves, bounds)


def plan(domain: Domain, rates: np.ndarray, most: int = MOST_LEVELS) -> Plan:
    """The cheapest levels for the stable 1/Δt of each element. They do not depend on the partition.

    Every element could take the step of each of its neighbours, which keeps the faces between levels stable.
    """
    ranks = domain.ranks
    fastest = ranks.largest(rates.max())
    # The octaves by which an element's step may exceed the least. Rounding keeps the partition's noise out.
    octaves = np.minimum(np.log2(fastest / largest_nearby(domain, rates)).round(5), MOST_LEVELS - 1)
    octaves = _graded(domain, octaves).round(5)

    # A finest step that is a little short can bring many elements over the edge to the next level.
    counts = ranks.total([np.bincount((octaves + shift).astype(int), minlength=MOST_LEVELS) for shift in _SHIFTS])
    # A level that no element reaches would only add its cost.
    tops = range(min(most, int(np.flatnonzero(counts[-1])[-1]) + 1))
    merged = (np.column_stack([counts[:, :top], counts[:, top:].sum(axis=1)]) for top in tops)
    costs = np.array([2**_SHIFTS * work(domain, rows) for rows in merged])
    # Fewer levels follow the flow more closely, and lose less to the outputs' times.
    top = int(np.argmax(costs.min(axis=1) <= _NEGLIGIBLE * costs.min()))
    best = int(np.argmin(costs[top]))
    levels = np.minimum((octaves + _SHIFTS[best]).astype(int), top)
    return Plan(levels, fastest * costs[top, best])


@dataclass(frozen=True)
class Planning:
    """What levels are chosen by, at one time."""

    domain: Domain
    time: float
    evaluations: float
    rates: np.ndarray
    most: int = MOST_LEVELS
    slowdown: Callable[[Split], float] | None = None
    """By how much the error in time would shorten the stable step."""

    def cost(self, split: Split) -> float:
        """As `Plan.cost`."""
        stable = work(self.domain, split.counts) * 2**split.depth / split.longest(self.rates)
        return stable * self.slowdown(split) if self.slowdown else stable

    def best(self) -> Plan:
        """One level, if the faces between several would cost more in accuracy than they save."""
        several = plan(self.domain, self.rates, self.most)
        if not self.slowdown or (factor := self.slowdown(splits(self.domain, several.levels)[-1])) == 1:
            return several
        (single,) = splits(self.domain, 0 * several.levels)
        plans = Plan(single.levels, self.cost(single)), replace(several, cost=factor * several.cost)
        return min(plans, key=lambda item: item.cost)
