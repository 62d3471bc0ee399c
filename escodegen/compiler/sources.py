"""Where the templates are: inside an installed package, or beside it in a checkout."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

PACKAGE = Path(__file__).resolve().parents[1]


def shipped_folder(name: str) -> Path:
    return PACKAGE / name if (PACKAGE / name / "__init__.py").exists() else PACKAGE.parent / name


def load_template(name: str) -> ModuleType:
    package = "escodegen.templates"
    if package not in sys.modules:
        spec = importlib.util.spec_from_file_location(package, shipped_folder("templates") / "__init__.py")
        assert spec is not None
        sys.modules[package] = importlib.util.module_from_spec(spec)
    return importlib.import_module(f"{package}.{name}")
