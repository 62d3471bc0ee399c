"""A user's parameters, which Python may change between steps."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from escodegen.case.case import Flow
from escodegen.errors import InputError, suggestion
from escodegen.expressions import argument_name
from escodegen.simulation.case_to_solver import Setup, load_for


def _fixed_data(flow: Flow) -> dict[str, Any]:
    """What the device holds as values at points, or as code."""
    held = {f"[boundary.{name}]": item.for_runtime(0.0) for name, item in flow.boundaries.items()}
    held |= {f"coefficients.{name}": item.tree for name, item in getattr(flow.equations, "coefficients", {}).items()}
    return held | {"[source] or [sponge]": (flow.sources.data, flow.sources.formulas)}


class Parameters(Mapping[str, float]):
    """A dictionary whose values can be set. `accept` is called after each change, and raises if it must be undone."""

    def __init__(self, setup: Setup, accept: Callable[[], None]) -> None:
        self._setup, self._accept = setup, accept

    def __getitem__(self, name: str) -> float:
        return self._setup.equations.user_parameters[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._setup.equations.user_parameters)

    def __len__(self) -> int:
        return len(self._setup.equations.user_parameters)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __setitem__(self, name: str, value: float) -> None:
        self.update({name: value})

    def update(self, changes: Mapping[str, float] | None = None, **more: float) -> None:
        setup, changes = self._setup, {**(changes or {}), **more}
        for name in changes.keys() - self.keys():
            raise InputError(f"{name!r} is no parameter of your formulas. {suggestion(name, list(self))}")
        if not changes or setup.physics is None:
            return
        setup.physics.admit_values({**self, **changes}, setup.ranks)
        before = setup.flow
        self._take(self._flow_with({name: float(value) for name, value in {**self, **changes}.items()}, changes))
        try:
            self._accept()
        except Exception:
            self._take(before)
            self._accept()
            raise

    def _flow_with(self, values: dict[str, float], changed: Mapping[str, float]) -> Flow:
        setup, flow = self._setup, self._setup.flow
        if flow.model.system and not flow.equations.initial_function:
            # The case's expressions may use them too.
            case = load_for(
                setup.physics, {**setup.case.root.values, "parameters": values, "mesh": _ANY[flow.equations.is_line]}
            )
            new = case.flow(flow.model.dimension, flow.boundaries, ())
            for place in (key for key, item in _fixed_data(new).items() if item != _fixed_data(flow)[key]):
                raise InputError(
                    f"{setup.case.root.source}: {', '.join(changed)} cannot change during the run, since the values "
                    f"of {place} were computed from it. Write them without it, or restart with another [parameters]"
                )
            flow = replace(flow, sources=new.sources, integrals=new.integrals)
        return replace(flow, equations=flow.equations.with_user_parameters(values))

    def _take(self, flow: Flow) -> None:
        setup = self._setup
        setup.flow, setup.equations = flow, flow.equations
        numbers = {argument_name(name): value for name, value in self.items()}
        numbers |= {name: value for name, value in flow.sources.numbers.items() if name != "drive"}
        for name, value in numbers.items():
            setup.parameters[name] = value
            setup.solver.set_parameter(name, value)


_ANY = {
    is_line: {"box": {"lower": [0, 0][is_line:], "upper": [1, 1][is_line:], "cells": [1, 1][is_line:]}}
    for is_line in (False, True)
}
"""A [mesh] that needs no file."""
