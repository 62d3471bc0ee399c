"""What the runtime needs to know of a case."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from escodegen.compiler import Model
from escodegen.expressions import Tree, depends_on


@dataclass(frozen=True)
class Boundary:
    kind: str
    """As `Boundaries.condition` takes it."""
    data: tuple[Tree, ...] = ()
    penalty: float = 0.0
    memory_time: float = 0.0
    """The time over which a condition with a memory takes its mean. If it is infinite, it keeps the first."""

    @property
    def template(self) -> tuple[str, str, bool]:
        return "boundary", self.kind, True

    @property
    def forgetful(self) -> "Boundary":
        """The condition that it is while its running mean is the present value."""
        return replace(self, kind=self.kind.removeprefix("absorbing_"), memory_time=0.0)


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
    has_hanging_faces: bool = False
    """On any rank."""
    bulk_velocity: tuple[float, ...] = ()
    scales: tuple[float, ...] = ()
    """The usual size of each field."""
    least_rate: float = 0.0
    """For a system whose waves may be at rest: the least 1/Δt of the mesh, and of each element if data can stir it."""
    measures_step: bool = False
    """Whether the step's length is measured."""
    later_templates: tuple[tuple[Any, ...], ...] = ()
    """With their options: those that the run will ask for once it has begun."""
    held_fields: tuple[int, ...] = ()
    """Those whose total no boundary or source restores, though it need not be constant. A steady run keeps it."""
    sealed_fields: tuple[int, ...] = ()
    """Those of them that nothing should add to, so that any change is a leak of the scheme's."""
    nodal_arrays: tuple[np.ndarray, ...] = ()
    """Those of `Model.source_arrays`."""
    estimates_error: bool = False
    """Whether the stages also sum their increments into an estimate of the step's error."""
    axes: tuple[int, ...] = ()
    """If `residual` may take all cells for boxes: the direction of each reference axis. The solver finds them."""

    def options_of(self, template: str) -> tuple[Any, ...]:
        """An option of these templates costs nothing while it is off."""
        if template == "residual" and self.axes:
            return self.has_levels, self.axes
        is_on = {"residual": self.has_levels, "update": self.estimates_error, "step_limit": self.measures_step}
        return (True,) if is_on[template] else ()

    @property
    def field_places(self) -> list[int]:
        """Each field's place if the tracers were sorted. Noise goes by it, and so by no key's order."""
        names, first = self.model.tracers, self.model.field_count - len(self.model.tracers)
        return [*range(first), *(first + sorted(names).index(name) for name in names)]

    @property
    def self_driven_fields(self) -> list[int]:
        """The carried fields whose sources depend on themselves."""
        numbers = range(self.model.field_count - len(self.model.tracers), len(self.model.forcing))
        pairs = zip(numbers, self.model.tracers, strict=False)
        return [number for number, name in pairs if depends_on(self.model.forcing[number], name)]

    @property
    def has_timed_source(self) -> bool:
        return any(depends_on(tree, "t") for tree in self.source)

    @cached_property
    def has_timed_data(self) -> bool:
        trees = [*self.source, *(tree for boundary in self.boundaries.values() for tree in boundary.data)]
        return any(depends_on(tree, "t") for tree in trees)

    @property
    def is_stirred(self) -> bool:
        """Whether something other than its own waves can move the state."""
        return self.model.has_source or self.has_timed_data

    @property
    def has_memory(self) -> bool:
        return any(boundary.memory_time for boundary in self.boundaries.values())
