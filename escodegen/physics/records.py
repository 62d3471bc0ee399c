"""A user's functions, once they have been called: expressions that never change, and their digest."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache
from types import MappingProxyType
from typing import Any

import sympy

from escodegen.physics.algebra import Named, Scalar, Vector, substitute


def slots(label: str, count: int, **assumptions: bool) -> tuple[Scalar, ...]:
    """Arguments of a formula. With a space in its name, none can be taken for a parameter."""
    return tuple(sympy.Symbol(f"{label} {number}", **(assumptions or {"real": True})) for number in range(count))


@dataclass(frozen=True)
class Formula:
    arguments: tuple[Scalar, ...]
    values: tuple[Scalar, ...]

    def __call__(self, *vectors: Vector) -> list[Scalar]:
        given = (sympy.S.One * item for vector in vectors for item in vector)
        return substitute(self.values, dict(zip(self.arguments, given, strict=True)))


def formulas_in(record: Any) -> dict[str, Formula]:
    """Of a dataclass, by the names of its fields."""
    return {item.name: value for item in fields(record) if isinstance(value := getattr(record, item.name), Formula)}


def rewritten(record: Any, rewrite: Callable[[Scalar], Scalar]) -> Any:
    """A `Formula`, or a dataclass that holds some, with `rewrite` applied to every value."""
    if isinstance(record, Formula):
        return replace(record, values=tuple(map(rewrite, record.values)))
    return replace(record, **{name: rewritten(item, rewrite) for name, item in formulas_in(record).items()})


@cache
def digest(expression: Scalar) -> str:
    parts = [expression.definition] if isinstance(expression, Named) else expression.args
    head = sympy.srepr(expression) if expression.is_Atom else expression.func.__name__
    return hashlib.sha256(repr([head, *map(digest, parts)]).encode()).hexdigest()


def _contents(record: Any) -> Iterator[str]:
    if is_dataclass(record) or isinstance(record, tuple):
        yield "("
        for item in record if isinstance(record, tuple) else (getattr(record, part.name) for part in fields(record)):
            yield from _contents(item)
        yield ")"
    else:
        yield digest(record) if isinstance(record, sympy.Basic) else repr(record)


class UserFormulas:
    """All of a user's records that a model has, by their keys. It is compared and printed by their contents."""

    def __init__(self, records: Mapping[str, Any]) -> None:
        self.records = MappingProxyType(dict(records))
        self._digest = hashlib.sha256(repr([*_contents(tuple(sorted(records.items())))]).encode()).hexdigest()

    def __repr__(self) -> str:
        return f"UserFormulas({self._digest})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFormulas) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __deepcopy__(self, memory: Any) -> "UserFormulas":
        return self
