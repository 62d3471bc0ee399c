"""All that the way from a case to a run needs to know of the equations. The gas and a user's system both fit it.

A `CaseSchema` gives the `CaseEquations` once the mesh has settled the dimension. Arrays are (component, …).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from escodegen.case.boundaries import BoundaryCase
from escodegen.case.given import Given
from escodegen.case.sources import Sources
from escodegen.case.table import Table
from escodegen.compiler import Model
from escodegen.expressions import Tree, argument_name
from escodegen.output.checkpoint import Checkpoint
from escodegen.output.slabs import Arrays
from escodegen.runtime.ranks import Ranks
from escodegen.runtime.surface import Surface

Numbers = Mapping[str, float]
Moments = Mapping[tuple[str, ...], np.ndarray]


class CaseEquations(ABC):
    """The fields and parameters by name, and three parts that each have one role."""

    initial_function: Callable[..., Any] | None = None
    """In place of [initial], a function of the coordinates."""

    @property
    @abstractmethod
    def reader(self) -> "Reader": ...

    @property
    @abstractmethod
    def sizes(self) -> "UsualSizes": ...

    @property
    @abstractmethod
    def output(self) -> "StateOutput": ...

    @property
    @abstractmethod
    def label(self) -> str: ...

    @property
    def fields(self) -> tuple[str, ...]:
        """The conserved variables' names, if they are a user's."""
        return ()

    @property
    @abstractmethod
    def extras(self) -> tuple[str, ...]:
        """The names of the rows that end a state: a gas's carried fields, or a system's coefficients."""

    @property
    def is_line(self) -> bool:
        """Whether it has one dimension, and so runs on a strip."""
        return False

    @property
    def has_stream(self) -> bool:
        """Whether forces have coefficients."""
        return False

    user_parameters: Numbers
    """The numbers in a user's formulas."""

    def with_user_parameters(self, values: Numbers) -> Self:
        return replace(self, user_parameters=dict(values))  # type: ignore[type-var]

    @property
    def arguments(self) -> dict[str, float]:
        """All the parameters, as the kernels name them."""
        return {argument_name(name): value for name, value in self.user_parameters.items()}

    def model(self, scheme: Model) -> Model:
        """With the dimension and the diffusion settled."""
        return scheme

    def eased(self, root: Table, order: int) -> tuple[Table, str]:
        """The case that this lower order of a steady run should solve, and in words what is easier about it."""
        return root, ""

    @abstractmethod
    def by_name(self, state: np.ndarray) -> Arrays:
        """As a case's expressions name it."""

    @abstractmethod
    def is_physical(self, state: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def fault(self, node: np.ndarray) -> str:
        """What is wrong with one node's state, which is not physical."""


class Reader(ABC):
    """Of the tables that depend on the equations, and of another run's state."""

    @abstractmethod
    def state(self, table: Table) -> list[Given]:
        """As a case writes one."""

    @property
    @abstractmethod
    def plain_state(self) -> list[Tree]:
        """Any physical one, as a case writes it."""

    def conserved(self, *state: Tree) -> list[Tree]:
        return list(state)

    def state_and_conserved(self, table: Table) -> tuple[list[Given], list[Tree]]:
        state = self.state(table)
        return state, self.conserved(*(item.tree for item in state))

    def initial(self, table: Table) -> list[Given] | None:
        return self.state(table) if table.values else None

    @abstractmethod
    def check_state(self, root: Table, state: np.ndarray, references: Numbers) -> None:
        """Raise if the case's laws have no value there."""

    @abstractmethod
    def boundary(self, table: Table) -> BoundaryCase: ...

    @abstractmethod
    def exact_boundary(self, table: Table, exact: Table) -> BoundaryCase:
        """The `exact` state gives what the table does not, which may be its type too."""

    @abstractmethod
    def check_boundary(self, condition: BoundaryCase, surface: Surface, time: float, end: float, ranks: Ranks) -> None:
        """Raise if its data cannot be held, at `time` or up to `end`. Every rank makes the call."""

    @abstractmethod
    def sources(self, root: Table) -> Sources: ...

    @property
    @abstractmethod
    def state_names(self) -> list[str]:
        """What a source's or an integral's expression may use of the state and its derivatives."""

    @abstractmethod
    def completed(
        self, state: np.ndarray, checkpoint: Checkpoint, root: Table, at_nodes: Callable[[Given], np.ndarray]
    ) -> np.ndarray:
        """Another run's state, with this one's `extras` in place of those that it had."""

    def adopt(self, state: np.ndarray, checkpoint: Checkpoint, root: Table) -> str:
        """Fit another run's state to this case, in place, and say what was done."""
        return ""


class UsualSizes(ABC):
    """How large each field is, so that no result depends on its units. They reach the kernels as *references*."""

    count: int
    """How many rows at the end of a state are in units of their own."""

    @property
    def reference_names(self) -> tuple[str, ...]:
        return tuple(f"field_scale_{number}" for number in range(self.count))

    def references(self, state: np.ndarray, weights: np.ndarray, ranks: Ranks) -> dict[str, float]:
        """All but those of the last rows, given the starting state (field, element, …) and weights (element, node)."""
        return {}

    def carrier(self, state: np.ndarray) -> Any:
        """What the last rows are divided by, to give the values that a case writes."""
        return 1.0

    @abstractmethod
    def on_boundary(self, condition: BoundaryCase) -> Sequence[Given]:
        """A boundary's values of them."""

    def related(self, sizes: np.ndarray, state: np.ndarray, ranks: Ranks) -> np.ndarray:
        """With what the equations themselves can tell, as of a field that is 0 so far."""
        return sizes

    @abstractmethod
    def scales(self, references: Numbers) -> tuple[float, ...]:
        """Of every field."""

    def insulated_fields(
        self, conditions: Mapping[str, BoundaryCase], sources: Sources
    ) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """`Problem.held_fields` and `Problem.sealed_fields`: those whose size the start alone sets."""
        return (), ()

    def crossing_time(self, length: float, references: Numbers) -> float:
        """That of a wave, for a boundary that remembers."""
        return 0.0


class StateOutput(ABC):
    """What the files and the messages show of a state."""

    monitor_columns: tuple[str, ...]
    """All that monitor.csv may have for a run in time, beside a case's integrals."""
    pictured: tuple[str, ...]
    """The arrays that a report draws, beside those of a gas."""
    never_negative: tuple[str, ...] = ()
    """Those that the field files must not show below 0 between the nodes."""
    compared: Mapping[str, tuple[str, ...]]
    """Those that an exact solution gives an error of, each with its parts as `by_name` has them."""
    averaged: tuple[tuple[str, ...], ...]
    """The quantities of `by_name` whose means in time are taken, and the pairs whose covariances are."""

    @abstractmethod
    def boundary_words(self, condition: BoundaryCase) -> str: ...

    def loaded_walls(self, conditions: Mapping[str, BoundaryCase]) -> list[str]:
        """Those that have forces and surface files."""
        return []

    @abstractmethod
    def primitive(self, state: np.ndarray) -> Arrays:
        """What a probe gives. A vector has three components."""

    def pointwise(self, state: np.ndarray, references: Numbers) -> Arrays:
        """What a field file has, beside `derived`."""
        return self.primitive(state)

    @abstractmethod
    def derived(self, values: np.ndarray, model: Model) -> Arrays:
        """By name, what the `diagnostics` kernel leaves at each node."""

    @abstractmethod
    def means(self, moments: Moments) -> Arrays:
        """What average.vtu has, given the moments of what is `averaged`."""
