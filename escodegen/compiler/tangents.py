"""Forward-mode differentiation of a skeleton: beside each number that depends on the state, its change.

It works on the lowered statements, so no template or formula knows of it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pymbolic.primitives as pymbolic

from escodegen.compiler.derivatives import ZERO, change_of
from escodegen.compiler.records import TANGENT, VARYING_BUFFERS
from escodegen.compiler.skeleton import Place, Skeleton, Statement
from escodegen.physics.algebra import Scalar


def _name(place: Place) -> str:
    access = place.access
    return str((access.aggregate if isinstance(access, pymbolic.Subscript) else access).name)


def _varying_names(skeleton: Skeleton) -> set[str]:
    """The arrays and variables that anything derived from the state is ever written to."""
    names = {name for name, argument in skeleton.arguments.items() if argument.buffer in VARYING_BUFFERS}
    flows = [
        (_name(item.target), {_name(place) for place in item.value.atoms(Place)})
        for item in skeleton.statements
        if item.kind == "real"
    ]
    size = -1
    while size != len(names):
        size = len(names)
        names.update(target for target, sources in flows if not sources.isdisjoint(names))
    return names


class _Differentiator:
    def __init__(self, skeleton: Skeleton) -> None:
        self.names = {
            name: name + TANGENT if name in skeleton.arguments else f"{name}_change"
            for name in _varying_names(skeleton)
        }

    def twin(self, atom: Scalar) -> Scalar:
        if not isinstance(atom, Place) or _name(atom) not in self.names:
            return ZERO
        variable = pymbolic.Variable(self.names[_name(atom)])
        is_entry = isinstance(atom.access, pymbolic.Subscript)
        return Place(pymbolic.Subscript(variable, atom.access.index) if is_entry else variable)

    def statements(self, statement: Statement) -> Iterator[Statement]:
        if statement.kind == "prefetch" and (twin := self.twin(statement.value)) != 0:
            yield from (statement, replace(statement, value=twin))
        elif statement.kind == "real" and (twin := self.twin(statement.target)) != 0:
            # A change may use its variable's new value, unless it needs the old one.
            is_fresh = _name(statement.target) not in map(_name, statement.value.atoms(Place))
            is_variable = isinstance(statement.target.access, pymbolic.Variable)
            value = change_of(statement.value, self.twin, statement.target if is_fresh and is_variable else None)
            yield from (statement, replace(statement, target=twin, value=value))[:: 1 if is_fresh else -1]
        else:
            yield statement

    def doubled(self, by_name: dict[str, Any]) -> dict[str, Any]:
        """Each twin follows its original, and so has the same claim on fast memory."""
        return {new: item for name, item in by_name.items() for new in (name, self.names.get(name, name))}

    def widened(self, names: set[str]) -> set[str]:
        return names | {self.names[name] for name in names & self.names.keys()}


def differentiated(skeleton: Skeleton) -> Skeleton:
    """It does all that `skeleton` does, and takes each varying argument's change in a second array of its shape."""
    steps = _Differentiator(skeleton)
    arguments = {
        name: item
        if name == item.name
        else replace(item, name=name, meaning=f"the change of `{item.name}`", buffer=item.buffer + TANGENT)
        for name, item in steps.doubled(skeleton.arguments).items()
    }
    return replace(
        skeleton,
        name=skeleton.name + TANGENT,
        statements=[new for statement in skeleton.statements for new in steps.statements(statement)],
        arguments=arguments,
        vector_arguments=steps.widened(skeleton.vector_arguments),
        scratch_shapes=steps.doubled(skeleton.scratch_shapes),
        register_arrays=steps.widened(skeleton.register_arrays),
        private_shapes=steps.doubled(skeleton.private_shapes),
    )
