"""A user's system in a case. Its states end with the coefficients."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from escodegen import expressions, one_sided_data
from escodegen.case.boundaries import BoundaryCase
from escodegen.case.equations import CaseEquations, Moments, Numbers, Reader, StateOutput, UsualSizes
from escodegen.case.given import Given, given
from escodegen.case.host_formulas import as_trees
from escodegen.case.sources import SourceReader, Sources
from escodegen.case.table import SPACE_AND_TIME, Table
from escodegen.compiler import Model
from escodegen.errors import InputError
from escodegen.expressions import Tree
from escodegen.mesh.cells import format_point
from escodegen.output.checkpoint import Checkpoint
from escodegen.output.slabs import Arrays
from escodegen.output.tables import COMMON_COLUMNS
from escodegen.physics.laws import Laws
from escodegen.physics.records import Formula
from escodegen.runtime.ranks import Ranks
from escodegen.runtime.surface import Surface


@dataclass(frozen=True)
class SystemEquations(CaseEquations):
    name: str
    laws: Laws
    user_parameters: Numbers
    initial_function: Callable[..., Any] | None = None
    coefficients: Mapping[str, Given] = field(default_factory=dict)

    @property
    def reader(self) -> "SystemReader":
        return SystemReader(self)

    @property
    def sizes(self) -> "SystemSizes":
        return SystemSizes(self)

    @property
    def output(self) -> "SystemOutput":
        return SystemOutput(self)

    @property
    def label(self) -> str:
        return self.name

    @property
    def fields(self) -> tuple[str, ...]:
        return self.laws.fields

    @property
    def extras(self) -> tuple[str, ...]:
        return self.laws.coefficients

    @property
    def is_line(self) -> bool:
        return self.laws.dimension == 1

    @property
    def names(self) -> tuple[str, ...]:
        """All that a case and its output know."""
        return tuple(dict.fromkeys(self.laws.names + self.laws.primitive_names + self.laws.quantity_names))

    @cached_property
    def _primitives(self) -> dict[str, Tree]:
        laws = self.laws
        derived = {name: value for name, value in laws.by_name(laws.state).items() if name not in laws.names}
        trees = as_trees(Formula(laws.state, tuple(derived.values())), laws.names, self.arguments)
        return dict(zip(derived, trees, strict=True))

    def by_name(self, state: np.ndarray) -> Arrays:
        own = dict(zip(self.laws.names, state, strict=True))
        derived = {name: expressions.evaluate(tree, own) for name, tree in self._primitives.items()}
        return own | {name: np.broadcast_to(values, state.shape[1:]) for name, values in derived.items()}

    def is_physical(self, state: np.ndarray) -> np.ndarray:
        values = self.by_name(state)
        return np.all([np.isfinite(state).all(axis=0), *(values[name] > 0 for name in self.laws.positive)], axis=0)

    def fault(self, node: np.ndarray) -> str:
        for name, value in self.by_name(node).items():
            if not np.isfinite(value) or (name in self.laws.positive and value <= 0):
                rule = "positive" if name in self.laws.positive else "finite"
                return f"is no state of {self.name}: {name} = {value:g} must be {rule}"
        return ""


@dataclass(frozen=True)
class SystemReader(Reader):
    system: SystemEquations

    def given(self, table: Table, name: str, variables: tuple[str, ...] = SPACE_AND_TIME) -> Given:
        """One that need not be positive is 0 unless it is given."""
        is_positive = name in self.system.laws.positive
        if is_positive:
            table.get(name)
        known = {key: item.tree for key, item in self.system.coefficients.items()}
        allowed = [key for key in variables if not (self.system.is_line and key in "yz")]
        return given(table, name, 0.0, "positive" if is_positive else "finite", allowed, known)

    def _evolved(self, table: Table) -> list[Given]:
        laws = self.system.laws
        of_fields = [key for key in table.values if key in self.system.fields and key not in laws.primitive_names]
        of_primitives = [key for key in table.values if key in laws.primitive_names and key not in self.system.fields]
        if of_fields and of_primitives:
            problem = f"cannot be given together with {table.name(of_primitives[0])}: give fields or primitives"
            raise table.error(of_fields[0], problem)
        if of_fields or not laws.conserved:
            return [self.given(table, name) for name in self.system.fields]
        items = [*(self.given(table, name) for name in laws.primitive_names), *self.system.coefficients.values()]
        with table.blaming(key := next((item.key for item in items if item.key in table), items[0].key)):
            trees = as_trees(laws.conserved, [item.tree for item in items], self.system.arguments)
        return [Given(table, key, tree, checks=() if number else tuple(items)) for number, tree in enumerate(trees)]

    def state(self, table: Table) -> list[Given]:
        return [*self._evolved(table), *self.system.coefficients.values()]

    @property
    def plain_state(self) -> list[Tree]:
        laws = self.system.laws
        values: list[Tree] = [float(name in laws.positive) for name in laws.names]
        if laws.conserved:
            primitives = [float(name in laws.positive) for name in laws.primitive_names]
            values[: len(primitives)] = as_trees(
                laws.conserved, [*primitives, *values[len(primitives) :]], self.system.arguments
            )
        return values

    @property
    def _on_boundary(self) -> "SystemReader":
        """There a coefficient is its cell's, even if it jumps on the boundary itself."""
        own = {
            name: replace(item, tree=one_sided_data.in_cell(item.tree))
            for name, item in self.system.coefficients.items()
        }
        return replace(self.system, coefficients=own).reader

    def boundary(self, table: Table) -> BoundaryCase:
        kind = table.choice("type", ["wall", "given", "outflow"])
        if kind == "given":
            return BoundaryCase(kind, kind, self._on_boundary._evolved(table), table.number("penalty", 1.0, least=0))
        if kind == "wall" and not self.system.laws.reflection:
            raise table.error("type", f"needs a `reflection`, and {self.system.name} has no reflection")
        if kind == "outflow":
            return BoundaryCase(kind, "absorbing_outflow", [], averaging_time=math.inf)
        return BoundaryCase(kind, kind, [])

    def exact_boundary(self, table: Table, exact: Table) -> BoundaryCase:
        if table.choice("type", ["wall", "given", "outflow"], "given") != "given":
            return self.boundary(table)
        return self.boundary(table.with_defaults({"type": "given"}).or_else(exact, "type", "penalty"))

    def check_boundary(self, condition: BoundaryCase, surface: Surface, time: float, end: float, ranks: Ranks) -> None:
        with ranks.together():
            if condition.data:
                state = replace(
                    condition, data=[*condition.data, *self._on_boundary.system.coefficients.values()]
                ).values(surface, time)
                self._check(condition.data[0].table, np.array(state), np.moveaxis(surface.points, -1, 0))

    def _check(self, table: Table, state: np.ndarray, points: np.ndarray | None = None) -> None:
        if not (is_valid := self.system.is_physical(state)).all():
            place = "" if points is None else f", at {format_point(points[:, ~is_valid][:, 0])}"
            raise InputError(
                f"{table.source}: [{table.path}] gives what {self.system.fault(state[:, ~is_valid][:, 0])}{place}"
            )

    def check_state(self, root: Table, state: np.ndarray, references: Numbers) -> None:
        self._check(root.table("initial"), state)

    def completed(
        self, state: np.ndarray, checkpoint: Checkpoint, root: Table, at_nodes: Callable[[Given], np.ndarray]
    ) -> np.ndarray:
        """The coefficients are this case's."""
        return np.array([*state[: len(self.system.fields)], *map(at_nodes, self.system.coefficients.values())])

    def sources(self, root: Table) -> Sources:
        reader = SourceReader(root.table("source"), [name for name in self.state_names if name not in SPACE_AND_TIME])
        rates = [*(tree for name in self.system.fields for tree in reader.read(name)), *[0.0] * len(self.system.extras)]
        return reader.finish(rates, [0.0] * len(rates), root.table("sponge"), self.state_and_conserved)

    @property
    def state_names(self) -> list[str]:
        return [*self.system.names, *expressions.derivative_names(self.system.names)]


class SystemSizes(UsualSizes):
    def __init__(self, system: SystemEquations) -> None:
        self.system, self.count = system, len(system.laws.names)

    def on_boundary(self, condition: BoundaryCase) -> list[Given]:
        return condition.data

    def related(self, sizes: np.ndarray, state: np.ndarray, ranks: Ranks) -> np.ndarray:
        """A field that is zero takes the size that would change the entropy as much as the largest other does."""
        laws, own = self.system.laws, sizes[: len(self.system.fields)]
        if own.all() or not own.any():
            return sizes
        diagonal = Formula(laws.state, tuple(row.values[number] for number, row in enumerate(laws.hessian)))
        named = dict(zip(laws.names, state, strict=True))
        try:
            trees = as_trees(diagonal, laws.names, self.system.arguments)
        except InputError:
            # The entropy uses a function that only the device has.
            return sizes
        curvatures = ranks.largest([np.max(expressions.evaluate(tree, named)) for tree in trees])
        with np.errstate(all="ignore"):
            related = np.nan_to_num(np.sqrt(np.max(curvatures * own**2) / curvatures), nan=0, posinf=0)
        return np.concatenate([np.where(own > 0, own, related), sizes[len(own) :]])

    def scales(self, references: Numbers) -> tuple[float, ...]:
        return tuple(references[name] for name in self.reference_names)


class SystemOutput(StateOutput):
    def __init__(self, system: SystemEquations) -> None:
        self.system, self.averaged = system, tuple((name,) for name in system.names)
        self.pictured = (system.laws.primitive_names or system.fields) + system.extras
        self.compared = {name: (name,) for name in dict.fromkeys(system.fields + system.laws.primitive_names)}
        self.monitor_columns = *COMMON_COLUMNS, *system.fields, *(f"min_{name}" for name in system.names)

    def boundary_words(self, condition: BoundaryCase) -> str:
        return "given state" if condition.data else condition.type

    def primitive(self, state: np.ndarray) -> Arrays:
        return {name: values[None] for name, values in self.system.by_name(state).items()}

    def derived(self, values: np.ndarray, model: Model) -> Arrays:
        return {"blending": values[:1]} if model.captures_shocks else {}

    def means(self, moments: Moments) -> Arrays:
        return {name: moments[name,][None] for name in self.system.names}
