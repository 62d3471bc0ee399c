"""The two ways in which a command fails without a traceback, and its warning."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A case, mesh, option or installation that cannot be used. Commands exit with 2."""


class RunError(RuntimeError):
    """A run that started and could not finish. Commands exit with 1."""


class CaseWarning(UserWarning):
    """A case that runs, but may not be giving what was asked of it."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known word as a question, followed by all of them."""
    names = list(dict.fromkeys(known))
    spelling = {name.lower(): name for name in names}
    nearest = get_close_matches(word.lower(), spelling, n=1)
    question = f"Did you mean {spelling[nearest[0]]!r}? " if nearest else ""
    return f"{question}Known: {', '.join(names) or 'none'}."
