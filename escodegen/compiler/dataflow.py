"""What a skeleton's statements read and write, and which of them a result needs."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import pymbolic.primitives as pymbolic
from loopy.symbolic import get_dependencies

from escodegen.compiler.skeleton import Place, Statement


def reads(statement: Statement) -> set[str]:
    atoms = statement.value.free_symbols if statement.kind != "index" else ()
    accesses = [atom.access for atom in atoms if isinstance(atom, Place)] + list(statement.conditions)
    if statement.kind == "index":
        accesses.append(statement.value)
    elif isinstance(getattr(statement.target, "access", None), pymbolic.Subscript):
        accesses.append(statement.target.access.index)
    return set().union(*map(get_dependencies, accesses))


def all_reads(statements: Iterable[Statement]) -> set[str]:
    return set().union(*map(reads, statements))


def variable(statement: Statement) -> str:
    """The name of the target. It is empty for an entry of an array."""
    target = getattr(statement.target, "access", statement.target)
    return target.name if isinstance(target, pymbolic.Variable) else ""


def needed(body: Sequence[Statement], names: Iterable[str], known: Collection[str] = ()) -> list[Statement]:
    """Those of `body` that give these variables, or with "" the arrays' entries, from the `known` variables."""
    wanted, chosen = set(names), []
    for statement in reversed(body):
        if variable(statement) in wanted and variable(statement) not in known:
            wanted |= reads(statement)
            chosen.append(statement)
    return chosen[::-1]


def replaced(statement: Statement, places: Mapping[Place, Place]) -> Statement:
    if statement.kind != "real":
        return statement
    return replace(statement, target=statement.target.xreplace(places), value=statement.value.xreplace(places))
