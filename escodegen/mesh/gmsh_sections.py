"""The sections of a Gmsh file as streams of numbers, whatever the file's encoding."""

import gzip
import lzma
import re
import warnings
import zlib
from pathlib import Path

import numpy as np

from escodegen import files
from escodegen.errors import InputError

_START = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\r|\n|$)")
_READ = (b"Nodes", b"ParametricNodes", b"Elements", b"Entities", b"PhysicalNames", b"Periodic")


def _contents(path: Path) -> bytes:
    data = files.read_bytes(path)
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        elif data.startswith(b"\xfd7zXZ"):
            data = lzma.decompress(data)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: the compressed file is truncated or damaged: {error}") from None
    return files.narrow(data)


class Numbers:
    """Every count is checked against what is left, before anything of its size is made."""

    def __init__(self, place: str, body: bytes, binary: dict[str, np.dtype] | None) -> None:
        self.place, self.binary, self.cursor = place, binary, 0
        self.data = np.frombuffer(body, np.uint8) if binary else self._parse(body)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place} {problem}")

    def _parse(self, body: bytes) -> np.ndarray:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", DeprecationWarning)
                return np.fromstring(body, sep=" ") if body.strip() else np.empty(0)
        except (ValueError, DeprecationWarning):
            for number, line in enumerate(body.splitlines(), 1):
                for word in line.split():
                    if not re.fullmatch(rb"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word):
                        raise self.error(
                            f"has {files.decode(word[:40])!r} for a number, on its line {number}"
                        ) from None
            raise self.error("holds text that is not numbers") from None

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
        if not self.binary and not np.all((values == np.floor(values)) & (np.abs(values) < 2**62)):
            raise self.error(f"has a fraction or a huge number among its {what}: it is damaged")
        return values.astype(np.int64)

    def take(self, count: int, kind: str, what: str) -> np.ndarray:
        return self.table(count, [kind], what)[0]

    def one(self, kind: str, what: str = "header values") -> int:
        return int(self.take(1, kind, what)[0])

    def finish(self) -> None:
        rest = self.data[self.cursor :]
        if len(bytes(rest).strip() if self.binary else rest):
            raise self.error("holds more than its header counts: it is damaged")


class Sections:
    def __init__(self, path: Path) -> None:
        self.path = path
        data = _contents(path)
        if not re.search(rb"\$MeshFormat", data[:65536]):
            raise InputError(f"{path}: is not a Gmsh mesh: it has no $MeshFormat. Save it from Gmsh as .msh")
        self.repeats: dict[str, list[bytes]] = {}
        """Each different body of each section."""
        position = 0
        while match := _START.search(data, position):
            end = data.find(b"$End" + match[1], match.end())
            if end < 0:
                name = match[1].decode()
                raise InputError(f"{path}: is truncated: it ends inside ${name}, after {len(data):,} bytes")
            bodies, body = self.repeats.setdefault(match[1].decode(), []), data[match.end() : end]
            if match[1] in _READ and body not in bodies or not bodies:
                bodies.append(body)
            position = end + 4
        self.bodies = {name: bodies[0] for name, bodies in self.repeats.items()}

        header = re.match(
            rb"\s*(\d(?:\.\d)?)\s+([01])\s+([48])[ \t]*\r?\n?(.{0,4})", self.body("MeshFormat"), re.DOTALL
        )
        self.version = header[1].decode() if header else "unknown"
        if not header or not (self.version.startswith("2") or self.version == "4.1"):
            raise InputError(f"{path}: has format {self.version}; save it as 2.2 or 4.1 (gmsh -format msh41)")
        for name, bodies in self.repeats.items():
            if len(bodies) > 1 and (name != "Elements" or self.version == "4.1"):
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
