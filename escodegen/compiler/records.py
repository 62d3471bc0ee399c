"""What goes into the compiler and what comes out, as plain data."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from escodegen import sbp
from escodegen.errors import InputError
from escodegen.expressions import Tree, names_in
from escodegen.physics.carried import Carried

if TYPE_CHECKING:
    from escodegen.physics.records import UserFormulas

STACK_BYTES = 1_600_000
"""A CPU's scratch arrays are on its threads' stacks, which have 2 MiB under `ulimit -s unlimited`."""
TANGENT = "_tangent"
"""Ends the name of a differentiated kernel, and that of the array that holds another's change."""
FUSED = "fused"
"""The name of a CPU's one kernel that runs all those of a stage."""
OF_GROUP = "_of_group"
"""Ends the name of the function that does the work of a CPU's kernel on blocks, given the number of its group."""
POINTS_AHEAD = 12
"""The kernels between levels prefetch for the point this much further on, so their tables have as many spare rows."""
VARYING_BUFFERS = ("state", "increment", "traces", "boundary_jumps", "source_gradients")
"""Those that carry what depends on the state from one kernel of a stage to the next."""


@dataclass(frozen=True, eq=False)
class Transform:
    """A user's change to each kernel. It equals only itself, since a function may do something else next time."""

    function: Callable[[str, Any], Any]
    name: str
    check: Callable[["Request", "Program", "Program"], None]
    """Raises RunError unless the second program's one kernel does what the first's does."""
    changed: set[str] = field(default_factory=set)
    """The kernels that it has changed so far."""

    def refusal(self, kernel: str, why: str) -> InputError:
        return InputError(f"the transformation {self.name} is refused for the kernel `{kernel}`: {why}")


@dataclass(frozen=True)
class Model:
    """The equations and their discretisation. Numbers such as γ are arguments of the kernels."""

    dimension: int
    order: int
    flux: str = "ismail-roe"
    dissipation: str = "characteristic"
    viscosity: Tree | None = "constant"
    """None without diffusion. For the gas "constant", "sutherland" or an expression in T; for a system "matrices"."""
    has_source: bool = False
    precision: str = "double"
    family: tuple[Any, ...] = ()
    """Of the operator, as `sbp.described` takes it."""
    captures_shocks: bool = False
    system: tuple[str, int] | None = None
    """In place of the gas, a user's system: its key in `user_formulas`, and its number of fields and coefficients."""
    forcing: tuple[Tree, ...] = ()
    """For each field, a source in terms of the state, of kernel arguments, and of data_0, data_1, … at each node."""
    only_limits: bool = False
    """Of shock capturing, it has just what keeps the state positive."""
    is_smooth: bool = False
    """Its shock capturing has no kinks, for Newton's method."""
    tracers: tuple[str, ...] = ()
    """The names of the fields that a gas carries."""
    coefficient_count: int = 0
    """The last this many of a system's fields never change."""
    user_formulas: "UserFormulas | None" = None
    """The user's formulas that `flux`, `dissipation`, `system` or a boundary's kind name."""
    transform: Transform | None = None
    carried: tuple[Carried, ...] = ()
    """Of `tracers`, those that are not just passive."""
    source_arrays: tuple[str, ...] = ()
    source_gradients: tuple[str, ...] = ()
    """The nodal arrays, and the derivatives such as du_dy, that `forcing` reads."""
    is_adaptive: bool = False
    """Calm elements take the flux's plain derivative, with its entropy corrected."""

    def as_data(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("user_formulas", "transform", "carried")
        }

    @property
    def evolved_count(self) -> int:
        return self.field_count - self.coefficient_count

    @property
    def is_limited(self) -> bool:
        return self.captures_shocks or self.only_limits

    @property
    def damps_strong_shocks(self) -> bool:
        """Whether a face or an element with a gas's strong shock in it takes the robust flux, whatever its jumps."""
        return self.captures_shocks and not self.is_smooth and self.system is None

    @property
    def source_names(self) -> tuple[str, ...]:
        """What `forcing` calls the numbers that it reads at each node, after s and σ."""
        count = sum(name.startswith("data_") for name in set().union(*map(names_in, self.forcing)))
        return *(f"data_{number}" for number in range(count)), *self.source_arrays, *self.source_gradients

    @property
    def source_count(self) -> int:
        """The numbers at each node that do not follow the state."""
        return self.field_count + 1 + len(self.source_names) - len(self.source_gradients)

    @property
    def record_parts(self) -> int:
        """A face point between two levels keeps this many rows of fields: see `templates/levels.py`."""
        return 6 if self.is_conservative else 7

    @property
    def is_conservative(self) -> bool:
        return not (self.system and self.user_formulas and self.user_formulas.records[self.system[0]].nonconservative)

    @property
    def operator(self) -> sbp.Operator:
        return sbp.described(self.order, self.family)

    @property
    def field_count(self) -> int:
        return self.system[1] if self.system else self.dimension + 2 + len(self.tracers)

    @property
    def gradient_count(self) -> int:
        """The most fields that can diffuse."""
        return self.field_count - (self.system is None)

    @property
    def label(self) -> str:
        if not self.family:
            return f"p = {self.order}"
        kind = "finite differences of order" if self.family[0] == "fd" else "an operator of degree"
        return f"{kind} {self.order} on {self.operator.size} points"

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float64 if self.precision == "double" else np.float32)


@dataclass(frozen=True)
class Schedule:
    """How a template's loops and arrays are mapped onto a device."""

    target: str = "cpu"
    width: int = 8
    """The elements of a block: the lanes of a CPU's vector, or a GPU work-group's first axis."""
    items: int = 1
    """GPU: the work-items that share an element."""
    local_bytes: int = 0
    """GPU: the local memory that a work-group may use."""
    unroll: int = 1
    """The pairs of nodes on a line that one pass of the loop handles."""
    tile: int = 28
    """CPU: the points that pass together through each stage of a formula with a long critical path."""
    written_pairs: int = 45
    """CPU: a line with at most this many pairs has them written out, with no loop or table."""
    series: str = "calm"
    """CPU: how a line chooses its logarithmic means. It tests each "point"; or all its pairs at once for being
    "smooth", and then takes no logarithm; or also for being "calm", and then takes a short series."""
    gradient_lines: int = 5
    """CPU: with at least this many nodes on a line, the gradient is taken line by line, and not node by node."""
    aligned: bool = True
    """CPU: if all cells are boxes along the axes, a run's `residual` leaves out the metric terms that are zero."""
    estimates: bool = False
    """CPU: a reciprocal is AVX-512's estimate of it, refined, and takes no division."""
    fuse: bool = False
    """CPU: keep such a formula in one loop, without stages."""
    prefetch: bool = True
    """CPU: ask for the next block's data while computing this one's."""
    per_node: bool = False
    """GPU: a work-item takes a node, and not a line of them. For polynomial elements."""
    latency: int = 45
    """CPU: the cycles on the critical path of each stage of a long formula."""
    faces: str = "auto"
    """CPU: "gather" reads neighbours lane by lane, and "shuffle" permutes whole vectors. A run settles "auto"."""
    lanes: str = "auto"
    """Which elements share a block: "regions", "strips", "clusters", or the cheapest by a count."""
    threads: int = 0
    """CPU: how many run the kernels; 0 for all."""
    whole_steps: bool = True
    """CPU: one launch takes all the stages of a step."""
    levels: int = 0
    """The most levels that measured local steps take; 0 for as many as pay."""
    scheme: str = ""
    """The key of the fitted Runge–Kutta scheme that measured steps take; empty for the one that steps furthest."""
    transform: str = ""
    """The name of the user's transformation that this schedule was tuned with."""

    def for_kernels(self) -> "Schedule":
        """Without what only the run sees."""
        return replace(self, lanes="auto", aligned=True, threads=0, whole_steps=True, levels=0, scheme="", transform="")

    def can_shuffle(self, dtype: np.dtype) -> bool:
        return self.target == "cpu" and self.width * dtype.itemsize in (32, 64)

    def can_estimate(self, dtype: np.dtype) -> bool:
        return self.target == "cpu" and self.width == dtype.itemsize == 8

    def strides(self, points: int, fields: int) -> tuple[int, int, int]:
        """The steps from block to block, point to point and field to field. Lanes are adjacent."""
        width = self.width
        if self.target == "gpu":
            return points * fields * width, width, points * width
        return points * fields * width, fields * width, width


def derived_blocks(model: Model, schedule: Schedule) -> int:
    """How many blocks' vorticity and the like the device holds at once. All would take a register's memory."""
    return max(1, 2**16 // (model.operator.size**model.dimension * schedule.width))


@dataclass(frozen=True)
class Request:
    """One template for one model and schedule."""

    template: str
    model: Model
    schedule: Schedule
    options: tuple[Any, ...] = ()
    tangents: tuple[str, ...] = ()
    """If any, the program has only the tangents of these kernels."""
    functions: tuple[str, ...] = ()
    """If any, it has only these kernels on points, each as a function for a fused kernel to call."""
    is_partial: bool = False
    """If so, its kernels on points may begin at any point of their list, as those of a later level do."""

    def for_tangent(self) -> "Request":
        """Of the template's kernels, those that make up a stage."""
        on_faces = "boundary_state", "boundary_flux", "hanging_states", "hanging_fluxes"
        # A tangent has three times the statements, which would take too long to compile if written out.
        return replace(
            self,
            schedule=replace(self.schedule, series="point", gradient_lines=1024),
            tangents=(*on_faces, "residual", "source_gradients", "update"),
        )

    def function_name(self, kernel: str) -> str:
        """Each kind of boundary has a `boundary_state`, and one fused kernel may call several."""
        return f"{kernel}_{hashlib.sha256(repr(self.options).encode()).hexdigest()[:8]}"

    @property
    def is_plain_data(self) -> bool:
        """If so, it can be sent to another process as text."""
        return self.model.user_formulas is None and self.model.transform is None


@dataclass(frozen=True)
class Argument:
    name: str
    dtype: str
    access: str
    """"value", "read" or "write"."""
    meaning: str = ""
    shape: tuple[int | str, ...] = ()
    strides: tuple[int, ...] = ()
    """In numbers, not bytes."""
    buffer: str = ""
    """The argument that this one is a flat view of; otherwise its own name."""


@dataclass(frozen=True)
class Kernel:
    name: str
    arguments: tuple[Argument, ...]
    local_size: tuple[int, ...]
    over: str
    """"blocks": one work-group for each. "points", "some_points": a work-item for each. "point": a function."""
    local_bytes: int
    columns: tuple[str, ...] = ()
    """The names of the quantities in the kernel's `results`."""
    reads: tuple[str, ...] = ()
    """The buffers."""

    @property
    def writes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(item.buffer for item in self.arguments if item.access == "write"))


@dataclass(frozen=True)
class Program:
    source: str
    kernels: tuple[Kernel, ...]
    plain: "Program | None" = None
    """The same kernels, if a user's transformation has changed some."""

    @classmethod
    def joined(cls, programs: Iterable["Program"]) -> "Program":
        """One source, which a driver builds sooner than several. A table that kernels share is kept once."""
        programs = list(programs)
        lines, tables = [], set()
        for line in "\n".join(program.source for program in programs).split("\n"):
            if line not in tables:
                lines.append(line)
            if line.startswith("__constant"):
                tables.add(line)
        plain = cls.joined(item.plain or item for item in programs) if any(item.plain for item in programs) else None
        return cls("\n".join(lines), tuple(kernel for program in programs for kernel in program.kernels), plain)

    def kernel(self, name: str) -> Kernel:
        return next(kernel for kernel in self.kernels if kernel.name == name)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Program":
        def tuples(record: dict[str, Any]) -> dict[str, Any]:
            return {key: tuple(value) if isinstance(value, list) else value for key, value in record.items()}

        kernels = (
            Kernel(**tuples({**kernel, "arguments": [Argument(**tuples(item)) for item in kernel["arguments"]]}))
            for kernel in data["kernels"]
        )
        return cls(data["source"], tuple(kernels))
