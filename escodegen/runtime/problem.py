"""What the runtime needs to know of a case."""

from collections.abc import Mapping
from dataclasses import dataclass

from escodegen.compiler import Model
from escodegen.expressions import Tree


@dataclass(frozen=True)
class Boundary:
    kind: str
    """A key of `physics.boundaries.CONDITIONS`."""
    data: tuple[Tree, ...] = ()
    penalty: float = 0.0


@dataclass(frozen=True)
class Problem:
    model: Model
    parameters: dict[str, float]
    """The kernels' scalar arguments, such as gamma."""
    boundaries: Mapping[str, Boundary]
    source: tuple[Tree, ...] = ()
    ldg_bias: float = 0.0
    has_levels: bool = False
    """Whether elements may take steps of different lengths."""
