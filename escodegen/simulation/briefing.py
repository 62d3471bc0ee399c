"""What a run understood of its case, in words. Every rank makes the same calls."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from escodegen.case.cautions import cautions
from escodegen.case.table import Table, shown
from escodegen.errors import CaseWarning
from escodegen.mesh.cells import format_point
from escodegen.mesh.geometry import chunks, metrics
from escodegen.simulation.case_to_solver import Setup
from escodegen.simulation.observer import Observer
from escodegen.stepping import advice, levels
from escodegen.stepping.step_limit import needs_floor

_MANY_CELLS = {2: 3000, 3: 20_000}


def _condition(words: str, table: Table) -> str:
    given = (f"{key} = {shown(value)}" for key, value in table.values.items() if key not in ("type", "method"))
    return "; ".join([words, *given])


def _faces(count: int) -> str:
    return f"{count:,} face{'s' * (count != 1)}"


def _understood(observer: Observer) -> list[str]:
    setup = observer.setup
    outline, tables = setup.part.outline, setup.case.root.table("boundary")
    lines = [setup.description, *[f"The mesh's {outline.split}"] * bool(outline.split), *observer.summary()]
    for name, condition in setup.flow.boundaries.items():
        plate = (
            f", {2 * outline.plates[name]:,} of them the two sides of a thin plate" if name in outline.plates else ""
        )
        words = _condition(setup.equations.output.boundary_words(condition), tables.table(name))
        lines.append(f"  {name}: {_faces(outline.boundaries[name])}{plate}: {words}")
    for join in (join for join in outline.joins if not (setup.equations.is_line and "ymin" in join.names)):
        lines.append(f"  {' to '.join(join.names)}: {_faces(join.count)} periodic, by {format_point(join.shift)}")
    if unused := [f"{name!r} {reason}" for name, reason in outline.unused_names.items()]:
        lines.append(
            f"  No boundary: {'; '.join(unused[:20])}" + "; `escodegen mesh` lists the rest" * (len(unused) > 20)
        )
    return lines + [setup.origin] * bool(setup.origin) + _lower_order(setup)


def _lower_order(setup: Setup) -> list[str]:
    """A second-order code needs several times as many cells as a high order does, and they are straight."""
    model, cells = setup.model, setup.part.mesh.cells
    is_fine = cells.size == 2 and setup.case.mesh.file and setup.part.total >= _MANY_CELLS[model.dimension]
    if not (setup.case.time.is_steady and is_fine and model.order > 1 and not model.family):
        return []
    from escodegen.stepping.host_memory import needed_bytes

    own, lower = (
        needed_bytes(replace(model, order=order), setup.part.total, bool(setup.part.outline.split))
        for order in (model.order, 1)
    )
    return [
        f"With {setup.part.total:,} straight cells, this mesh looks made for a second-order code. "
        f"scheme.order = 1 would have {(2 / (model.order + 1)) ** model.dimension:.0%} of the unknowns, and need "
        f"about {lower / 2**20:,.0f} MiB in place of {own / 2**20:,.0f}. On a structured grid, mesh.merge = 2 does "
        "much the same"
    ]


@dataclass
class Briefing:
    lines: list[str]
    cautions: list[str]

    @classmethod
    def of(cls, observer: Observer) -> "Briefing":
        """Call this before `start_solver`. It also gives each caution as a warning."""
        setup = observer.setup
        found = [*cautions(setup.case, setup.flow, setup.part.outline), *observer.cautions()]
        found += setup.physics.doubts(setup.verdicts) if setup.physics else []
        for line in found * setup.ranks.is_root:
            warnings.warn(line, CaseWarning, stacklevel=4)
        return cls(_understood(observer), found)


def forecast(setup: Setup) -> list[str]:
    """The step, the number of steps and the memory, with no kernel. Call this in place of `start_solver`."""
    memory = math.ceil(setup.ranks.largest(setup.needed_bytes) / 2**20)
    room = f"The device needs up to about {memory:,} MiB" + " for each rank" * (setup.ranks.size > 1)
    if setup.case.time.is_steady:
        return [room, f"Newton's method needs about {math.ceil(setup.host_bytes / 2**20):,} MiB more on the host"]
    from escodegen.stepping.forecast import rate_function

    domain, timing, rate = setup.domain, setup.case.time, rate_function(setup.problem)
    rates = np.empty(len(domain.elements))
    for part in chunks(len(rates), domain.node_count):
        terms = metrics(domain.mesh.cells, domain.elements[part], setup.model.operator)
        gradients = terms.contravariant.transpose(1, 3, 0, 2) / terms.jacobian
        state = setup.state[:, part].reshape(len(setup.state), *terms.jacobian.shape)
        points = setup.coordinates(part).reshape(domain.dimension, *terms.jacobian.shape)
        rates[part] = rate(state, gradients, points, setup.time).max(axis=1)

    problem = setup.problem
    if needs_floor(float(setup.ranks.largest(rates.max())), problem.least_rate, problem.is_stirred, timing.is_paced):
        rates = np.maximum(rates, problem.least_rate)
    dt, plan = timing.dt or timing.cfl / float(setup.ranks.largest(rates.max())), levels.plan(domain, rates)
    planning, clock = levels.Planning(domain, setup.time, 0, rates), advice.Clock(setup.device.max_compute_units)
    lines = [] if timing.is_local else advice.for_global_steps(timing, setup.model, planning, clock)
    step = f"The first step is {dt:.4g}"
    if timing.is_local and (top := int(setup.ranks.largest(plan.levels.max()))):
        beside = levels.largest_nearby(domain, plan.levels)
        dt = timing.cfl * 2**top / float(setup.ranks.largest(np.max(rates * 2.0**beside)))
        step = f"The first step is {dt:.4g}, on {top + 1} levels, the finest of which takes {2**top} for each"
    count = max(0, math.ceil((timing.end - setup.time) / dt - 1e-6))
    if timing.is_paced:
        step = f"The run will measure how much longer its steps can be than the cautious ones. Of those, t{step[1:]}"
    return [f"{step}: about {count:,} steps to t = {timing.end:g}", *lines, room]
