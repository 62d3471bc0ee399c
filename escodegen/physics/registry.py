"""A user's formulas, by keys that hold a digest of their contents, so that a request is still plain data."""

import hashlib
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import sympy

from escodegen.physics.algebra import Named, Scalar

_entries: dict[str, Any] = {}


@cache
def _digest(expression: Scalar) -> str:
    parts = [expression.definition] if isinstance(expression, Named) else expression.args
    head = sympy.srepr(expression) if expression.is_Atom else expression.func.__name__
    return hashlib.sha256(repr([head, *map(_digest, parts)]).encode()).hexdigest()


def register(name: str, item: Any, formulas: Iterable[Scalar]) -> str:
    """`formulas` must be all that `item` can put into a kernel."""
    key = f"user:{name}:{_digest(sympy.Tuple(*formulas))[:24]}"
    _entries[key] = item
    return key


def find(key: str, built_in: Mapping[str, Any]) -> Any:
    return built_in[key] if key in built_in else _entries[key]
