"""Reading text however it was saved, and writing so that a kill leaves no partial file."""

import codecs
import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from escodegen.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def narrow(data: bytes) -> bytes:
    """`data` without its byte-order mark, and as UTF-8 if it was UTF-16 or UTF-32."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) >= 4:
        # Without a mark, UTF-16 shows by the zero byte in each of two leading ASCII characters.
        pattern = "".join("x" if byte else "0" for byte in data[:4])
        encoding = {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(pattern)
    if encoding:
        return data.decode(encoding, errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def decode(data: bytes) -> str:
    """Text with plain newlines. A line that is not UTF-8 is read as Windows' superset of Latin-1."""

    def line_text(line: bytes) -> str:
        try:
            return line.decode()
        except UnicodeDecodeError:
            return line.decode("cp1252", errors="replace")

    return "\n".join(map(line_text, narrow(data).splitlines()))


def canonical_name(name: str) -> str:
    """One spelling of accented letters, which macOS and Linux compose differently."""
    return unicodedata.normalize("NFC", name).strip()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path`, whole, if the block succeeds."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        # A path's bytes that the locale could not decode go back as they came.
        scratch.write_text(text, encoding="utf-8", errors="surrogateescape")


def for_system(name: str) -> str:
    """A path from a case, for a locale that may not have its letters. File systems hold them as UTF-8."""
    try:
        return os.fsdecode(name.encode("utf-8", "surrogateescape"))
    except UnicodeError:
        return name


def from_system(path: Path | str) -> str:
    """The reverse."""
    try:
        return os.fsencode(path).decode()
    except UnicodeError:
        return str(path)


def find(folder: Path, name: str) -> Path:
    """`name` within `folder`, allowing for Windows' separators and either spelling of accents."""
    spellings = [name, *(unicodedata.normalize(form, name.replace("\\", "/")) for form in ("NFC", "NFD"))]
    spellings = [*map(for_system, spellings), *spellings]
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings]  # noqa: PTH111
    return next((path for path in paths if os.path.exists(path)), paths[0])  # noqa: PTH110
