"""The sections of a Gmsh file as streams of numbers, whatever the file's encoding."""

import re

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.formats.numbers import Numbers

_START = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\r|\n|$)")
_READ = ("Nodes", "ParametricNodes", "Elements", "Entities", "PhysicalNames", "Periodic")
_SPELLINGS = {name.upper(): name for name in (*_READ, "MeshFormat", "PartitionedEntities")}
_SPELLINGS |= {"NOD": "Nodes", "ELM": "Elements"}


class Sections:
    def __init__(self, path: str, data: bytes) -> None:
        self.path = path
        self.repeats: dict[str, list[bytes]] = {}
        """Each different body of each section."""
        position = 0
        while match := _START.search(data, position):
            name = _SPELLINGS.get(match[1].decode().upper(), match[1].decode())
            if not (end := re.compile(rb"\$(?i:End" + match[1] + rb")").search(data, match.end())):
                raise InputError(f"{path}: is truncated: it ends inside ${name}, after {len(data):,} bytes")
            bodies, body = self.repeats.setdefault(name, []), data[match.end() : end.start()]
            if name in _READ and body not in bodies or not bodies:
                bodies.append(body)
            position = end.end()
        self.bodies = {name: bodies[0] for name, bodies in self.repeats.items()}

        # Format 1 has no header.
        first = b"1 0 8" if re.match(rb"(?i)\s*\$NOD\b", data) else self.body("MeshFormat")
        header = re.match(rb"\s*(\d(?:\.\d)?)\s+([01])\s+([48])[ \t]*\r?\n?(.{0,4})", first, re.DOTALL)
        self.version = float(header[1]) if header else 0.0
        if not header or not (self.version in (1, 4, 4.1) or 2 <= self.version < 3):
            raise InputError(f"{path}: has format {self.version or 'unknown'}, and only 1, 2, 4.0 and 4.1 are read")
        for name, bodies in self.repeats.items():
            if len(bodies) > 1 and (name != "Elements" or self.version >= 4):
                raise InputError(
                    f"{path}: has {len(bodies)} different ${name} sections; open it in Gmsh and save it again"
                )
        self.binary = None
        if header[2] == b"1":
            order = "<" if header[4].startswith(b"\x01") else ">"
            codes = {"int": "i4", "size": f"i{header[3].decode()}", "double": "f8"}
            self.binary = {kind: np.dtype(order + code) for kind, code in codes.items()}

    def body(self, name: str) -> bytes:
        if name not in self.bodies:
            raise InputError(f"{self.path}: has no ${name} section: it is truncated, or was saved before meshing")
        return self.bodies[name]

    def numbers(self, name: str, body: bytes | None = None, is_text: bool = False) -> Numbers:
        body = self.body(name) if body is None else body
        return Numbers(f"{self.path}: ${name}", body, None if is_text else self.binary)

    def counted(self, name: str, body: bytes | None = None) -> tuple[int, Numbers]:
        """A section of format 2, whose first line is a count in text even in a binary file."""
        first, *rest = re.split(rb"\r\n|\r|\n", (body or self.body(name)).lstrip(), maxsplit=1)
        count = self.numbers(name, first, is_text=True).one("int")
        if not 0 <= count <= len(b"".join(rest)):
            raise InputError(f"{self.path}: ${name} promises {count:,} entries, which it does not hold")
        return count, self.numbers(name, b"".join(rest))
