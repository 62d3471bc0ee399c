"""Which keys a case may have. That depends on its equations: the gas, or a user's system."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from escodegen.case.equations import CaseEquations
from escodegen.case.table import Table
from escodegen.compiler import Model


class CaseSchema(ABC):
    tables: Mapping[str, tuple[str, ...]]
    """The keys of each table that depends on the equations."""
    boundary_keys: Mapping[str, tuple[str, ...]]
    """By type."""
    default_boundary: str | None = None
    """The type of a boundary that has no table."""
    source: str = "the case"
    """What an error calls a case that is no file."""

    is_line: bool = False

    @abstractmethod
    def opened(self, root: Table) -> "CaseSchema":
        """That of this very case. It is called before the keys are checked, and anything else is read."""

    @abstractmethod
    def scheme(self, table: Table) -> Model: ...

    @abstractmethod
    def equations(self, root: Table, dimension: int) -> CaseEquations: ...
