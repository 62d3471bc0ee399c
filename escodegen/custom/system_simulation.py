"""A short way to run a user's system from Python alone, within walls and with no case."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from escodegen.case.table import Table
from escodegen.custom.system import System
from escodegen.custom.system_case import SystemVocabulary
from escodegen.errors import InputError
from escodegen.simulation import Simulation


class _WithinWalls(SystemVocabulary):
    default_boundary = "wall"

    def __init__(self, usual: SystemVocabulary, initial: Callable[..., Any]) -> None:
        def start(*points: np.ndarray) -> np.ndarray:
            state = np.array([np.broadcast_to(field, points[0].shape) for field in initial(*points)], float)
            if len(state) != len(medium.fields):
                raise InputError(f"{medium.name}: `initial` gives {len(state)} fields, not {len(medium.fields)}")
            for node in state[:, ~medium.is_physical(state)].T[:1]:
                raise InputError(f"`initial` gives what {medium.fault(node)}")
            return state

        medium = usual.defaults
        super().__init__(replace(medium, start=start), usual.key, usual.check_values)
        self.source = medium.name

    def open(self, root: Table) -> None:
        """With no expressions and no files, the fields may have any names."""


class SystemSimulation(Simulation):
    """`mesh` and `scheme` are like a case's tables. `initial` takes the arrays x, y[, z], and gives the fields."""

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
        physics: Any = SimpleNamespace(vocabulary=_WithinWalls(system.vocabulary, initial), admit=system.admit)
        case = {"mesh": mesh, "scheme": scheme, "time": {"end": 0}}
        super().__init__(case, device=device, schedule=schedule, physics=physics)

    def run(self, *arguments: Any, **options: Any) -> None:
        raise InputError("a SystemSimulation has no end time and no folder; use Simulation(case, physics=system)")
