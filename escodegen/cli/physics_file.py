"""The file of `--physics`."""

from escodegen.custom.physics import Physics
from escodegen.custom.system import System
from escodegen.errors import InputError, suggestion
from escodegen.scripts import run_script


def load_physics(text: str) -> Physics | System:
    """`text` is FILE.py, or FILE.py:NAME if the file makes more than one."""
    path, name, defined = run_script("physics", text)
    found = {key: value for key, value in defined.items() if isinstance(value, Physics | System)}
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
