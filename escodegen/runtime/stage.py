"""A Runge–Kutta stage as data: its launches in order, with what each reads and writes.

Runs, tangents, exports and benchmarks all read this plan. Each group of faces adds to it, and `passes` rewrites it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from escodegen.compiler import Program, Request, compiled


@dataclass(frozen=True, eq=False)
class Fusion:
    """The one kernel that serves every level's calls on a CPU."""

    program: Program
    values: Mapping[str, Any]
    """The private arguments of all those calls."""
    numbers: tuple[str, ...]
    """Those that differ from call to call."""


@dataclass(frozen=True, eq=False)
class Call:
    request: Request
    name: str
    work: range
    """Its blocks, or its points."""
    values: Mapping[str, Any] = field(default_factory=dict)
    """The arguments that it shares only with calls of the same `owner`."""
    owner: str = ""
    """The name of its boundary, or of any other group of faces with arguments of its own."""
    addresses: np.ndarray | None = None
    """If it acts on the points of outer faces: where each one's state is, ascending."""
    is_optional: bool = False
    """If so, it runs only when it is asked for by name."""
    is_apart: bool = False
    """If so, its blocks are not the elements', and all are done before anything that follows."""
    fusion: Fusion | None = None
    routine: int = 0
    """If it is fused: the routine that runs it on each block, with the calls on that block's outer faces."""
    switches: tuple[str, ...] = ()
    """The numbers that turn on the optional calls within that."""

    def within(self, blocks: range, block_size: int) -> "Call":
        """On those of its points that are in these blocks of the state."""
        first, end = np.searchsorted(np.asarray(self.addresses), [blocks.start * block_size, blocks.stop * block_size])
        return replace(self, request=replace(self.request, is_partial=bool(0 < first < end)), work=range(first, end))

    @property
    def program(self) -> Program:
        return compiled(self.request)

    @property
    def reads(self) -> tuple[str, ...]:
        return self.program.kernel(self.name).reads

    @property
    def writes(self) -> tuple[str, ...]:
        return self.program.kernel(self.name).writes


class Messages(Protocol):
    def pack(self) -> None: ...

    def exchange(self) -> None: ...


@dataclass(frozen=True, eq=False)
class Exchange:
    """It reads this rank's faces in a buffer, and writes the ghosts that stand for other ranks'."""

    buffer: str
    connect: Callable[[str], Messages]
    """Given that buffer, or another of its layout."""
    meanwhile: Call | None = None
    """What computes while the messages travel."""


Steps = tuple[Call | Exchange, ...]


@dataclass(frozen=True)
class Plan:
    """For the elements that share a time step: all of them, unless steps are local."""

    level: int
    blocks: range
    interior: range
    """Those of them that need nothing from other ranks. They come first."""
    residual: Steps
    """The stage's first half: increment ← keep·increment + dt·J·dq/dt, but for what the neighbours send."""
    update: Steps
    """Its second half, which finishes the increment and advances the state."""
    data: Steps = ()
    """Before the first: what depends on time."""
    start: Steps = ()
    share: Steps = ()
    correct: Steps = ()
    """Between levels: to begin a step, to give other ranks its records, and to make it conservative at its end."""

    def rewritten(self, rewrite: Callable[[Steps], Steps], parts: Iterable[str] = ("residual", "update")) -> "Plan":
        changes: dict[str, Any] = {name: rewrite(getattr(self, name)) for name in parts}
        return replace(self, **changes)

    @property
    def calls(self) -> Iterator[Call]:
        """Of both halves, in their order: those that have work."""
        for step in (*self.residual, *self.update):
            if (call := step if isinstance(step, Call) else step.meanwhile) and call.work:
                yield call
