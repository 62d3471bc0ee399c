"""The language of templates: arrays, loops and assignments, with no device in mind.

A skeleton describes the work on one element, or on one point of a list. Elements are stored in
blocks of `width` lanes, and every statement runs for each lane of each block.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pymbolic.primitives as pymbolic
import sympy

from escodegen.compiler.lowering import lower
from escodegen.compiler.records import Argument, Model, Schedule
from escodegen.physics.algebra import IfLess, Named, Scalar, inputs_of

Index: TypeAlias = Any
_CACHE_LINE = 64
BLOCK, FIRST_BLOCK, LANE, POINT = (pymbolic.Variable(name) for name in ("block", "first_block", "lane", "point"))

Take = sympy.Function("take")
"""Take(old, new, picks): the lanes of `new` that `picks` names, and `old` where it names none. For a CPU."""


class Place(sympy.Symbol):
    """A variable or an array's entry, as an atom of formulas."""

    __slots__ = ("access",)

    def __new__(cls, access: Index) -> "Place":
        symbol = sympy.Symbol.__xnew__(cls, str(access))
        symbol.access = access
        return symbol


@dataclass(frozen=True)
class Array:
    """`array[i, j]` is one entry, and `array.row(i)` all the entries along the last axis."""

    name: str
    fields: int
    before: tuple[Index, ...] = ()
    after: tuple[Index, ...] = ()
    is_integer: bool = False

    def __getitem__(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        access = pymbolic.Subscript(pymbolic.Variable(self.name), (*self.before, *index, *self.after))
        return access if self.is_integer else Place(access)

    def row(self, *index: Index) -> list[Any]:
        return [self[(*index, number)] for number in range(self.fields)]

    def of_block(self, block: Index) -> "Array":
        return Array(self.name, self.fields, (block,), self.after, self.is_integer)

    def at(self, index: Index) -> "Array":
        return Array(self.name, self.fields, (*self.before, index), self.after, self.is_integer)


@dataclass(frozen=True)
class Loop:
    name: str
    size: int
    is_parallel: bool = False
    unroll: int = 1
    is_staged: bool = False
    """Its body has a long critical path, which a schedule may cut into several loops."""
    series: str = "point"
    """If so, how a tile of it chooses its logarithmic means: as `Schedule.series`."""


@dataclass(frozen=True)
class Statement:
    """`kind` is "real", "index", "test", "prefetch" or "phase"; or "barrier", which ends a parallel loop."""

    kind: str
    loops: tuple[Loop, ...]
    target: Any = None
    value: Any = None
    conditions: tuple[Index, ...] = ()


@dataclass
class Skeleton:
    name: str
    model: Model
    schedule: Schedule
    over: str = "blocks"
    columns: Sequence[str] = ()
    statements: list[Statement] = field(default_factory=list)
    arguments: dict[str, Argument] = field(default_factory=dict)
    vector_arguments: set[str] = field(default_factory=set)
    constants: dict[str, np.ndarray] = field(default_factory=dict)
    scratch_shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    register_arrays: set[str] = field(default_factory=set)
    private_shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    indices: dict[str, bool] = field(default_factory=dict)
    """The integer variables, and whether each differs from lane to lane."""
    _loops: tuple[Loop, ...] = ()
    _conditions: tuple[Index, ...] = ()
    _mask: Place | None = None
    _phase: str = ""
    _uses: Counter[str] = field(default_factory=Counter)

    def unique(self, name: str) -> str:
        self._uses[name] += 1
        return f"{name}_{self._uses[name] - 1}"

    def argument(self, name: str, meaning: str, shape: tuple[int | str, ...], is_integer: bool = False) -> Array:
        """An array in C order. An axis named "block", "point" or "lane" is indexed for the template."""
        sizes = [self.schedule.width if size == "lane" else int(size) for size in shape[1:]]
        strides = tuple(math.prod(sizes[axis:]) for axis in range(len(shape)))
        return self._declare(name, meaning, shape, strides, is_integer)

    def element_argument(self, name: str, meaning: str, points: int, fields: int) -> Array:
        """Fields at the points of each element, in the schedule's layout."""
        strides = (*self.schedule.strides(points, fields), 1)
        return self._declare(name, meaning, ("block", points, fields, "lane"), strides, False)

    def _declare(
        self,
        name: str,
        meaning: str,
        shape: tuple[int | str, ...],
        strides: tuple[int, ...],
        is_integer: bool,
    ) -> Array:
        dtype = "int32" if is_integer else self.model.dtype.name
        self.arguments[name] = Argument(name, dtype, "read", meaning, shape, strides, name)
        has_lanes = shape[-1] == "lane"
        if has_lanes and not is_integer:
            self.vector_arguments.add(name)
        before = {"block": (BLOCK,), "point": (POINT,)}.get(str(shape[0]), ())
        fields = shape[-2 if has_lanes else -1]
        return Array(name, fields if isinstance(fields, int) else 0, before, (LANE,) if has_lanes else (), is_integer)

    def flat_view(self, buffer: str) -> Array:
        """The numbers of `buffer` one by one, for gathering and scattering."""
        name = f"{buffer}_flat"
        meaning = f"the buffer `{buffer}`, addressed number by number"
        self.arguments[name] = Argument(name, self.model.dtype.name, "read", meaning, ("any",), (1,), buffer)
        return Array(name, 0)

    def constant(self, name: str, values: Any) -> Array:
        """A table that is compiled into the kernel."""
        values = np.asarray(values)
        is_integer = values.dtype.kind in "iub"
        self.constants[name] = values.astype(np.int32 if is_integer else self.model.dtype)
        return Array(name, values.shape[-1], is_integer=is_integer)

    def scratch(self, name: str, *shape: int) -> Array:
        """An array (…, point, field) that an element's parallel loops share. Declare the busiest first."""
        self.scratch_shapes[name] = shape
        return Array(name, shape[-1], after=(LANE,))

    def in_registers(self, name: str, points: int, fields: int) -> Array:
        """A scratch array whose rows are touched only by their own passes of parallel loops over `points`."""
        self.register_arrays.add(name)
        return self.scratch(name, points, fields)

    def private(self, name: str, *shape: int) -> Array:
        """An array within one pass of a parallel loop."""
        name = self.unique(name)
        self.private_shapes[name] = shape
        return Array(name, shape[-1])

    def variable(self, name: str) -> Place:
        name = self.unique(name)
        self.private_shapes[name] = ()
        return Place(pymbolic.Variable(name))

    def variables(self, name: str, count: int) -> list[Place]:
        return [self.variable(name) for _ in range(count)]

    def index(self, name: str, value: Index, by_lane: bool = False) -> Index:
        variable = pymbolic.Variable(self.unique(name))
        self.indices[variable.name] = by_lane
        self._add("index", variable, value)
        return variable

    def flag(self, name: str) -> Index:
        """An integer for a "test" to set."""
        variable = pymbolic.Variable(self.unique(name))
        self.indices[variable.name] = False
        return variable

    def phase(self, title: str) -> None:
        """A comment in the generated code. A title such as "Faces: …" begins the names of the loops that follow."""
        self._phase = title.partition(":")[0].removeprefix("The ").split()[0].lower() if ":" in title else ""
        self._add("phase", value=title)

    def _loop_name(self, name: str) -> str:
        """Users' transformations rely on these, so no other phase's loops may change them."""
        return self.unique(f"{self._phase or 'each'}_{name}").removesuffix("_0")

    @contextmanager
    def loop(self, name: str, size: int, unroll: int = 1, series: str = "") -> Iterator[Index]:
        """With a `series`, it is staged."""
        with self._inside(
            Loop(self._loop_name(name), size, False, min(unroll, size), bool(series), series)
        ) as variable:
            yield variable

    @contextmanager
    def parallel(self, name: str, size: int, is_staged: bool = False) -> Iterator[Index]:
        """A loop whose passes are independent. What follows it sees all that it wrote."""
        with self._inside(Loop(self._loop_name(name), size, is_parallel=True, is_staged=is_staged)) as variable:
            yield variable
        self.statements.append(Statement("barrier", self._loops))

    @contextmanager
    def _inside(self, loop: Loop) -> Iterator[Index]:
        self._loops += (loop,)
        yield pymbolic.Variable(loop.name)
        self._loops = self._loops[:-1]

    @contextmanager
    def when(self, left: Index, relation: str, right: Index) -> Iterator[None]:
        """Statements under a condition on integers, which is the same in every lane."""
        self._conditions += (pymbolic.Comparison(left, relation, right),)
        yield
        self._conditions = self._conditions[:-1]

    @contextmanager
    def if_any_positive(self, value: Scalar) -> Iterator[Place]:
        """Statements that change nothing unless `value` is positive. A CPU runs them in all lanes if any needs them."""
        flag = self.flag("is_positive")
        (tested,) = self.let("tested", [value])
        self._add("test", flag, tested)
        with self.when(flag, "!=", 0):
            yield tested

    @contextmanager
    def where_positive(self, value: Scalar) -> Iterator[None]:
        """Likewise, but the other lanes keep their entries of the arguments, and of any array that is updated."""
        with self.if_any_positive(value) as tested:
            self._mask = tested if self.schedule.target == "cpu" else None
            yield
        self._mask = None

    def _masked(self, target: Place, value: Scalar) -> Scalar:
        if self._mask is None or not isinstance(target.access, pymbolic.Subscript):
            return value
        is_kept = str(target.access.aggregate) in self.arguments or target in inputs_of(sympy.S.One * value)
        return IfLess(0, self._mask, value, target) if is_kept else value

    def assign(self, targets: Iterable[Place], values: Iterable[Scalar]) -> None:
        """Assign all `values` at once: none of them sees another's target changed."""
        targets = list(targets)
        values = [self._masked(target, value) for target, value in zip(targets, values, strict=True)]
        shared, results = lower(values, self.model.dtype, self._variable_for)
        for position, result in enumerate(results):
            if result.free_symbols & set(targets[:position]):
                results[position] = self.variable("held")
                shared.append((results[position], result))
        for target, value in [*shared, *zip(targets, results, strict=True)]:
            self._add("real", target, value)

    def let(self, name: str, values: Iterable[Scalar]) -> list[Place]:
        values = list(values)
        variables = self.variables(name, len(values))
        self.assign(variables, values)
        return variables

    def prefetch(self, buffer: str, first: Index, count: int) -> None:
        """A hint that `count` rows of lanes in `buffer`, from row `first` on, will be needed soon.

        In a flat view, a row is one number.
        """
        if self.schedule.target == "cpu" and self.schedule.prefetch:
            width = self.schedule.width if buffer in self.vector_arguments else 1
            start = self.index("ahead", first * width)
            for offset in range(0, count * width, _CACHE_LINE // self.model.dtype.itemsize):
                self._add("prefetch", value=Place(pymbolic.Variable(buffer)[start + offset]))

    def _variable_for(self, name: Named) -> Place:
        return self.variable(name.name)

    def _add(self, kind: str, target: Any = None, value: Any = None) -> None:
        self.statements.append(Statement(kind, self._loops, target, value, self._conditions))
