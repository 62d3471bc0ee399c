"""The [adapt] table, and `output.error_bar`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from escodegen.case.table import REQUIRED, Table
from escodegen.compiler import Model

ADAPT_KEYS = ("quantity", "tolerance", "absolute_tolerance", "max_cells")
LOADS = ("lift", "drag", "moment")


@dataclass(frozen=True)
class Adaptation:
    """An error bar alone is an adaptation that any bar satisfies."""

    table: Table
    key: str
    """That which names the quantity."""
    tolerance: float = 0.0
    absolute_tolerance: float = math.inf
    most_cells: float = math.inf

    @property
    def refines(self) -> bool:
        return self.absolute_tolerance < math.inf

    def quantity(self, known: Sequence[str]) -> str:
        if not known:
            problem = "names nothing that this case has: loads need a wall and a stream, or else add output.integrals"
            raise self.table.error(self.key, problem)
        return name if (name := self.table.text(self.key)) in known else self.table.choice(self.key, known)

    def wanted(self, value: float) -> float:
        """The largest bar that will do."""
        return max(self.tolerance * abs(value), self.absolute_tolerance)


def read_adaptation(root: Table, model: Model, is_steady: bool) -> Adaptation | None:
    table, output = root.table("adapt"), root.table("output")
    if "adapt" in root:
        if "error_bar" in output:
            raise output.error("error_bar", "cannot be given together with [adapt], whose quantity has a bar")
        absolute = table.number("absolute_tolerance", 0.0, above=0)
        tolerance = table.number("tolerance", 0.0 if absolute else REQUIRED, least=1e-10, most=0.5)
        found = Adaptation(table, "quantity", tolerance, absolute, table.integer("max_cells", math.inf))
    elif "error_bar" in output:
        found = Adaptation(output, "error_bar")
    else:
        return None
    found.table.text(found.key)
    if not is_steady:
        raise found.table.error(found.key, "needs time.steady = true. In a run in time, mesh.refine_where refines")
    if model.family:
        raise found.table.error(found.key, "needs polynomial elements")
    return found
