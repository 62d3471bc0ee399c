"""The two kinds of case: a flow that is followed in time, and a steady one."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from escodegen import expressions
from escodegen.case.adaptation import Adaptation
from escodegen.case.case import Case, Flow
from escodegen.case.table import idle
from escodegen.case.timing import UNSTEADY_KEYS
from escodegen.compiler import Model
from escodegen.output.tables import STEADY_COLUMNS, STEP_COLUMNS
from escodegen.runtime.problem import Problem
from escodegen.runtime.ranks import Ranks
from escodegen.stepping.stepper import Iterations, Timing

_LEAST_STEPS = 100
"""A user's system takes this many, even if no wave moves to set their length."""


@dataclass(frozen=True)
class TransientCase(Case):
    time: Timing
    last_word, corner_layers = "finished", 1

    @property
    def _estimates_error(self) -> bool:
        return self.time.measures_step or bool(self.time.tolerance)

    @property
    def registers(self) -> int:
        return 3 + self._estimates_error + (0 if self.output.average_from is None else 5)

    @property
    def has_levels(self) -> bool:
        return self.time.is_local

    @property
    def goal(self) -> dict[str, float]:
        return {"end": self.time.end}

    def duration(self, start: float) -> float:
        return self.time.end - start if self.time.end > start else math.inf

    def in_time(self) -> "TransientCase":
        return self

    def warm_start(self) -> list[str]:
        """It still runs for the whole of the case's time."""
        return [f"time.start={self.time.start or 0.0!r}"]

    def remarks(self, flow: Flow) -> Iterator[str]:
        root = self.root
        yield from idle(root.table("time"), ("max_iterations", "lower_orders"), "without time.steady = true")
        if self.output.average_from is not None and self.output.average_from >= self.time.end:
            yield root.table("output").about("average_from", "is not before time.end, so nothing is averaged")
        for name in sorted(flow.user_columns.intersection(STEP_COLUMNS)):
            yield f"{root.source}: monitor.csv's column {name!r} is the case's own, and not that of the time steps"

    def problem(self, flow: Flow, references: Mapping[str, float], extent: float, start: float) -> Problem:
        problem, timing = super().problem(flow, references, extent, start), self.time
        templates: dict[tuple[Any, ...], Any] = {
            ("probe",): timing.measures_step,
            ("step_sizes",): timing.measures_step,
            ("relaxation",): timing.relaxes,
            ("step_error",): timing.tolerance,
            ("averages", flow.equations.output.averaged): self.output.average_from is not None,
        }
        return replace(
            problem,
            least_rate=_LEAST_STEPS / self.duration(start) if flow.model.system else 0.0,
            measures_step=timing.measures_step,
            estimates_error=self._estimates_error,
            later_templates=(*(item for item, is_used in templates.items() if is_used), *problem.later_templates),
        )


@dataclass(frozen=True)
class SteadyCase(Case):
    time: Iterations
    adaptation: Adaptation | None = None
    # Thin layers shorten no step of Newton's method.
    solver_columns, last_word, corner_layers = STEADY_COLUMNS, "converged", 7

    @property
    def registers(self) -> int:
        return 7

    @property
    def goal(self) -> dict[str, float]:
        return {"tolerance": self.time.tolerance}

    def in_time(self) -> TransientCase:
        shared: dict[str, Any] = {item.name: getattr(self, item.name) for item in fields(Case)}
        shared["time"] = Timing(0.0, math.inf)
        return TransientCase(**shared)

    def warm_start(self) -> list[str]:
        """The short first step of a cold start would only delay it. A turbulent restart takes a long one anyway."""
        return [] if "cfl" in self.root.table("time") or "turbulence" in self.root else ["time.cfl=10"]

    def remarks(self, flow: Flow) -> Iterator[str]:
        root, why = self.root, "on a steady flow"
        yield from idle(root.table("time"), UNSTEADY_KEYS, why)
        yield from idle(root.table("output"), ("average_from",), why)
        for name in (name for name, condition in flow.boundaries.items() if condition.type == "outflow"):
            yield from idle(root.table("boundary").table(name), ("reflecting", "averaging_time"), why)
            if flow.model.system:
                problem = 'fixes no wave that enters, in a steady run. Unless all waves leave there, use "given"'
                yield root.table("boundary").table(name).about("type", problem)

    def host_bytes(self, model: Model, elements: int, is_split: bool, ranks: Ranks) -> float:
        # SciPy's solvers take a while to import.
        from escodegen.stepping.host_memory import check_host_room

        return check_host_room(model, elements, is_split, ranks, self.root.source)

    def flow(self, dimension: int, names: Collection[str], periodic: Collection[str]) -> Flow:
        flow = super().flow(dimension, names, periodic)
        on_boundaries = (item for part in flow.boundaries.values() for item in (*part.data, *part.more_data))
        for item in (*flow.exact, *flow.sources.given, *on_boundaries):
            if expressions.depends_on(item.tree, "t"):
                raise item.table.error(item.key, "must not depend on t, since time.steady = true")
        if flow.sources.bulk_velocity:
            problem = "cannot be used with time.steady; give source.force instead"
            raise self.root.table("source").error("bulk_velocity", problem)
        if self.adaptation:
            self.adaptation.quantity(flow.quantities)
        return replace(flow, model=replace(flow.model, is_smooth=flow.model.captures_shocks))

    def problem(self, flow: Flow, references: Mapping[str, float], extent: float, start: float) -> Problem:
        problem = super().problem(flow, references, extent, start)
        return replace(problem, boundaries={name: item.forgetful for name, item in problem.boundaries.items()})
