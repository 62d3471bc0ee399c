"""Numbers from a file's text or bytes. Every count is checked against what is there, before anything is made."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from escodegen import files
from escodegen.errors import InputError

_PLAIN = bytes.maketrans(b"dD,\x1a", b"ee  ")


def plain_newlines(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def parse(place: str, text: bytes) -> np.ndarray:
    """Commas count as spaces, and Fortran's 1.0D+00 is a number."""
    plain = text.translate(_PLAIN)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DeprecationWarning)
            return np.fromstring(plain, sep=" ") if plain.strip() else np.empty(0)
    except (ValueError, DeprecationWarning):
        for number, line in enumerate(text.replace(b",", b" ").splitlines(), 1):
            for word in line.split():
                if not re.fullmatch(rb"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", word):
                    shown = files.decode(word[:40])
                    cause = ": it is truncated" if text.endswith(word) else ""
                    raise InputError(f"{place} has {shown!r} for a number, on its line {number}{cause}") from None
        raise InputError(f"{place} holds text that is not numbers") from None


def whole(place: str, values: np.ndarray, what: str) -> np.ndarray:
    if not np.all((values == np.floor(values)) & (np.abs(values) < 2**62)):
        raise InputError(f"{place} has a fraction or a huge number among its {what}: it is damaged")
    return values.astype(np.int64)


class Rows(NamedTuple):
    """The lines of a text that are not blank, however many numbers each has."""

    place: str
    values: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, place: str, text: bytes) -> "Rows":
        values, codes = parse(place, text), np.frombuffer(b" " + text.translate(_PLAIN) + b"\n", np.uint8)
        words = np.flatnonzero((codes[1:] > 32) & (codes[:-1] <= 32))
        if len(words) != len(values):
            raise InputError(f"{place} holds text that is not numbers")
        ends = np.unique(np.append(0, np.searchsorted(words, np.flatnonzero(codes == 10))))
        return cls(place, values, ends[:-1], np.diff(ends))

    def columns(self, first: int, count: int, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        if np.any(self.lengths[chosen] < first + count):
            raise InputError(
                f"{self.place} has a line of fewer than {first + count} numbers: it is truncated or damaged"
            )
        return self.values[self.starts[chosen, None] + np.arange(first, first + count)]


class Numbers:
    """A stream of values, in text or binary."""

    def __init__(self, place: str, body: bytes, binary: dict[str, np.dtype] | None) -> None:
        self.place, self.binary, self.cursor = place, binary, 0
        self.data = np.frombuffer(body, np.uint8) if binary else parse(place, body)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place} {problem}")

    def width(self, kind: str) -> int:
        return self.binary[kind].itemsize if self.binary else 1

    @property
    def left(self) -> int:
        return len(self.data) - self.cursor

    def require(self, count: int, size: int, what: str) -> None:
        if not 0 <= count * size <= self.left:
            raise self.error(f"promises {count:,} {what}, which it does not hold: it is truncated or damaged")

    def table(self, count: int, kinds: list[str], what: str) -> list[np.ndarray]:
        """`count` rows, as one column for each of `kinds`: "int", "size" or "double"."""
        widths = [self.width(kind) for kind in kinds]
        self.require(count, sum(widths), what)
        rows = self.data[self.cursor : self.cursor + count * sum(widths)].reshape(count, sum(widths))
        self.cursor += rows.size
        columns = np.split(rows, np.cumsum(widths)[:-1], axis=1)
        return [self._typed(column, kind, what).ravel() for column, kind in zip(columns, kinds, strict=True)]

    def _typed(self, raw: np.ndarray, kind: str, what: str) -> np.ndarray:
        values = np.ascontiguousarray(raw).view(self.binary[kind]) if self.binary else raw
        if kind == "double":
            return values.astype(float)
        return values.astype(np.int64) if self.binary else whole(self.place, values, what)

    def take(self, count: int, kind: str, what: str) -> np.ndarray:
        return self.table(count, [kind], what)[0]

    def one(self, kind: str, what: str = "header values") -> int:
        return int(self.take(1, kind, what)[0])

    def finish(self) -> None:
        rest = self.data[self.cursor :]
        if len(bytes(rest).strip() if self.binary else rest):
            raise self.error("holds more than its header counts: it is damaged")
