"""One launch for a CPU in place of several, since a launch costs as much as a hundred points do.

A block's work-item runs the kernels on that block's outer points, before and after the block's kernel. Those are
printed as functions of one point, so the fused kernel is only a list of calls, and nothing is derived again for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

from escodegen.compiler.cache import compiled
from escodegen.compiler.records import FUSED, Argument, Kernel, Program, Request

_TYPES = {"float64": "double", "float32": "float", "int32": "int"}
_WHOLE_VECTORS = "#if defined(__clang__) && defined(__AVX512F__)\n__attribute__ ((min_vector_width(512)))\n#endif\n"
"""Clang infers this from a function's code, but PoCL inlines a kernel without it. LLVM then aborts at a permutation."""
_ON_POINTS = ("boundary_state", "boundary_flux", "level_fill", "level_trace", "level_slope", "level_end")


@dataclass(frozen=True)
class Part:
    """A kernel on points. It shares its arguments by name, but for the `private` ones, which gain its `suffix`."""

    request: Request
    name: str
    private: frozenset[str]
    suffix: str
    switch: str
    """If any, the integer argument that turns it on."""


def as_functions(request: Request) -> Request:
    return replace(request, model=replace(request.model, transform=None), functions=_ON_POINTS)


@cache
def fused(main: Program, name: str, before: Sequence[Part], after: Sequence[Part]) -> Program:
    """Part k takes the points from `part_starts[block, k]` to `part_starts[block + 1, k]`."""
    parts, reads = [*before, *after], list(main.kernel(name).reads)
    arguments = {"part_starts": Argument("part_starts", "int32", "read", buffer="part_starts")}

    def passed(item: Argument, suffix: str = "") -> str:
        outer = (item.buffer or item.name) + suffix
        if outer not in arguments or item.access == "write":
            arguments[outer] = replace(item, name=outer, buffer=item.buffer and outer)
        return outer

    calls, functions = [], {part.request: compiled(as_functions(part.request)) for part in parts}
    for number, part in enumerate(parts):
        kernel = functions[part.request].kernel(part.request.function_name(part.name))
        suffixes = dict.fromkeys(part.private, part.suffix)
        given = [passed(item, suffixes.get(item.name, "")) for item in kernel.arguments[:-1]]
        reads += [buffer + suffixes.get(buffer, "") for buffer in kernel.reads]
        test = f"if ({passed(Argument(part.switch, 'int32', 'value'))}) " if part.switch else ""
        loop = f"for (int point = starts[{number}]; point < starts[{len(parts) + number}]; ++point)"
        calls.append(f"  {test}{loop}\n    {kernel.name}({', '.join(given)}, point);\n")
    calls.insert(len(before), f"  {name}({', '.join(map(passed, main.kernel(name).arguments))});\n")

    # A buffer has no type here, since one part may take it as vectors and another number by number.
    declared = (
        f"{'__global void *' if item.buffer else _TYPES[item.dtype] + ' '}{key}" for key, item in arguments.items()
    )
    driver = (
        f"{_WHOLE_VECTORS}__kernel void __attribute__ ((reqd_work_group_size(1, 1, 1))) "
        f"{name}{FUSED}({', '.join(declared)})\n{{\n"
        f"  __global int const *starts = (__global int const *) part_starts + (first_block + gid(0)) * {len(parts)};\n"
        f"{''.join(calls)}}}\n"
    )
    kernel = Kernel(name + FUSED, tuple(arguments.values()), (1,), "blocks", 0, (), tuple(dict.fromkeys(reads)))
    source = Program.joined([main, *functions.values(), Program(driver, ())]).source
    return Program(source, (kernel,), main.plain and fused(main.plain, name, before, after))
