"""From a skeleton to a loopy kernel whose loops are not yet mapped onto a device."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import loopy
import numpy as np
from loopy.symbolic import get_dependencies

from escodegen.compiler.records import Argument
from escodegen.compiler.skeleton import Loop, Skeleton, Statement
from escodegen.compiler.translation import Translator
from escodegen.expressions import GIVEN

_EXTENTS = {
    "blocks": (("block", "lane"), ("first_block", "end_block"), "0 <= first_block < end_block"),
    "points": (("point",), ("point_count",), "point_count > 0"),
    "some_points": (("point",), ("first_point", "end_point"), "0 <= first_point < end_point"),
    "point": ((), ("point",), "point >= 0"),
}
"""By what a kernel runs over: the loops around all of it, the arguments that bound them, and what loopy may assume."""


@dataclass(frozen=True)
class Assembled:
    """The kernel's instructions are in program order, and `nests` gives the loops around each."""

    kernel: Any
    nests: dict[str, tuple[Loop, ...]]
    arguments: dict[str, Argument]
    functions: dict[str, int]
    reads: tuple[str, ...]


def _instruction(skeleton: Skeleton, statement: Statement, translate: Translator, number: int) -> Any:
    outer = set(_EXTENTS[skeleton.over][0])
    is_uniform = statement.kind == "index" and not skeleton.indices[statement.target.name]
    if is_uniform or statement.kind in ("barrier", "prefetch", "test", "phase"):
        outer -= {"lane"}
    options = {
        "id": f"statement_{number}",
        "within_inames": frozenset(outer | {loop.name for loop in statement.loops}),
        "within_inames_is_final": True,
        "predicates": frozenset(statement.conditions),
    }
    if statement.kind == "barrier":
        return loopy.BarrierInstruction(synchronization_kind="local", mem_kind="local", **options)
    if statement.kind == "phase":
        return loopy.CInstruction([], f"// {statement.value}", **options)
    if statement.kind == "prefetch":
        access = statement.value.access
        code = f"fetch_ahead({access.aggregate}, {skeleton.model.dtype.itemsize}, {access.index});"
        return loopy.CInstruction([], code, read_variables=get_dependencies(access), **options)
    if statement.kind == "test":
        # loopy has no reduction over the lanes of a vector.
        name = statement.value.name
        test = f"any_lane({name} > 0)" if translate.is_vectorised else f"{name} > 0"
        code = f"{statement.target} = {test};"
        return loopy.CInstruction([], code, read_variables=frozenset([name]), assignees=(statement.target,), **options)
    if statement.kind == "index":
        return loopy.Assignment(statement.target, statement.value, **options)
    return loopy.Assignment(statement.target.access, translate(statement.value), **options)


def loopy_argument(argument: Argument, width: int) -> Any:
    if argument.access == "value":
        return loopy.ValueArg(argument.name, argument.dtype)
    shape = tuple(width if size == "lane" else None if isinstance(size, str) else size for size in argument.shape)
    is_written = argument.access == "write"
    return loopy.GlobalArg(
        argument.name,
        argument.dtype,
        shape=shape,
        strides=argument.strides,
        is_input=True,
        is_output=is_written,
    )


def _index_type(skeleton: Skeleton) -> type:
    """A CPU widens every 32-bit index before it can add an offset, which triples the cost of an address."""
    return np.int64 if skeleton.schedule.target == "cpu" else np.int32


def _temporaries(skeleton: Skeleton, uniform: list[str]) -> dict[str, Any]:
    def private(name: str, dtype: Any, shape: tuple[int, ...]) -> Any:
        return loopy.TemporaryVariable(name, dtype, shape, address_space=loopy.AddressSpace.PRIVATE, order="C")

    real, width = skeleton.model.dtype, skeleton.schedule.width
    variables = [
        *(private(name, real, ()) for name in uniform),
        *(private(name, _index_type(skeleton), ()) for name in skeleton.indices),
        *(private(name, real, shape) for name, shape in skeleton.private_shapes.items()),
        *(private(name, real, (*shape, width)) for name, shape in skeleton.scratch_shapes.items()),
        *(
            loopy.TemporaryVariable(
                name, table.dtype, table.shape, loopy.AddressSpace.GLOBAL, initializer=table, read_only=True
            )
            for name, table in skeleton.constants.items()
        ),
    ]
    return {variable.name: variable for variable in variables}


def assemble(skeleton: Skeleton, statements: list[Statement], is_vectorised: bool) -> Assembled:
    translate = Translator(skeleton, is_vectorised)
    body = [_instruction(skeleton, item, translate, number) for number, item in enumerate(statements)]
    around, limits, assumptions = _EXTENTS[skeleton.over]
    outermost = frozenset(around[:1])
    prologue = [
        loopy.Assignment(variable, value, id=f"prologue_{number}", within_inames=outermost)
        for number, (variable, value) in enumerate(translate.prologue.values())
    ]
    if prologue:
        title = "// Constants: what is the same at every point"
        prologue.insert(0, loopy.CInstruction([], title, id="constants", within_inames=outermost))
    instructions = [*prologue, *body]
    instructions[1:] = [
        item.copy(depends_on=frozenset([previous.id]), depends_on_is_final=True)
        for previous, item in pairwise(instructions)
    ]
    nests = {item.id: () for item in prologue} | {item.id: s.loops for item, s in zip(body, statements, strict=True)}

    written = {name for item in instructions for name in item.assignee_var_names()}
    read = set().union(*(item.read_dependency_names() for item in instructions))
    used = written | read
    parameters = sorted(translate.parameters, key=lambda name: (name.removesuffix(GIVEN), name))
    declared = [
        *(replace(item, access="write") if name in written else item for name, item in skeleton.arguments.items()),
        *(Argument(name, skeleton.model.dtype.name, "value") for name in parameters),
    ]
    arguments = [
        *(item for item in declared if item.name in used),
        *(Argument(n, "int32", "value") for n in limits),
    ]

    width = skeleton.schedule.width
    domains = {
        "blocks": ["{[block]: 0 <= first_block <= block < end_block}", f"{{[lane]: 0 <= lane < {width}}}"],
        "points": ["{[point]: 0 <= point < point_count}"],
        "some_points": ["{[point]: 0 <= first_point <= point < end_point}"],
        "point": ["[point] -> {[]: }"],
    }[skeleton.over]
    loops = dict.fromkeys(loop for statement in statements for loop in statement.loops)
    domains += [f"{{[{loop.name}]: 0 <= {loop.name} < {loop.size}}}" for loop in loops]

    # make_kernel guesses at what a skeleton has already said, and is slow to, so it sees no instructions.
    kernel = loopy.make_kernel(
        domains,
        [],
        [loopy_argument(argument, width) for argument in arguments],
        name=skeleton.name,
        assumptions=assumptions,
        target=loopy.OpenCLTarget(),
        index_dtype=_index_type(skeleton),
        lang_version=(2018, 2),
    ).default_entrypoint
    temporaries = _temporaries(skeleton, [variable.name for variable, _ in translate.prologue.values()])
    kernel = kernel.copy(
        instructions=instructions,
        temporary_variables={name: variable for name, variable in temporaries.items() if name in used},
    )
    reads = tuple(dict.fromkeys(item.buffer for item in declared if item.buffer and item.name in read))
    return Assembled(kernel, nests, {item.name: item for item in arguments}, translate.functions, reads)
