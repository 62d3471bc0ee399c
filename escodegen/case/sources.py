"""The [source] and [sponge] tables, as the kernels take them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from escodegen import expressions, one_sided_data
from escodegen.case.given import Given, given
from escodegen.case.table import SPACE_AND_TIME, Table
from escodegen.expressions import Tree, apply
from escodegen.runtime.wall_distance import NodalArray

ReadState = Callable[[Table], tuple[list[Given], list[Tree]]]
"""Gives a table's state as it was written, and its conserved variables."""


@dataclass
class Sources:
    """dq/dt gains s − σq + `formulas`. What does not depend on the state is computed once, or once for each time."""

    data: list[Tree] = field(default_factory=list)
    """In x and t: s + σ q_target, σ, and then the formulas' data_0, data_1, …"""
    formulas: tuple[Tree, ...] = ()
    numbers: dict[str, float] = field(default_factory=dict)
    """The formulas' constants, which so change no kernel."""
    given: list[Given] = field(default_factory=list)
    """As the case wrote them."""
    bulk_velocity: tuple[float, ...] = ()
    gradients: tuple[str, ...] = ()
    arrays: dict[str, NodalArray] = field(default_factory=dict)
    """The derivatives and the nodal arrays that the formulas read."""

    def check(self, named: Mapping[str, Any], points: np.ndarray, time: float) -> None:
        """Raises InputError where one has no value. Only the device knows the derivatives."""
        for item in self.given:
            if expressions.names_in(item.tree).isdisjoint(self.gradients):
                item.at(points, one_sided_data.inside(points), time, named)

    @property
    def is_timed(self) -> bool:
        return any(expressions.depends_on(tree, "t") for tree in self.data)

    def rates(self, state: np.ndarray, named: Mapping[str, Any], points: np.ndarray, time: float) -> np.ndarray:
        """What they add to dq/dt, on the host. `named` has the state and the arrays. A derivative it lacks is 0."""
        data, count = [expressions.evaluate_at(tree, points, time) for tree in self.data], len(state)
        known: dict[str, Any] = dict.fromkeys(self.gradients, 0.0)
        known |= {**self.numbers, **named, **{f"data_{number}": item for number, item in enumerate(data[count + 1 :])}}
        more = [expressions.evaluate_at(tree, points, time, known) for tree in self.formulas]
        return np.array(data[:count]) - data[count] * state + (more or 0)


def total(*terms: Tree) -> Tree:
    return reduce(lambda a, b: apply("+", a, b), [term for term in terms if term != 0] or [0.0])


def product(first: Tree, second: Tree) -> Tree:
    return 0.0 if 0 in (first, second) else apply("*", first, second)


class SourceReader:
    """Call `read` for each key of [source], and then `finish`. `names` are those of the state and its derivatives."""

    def __init__(self, table: Table, names: Collection[str], arrays: Mapping[str, NodalArray] = {}) -> None:
        self.table, self.result, self._arrays = table, Sources(), arrays
        self._gradients = set(expressions.derivative_names(names)).intersection(names)
        self.names = [name for name in (*names, *arrays) if name not in table.constants]
        self._data: dict[Tree, str] = {}

    def read(self, key: str, length: int | None = None) -> list[Tree]:
        """One expression, or a list of this `length`."""
        table, variables = self.table, [*SPACE_AND_TIME, *self.names]
        if length is None:
            trees = [table.expression(key, 0.0, variables)]
        else:
            trees = list(table.vector(key, length, (0.0,) * length, variables))
        self.result.given += [Given(table, key, tree) for tree in trees if tree != 0]
        return trees

    def _uses_state(self, tree: Tree) -> bool:
        return not expressions.names_in(tree).isdisjoint(self.names)

    def _number(self, value: float) -> Tree:
        name = f"number_{len(self.result.numbers)}"
        self.result.numbers[name] = value
        return name

    def for_kernel(self, tree: Tree) -> Tree:
        """With an argument in place of each number, and data in place of each part that is free of the state."""
        split = self._split(tree, lambda part: part)
        if self._uses_state(tree) and one_sided_data.may_be_guard(tree):
            return one_sided_data.if_finite(split, self._split(tree, one_sided_data.at_node))
        return split

    def _split(self, tree: Tree, as_data: Callable[[Tree], Tree]) -> Tree:
        if isinstance(tree, float):
            return self._number(tree) if tree else 0.0
        if not self._uses_state(tree):
            return self._data.setdefault(as_data(tree), f"data_{len(self._data)}")
        if isinstance(tree, str):
            return tree
        # A constant exponent stays, since a square is far cheaper than a power.
        if tree[0] == "pow" and isinstance(tree[2], float):
            return "pow", self._split(tree[1], as_data), tree[2]
        return tree[0], *(self._split(branch, as_data) for branch in tree[1:])

    def finish(self, rates: list[Tree], more: list[Tree], sponge: Table, read_state: ReadState) -> Sources:
        """For each field, its rate as read, and what is added to that, already `for_kernel`."""
        result = self.result
        formulas = [
            total(self.for_kernel(rate) if self._uses_state(rate) else 0.0, added)
            for rate, added in zip(rates, more, strict=True)
        ]
        result.formulas = tuple(formulas) if any(tree != 0 for tree in formulas) else ()
        used = set().union(*map(expressions.names_in, formulas))
        result.gradients = tuple(sorted(used & self._gradients))
        result.arrays = {name: array for name, array in self._arrays.items() if name in used}
        trees = [*(0.0 if self._uses_state(rate) else rate for rate in rates), 0.0]
        if sponge.values:
            sponge.get("strength")
            strength, (target, conserved) = given(sponge, "strength", 0.0, "non-negative"), read_state(sponge)
            pulls = [apply("*", strength.tree, part) for part in conserved]
            trees = [*(apply("+", tree, pull) for tree, pull in zip(trees, pulls, strict=False)), strength.tree]
            result.given += [*target, strength]
        if result.formulas or any(tree != 0 for tree in trees):
            result.data = [*trees, *self._data]
        return result
