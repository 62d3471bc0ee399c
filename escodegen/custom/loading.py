"""The file of `--physics`. It is the one piece of a user's input that is run as code, and only on that request."""

import runpy
import sys
import traceback
from pathlib import Path

from escodegen.custom.physics import Physics
from escodegen.custom.system import System
from escodegen.errors import InputError, suggestion


def _run(path: Path) -> dict[str, object]:
    # As for a script, so that it can import the files beside it.
    sys.path.append(str(path.resolve().parent))
    try:
        return runpy.run_path(str(path), run_name=f"physics_{path.stem}")
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        words = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path}{f', line {lines[-1]}' if lines else ''}: {words}") from None


def load_physics(text: str) -> Physics | System:
    """`text` is FILE.py, or FILE.py:NAME if the file makes more than one."""
    file, _, name = (text, "", "") if Path(text).is_file() or ":" not in text else text.rpartition(":")
    path = Path(file)
    if not path.is_file() or path.suffix.lower() != ".py":
        raise InputError(f"--physics {text}: {path} is not a Python file")
    found = {key: value for key, value in _run(path).items() if isinstance(value, Physics | System)}
    if name:
        if name not in found:
            raise InputError(f"{path}: has no Physics or System named {name!r}. {suggestion(name, found)}")
        return found[name]
    if not found:
        raise InputError(f"{path}: must give a name to a Physics or a System, outside any function")
    first, *others = found
    if any(found[other] is not found[first] for other in others):
        raise InputError(f"{path}: makes {', '.join(found)}. Choose one, as in --physics {path}:{first}")
    return found[first]
