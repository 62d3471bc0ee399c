"""The file of `--transform`."""

import inspect
from collections.abc import Callable
from typing import Any

from escodegen.errors import InputError
from escodegen.scripts import run_script


def _takes_two(function: Any) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return sum(item.default is item.empty for item in parameters) == 2


def load_transforms(text: str) -> dict[str, Callable[[str, Any], Any]]:
    """By FILE.py:NAME: the one that is named, or else `transform`, or else the file's functions of two arguments."""
    from escodegen.compiler.folders import import_loopy

    import_loopy()
    path, name, defined = run_script("transform", text)
    name = name or ("transform" if "transform" in defined else "")
    if name and not callable(defined.get(name)):
        raise InputError(f"{path}: has no function named {name!r}")
    own = (
        key for key, value in defined.items() if inspect.isfunction(value) and value.__code__.co_filename == str(path)
    )
    if not (names := [name] if name else [key for key in own if key[0] != "_" and _takes_two(defined[key])]):
        raise InputError(f"{path}: must define a function transform(name, unit)")
    return {f"{path}:{key}": defined[key] for key in names}


def load_transform(text: str) -> Callable[[str, Any], Any]:
    first, *others = found = load_transforms(text)
    if others:
        raise InputError(f"{text}: has several transformations. Choose one, as in --transform {first}")
    return found[first]
