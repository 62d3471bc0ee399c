"""Typed access to one table of a case, with errors that name the file, the key and the value."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from escodegen import expressions
from escodegen.errors import InputError, suggestion
from escodegen.expressions import Tree

REQUIRED: Any = object()
SPACE_AND_TIME = ("x", "y", "z", "t")


def shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


class Table:
    def __init__(self, source: str, path: str, values: Mapping[str, Any], constants: dict[str, float]) -> None:
        self.source, self.path, self.values, self.constants = source, path, values, constants

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def name(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def about(self, key: str, remark: str) -> str:
        value = f" = {shown(self.values[key])}" if key in self else ""
        return f"{self.source}: {self.name(key)}{value} {remark}"

    def error(self, key: str, problem: str) -> InputError:
        return InputError(self.about(key, problem))

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.error(key, str(error)) from None

    def allow(self, *keys: str) -> "Table":
        for key in self.values:
            if key not in keys:
                raise self.error(key, f"is an unknown key. {suggestion(key, keys)}")
        return self

    def with_values(self, values: Mapping[str, Any]) -> "Table":
        return Table(self.source, self.path, {**self.values, **values}, self.constants)

    def with_defaults(self, values: Mapping[str, Any]) -> "Table":
        return self.with_values({**values, **self.values})

    def or_else(self, other: "Table", *beside: str) -> "Table":
        """With the `other` table's keys too, unless it has any of its own but for those `beside`."""
        return self.with_defaults(other.values) if set(self.values) <= set(beside) else self

    def at_most_one(self, *keys: str) -> str | None:
        given = [key for key in keys if key in self]
        if len(given) > 1:
            raise self.error(given[1], f"cannot be given together with {self.name(given[0])}")
        return given[0] if given else None

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self and default is REQUIRED:
            raise self.error(key, "is required")
        return self.values.get(key, default)

    def table(self, key: str) -> "Table":
        values = self.get(key, {})
        if not isinstance(values, Mapping):
            raise self.error(key, "must be a table")
        return Table(self.source, self.name(key), values, self.constants)

    def items(self, key: str, length: int | None = None) -> "Table":
        """A list, as a table whose keys are "0", "1" and so on."""
        values = self.get(key)
        if not isinstance(values, list):
            raise self.error(key, "must be a list")
        if length is not None and len(values) != length:
            raise self.error(key, f"must have {length} entries")
        return _Items(self.source, self.name(key), {str(i): value for i, value in enumerate(values)}, self.constants)

    def expression(self, key: str, default: Any = REQUIRED, variables: Collection[str] = SPACE_AND_TIME) -> Tree:
        if key not in self:
            return self.get(key, default)
        value = self.values[key]
        if isinstance(value, str):
            with self.blaming(key):
                return expressions.parse(value, variables, self.constants)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(key, "must be a number, or an expression in quotes")
        if not abs(value) < 1e308:
            raise self.error(key, "must be finite")
        return float(value)

    def vector(
        self, key: str, length: int, default: Any = REQUIRED, variables: Collection[str] = SPACE_AND_TIME
    ) -> tuple[Tree, ...]:
        if key not in self:
            return self.get(key, default)
        items = self._components(key, length)
        return tuple(items.expression(str(axis), variables=variables) for axis in range(length))

    def _components(self, key: str, length: int) -> "Table":
        values = self.values[key]
        if length == 2 and isinstance(values, list) and len(values) == 3 and self.items(key).expression("2") == 0:
            return self.items(key)
        with_reason = f"must be a list of {length} values, since the mesh has {length} dimensions"
        if not isinstance(values, list) or len(values) != length:
            raise self.error(key, with_reason)
        return self.items(key)

    def point(self, key: str, length: int, default: Any = REQUIRED) -> tuple[float, ...]:
        if key not in self:
            return self.get(key, default)
        items = self._components(key, length)
        return tuple(items.number(str(axis)) for axis in range(length))

    def number(
        self,
        key: str,
        default: Any = REQUIRED,
        above: float = -math.inf,
        least: float = -math.inf,
        most: float = math.inf,
    ) -> Any:
        """A float, or the default as it is."""
        if key not in self:
            return self.get(key, default)
        value = self.expression(key, variables=())
        assert isinstance(value, float)
        for holds, rule, bound in (
            (value > above, "greater than", above),
            (value >= least, "at least", least),
            (value <= most, "at most", most),
        ):
            if not holds:
                raise self.error(key, f"must be {rule} {bound:g}")
        return value

    def integer(self, key: str, default: Any = REQUIRED, least: int = 1, most: float = math.inf) -> Any:
        value = self.number(key, default, least=least, most=most)
        if key in self and not value.is_integer():
            raise self.error(key, "must be a whole number")
        return int(value) if key in self else value

    def text(self, key: str, default: Any = REQUIRED) -> Any:
        value = self.get(key, default)
        if key in self and (not isinstance(value, str) or not value.strip() or "\0" in value):
            raise self.error(key, "must be text in quotes")
        return value

    def choice(self, key: str, options: Sequence[str], default: Any = REQUIRED) -> str:
        def plain(word: str) -> str:
            return "".join(character for character in word.lower() if character.isalnum())

        value = self.text(key, default)
        for option in options:
            if plain(option) == plain(value):
                return option
        raise self.error(key, f"is not an option. {suggestion(value, options)}")

    def flag(self, key: str, default: bool) -> bool:
        value = self.get(key, default)
        if not isinstance(value, bool):
            raise self.error(key, "must be true or false")
        return value


class _Items(Table):
    def name(self, key: str) -> str:
        return f"{self.path}[{key}]"


def idle(table: Table, keys: tuple[str, ...], why: str) -> Iterator[str]:
    return (table.about(key, f"has no effect {why}") for key in keys if key in table)
