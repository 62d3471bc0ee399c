"""ADF, the older container of CGNS files, as the CGNS library's ADF_internals.c lays it out."""

import math
import re

import numpy as np

from escodegen import files
from escodegen.errors import InputError
from escodegen.mesh.formats.cgns_tree import Node

_TYPES = {b"I4": "i4", b"I8": "i8", b"U4": "u4", b"U8": "u8", b"R4": "f4", b"R8": "f8", b"C1": "u1", b"B1": "u1"}
_BLOCK, _POINTER, _NODE, _ENTRY = 4096, 12, 246, 44


class _File:
    def __init__(self, source: str, data: bytes) -> None:
        self.source, self.data = source, data
        header = self.span(0, 186)
        if header[100:101] not in (b"L", b"B"):
            raise InputError(f"{source}: holds numbers that are not IEEE's, or is damaged")
        self.order = "<" if header[100:101] == b"L" else ">"
        # Version A writes addresses and sizes as hexadecimal text, and version B in binary.
        self.is_text = header[25:26] == b"A"

    def damage(self, at: int) -> InputError:
        return InputError(f"{self.source}: is truncated or damaged, at byte {at:,} of {len(self.data):,}")

    def span(self, at: int, length: int, tag: bytes = b"") -> bytes:
        if length < 0 or at + length > len(self.data) or not self.data.startswith(tag, at):
            raise self.damage(at)
        return self.data[at : at + length]

    def hexadecimal(self, at: int, length: int) -> int:
        if not re.fullmatch(rb"[0-9A-Fa-f]+", digits := self.span(at, length)):
            raise self.damage(at)
        return int(digits, 16)

    def size(self, at: int, length: int) -> int:
        if self.is_text:
            return self.hexadecimal(at, length)
        return int.from_bytes(self.span(at, length), "little" if self.order == "<" else "big")

    def pointer(self, at: int) -> int:
        return _BLOCK * self.size(at, 8) + self.size(at + 8, 4)

    def node(self, at: int) -> Node:
        header = self.span(at, _NODE, b"NoDe")
        name, label = (files.canonical_name(files.decode(header[k : k + 32].partition(b"\0")[0])) for k in (4, 36))
        return Node(
            self.source, name, label, header[96:98] == b"LK", lambda: self.values(at), lambda: self.children(at)
        )

    def children(self, at: int) -> list[Node]:
        if not (count := self.hexadecimal(at + 68, 8)):
            return []
        table = self.pointer(at + 84)
        self.span(table, 16 + count * _ENTRY, b"SNTb")
        return [self.node(self.pointer(table + 16 + entry * _ENTRY + 32)) for entry in range(count)]

    def chunk(self, at: int) -> bytes:
        return self.span(at, self.pointer(at + 4) - at, b"DaTa")[4 + _POINTER :]

    def values(self, at: int) -> np.ndarray:
        code, rank, chunks = self.span(at + 96, 2).upper(), self.hexadecimal(at + 128, 2), self.hexadecimal(at + 226, 4)
        if code not in _TYPES or not chunks:
            return np.empty(0)
        kind = np.dtype(self.order + _TYPES[code])
        count = math.prod(self.size(at + 130 + 8 * axis, 8) for axis in range(min(rank, 12)))
        starts = [self.pointer(at + 230)]
        if chunks > 1:
            self.span(starts[0], 16 + 2 * _POINTER * chunks, b"DCtb")
            starts = list(dict.fromkeys(self.pointer(starts[0] + 16 + 2 * _POINTER * k) for k in range(chunks)))
        data = b"".join(map(self.chunk, starts))
        if count * kind.itemsize > len(data):
            raise self.node(at).error(f"promises {count:,} values, which it does not hold")
        return np.frombuffer(data, kind, count)


def root(source: str, data: bytes) -> Node:
    file = _File(source, data)
    file.span(file.pointer(146), 0)
    return file.node(file.pointer(134))
