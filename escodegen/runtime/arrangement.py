"""Choosing a layout: each pattern of lanes on each unfolding of the mesh, judged by a count of its work."""

import math
from collections.abc import Iterator

import numpy as np

from escodegen.compiler import Model, Schedule
from escodegen.mesh import ordering
from escodegen.mesh.lattice import Lattice
from escodegen.runtime import faces
from escodegen.runtime.domain import Domain
from escodegen.runtime.faces.conforming import FaceTables
from escodegen.runtime.layout import Layout

# What a block's face adds to the cost of a stage, as shares of the block's whole cost spread over its faces.
_FLUX, _FURTHER_VECTOR, _GATHER = 0.4, 0.06, 0.3
_NEAR_ENOUGH = 1.03
_MANY = 50_000
"""With more elements a trial takes a second, and a layout within a tenth of the best will do."""


def _cost(layout: Layout, blocks: slice, tables: FaceTables) -> float:
    if layout.schedule.faces == "shuffle":
        reading = _FURTHER_VECTOR * tables.source_numbers[blocks].max(axis=-1)
    else:
        reading = _GATHER * ~tables.is_whole[blocks] + _FURTHER_VECTOR * tables.source_numbers[blocks].max(axis=-1)
    return float((1 + _FLUX * (tables.computes_flux[blocks] - 0.5) + reading).mean(axis=1).sum())


def _patterns(elements: np.ndarray, domain: Domain, lattice: Lattice, wanted: str, width: int) -> Iterator[np.ndarray]:
    whole = list(ordering.regions(elements, lattice, width)) if wanted in ("auto", "regions") else []
    yield from whole
    if wanted in ("auto", "strips") or (wanted == "regions" and not whole):
        yield from ordering.strips(elements, lattice, width)
    if wanted in ("auto", "clusters"):
        yield ordering.clusters(elements, domain.centres, width)


def arrange(domain: Domain, model: Model, schedule: Schedule, levels: np.ndarray) -> Layout:
    """`levels` is for every element of the domain's mesh. The same arguments always give the same layout."""
    local, ghosted = levels[domain.elements], faces.ghosted(domain, levels)
    members = {level: np.flatnonzero(local == level) for level in np.unique(local).tolist()}
    best = {level: (math.inf, np.empty(0), np.empty(0)) for level in members}
    enough = 1.1 if len(local) > _MANY else _NEAR_ENOUGH
    # A block skips its pairs only if all its elements are calm.
    lanes = "clusters" if model.is_adaptive and schedule.lanes == "auto" else schedule.lanes
    # Levels never read each other's blocks, so each chooses for itself, and one trial serves them all.
    for last_axis in reversed(range(domain.dimension)):
        lattice, slots = domain.lattice(last_axis), {}
        patterns = {
            level: _patterns(elements, domain, lattice, lanes, schedule.width) for level, elements in members.items()
        }
        while not all(best[level][0] * schedule.width <= enough * len(members[level]) for level in members):
            fresh = {level: found for level in members if (found := next(patterns[level], None)) is not None}
            if not fresh:
                break
            slots.update(fresh)
            trial = Layout(
                domain, model, schedule, levels, lattice.turns, np.concatenate(list(slots.values())), ghosted
            )
            tables = FaceTables(trial)
            for level in fresh:
                interior, edge = trial.blocks_of(level)
                if (cost := _cost(trial, slice(interior.start, edge.stop), tables)) < best[level][0]:
                    best[level] = cost, slots[level], lattice.turns
        else:
            break
    turns = np.empty(len(local), dtype=np.int8)
    for level, elements in members.items():
        turns[elements] = best[level][2][elements]
    chosen = np.concatenate([slots for _, slots, _ in best.values()])
    return Layout(domain, model, schedule, levels, turns, chosen, ghosted)
