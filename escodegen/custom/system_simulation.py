"""A short way to run a user's system from Python alone, within walls and with no case."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from escodegen.case.system.schema import SystemSchema
from escodegen.case.table import Table
from escodegen.custom.system import System
from escodegen.errors import InputError
from escodegen.simulation import Simulation


class _WithinWalls(SystemSchema):
    default_boundary = "wall"

    def __init__(self, usual: SystemSchema, initial: Callable[..., Any]) -> None:
        def start(*points: np.ndarray) -> np.ndarray:
            state = np.array(
                [np.broadcast_to(part, points[0].shape) for part in initial(*points[: equations.laws.dimension])], float
            )
            if len(state) != len(equations.laws.names):
                raise InputError(
                    f"{equations.name}: `initial` gives {len(state)} fields, not {len(equations.laws.names)}"
                )
            for node in state[:, ~equations.is_physical(state)].T[:1]:
                raise InputError(f"`initial` gives what {equations.fault(node)}")
            return state

        equations = usual.defaults
        super().__init__(replace(equations, initial_function=start), usual.key, usual.check_values, usual.record)
        self.source = equations.name

    def opened(self, root: Table) -> SystemSchema:
        """With no expressions and no files, the fields may have any names."""
        return self


class SystemSimulation(Simulation):
    """`mesh` and `scheme` are like a case's tables. `initial` takes the arrays x, y[, z], and gives q."""

    def __init__(
        self,
        system: System,
        mesh: Mapping[str, Any],
        initial: Callable[..., Any],
        scheme: Mapping[str, Any] | None = None,
        *,
        device: str | int | None = None,
        schedule: str | None = None,
    ) -> None:
        passed_on = {name: getattr(system, name) for name in ("admit", "admit_values", "doubts")}
        physics: Any = SimpleNamespace(schema=_WithinWalls(system.schema, initial), **passed_on)
        case = {"mesh": mesh, "scheme": scheme, "time": {"end": 0}}
        super().__init__(case, device=device, schedule=schedule, physics=physics)

    def run(self, *arguments: Any, **options: Any) -> None:
        raise InputError("a SystemSimulation has no end time and no folder; use Simulation(case, physics=system)")
