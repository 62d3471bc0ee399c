"""Where a GPU keeps a template's scratch arrays: in registers, or in local memory that dead arrays give up."""

from itertools import groupby
from math import prod
from typing import Any

from loopy.symbolic import IdentityMapper, get_dependencies
from pymbolic.primitives import Variable

from escodegen.compiler.skeleton import Place, Skeleton, Statement

RESERVED_BYTES = 512
"""Drivers keep a little of the local memory that they report."""


def _arrays(statement: Statement) -> set[str]:
    if statement.kind != "real":
        return set()
    places = [statement.target, *(atom for atom in statement.value.free_symbols if isinstance(atom, Place))]
    return set().union(*(get_dependencies(place.access) for place in places))


def _lifetimes(skeleton: Skeleton) -> dict[str, range]:
    """In phases, each of which ends in a barrier that no loop goes back over."""
    phases: dict[str, list[int]] = {
        name: [] for name in skeleton.scratch_shapes if name not in skeleton.register_arrays
    }
    phase = 0
    for _, group in groupby(skeleton.statements, key=lambda statement: statement.loops[:1]):
        statements = list(group)
        for name in set().union(*map(_arrays, statements)) & phases.keys():
            phases[name].append(phase)
        if any(statement.kind == "barrier" for statement in statements):
            # A barrier outside all loops may be followed, in its own group, by uses that belong to the next phase.
            phase += 1
            if not statements[0].loops:
                for name in set().union(*map(_arrays, statements)) & phases.keys():
                    phases[name].append(phase)
    return {name: range(used[0], used[-1] + 1) for name, used in phases.items() if used}


def offsets(skeleton: Skeleton) -> dict[str, range]:
    """The numbers of local memory that each array takes. One that does not fit is left out."""
    room = (skeleton.schedule.local_bytes - RESERVED_BYTES) // skeleton.model.dtype.itemsize
    lifetimes, taken = _lifetimes(skeleton), dict[str, range]()
    for name, life in lifetimes.items():
        size, start = prod(skeleton.scratch_shapes[name]) * skeleton.schedule.width, 0
        others = (span for other, span in taken.items() if set(lifetimes[other]) & set(life))
        for span in sorted(others, key=lambda span: span.start):
            if start + size > span.start:
                start = max(start, span.stop)
        if start + size <= room:
            taken[name] = range(start, start + size)
    return taken


class RegisterRows(IdentityMapper):
    """A row that only its own pass of each parallel loop touches becomes one of the work-item's few."""

    def __init__(self, names: set[str], is_split: bool) -> None:
        super().__init__()
        self.names, self.is_split = names, is_split

    def map_subscript(self, expr: Any) -> Any:
        if expr.aggregate.name not in self.names:
            return expr
        loop, field, _ = expr.index
        return expr.aggregate[Variable(f"{loop.name}_outer") if self.is_split else 0, field]
