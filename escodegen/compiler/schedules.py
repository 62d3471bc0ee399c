"""Loopy transformations that map an assembled kernel onto a kind of device."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import islpy
import loopy
from loopy.kernel.data import UnrollHintTag
from loopy.symbolic import IdentityMapper
from pymbolic.primitives import Comparison, Variable

from escodegen.compiler import tiles
from escodegen.compiler.assembly import Assembled, assemble, loopy_argument
from escodegen.compiler.loop_order import in_loop_order
from escodegen.compiler.records import STACK_BYTES, Argument
from escodegen.compiler.skeleton import BLOCK, LANE, Skeleton, Statement
from escodegen.compiler.staging import staged

POINT_GROUP = 64


@dataclass(frozen=True)
class Scheduled:
    kernel: Any
    order: list[Any]
    arguments: tuple[Argument, ...]
    functions: dict[str, int]
    reads: tuple[str, ...]
    local_size: tuple[int, ...]
    local_bytes: int = 0


Edit = Callable[[Any, Mapping[str, int]], Any]
"""Takes a kernel whose loops a user may change, and its functions, and gives the kernel to go on with."""


def _unchanged(kernel: Any, functions: Mapping[str, int]) -> Any:
    return kernel


def schedule(skeleton: Skeleton, edit: Edit = _unchanged) -> Scheduled:
    if skeleton.over == "point":
        assembled = assemble(skeleton, skeleton.statements, is_vectorised=False)
        return _finish(assembled, assembled.kernel, ())
    if skeleton.over != "blocks":
        return _points(skeleton, edit)
    return _gpu(skeleton, edit) if skeleton.schedule.target == "gpu" else _cpu(skeleton, edit)


def _finish(
    assembled: Assembled, kernel: Any, local_size: tuple[int, ...], local_bytes: int = 0, is_tight: bool = False
) -> Scheduled:
    """If it `is_tight`, no compiler may unroll a loop unasked."""
    depths = {loop: depth for nest in assembled.nests.values() for depth, loop in enumerate(nest)}
    # A pragma unrolls as well as loopy's own tag does, and leaves the text short and quick to generate.
    hints = {
        loop.name: UnrollHintTag(loop.unroll)
        for loop in depths
        if (loop.unroll > 1 or (is_tight and not loop.is_parallel))
        and loop.name in kernel.inames
        and not kernel.inames[loop.name].tags
    }
    kernel = loopy.tag_inames(kernel, hints)
    order = in_loop_order(kernel, {loop.name: depth for loop, depth in depths.items()})
    arguments = tuple(assembled.arguments.values())
    return Scheduled(kernel, order, arguments, assembled.functions, assembled.reads, local_size, local_bytes)


def _points(skeleton: Skeleton, edit: Edit) -> Scheduled:
    """A work-item for each point, on any device."""
    assembled = assemble(skeleton, skeleton.statements, is_vectorised=False)
    # A GPU that has small groups has been given a schedule that fits them.
    options = skeleton.schedule
    group = min(POINT_GROUP, options.width * options.items) if options.target == "gpu" else POINT_GROUP
    kernel = loopy.split_iname(assembled.kernel, "point", group, outer_tag="g.0", inner_tag="l.0")
    return _finish(assembled, edit(kernel, assembled.functions), (group,))


class _BlockPrefixer(IdentityMapper):
    def __init__(self, names: set[str]) -> None:
        super().__init__()
        self.names = names

    def map_subscript(self, expr: Any) -> Any:
        return expr.aggregate[(BLOCK, *expr.index)] if expr.aggregate.name in self.names else expr


def _scratch_strides(skeleton: Skeleton, name: str) -> tuple[int, ...]:
    *groups, points, fields = skeleton.scratch_shapes[name]
    group_stride, *inner = skeleton.schedule.strides(points, fields)
    return (*(group_stride * prod(groups[axis + 1 :]) for axis in range(len(groups))), *inner, 1)


def _spill(skeleton: Skeleton, assembled: Assembled, names: Iterable[str]) -> Assembled:
    """Move those scratch arrays to global memory."""
    dtype, width = skeleton.model.dtype, skeleton.schedule.width
    spilled = {}
    for name in names:
        shape = skeleton.scratch_shapes[name]
        strides = (prod(shape) * width, *_scratch_strides(skeleton, name))
        spilled[name] = Argument(name, dtype.name, "write", "scratch", ("block", *shape, "lane"), strides, name)
    if not spilled:
        return assembled
    kernel, arguments, prefix = assembled.kernel, assembled.arguments | spilled, _BlockPrefixer(set(spilled))
    kernel = kernel.copy(
        args=[loopy_argument(argument, width) for argument in arguments.values()],
        temporary_variables={name: item for name, item in kernel.temporary_variables.items() if name not in spilled},
        instructions=[item.with_transformed_expressions(prefix) for item in kernel.instructions],
    )
    return replace(assembled, kernel=kernel, arguments=arguments)


def _beyond_the_stack(skeleton: Skeleton) -> Iterator[str]:
    room = STACK_BYTES
    for name, shape in skeleton.scratch_shapes.items():
        size = prod(shape) * skeleton.schedule.width * skeleton.model.dtype.itemsize
        if size <= room:
            room -= size
        else:
            yield name


def _cpu(skeleton: Skeleton, edit: Edit) -> Scheduled:
    """One work-item for each block, with the block's elements in the lanes of its vectors."""
    options = skeleton.schedule
    statements = [statement for statement in skeleton.statements if statement.kind != "barrier"]
    if not options.fuse:
        statements = staged(skeleton, statements)
    assembled = _spill(skeleton, assemble(skeleton, statements, is_vectorised=True), _beyond_the_stack(skeleton))
    kernel = edit(assembled.kernel, assembled.functions)

    added = kernel.temporary_variables.keys() - assembled.kernel.temporary_variables.keys()
    private = (set(skeleton.private_shapes) | added) & set(kernel.temporary_variables)
    by_lane = {name for name, differs in skeleton.indices.items() if differs}
    kernel = loopy.privatize_temporaries_with_inames(kernel, "lane", only_var_names=frozenset(private | by_lane))

    def as_vectors(array: Any) -> Any:
        return array.copy(dim_tags=[*(f"stride:{tag.stride}" for tag in array.dim_tags[:-1]), "vec"])

    vectors = private | set(skeleton.scratch_shapes) | skeleton.vector_arguments
    kernel = kernel.copy(
        args=[as_vectors(item) if item.name in vectors else item for item in kernel.args],
        temporary_variables={
            name: item.copy(dim_tags=["c"] * (len(item.shape) - 1) + ["vec"]) if name in vectors else item
            for name, item in kernel.temporary_variables.items()
        },
    )
    return _finish(assembled, loopy.tag_inames(kernel, {"block": "g.0", "lane": "vec"}), (1,))


def _gpu(skeleton: Skeleton, edit: Edit) -> Scheduled:
    """A work-group for each block, and a work-item for each lane and each node or line of a pass.

    Scratch arrays are in registers or in local memory. Those that do not fit, at high orders, are in global memory.
    """
    options = skeleton.schedule
    # A kernel that keeps rows in registers has none to spare for constants. They go to local memory, first of all.
    is_tight = bool(skeleton.register_arrays)
    opening = [Statement("barrier", ())] if is_tight else []
    assembled = assemble(skeleton, opening + skeleton.statements, is_vectorised=False)
    spans, temporaries = tiles.offsets(skeleton), assembled.kernel.temporary_variables
    shared = [name for name in skeleton.scratch_shapes if name in temporaries and name not in skeleton.register_arrays]
    assembled = _spill(skeleton, assembled, [name for name in shared if name not in spans])
    kernel, local_numbers = assembled.kernel, max((span.stop for span in spans.values()), default=0)
    kernel = _in_registers(skeleton, _in_local_memory(skeleton, kernel, spans, local_numbers))
    kernel = loopy.tag_inames(kernel, {"block": "g.0", "lane": "l.0"})
    loops = dict.fromkeys(loop for nest in assembled.nests.values() for loop in nest if loop.is_parallel)
    for loop in loops:
        if loop.size <= options.items:
            kernel = loopy.tag_inames(kernel, {loop.name: "l.1"})
        else:
            # A work-item's own rows have no addresses, and what a compiler moves out of a loop takes registers.
            outer = "unr" if skeleton.register_arrays and loop.size <= 3 * options.items else None
            kernel = loopy.split_iname(kernel, loop.name, options.items, outer_tag=outer, inner_tag="l.1")
    items = min(options.items, max(loop.size for loop in loops))
    kernel = _everywhere(kernel, assembled, items)
    if is_tight:
        kernel, count = _constants_in_local_memory(kernel)
        local_numbers += count
    local_bytes = local_numbers * skeleton.model.dtype.itemsize
    return _finish(assembled, edit(kernel, assembled.functions), (options.width, items), local_bytes, is_tight)


def _in_local_memory(skeleton: Skeleton, kernel: Any, spans: dict[str, range], size: int) -> Any:
    """Each array keeps its name, as a pointer into one tile."""
    temporaries, local = dict(kernel.temporary_variables), loopy.AddressSpace.LOCAL
    for name, span in spans.items():
        temporaries[name] = temporaries[name].copy(
            address_space=local,
            dim_tags=[f"stride:{stride}" for stride in _scratch_strides(skeleton, name)],
            base_storage="tile",
            offset=span.start,
            _base_storage_access_may_be_aliasing=True,
        )
    if spans:
        temporaries["tile"] = loopy.TemporaryVariable("tile", skeleton.model.dtype, (size,), local, order="C")
    return kernel.copy(temporary_variables=temporaries)


def _constants_in_local_memory(kernel: Any) -> tuple[Any, int]:
    """One work-item computes them. Also gives how many there are."""
    names = {item.assignee.name for item in kernel.instructions if item.id.startswith("prologue")}
    is_first = frozenset([Comparison(LANE + Variable("item"), "==", 0)])
    temporaries = {
        name: item.copy(address_space=loopy.AddressSpace.LOCAL) if name in names else item
        for name, item in kernel.temporary_variables.items()
    }
    instructions = [
        item.copy(predicates=is_first) if item.id.startswith("prologue") else item for item in kernel.instructions
    ]
    return kernel.copy(temporary_variables=temporaries, instructions=instructions), len(names)


def _in_registers(skeleton: Skeleton, kernel: Any) -> Any:
    temporaries, passes = dict(kernel.temporary_variables), 1
    for name in skeleton.register_arrays:
        points, fields = skeleton.scratch_shapes[name]
        passes = -(-points // skeleton.schedule.items)
        temporaries[name] = loopy.TemporaryVariable(
            name, skeleton.model.dtype, (passes, fields), loopy.AddressSpace.PRIVATE, order="C"
        )
    rows = tiles.RegisterRows(skeleton.register_arrays, passes > 1)
    instructions = [item.with_transformed_expressions(rows) for item in kernel.instructions]
    return kernel.copy(temporary_variables=temporaries, instructions=instructions)


def _everywhere(kernel: Any, assembled: Assembled, items: int) -> Any:
    """Every work-item repeats the statements outside parallel loops, which set private variables."""

    def spread(instruction: Any) -> Any:
        is_parallel = any(loop.is_parallel for loop in assembled.nests[instruction.id])
        return instruction.copy(within_inames=instruction.within_inames | {"lane", "lane" if is_parallel else "item"})

    kernel = kernel.copy(
        domains=[*kernel.domains, islpy.BasicSet(f"{{[item]: 0 <= item < {items}}}")],
        instructions=[i if isinstance(i, loopy.BarrierInstruction) else spread(i) for i in kernel.instructions],
    )
    return loopy.tag_inames(kernel, {"item": "l.1"})
