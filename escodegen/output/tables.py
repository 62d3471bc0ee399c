"""CSV files that grow row by row, and can be cut back to a checkpoint."""

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from escodegen import files
from escodegen.errors import InputError

Columns = dict[str, np.ndarray]

BUDGET_COLUMNS = (
    *("entropy_rate", "viscous_dissipation", "numerical_dissipation"),
    *("boundary_entropy_flow", "source_entropy_flow"),
)
COMMON_COLUMNS = ("time", "step", "dt", "entropy", *BUDGET_COLUMNS, "integrated_entropy_rate")
"""Of any system's monitor.csv."""
STEP_COLUMNS = ("dt_limit", "time_error")
"""A case may take these names for its own columns, so `step_columns` in run.json lists those that it has not."""
STEADY_COLUMNS = ("residual", "pseudo_cfl", "linear_iterations")
GAS_COLUMNS = ("kinetic_energy", "enstrophy", "mass", "energy", "min_density", "min_temperature")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run such a name as a formula.
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else value
    return value if value is None or isinstance(value, int) else repr(float(value))


def as_text(rows: Iterable[Mapping[str, Any]], with_header: bool) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for number, row in enumerate(rows):
        if with_header and number == 0:
            writer.writerow(row)
        writer.writerow(map(_cell, row.values()))
    return text.getvalue()


def _header(path: Path) -> list[str]:
    if not path.exists():
        return []
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return next(csv.reader(file), [])


def _widen(path: Path, names: list[str]) -> None:
    header, *lines = path.read_bytes().splitlines()
    titles = as_text([dict.fromkeys(["", *names])], with_header=True).encode().partition(b"\n")[0]
    with files.replacing(path) as scratch:
        scratch.write_bytes(b"\n".join([header + titles, *(line + b"," * len(names) for line in lines), b""]))


def append(path: Path, rows: list[dict[str, Any]]) -> None:
    """Add whole rows or, if the disk is full, none. A resumed run may have other columns than the file."""
    if header := _header(path):
        if more := [name for name in rows[0] if name not in header]:
            _widen(path, more)
        rows = [{name: row.get(name) for name in [*header, *more]} for row in rows]
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        data = as_text(rows, with_header=size == 0).encode()
        try:
            while data:
                data = data[file.write(data) :]
        except OSError:
            file.truncate(size)
            raise


def settled_size(path: Path) -> int:
    """The size, once all of it is on the disk."""
    with path.open("ab") as file:
        os.fsync(file.fileno())
        return file.tell()


def cut(path: Path, size: int, time: float) -> None:
    """Back to `time`. It had `size` bytes then, and has more for the same rows if it was widened since."""
    found = path.stat().st_size if path.exists() else 0
    if found < size:
        raise InputError(
            f"{path}: has {found} bytes, but had {size} at the checkpoint, so resuming would leave a gap. "
            "Use --restart with the checkpoint and another --output"
        )
    end = 0
    with path.open("rb") as file:
        for line in file:
            if end >= size and not (line.endswith(b"\n") and _time_of(line) <= time):
                break
            end += len(line)
    os.truncate(path, end)


def _time_of(line: bytes) -> float:
    try:
        return float(line.partition(b",")[0])
    except ValueError:
        return np.inf


def read(path: Path) -> dict[str, np.ndarray]:
    """Columns by name; empty if there is no row yet. A last line that is still being written is left out."""
    text = path.read_bytes().rpartition(b"\n")[0].decode("utf-8-sig", errors="replace") if path.exists() else ""
    header, *rows = list(csv.reader(io.StringIO(text))) or [[]]
    try:
        columns = dict(zip(header, zip(*filter(None, rows), strict=True), strict=bool(rows)))
        return {
            name: np.array([cell.removeprefix("'") if name == "boundary" else float(cell or "nan") for cell in cells])
            for name, cells in columns.items()
        }
    except ValueError as error:
        raise InputError(f"{path}: is not as the run wrote it: {error}") from None


def grouped(table: Columns, key: str) -> dict[Any, Columns]:
    groups = dict.fromkeys(table[key].tolist()) if table else {}
    return {group: {name: column[table[key] == group] for name, column in table.items()} for group in groups}
