"""The rows of sweep.csv, from the folders of a sweep's points."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from escodegen import files
from escodegen.output import tables
from escodegen.output.folder import CYCLES
from escodegen.output.statistics import time_mean

COEFFICIENTS = ("lift_coefficient", "drag_coefficient", "moment_coefficient_z")
_FORCES = ("force_x", "force_y", "moment_z")
LOADS = (*COEFFICIENTS, *_FORCES)
_BAR = "error_bar"
_LAST = ("started_from", "message")
_OWN = ("folder", "status", "steps", *_LAST, *LOADS)


def facts(folder: Path) -> dict[str, Any]:
    return json.loads(files.read_bytes(folder / "run.json"))


def column_names(names: Sequence[str], key: str) -> dict[str, str]:
    """For the monitor's columns. One that the table has for itself gets a prefix."""
    taken, result = {*_OWN, key, *names}, {}
    for name in names:
        result[name] = name
        while name in (*_OWN, key) and result[name] in taken:
            result[name] = f"integral_{result[name]}"
        taken.add(result[name])
    return result


def results(folder: Path, key: str, at_end: bool = False) -> dict[str, float]:
    """The last values of a steady run, or of any `at_end`; or means over a run's last half. Loads are of all walls."""
    about, monitor = facts(folder), tables.read(folder / "monitor.csv")
    walls = tables.grouped(tables.read(folder / "forces.csv"), "boundary").values()

    def summary(history: tables.Columns, name: str) -> float:
        time, values = history["time"], history[name]
        if about["is_steady"] or at_end:
            return float(values[-1])
        middle = (time[0] + time[-1]) / 2
        late = np.append(middle, time[time > middle])
        return time_mean(late, np.interp(late, time, values))

    has_stream = all(np.isfinite(wall[COEFFICIENTS[0]]).all() for wall in walls)
    loads = (COEFFICIENTS if has_stream else _FORCES) if walls else ()
    left_out = {*tables.COMMON_COLUMNS, *about.get("step_columns", []), *(tables.GAS_COLUMNS if walls else ())}
    left_out |= set(tables.STEADY_COLUMNS if about["is_steady"] else ())
    names = column_names([name for name in monitor if name not in left_out], key)
    return {
        "steps": int(monitor["step"][-1]),
        **{name: sum(summary(wall, name) for wall in walls) for name in loads},
        **{column: summary(monitor, name) for name, column in names.items()},
        **({_BAR: float(cycles["bar"][-1])} if not at_end and (cycles := tables.read(folder / CYCLES)) else {}),
    }


def folder_name(number: int) -> str:
    return f"point_{number:03d}"


def rows(key: str, values: Sequence[str], found: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """With the same columns in each, for the points that have been begun."""
    uneven = [
        {key: _as_number(value), "folder": folder_name(number), **row}
        for number, (value, row) in enumerate(zip(values, found, strict=False))
    ]
    names = sorted(dict.fromkeys(name for row in uneven for name in row), key=lambda name: name in _LAST)
    return [{name: row.get(name) for name in names} for row in uneven]


def _as_number(text: str) -> float | str:
    try:
        return number if math.isfinite(number := float(text)) else text
    except ValueError:
        return text
