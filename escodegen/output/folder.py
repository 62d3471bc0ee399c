"""A run's output folder: claiming it, finding its last checkpoint, and cutting it back to that."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

from escodegen.errors import InputError
from escodegen.locks import locked
from escodegen.output import tables, vtu
from escodegen.output.checkpoint import Checkpoint, NewerFormatError

TABLES = ("monitor.csv", "forces.csv", "probes.csv", "boundaries.csv")
SERIES = ("fields", "surfaces")
WALL_PROFILE = "wall_profile.csv"
CYCLES, ERROR_FIELD = "adapt.csv", "error.vtu"
_SINGLES = (
    CYCLES,
    ERROR_FIELD,
    "case.toml",
    "run.json",
    "surface.csv",
    WALL_PROFILE,
    "average.vtu",
    "failure.vtu",
    "report.html",
    "flow.png",
)
_PATTERNS = (*TABLES, *_SINGLES, *(f"{name}{end}" for name in SERIES for end in (".pvd", f"/{name}_*.vtu")))
LATEST = "checkpoints/latest.h5"
"""Where a run saves its progress between the checkpoints that its case asks for."""


@contextmanager
def claimed(path: Path, user: str, *inner: str) -> Iterator[None]:
    """Make a folder with these `inner` ones, keep others out of it, and remove what a kill left half written."""
    with ExitStack() as stack:
        try:
            for name in ("", *inner):
                (path / name).mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path / ".lock", waits=False))
        except BlockingIOError:
            raise InputError(f"{path}: another {user} is writing to this folder") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be used for output: {error.strerror}") from None
        for leftover in [*path.glob(".*.partial"), *path.glob("*/.*.partial")]:
            leftover.unlink()
        yield


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def _files(self, *patterns: str) -> list[Path]:
        return sorted(path for pattern in patterns for path in self.path.glob(pattern))

    def numbered_checkpoints(self) -> list[Path]:
        return self._files("checkpoints/step_*.h5")

    def results(self) -> list[Path]:
        """The files that a run has written here. Nothing else in the folder is ever touched."""
        return [*self._files(LATEST), *reversed(self.numbered_checkpoints()), *self._files(*_PATTERNS)]

    def refuse_to_overwrite(self) -> None:
        if found := self.results():
            raise InputError(
                f"{self.path}: already holds {found[-1].name}. Continue its run with --resume, replace it with "
                "--force, or choose another folder with --output"
            )

    def claimed(self) -> AbstractContextManager[None]:
        return claimed(self.path, "run", "checkpoints", "fields")

    def empty(self) -> None:
        for path in self.results():
            path.unlink()

    def last_checkpoint(self) -> Checkpoint | None:
        """The latest that reads whole. None if the run got no further than its start."""
        paths = [*self.numbered_checkpoints(), *self._files(LATEST)]
        found = []
        for path in paths:
            with self._passing_over_damage():
                found.append(Checkpoint.open(path))
        for checkpoint in sorted(found, key=lambda item: item.step, reverse=True):
            with self._passing_over_damage():
                for _ in checkpoint.slabs("state"):
                    pass
                return checkpoint
        if paths or len(tables.read(self.path / TABLES[0]).get("time", ())) > 1:
            raise InputError(f"{self.path}: has results but no checkpoint to resume from; --force starts again")
        return None

    @contextmanager
    def _passing_over_damage(self) -> Iterator[None]:
        try:
            yield
        except NewerFormatError:
            raise
        except InputError as error:
            warnings.warn(f"{error}. Looking for an earlier one", stacklevel=1)

    def progress(self) -> dict[str, Any]:
        """What `rewind` needs in order to return the folder to how it is now."""
        return {
            "tables": {name: tables.settled_size(self.path / name) for name in TABLES if (self.path / name).exists()},
            "series": {name: vtu.read_collection(self.path / f"{name}.pvd") for name in SERIES},
        }

    def rewind(self, progress: dict[str, Any], time: float) -> None:
        for name in TABLES:
            if name in progress["tables"]:
                tables.cut(self.path / name, progress["tables"][name], time)
            else:
                (self.path / name).unlink(missing_ok=True)
        for name in SERIES:
            entries = progress["series"][name]
            if entries:
                vtu.write_collection(self.path / f"{name}.pvd", entries)
            for path in set(self._files(f"{name}/{name}_*.vtu")) - {self.path / file for _, file in entries}:
                path.unlink()
        for name in ("failure.vtu", "average.vtu"):
            (self.path / name).unlink(missing_ok=True)

    def add_to_series(self, name: str, time: float, file: str) -> None:
        collection = self.path / f"{name}.pvd"
        vtu.write_collection(collection, [*vtu.read_collection(collection), (time, file)])
