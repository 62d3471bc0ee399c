"""A kernel's arithmetic and memory traffic, as loopy counts them."""

import math
from collections.abc import Mapping
from dataclasses import replace

import loopy
from loopy.statistics import ExpressionOpCounter

from escodegen.compiler import target, tiles
from escodegen.compiler.assembly import assemble
from escodegen.compiler.driver import skeletons
from escodegen.compiler.logarithms import Seldom
from escodegen.compiler.records import Request
from escodegen.compiler.skeleton import Place, Statement, Take


def _usual_path(statement: Statement) -> Statement:
    """Without the logarithms, which a smooth flow never takes."""
    return replace(statement, value=statement.value.args[1]) if isinstance(statement.value, Seldom) else statement


def _only_moves(statement: Statement) -> bool:
    return statement.kind in ("prefetch", "phase", "index") or (
        statement.kind == "real" and statement.value.func == Take
    )


def operations(request: Request, shares: Mapping[str, float]) -> float:
    """For one element. A division or a root counts as one.

    `shares` says how often each integer that a template branches on is not zero, by its name.
    """
    (skeleton,) = skeletons(request)
    statements = [_usual_path(statement) for statement in skeleton.statements if not _only_moves(statement)]
    with target.adapted():
        assembled = assemble(skeleton, statements, is_vectorised=False)
        program = target.as_program(assembled.kernel, [], assembled.functions, request.model.dtype, 1)
        kernel = program.default_entrypoint
        counter = ExpressionOpCounter(kernel, program.callables_table, None, count_within_subscripts=False)
        flops = 0.0
        for instruction in kernel.instructions:
            if isinstance(instruction, loopy.Assignment):
                passes = float(math.prod(loop.size for loop in assembled.nests[instruction.id]))
                for condition in instruction.predicates:
                    share = shares[condition.left.name.rpartition("_")[0]]
                    passes *= 1 - share if condition.operator == "==" else share
                found = counter(instruction.expression).filter_by(dtype=[request.model.dtype])
                # loopy sees a subtraction as an addition and a product with −1, which the device does not.
                negations = str(instruction.expression).count("-1.0")
                flops += passes * (found.eval_and_sum({"first_block": 0, "end_block": 1}) - negations)
    return flops


def traffic(request: Request) -> float:
    """The reals that a GPU's kernel reads and writes in global memory for each node, if every face is computed.

    A place counts once in each pass of a loop, however many statements read it there.
    """
    (skeleton,) = skeletons(request)
    shared = skeleton.scratch_shapes.keys() - skeleton.register_arrays - tiles.offsets(skeleton).keys()
    size, passes = request.model.operator.size, {}
    for statement in (item for item in skeleton.statements if item.kind == "real"):
        # Only the nodes at a line's ends take the statements for a face.
        at_ends = any(condition.left.name.startswith("is_inside") for condition in statement.conditions)
        count = math.prod(loop.size for loop in statement.loops) * (2 / size if at_ends else 1)
        reads = (atom for atom in statement.value.free_symbols if isinstance(atom, Place))
        for is_written, place in [(True, statement.target), *((False, atom) for atom in reads)]:
            if place.name.partition("[")[0] in skeleton.arguments.keys() | shared:
                passes[statement.loops, is_written, place.name] = count
    return sum(passes.values()) / size**request.model.dimension
