"""A user's parameters, which Python may change between steps."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from escodegen.case.case import Flow
from escodegen.errors import InputError, suggestion
from escodegen.expressions import argument_name
from escodegen.simulation.case_to_solver import load_for
from escodegen.simulation.discretisation import Discretisation
from escodegen.simulation.run import Run


def _fixed_data(flow: Flow) -> dict[str, Any]:
    """What the device holds as values at points, or as code."""
    held = {f"[boundary.{name}]": item.for_runtime(0.0) for name, item in flow.boundaries.items()}
    held |= {f"coefficients.{name}": item.tree for name, item in getattr(flow.equations, "coefficients", {}).items()}
    return held | {"[source] or [sponge]": (flow.sources.data, flow.sources.formulas)}


class Parameters(Mapping[str, float]):
    """A dictionary whose values can be set. A change that the run cannot accept is undone."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def _discrete(self) -> Discretisation:
        return self._run.discrete

    def __getitem__(self, name: str) -> float:
        return self._discrete.equations.user_parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._discrete.equations.user_parameters)

    def __len__(self) -> int:
        return len(self._discrete.equations.user_parameters)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __setitem__(self, name: str, value: float) -> None:
        self.update({name: value})

    def update(self, changes: Mapping[str, float] | None = None, **more: float) -> None:
        discrete, changes = self._discrete, {**(changes or {}), **more}
        for name in changes.keys() - self.keys():
            raise InputError(f"{name!r} is no parameter of your formulas. {suggestion(name, list(self))}")
        if not changes or discrete.physics is None:
            return
        discrete.physics.admit_values({**self, **changes}, discrete.ranks)
        flow = self._flow_with({name: float(value) for name, value in {**self, **changes}.items()}, changes)
        try:
            self._take(flow)
        except Exception:
            self._take(discrete.flow)
            raise

    def _flow_with(self, values: dict[str, float], changed: Mapping[str, float]) -> Flow:
        discrete, flow = self._discrete, self._discrete.flow
        if flow.model.system and not flow.equations.initial_function:
            # The case's expressions may use them too.
            case = load_for(
                discrete.physics,
                {**discrete.case.root.values, "parameters": values, "mesh": _ANY[flow.equations.is_line]},
            )
            new = case.flow(flow.model.dimension, flow.boundaries, ())
            for place in (key for key, item in _fixed_data(new).items() if item != _fixed_data(flow)[key]):
                raise InputError(
                    f"{discrete.case.root.source}: {', '.join(changed)} cannot change during the run, since the values "
                    f"of {place} were computed from it. Write them without it, or restart with another [parameters]"
                )
            flow = replace(flow, sources=new.sources, integrals=new.integrals)
        return replace(flow, equations=flow.equations.with_user_parameters(values))

    def _take(self, flow: Flow) -> None:
        run, problem = self._run, self._discrete.problem
        numbers = {argument_name(name): value for name, value in flow.equations.user_parameters.items()}
        numbers |= {name: value for name, value in flow.sources.numbers.items() if name != "drive"}
        run.observer.discrete = replace(
            run.discrete, flow=flow, problem=replace(problem, parameters=problem.parameters | numbers)
        )
        for name, value in numbers.items():
            run.solver.set_parameter(name, value)
        run.stepper.accept_state()


_ANY = {
    is_line: {"box": {"lower": [0, 0][is_line:], "upper": [1, 1][is_line:], "cells": [1, 1][is_line:]}}
    for is_line in (False, True)
}
"""A [mesh] that needs no file."""
