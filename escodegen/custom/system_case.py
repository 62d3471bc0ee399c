"""The case file of a user's system: its keys are the names of its fields."""

import keyword
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from escodegen import expressions
from escodegen.case.boundaries import BoundaryCase
from escodegen.case.given import Given, given
from escodegen.case.medium import Medium, Numbers, Vocabulary
from escodegen.case.scheme import SCHEME_KEYS, read_scheme
from escodegen.case.sources import SourceReader, Sources
from escodegen.case.table import SPACE_AND_TIME, Table
from escodegen.compiler import Model
from escodegen.errors import InputError
from escodegen.expressions import Tree
from escodegen.output.slabs import Arrays
from escodegen.output.tables import COMMON_COLUMNS, STEADY_COLUMNS
from escodegen.physics.system import DerivedSystem
from escodegen.runtime.ranks import Ranks

_TAKEN = (
    *(*SPACE_AND_TIME, "pi", *expressions.NORMAL_NAMES, *expressions.FUNCTIONS, *COMMON_COLUMNS, *STEADY_COLUMNS),
    *("type", "penalty", "strength", "probe", "boundary", "points", "connectivity", "offsets", "types"),
)
"""By expressions, by keys beside the fields', and by the output files."""
_OF_LOCAL_STEPS = ("damping", "share", "in_slower", "in_faster", "is_second")


@dataclass(frozen=True)
class SystemMedium(Medium):
    name: str
    equations: DerivedSystem
    values: dict[str, float]
    start: Callable[..., Any] | None = None

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(field.name for field in self.equations.fields)

    @property
    def _positive(self) -> list[bool]:
        return [bool(field.is_positive) for field in self.equations.fields]

    @property
    def label(self) -> str:
        return self.name

    @property
    def parameters(self) -> dict[str, float]:
        return self.values

    def model(self, scheme: Model) -> Model:
        return scheme

    def state(self, table: Table) -> list[Given]:
        """A field that need not be positive is 0 unless it is given."""
        result = []
        for name, is_positive in zip(self.fields, self._positive, strict=True):
            if is_positive:
                table.get(name)
            result.append(given(table, name, 0.0, "positive" if is_positive else "finite"))
        return result

    @property
    def plain_state(self) -> list[Tree]:
        return [float(is_positive) for is_positive in self._positive]

    def conserved(self, *state: Tree) -> list[Tree]:
        return list(state)

    def boundary(self, table: Table) -> BoundaryCase:
        if table.choice("type", ["wall", "given"]) == "given":
            return BoundaryCase("given", "given", self.state(table), table.number("penalty", 1.0, least=0))
        if not self.equations.laws.reflection:
            raise table.error("type", f"needs a `reflection`, and {self.name} has no reflection")
        return BoundaryCase("wall", "wall", [])

    def boundary_words(self, condition: BoundaryCase) -> str:
        return "given state" if condition.data else "wall"

    def sources(self, root: Table) -> Sources:
        reader = SourceReader(root.table("source"), [name for name in self.fields if name not in SPACE_AND_TIME])
        rates = [tree for name in self.fields for tree in reader.read(name)]
        return reader.finish(rates, [0.0] * len(rates), root.table("sponge"), self.state_and_conserved)

    @property
    def integrand_names(self) -> list[str]:
        return [*self.fields, *expressions.derivative_names(self.fields)]

    @property
    def monitor_columns(self) -> tuple[str, ...]:
        return *COMMON_COLUMNS, *self.fields, *(f"min_{name}" for name in self.fields)

    @property
    def reference_names(self) -> tuple[str, ...]:
        return tuple(f"field_scale_{number}" for number in range(len(self.fields)))

    def references(self, state: np.ndarray, weights: np.ndarray, ranks: Ranks) -> list[float]:
        return [float(size) or 1.0 for size in ranks.largest([max(field.max(), -field.min()) for field in state])]

    def scales(self, references: Numbers) -> tuple[float, ...]:
        return tuple(references[name] for name in self.reference_names)

    def is_physical(self, state: np.ndarray) -> np.ndarray:
        return np.isfinite(state).all(axis=0) & (state[self._positive] > 0).all(axis=0)

    def fault(self, node: np.ndarray) -> str:
        for name, is_positive, value in zip(self.fields, self._positive, node, strict=True):
            if not np.isfinite(value) or (is_positive and value <= 0):
                return (
                    f"is no state of {self.name}: {name} = {value:g} must be {'positive' if is_positive else 'finite'}"
                )
        return ""

    def by_name(self, state: np.ndarray) -> Arrays:
        return dict(zip(self.fields, state, strict=True))

    def primitive(self, state: np.ndarray) -> Arrays:
        return dict(zip(self.fields, state[:, None], strict=True))


class SystemVocabulary(Vocabulary):
    """`key` is that of the equations in the registry. `check_values` raises if they may not have these parameters."""

    def __init__(self, medium: SystemMedium, key: str, check_values: Callable[[Mapping[str, float]], None]) -> None:
        self.defaults, self.key, self.check_values, fields = medium, key, check_values, medium.fields
        self.tables = {
            "parameters": tuple(medium.parameters),
            "scheme": tuple(name for name in SCHEME_KEYS if name not in ("flux", "shock_capturing")),
            "initial": fields,
            "source": fields,
            "sponge": ("strength", *fields),
        }
        self.boundary_keys = {"wall": (), "given": (*fields, "penalty")}

    def _unusable_fields(self) -> Iterator[str]:
        medium = self.defaults
        taken = {*_TAKEN, *medium.parameters, *expressions.derivative_names(medium.fields)}
        for name in medium.fields:
            is_word = name.isidentifier() and not keyword.iskeyword(name)
            if not is_word or name in taken or re.match(r"min_|(data|number)_\d+$", name):
                yield name

    def open(self, root: Table) -> None:
        """The parameters are constants of the case's expressions too."""
        for name in self._unusable_fields():
            raise InputError(
                f"{self.defaults.name}: to run from a case, the field {name!r} needs another name: one of letters, "
                "digits and _, which no parameter, key, function or output column has"
            )
        for name in set(self.defaults.fields) & set(root.table("constants").values):
            raise root.table("constants").error(name, "has the name of one of the fields")
        values, table = dict(self.defaults.parameters), root.table("parameters").allow(*self.tables["parameters"])
        for name in table.values:
            values[name] = table.number(name)
            try:
                self.check_values(values)
            except InputError:
                raise table.error(name, f"is not what {self.defaults.name} declares it to be") from None
        root.constants.update(values)

    def scheme(self, table: Table) -> Model:
        equations = self.defaults.equations
        dissipation = table.choice("dissipation", ("lax-friedrichs", "none"), "lax-friedrichs")
        return replace(
            read_scheme(table),
            dimension=equations.dimension,
            flux=self.key,
            dissipation=dissipation,
            viscosity="matrices" if equations.is_viscous else None,
            system=(self.key, equations.field_count),
        )

    def medium(self, root: Table, dimension: int) -> SystemMedium:
        medium, time = self.defaults, root.table("time")
        if dimension != medium.equations.dimension:
            problem = f"has {medium.equations.dimension} dimensions, and the mesh has {dimension}"
            raise InputError(f"{root.source}: {medium.name} {problem}")
        if time.choice("stepping", ("global", "local"), "global") == "local":
            for name in set(_OF_LOCAL_STEPS) & set(medium.parameters):
                raise time.error("stepping", f"has its own parameter {name!r}: give that of {medium.name} another name")
        return replace(medium, values={name: root.constants.get(name, value) for name, value in medium.values.items()})
