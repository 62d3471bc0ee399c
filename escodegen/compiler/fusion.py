"""One kernel for a CPU in place of a stage's many, since a launch costs as much as a hundred points do.

A *routine* runs some kernels on one block: those on its outer points, before and after that on the block itself. A
*task* is a routine on a range of blocks, and one launch takes a table of tasks in order, such as a whole step's. The
kernels on points are printed as functions of one point, so a routine is only a list of calls, and nothing is derived
again for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

from escodegen.compiler import workers
from escodegen.compiler.cache import compiled
from escodegen.compiler.records import FUSED, OF_GROUP, Argument, Kernel, Program, Request

_TYPES = {"float64": "double", "float32": "float", "int32": "int"}
_ON_POINTS = (
    *("boundary_state", "boundary_flux"),
    *("level_start", "level_fill", "level_trace", "level_slope", "level_end", "level_correct"),
)
_GIVEN = "the_"
"""Begins the name of a part's argument, which might otherwise hide a kernel's."""
_OF_THE_BLOCK = {"first_block": "block", "end_block": "block + 1"}


@dataclass(frozen=True)
class Part:
    """A kernel in a routine. It shares its arguments by name, but for the `private` ones, which gain its `suffix`."""

    request: Request
    name: str
    private: frozenset[str]
    suffix: str
    column: int | None
    """Of `part_starts`, if it is on points: it takes those from its block's row to the next row."""
    switch: str
    """If any, the number that turns it on."""


Routine = tuple[Part, ...]


def as_functions(request: Request) -> Request:
    return replace(request, model=replace(request.model, transform=None), functions=_ON_POINTS)


class _Driver:
    def __init__(self, routines: Sequence[Routine], numbers: Sequence[str], is_plain: bool) -> None:
        parts = [part for routine in routines for part in routine]
        self.numbers, self.is_plain, self.real = numbers, is_plain, parts[0].request.model.dtype.name
        self.columns = len({part.column for part in parts} - {None})
        self.programs: dict[Request, Program] = {}
        self.arguments: dict[str, Argument] = {}
        self.cases = ["".join(map(self._call, routine)) for routine in routines]

    def _passed(self, item: Argument, suffix: str = "") -> str:
        if item.name in _OF_THE_BLOCK:
            return _OF_THE_BLOCK[item.name]
        outer = (item.buffer or item.name) + suffix
        known = self.arguments.get(outer)
        # Routines never overlap, so two kernels may share scratch space of one name, if it is the larger's.
        if not known or (item.access == "write" and (known.meaning != "scratch" or item.strides > known.strides)):
            self.arguments[outer] = replace(item, name=outer, buffer=item.buffer and outer)
        return f"{_GIVEN}{outer} * factor[{self.numbers.index(outer)}]" if outer in self.numbers else _GIVEN + outer

    def _call(self, part: Part) -> str:
        is_on_points = part.column is not None
        request = as_functions(part.request) if is_on_points else part.request
        program = self.programs[request] = (self.is_plain and compiled(request).plain) or compiled(request)
        kernel = program.kernel(request.function_name(part.name) if is_on_points else part.name)
        suffixes = dict.fromkeys(part.private, part.suffix)
        given = (
            item.name if item.name == "point" else self._passed(item, suffixes.get(item.name, ""))
            for item in kernel.arguments
        )
        heads = [f"if ({self._passed(Argument(part.switch, self.real, 'value'))} != 0)"] if part.switch else []
        if is_on_points:
            table = Argument("part_starts", "int32", "read", buffer="part_starts")
            starts = f"((__global int const *) {self._passed(table)})"
            first, end = (f"{starts}[{row} * {self.columns} + {part.column}]" for row in ("block", "(block + 1)"))
            heads.append(f"for (int point = {first}; point < {end}; ++point)")
        opening = f"{kernel.name}(" if is_on_points else f"{kernel.name}{OF_GROUP}(0, "
        return "".join(f"{line}\n" for line in (*heads, f"{opening}{', '.join(given)});"))

    @property
    def program(self) -> Program:
        arguments = {item.name: item for item in workers.arguments(self.real)}
        arguments |= {_GIVEN + name: item for name, item in self.arguments.items()}
        # A buffer has no type here, since one part may take it as vectors and another number by number.
        declared = (
            f"{'__global void *' if item.buffer else _TYPES[item.dtype] + ' '}{key}" for key, item in arguments.items()
        )
        text = (
            f"{workers.FUNCTIONS}__kernel void __attribute__ ((reqd_work_group_size(1, 1, 1))) "
            f"{FUSED}({', '.join(declared)})\n{workers.body(self.cases, _TYPES[self.real], len(self.numbers))}"
        )
        kernel = Kernel(FUSED, tuple(arguments.values()), (1,), "blocks", 0)
        return Program(Program.joined([*self.programs.values(), Program(text, ())]).source, (kernel,))


@cache
def fused(routines: Sequence[Routine], numbers: Sequence[str]) -> Program:
    """A task's kernels take each of the launch's `numbers` times a factor of the task's own."""
    driver = _Driver(routines, numbers, is_plain=False)
    is_transformed = any(program.plain for program in driver.programs.values())
    return replace(driver.program, plain=_Driver(routines, numbers, is_plain=True).program if is_transformed else None)
