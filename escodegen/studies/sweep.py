"""One case at several values of one key. Each point starts from the last that succeeded."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from escodegen import files
from escodegen.case import Case
from escodegen.compiler.export import make_folder
from escodegen.errors import InputError, RunError
from escodegen.output import tables
from escodegen.output.folder import Folder
from escodegen.runtime.ranks import world
from escodegen.simulation import Simulation
from escodegen.simulation.case_to_solver import load_for
from escodegen.simulation.time_loop import Stopped
from escodegen.studies import figures

RECORD = "sweep.json"
_LOADS = ("lift_coefficient", "drag_coefficient", "moment_coefficient_z")
_DONE = ("converged", "finished")


def parsed(text: str) -> tuple[str, list[str]]:
    """KEY=V1,V2,… A comma within brackets or quotes belongs to its value."""
    (key, _, listed), values, depth = text.partition("="), [""], 0
    for piece in re.findall("\"[^\"]*\"|'[^']*'|.", listed):
        depth += (piece in "([{") - (piece in ")]}")
        if piece == "," and not depth:
            values.append("")
        else:
            values[-1] += piece
    if not key.strip() or not all(values := [value.strip() for value in values]):
        raise InputError(f"{text!r} must look like freestream.angle_of_attack=0,2,4")
    return key.strip(), values


def _results(folder: Path, case: Case) -> dict[str, float]:
    """A steady run's last values, or means over the last half of a run in time. Loads are summed over the walls."""

    def summary(history: tables.Columns, name: str) -> float:
        time = history["time"]
        is_late = time >= (time[0] + time[-1]) / 2
        if case.time.is_steady or is_late.sum() < 2:
            return float(history[name][-1])
        return float(np.trapezoid(history[name][is_late], time[is_late]) / np.ptp(time[is_late]))

    monitor, walls = (
        tables.read(folder / "monitor.csv"),
        tables.grouped(tables.read(folder / "forces.csv"), "boundary").values(),
    )
    has_stream = all(np.isfinite(wall[_LOADS[0]]).all() for wall in walls)
    names = (_LOADS if has_stream else ("force_x", "force_y", "moment_z")) * bool(walls)
    found = {name: sum(summary(wall, name) for wall in walls) for name in names}
    of_steps = json.loads(files.read_bytes(folder / "run.json")).get("step_columns", [])
    own = [
        name
        for name in monitor
        if name not in (*tables.COMMON_COLUMNS, *tables.STEADY_COLUMNS, *of_steps, *tables.GAS_COLUMNS * bool(walls))
    ]
    return {"steps": int(monitor["step"][-1]), **found, **{name: summary(monitor, name) for name in own}}


@dataclass
class Sweep:
    case: Path
    key: str
    values: Sequence[str]
    overrides: Sequence[str]
    settings: dict[str, Any]
    """More arguments of each `Simulation`."""
    say: Callable[[str], None]

    def __post_init__(self) -> None:
        self.ranks = world()
        # A bad value is found before any point has run.
        with self.ranks.together():
            self.cases = [
                load_for(self.settings["physics"], self.case, self._overrides(value)) for value in self.values
            ]

            if self.ranks.is_root and not self.key.startswith("mesh"):
                mesh = self.cases[0].mesh.build()
                for case in self.cases:
                    case.flow(mesh.dimension, tuple(mesh.graph.boundaries), mesh.graph.names[:-1])

    def _overrides(self, value: str) -> list[str]:
        return [*self.overrides, f"{self.key}={value}"]

    def _subject(self, number: int) -> Any:
        """What makes a point. As with any resumed run, its [time] may change."""
        values = {name: table for name, table in self.cases[number].root.values.items() if name != "time"}
        return json.loads(json.dumps([self.key, self.values[number], values], default=str))

    def _earlier(self, folder: Path, resume: bool, force: bool) -> list[dict[str, Any]]:
        if resume and force:
            raise InputError("--resume keeps a sweep and --force replaces it; give only one")
        if force or not (path := folder / RECORD).exists():
            return []
        if not resume:
            raise InputError(f"{folder}: already holds a sweep. Continue it with --resume, or replace it with --force")
        try:
            points = json.loads(files.read_bytes(path))["points"]
            subjects = [point["subject"] for point in points]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path}: is not as the sweep wrote it: {error}") from None
        if len(points) > len(self.values) or any(old != self._subject(number) for number, old in enumerate(subjects)):
            raise InputError(
                f"{folder}: holds a sweep of another case or other values; one that is resumed may only add values"
            )
        return points

    def _attempt(self, number: int, place: Path, **start: Any) -> dict[str, Any]:
        case, overrides = self.cases[number], self._overrides(self.values[number])
        if not case.time.is_steady:
            # Every point runs for the whole of the case's time.
            overrides.append(f"time.start={case.time.start or 0.0!r}")
        elif "restart" in start and "cfl" not in case.root.table("time"):
            # The short first step of a cold start would only delay this one.
            overrides.append("time.cfl=10")
        try:
            Simulation(self.case, overrides=overrides, output=place, **self.settings, **start).run()
        except Stopped:
            raise
        except (RunError, InputError) as error:
            if self.ranks.size > 1 and not getattr(error, "is_on_every_rank", False):
                raise
            return {"status": "failed", "message": str(error)}
        return {"status": _DONE[not case.time.is_steady], **self.ranks.from_root(lambda: _results(place, case))}

    def _point(self, number: int, place: Path, last: Path | None, was_begun: bool) -> dict[str, Any]:
        starts: list[dict[str, Any]] = [{"resume": True}] * (
            was_begun and self.ranks.from_root(lambda: bool(Folder(place).numbered_checkpoints()))
        )
        starts += [{"restart": last, "force": True}] * bool(last)
        for start in [*starts, {"force": True}]:
            if (row := self._attempt(number, place, **start))["status"] in _DONE:
                break
        return row | {"started_from": last.name if last and start != {"force": True} else "its own start"}

    def run(self, folder: Path, resume: bool, force: bool) -> list[dict[str, Any]]:
        """Gives the table's rows."""
        points, last = self.ranks.from_root(lambda: self._earlier(folder, resume, force)), None
        for number, value in enumerate(self.values):
            place, was_begun = folder / f"point_{number:03d}", number < len(points)
            if not was_begun:
                points.append({"subject": self._subject(number), "row": {"status": "unfinished"}})
                self.ranks.from_root(lambda: self._write(folder, points))
            point = points[number]
            is_longer = not self.cases[number].time.is_steady and point.get("end") != self.cases[number].time.end
            if point["row"]["status"] not in _DONE or is_longer:
                point |= {"row": self._point(number, place, last, was_begun), "end": self.cases[number].time.end}
                self.ranks.from_root(lambda: self._write(folder, points))
            row = point["row"]
            loads = "".join(f", {name.replace('_', ' ')} {row[name]:.6g}" for name in _LOADS[:2] if name in row)
            self.say(f"{self.key} = {value}: {row['status']}{loads}" + f": {row.get('message')}" * ("message" in row))
            last = place if row["status"] in _DONE else last
        rows = self._rows(points)
        self.ranks.from_root(lambda: figures.sweep(rows, self.key, folder / "sweep.png"))
        return rows

    def _rows(self, points: list[dict[str, Any]]) -> list[dict[str, Any]]:
        rows = [
            {self.key: _as_number(value), "folder": f"point_{number:03d}", **point["row"]}
            for number, (value, point) in enumerate(zip(self.values, points, strict=False))
        ]
        names = sorted(
            dict.fromkeys(name for row in rows for name in row), key=lambda name: name in ("started_from", "message")
        )
        return [{name: row.get(name) for name in names} for row in rows]

    def _write(self, folder: Path, points: list[dict[str, Any]]) -> None:
        make_folder(folder)
        files.write_text(folder / RECORD, json.dumps({"format_version": 1, "points": points}, indent=2) + "\n")
        files.write_text(folder / "sweep.csv", tables.as_text(self._rows(points), with_header=True))


def _as_number(text: str) -> float | str:
    try:
        return number if math.isfinite(number := float(text)) else text
    except ValueError:
        return text
