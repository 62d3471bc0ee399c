"""All that the way from a case to a run needs to know of the equations. The gas and a user's system both fit it.

A `CaseSchema` gives the `CaseEquations` once the mesh has settled the dimension. Arrays are (component, …).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from escodegen.case.boundaries import BoundaryCase
from escodegen.case.given import Given
from escodegen.case.sources import Sources
from escodegen.case.table import Table
from escodegen.compiler import Model
from escodegen.expressions import Tree, argument_name
from escodegen.output.checkpoint import Checkpoint
from escodegen.output.slabs import Arrays
from escodegen.runtime.geometry import Surface
from escodegen.runtime.ranks import Ranks

Numbers = Mapping[str, float]
Moments = Mapping[tuple[str, ...], np.ndarray]


class CaseEquations(ABC):
    start: Callable[..., Any] | None = None
    """In place of [initial], a function of the coordinates."""

    @property
    def fields(self) -> tuple[str, ...]:
        """The conserved variables' names, if they are a user's own."""
        return ()

    @property
    def extras(self) -> tuple[str, ...]:
        """The names of the rows that end a state: a gas's tracers, or a system's coefficients."""
        return ()

    @property
    def pictured(self) -> tuple[str, ...]:
        """The arrays that a report draws, beside a gas's own."""
        return self.extras

    @property
    def is_line(self) -> bool:
        """Whether it has one dimension, and so runs on a strip."""
        return False

    @property
    @abstractmethod
    def own_parameters(self) -> dict[str, float]:
        """The numbers in a user's formulas."""

    @abstractmethod
    def with_own(self, values: Numbers) -> "CaseEquations": ...

    @property
    def arguments(self) -> dict[str, float]:
        """All the parameters, as the kernels name them."""
        own = {argument_name(name): value for name, value in self.own_parameters.items()}
        return own if self.fields else self.parameters | own

    @property
    @abstractmethod
    def label(self) -> str: ...

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The numbers in the formulas."""

    @abstractmethod
    def model(self, scheme: Model) -> Model:
        """With the dimension and the diffusion settled."""

    # Reading the case.

    @abstractmethod
    def state(self, table: Table) -> list[Given]:
        """As a case writes one."""

    @property
    @abstractmethod
    def plain_state(self) -> list[Tree]:
        """Any physical one, as a case writes it."""

    @abstractmethod
    def conserved(self, *state: Tree) -> list[Tree]: ...

    def state_and_conserved(self, table: Table) -> tuple[list[Given], list[Tree]]:
        state = self.state(table)
        return state, self.conserved(*(item.tree for item in state))

    def initial(self, table: Table) -> list[Given] | None:
        return self.state(table) if table.values else None

    @abstractmethod
    def boundary(self, table: Table) -> BoundaryCase: ...

    @abstractmethod
    def check_boundary(self, condition: BoundaryCase, surface: Surface, time: float, end: float, ranks: Ranks) -> None:
        """Raise if its data cannot be held, at `time` or up to `end`. Every rank makes the call."""

    @abstractmethod
    def boundary_words(self, condition: BoundaryCase) -> str: ...

    def loaded_walls(self, conditions: Mapping[str, BoundaryCase]) -> list[str]:
        """Those that have forces and surface files."""
        return []

    @abstractmethod
    def sources(self, root: Table) -> Sources: ...

    @property
    @abstractmethod
    def integrand_names(self) -> list[str]:
        """What an integral's expression may use of the state and its derivatives."""

    @property
    @abstractmethod
    def monitor_columns(self) -> tuple[str, ...]:
        """All that monitor.csv may have for a run in time, beside a case's own integrals."""

    # Starting.

    @property
    def reference_names(self) -> tuple[str, ...]:
        """Further parameters, which say what size the state usually has."""
        return tuple(f"field_scale_{number}" for number in range(self.sized_count))

    def references(self, state: np.ndarray, weights: np.ndarray, ranks: Ranks) -> dict[str, float]:
        """All but the fields' own sizes, given the starting state (field, element, …) and weights (element, node)."""
        return {}

    @property
    def sized_count(self) -> int:
        """How many rows at the end of a state are in units of their own."""
        return len(self.fields + self.extras)

    def carrier(self, state: np.ndarray) -> Any:
        """What those rows are divided by, to give the values that a case writes."""
        return 1.0

    def sized_data(self, condition: BoundaryCase) -> Sequence[Given]:
        """A boundary's values of them."""
        return ()

    def related_sizes(self, sizes: np.ndarray, state: np.ndarray, ranks: Ranks) -> np.ndarray:
        """With a size in place of each 0 that the equations can tell from the others."""
        return sizes

    @abstractmethod
    def scales(self, references: Numbers) -> tuple[float, ...]:
        """The usual size of each field."""

    def insulated_fields(
        self, conditions: Mapping[str, BoundaryCase], sources: Sources
    ) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """`Problem.held_fields` and `Problem.sealed_fields`."""
        return (), ()

    def crossing_time(self, length: float, references: Numbers) -> float:
        """That of a wave, for a boundary that remembers."""
        return 0.0

    def check_state(self, root: Table, state: np.ndarray, references: Numbers) -> None:  # noqa: B027
        """Raise if the case's own laws have no value there."""

    @abstractmethod
    def completed(
        self, state: np.ndarray, checkpoint: Checkpoint, root: Table, at_nodes: Callable[[Given], np.ndarray]
    ) -> np.ndarray:
        """Another run's state, with this one's `extras` in place of its own."""

    def adopt(self, state: np.ndarray, checkpoint: Checkpoint, root: Table) -> str:
        """Fit another run's state to this case, in place, and say what was done."""
        return ""

    # Looking at a state.

    @abstractmethod
    def is_physical(self, state: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def fault(self, node: np.ndarray) -> str:
        """What is wrong with one node's state, which is not physical."""

    @abstractmethod
    def by_name(self, state: np.ndarray) -> Arrays:
        """As a case's expressions name it."""

    @abstractmethod
    def primitive(self, state: np.ndarray) -> Arrays:
        """What a probe gives. A vector has three components."""

    def pointwise(self, state: np.ndarray, references: Numbers) -> Arrays:
        """What a field file has, beside `derived`."""
        return self.primitive(state)

    def derived(self, values: np.ndarray, model: Model) -> Arrays:
        """By name, what the `diagnostics` kernel leaves at each node."""
        return {}

    @property
    @abstractmethod
    def averaged(self) -> tuple[tuple[str, ...], ...]:
        """The quantities of `by_name` whose means in time are taken, and the pairs whose covariances are."""

    @abstractmethod
    def means(self, moments: Moments) -> Arrays:
        """What average.vtu has, given those."""
