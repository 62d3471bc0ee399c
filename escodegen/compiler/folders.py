"""Where the caches are: ours, and those of PoCL, pytools and Matplotlib."""

import atexit
import importlib
import os
import shutil
import tempfile
import warnings
from functools import cache
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """It is read even where it cannot be written."""
    return Path(os.environ.get("ESCODEGEN_CACHE") or platformdirs.user_cache_dir("escodegen")).absolute()


def writable_folder() -> Path:
    """The cache folder, or else a temporary one that lasts as long as this process."""
    return _writable(cache_folder())


@cache
def _writable(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        scratch = Path(tempfile.mkdtemp(prefix="escodegen-"))
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        message = f"{folder} cannot be written ({error.strerror}), so what this run compiles is not kept"
        warnings.warn(f"{message}. Set ESCODEGEN_CACHE to a folder of your own", stacklevel=1)
        return scratch
    return folder


def settle_other_caches() -> None:
    """Call this before OpenCL is loaded. A variable that the user has set is left alone."""
    for variable, name in (("POCL_CACHE_DIR", "pocl"), ("MPLCONFIGDIR", "matplotlib")):
        if variable not in os.environ:
            folder = writable_folder() / name
            if writable_folder() != cache_folder() and (cache_folder() / name).is_dir():
                _link_tree(cache_folder() / name, folder)
            os.environ[variable] = str(folder)


def import_loopy() -> None:
    """On being imported it opens pytools' caches, wherever this variable then points."""
    before = os.environ.get("XDG_CACHE_HOME")
    os.environ["XDG_CACHE_HOME"] = str(writable_folder())
    try:
        importlib.import_module("loopy")
    finally:
        os.environ.pop("XDG_CACHE_HOME")
        os.environ.update({"XDG_CACHE_HOME": before} if before else {})


def _link_tree(source: Path, target: Path) -> None:
    """PoCL must write to its cache even when it finds everything there, so a read-only one is mirrored by links."""
    for path in source.rglob("*"):
        mirrored = target / path.relative_to(source)
        if path.is_file() and path.name != "last_accessed":
            mirrored.parent.mkdir(parents=True, exist_ok=True)
            mirrored.symlink_to(path)
