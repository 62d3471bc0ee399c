"""Terminals and batch jobs whose encoding is not UTF-8."""

import codecs
import sys
import unicodedata
from contextlib import suppress

from escodegen import files

_PLAIN = {"–": "-", "−": "-", "·": "*", "×": "x", "≤": "<=", "≥": ">=", "…": "...", "°": " degrees", "→": "->"}
_POWERS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"


def _spelt(error: UnicodeError) -> tuple[str | bytes, int]:
    """In ASCII. A letter of a user's name keeps its code, so that two names stay apart."""
    assert isinstance(error, UnicodeEncodeError)
    character, before = error.object[error.start], error.object[: error.start][-1:]
    if "\udc80" <= character <= "\udcff":
        return character.encode("ascii", "surrogateescape"), error.start + 1
    name = unicodedata.name(character, "").split()
    if character in _POWERS:
        text = ("^" if not before or before not in _POWERS else "") + "0123456789-"[_POWERS.index(character)]
    elif name[:1] == ["GREEK"]:
        text = name[-1].lower() if "SMALL" in name else name[-1].title()
    else:
        text = _PLAIN.get(character) or character.encode("ascii", "backslashreplace").decode()
    return text, error.start + 1


def make_safe() -> None:
    """What the terminal cannot show is spelt out."""
    codecs.register_error("escodegen", _spelt)
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, ValueError):
            stream.reconfigure(errors="escodegen")  # type: ignore[union-attr]


def as_typed(argument: str) -> str:
    """A batch script in UTF-8 reaches an ASCII or Latin-1 locale as single bytes."""
    return files.from_system(argument)
