"""What the benchmarks and the autotuner time: a user's case, or the Taylor–Green vortex."""

import math
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from escodegen.compiler import Schedule
from escodegen.compiler.records import Transform
from escodegen.runtime.ranks import world
from escodegen.simulation.case_to_solver import discretise, load_for
from escodegen.simulation.discretisation import UserPhysics
from escodegen.simulation.run import observer_of
from escodegen.simulation.transient_run import TransientRun

NODES = 262_144
_LEAST_WORK = 500_000
"""The evaluations at a node that one timing covers at least, so that a small mesh is not lost in the noise."""


def taylor_green(
    order: int, dimension: int = 3, precision: str = "double", nodes: float = NODES, shape: str = "box", **scheme: Any
) -> dict[str, Any]:
    """About `nodes` nodes. `shape` is "box", "curved", or "walled", which is curved with walls on two sides."""
    box = {
        "lower": ["-pi"] * dimension,
        "upper": ["pi"] * dimension,
        "cells": [max(1, round(nodes ** (1 / dimension) / scheme.get("points", order + 1)))] * dimension,
        "periodic": list("xyz"[shape == "walled" : dimension]),
    }
    if shape != "box":
        box["map"] = [f"{axis} + 0.1*sin(x + 0.3)*sin(y + 0.5)*cos(z + 0.7)" for axis in "xyz"[:dimension]]
    return {
        "mesh": {"box": box},
        "gas": {"viscosity": 1 / 1600, "prandtl": 0.71},
        "scheme": {"order": order, "precision": precision, **scheme},
        "initial": {
            "density": 1,
            "velocity": ["sin(x)*cos(y)*cos(z)", "-cos(x)*sin(y)*cos(z)", 0][:dimension],
            "pressure": "100/1.4 + (cos(2*x) + cos(2*y))*(cos(2*z) + 2)/16",
        },
        "boundary": {name: {"type": "wall"} for name in ("xmin", "xmax") if shape == "walled"},
        "time": {"end": 1},
    }


class Workload:
    def __init__(
        self,
        case: Path | str | dict[str, Any],
        device: str | None = None,
        schedule: str | Schedule | None = None,
        physics: UserPhysics | None = None,
        overrides: Iterable[str] = (),
        transform: Callable[[str, Any], Any] | Transform | None = None,
    ) -> None:
        # A schedule is judged by the residual's kernels, which explicit steps time best.
        self.discrete, start = discretise(
            load_for(physics, case, overrides).in_time(), world(), device, schedule, physics, transform
        )
        self.stepper = TransientRun(observer_of(self.discrete), start).stepper
        self.solver = self.stepper.solver
        self.nodes = self.discrete.part.total * self.discrete.domain.node_count
        self.step()

    def step(self) -> None:
        """A whole step as a run takes it: its stages, the copy that can undo it, and the next step's limit."""
        self.stepper.step_towards(math.inf)

    def advance(self, end: float) -> None:
        while self.stepper.time < end:
            self.stepper.step_towards(end)

    def nanoseconds(self, action: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
        """The time of one `action`, for each node."""
        self.solver.finish()
        start = clock()
        action()
        self.solver.finish()
        return (clock() - start) * 1e9 / self.nodes

    def stage_cost(self, clock: Callable[[], float] = time.perf_counter) -> float:
        """The time of whole steps, in ns for each node of each residual that they evaluate."""
        stepper, before = self.stepper, self.stepper.evaluations

        def steps() -> None:
            while (stepper.evaluations - before) * self.nodes < _LEAST_WORK:
                self.step()

        return self.nanoseconds(steps, clock) / (stepper.evaluations - before)

    def unit_time_cost(self) -> float:
        """The seconds that a unit of simulated time takes."""
        stepper = self.stepper
        start, before = stepper.time, stepper.evaluations
        return 1e-9 * self.stage_cost() * self.nodes * (stepper.evaluations - before) / (stepper.time - start)
