"""One case at several values of one key. A point's answer is that of a run by itself, unless the points are chained."""

import json
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from escodegen import files
from escodegen.case.kinds import SteadyCase, TransientCase
from escodegen.errors import CaseWarning, InputError, RunError
from escodegen.output import tables
from escodegen.output.folder import Folder, claimed
from escodegen.runtime.ranks import world
from escodegen.simulation import Simulation
from escodegen.simulation.case_to_solver import load_for
from escodegen.simulation.time_loop import Stopped
from escodegen.stepping.failures import StepError
from escodegen.studies import figures, sweep_table

RECORD = "sweep.json"
_DONE = SteadyCase.last_word, TransientCase.last_word
_OWN_START = "its own start"
Point = dict[str, Any]
"""Its entry in the record."""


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


def _words(row: dict[str, Any]) -> str:
    if row["status"] == "failed":
        return f"failed: {row['message']}"
    loads = (f"{name.replace('_', ' ')} {row[name]:.6g}" for name in sweep_table.COEFFICIENTS[:2] if name in row)
    return ", ".join([str(row["status"]), *loads])


@dataclass
class Sweep:
    case: Path
    key: str
    values: Sequence[str]
    overrides: Sequence[str]
    settings: dict[str, Any]
    """More arguments of each `Simulation`."""
    say: Callable[[str], None]
    is_chained: bool = False
    """Whether each point starts from the last that succeeded, even where that changes its answer."""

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

    def _earlier(self, folder: Path, resume: bool, force: bool) -> list[Point]:
        if resume and force:
            raise InputError("--resume keeps a sweep and --force replaces it; give only one")
        if force or not (path := folder / RECORD).exists():
            # The points' own files go first, so that no later resume takes them for those of this sweep.
            for old in map(Folder, sorted(folder.glob("point_*/"))):
                old.empty() if force else old.refuse_to_overwrite()
            return []
        if not resume:
            raise InputError(f"{folder}: already holds a sweep. Continue it with --resume, or replace it with --force")
        try:
            record = json.loads(files.read_bytes(path))
            version, points = record["format_version"], record["points"]
            subjects = [point["subject"] for point in points]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path}: is not as the sweep wrote it: {error}") from None
        if version != 1:
            raise InputError(f"{path}: has format_version = {version!r}, which needs a later release")
        if len(points) > len(self.values) or any(old != self._subject(number) for number, old in enumerate(subjects)):
            raise InputError(
                f"{folder}: holds a sweep of another case or other values; one that is resumed may only add values"
            )
        return points

    def _run_point(self, number: int, place: Path, **start: Any) -> None:
        case, overrides = self.cases[number], self._overrides(self.values[number])
        overrides += case.warm_start() if "restart" in start else []
        Simulation(self.case, overrides=overrides, output=place, **self.settings, **start).run()

    def _forgets_start(self, number: int, place: Path) -> bool:
        """A case that gives a start is taken to need it."""
        if self.cases[number].root.table("initial").values:
            return False
        return self.ranks.from_root(lambda: sweep_table.facts(place).get("forgets_start", False))

    def _solve(self, number: int, place: Path, point: Point, last: Path | None, save: Callable[[], None]) -> None:
        """A point's files are replaced only if they came from another point's state, and led to no answer."""
        is_resumed = "start" in point and self.ranks.from_root(lambda: bool(Folder(place).numbered_checkpoints()))
        if not is_resumed:
            point |= {"start": last.name if last else _OWN_START, "is_chained": self.is_chained and bool(last)}
            save()
        if point["start"] == _OWN_START:
            self._run_point(number, place, resume=is_resumed, force=not is_resumed)
            return
        try:
            self._run_point(number, place, **({"resume": True} if is_resumed else {"restart": last, "force": True}))
            if point["is_chained"] or self._forgets_start(number, place):
                return
        except (StepError, InputError) as error:
            if not self._is_shared(error) or (is_resumed and isinstance(error, InputError)):
                raise
        self.ranks.from_root(Folder(place).empty)
        self._solve(number, place, point, None, save)

    def _is_shared(self, error: Exception) -> bool:
        return self.ranks.size == 1 or getattr(error, "is_on_every_rank", False)

    def _row(self, number: int, place: Path, point: Point, last: Path | None, save: Callable[[], None]) -> Point:
        try:
            self._solve(number, place, point, last, save)
        except (RunError, InputError) as error:
            if isinstance(error, Stopped) or not self._is_shared(error):
                raise
            return {"status": "failed", "message": str(error), "started_from": point["start"]}
        found = self.ranks.from_root(lambda: sweep_table.results(place, self.key))
        return {"status": self.cases[number].last_word, **found, "started_from": point["start"]}

    def _recall(self, point: Point, done: Path | None) -> None:
        """Where the record does not say how a point began, it was chained."""
        if "start" not in point:
            start = point["row"].get("started_from", done.name if done else _OWN_START)
            point |= {"start": start, "is_chained": start != _OWN_START}

    def run(self, folder: Path, resume: bool, force: bool) -> list[dict[str, Any]]:
        """Gives the table's rows."""
        with ExitStack() as stack:
            self.ranks.from_root(lambda: stack.enter_context(claimed(folder, "sweep")))
            points = self.ranks.from_root(lambda: self._earlier(folder, resume, force))
            self._run_points(folder, points)
            rows = self._rows(points)
            self.ranks.from_root(lambda: figures.sweep(rows, self.key, folder / "sweep.png"))
        chained = [row["folder"] for row, point in zip(rows, points, strict=True) if point["is_chained"]]
        if chained and not self.is_chained and self.ranks.is_root:
            problem = "began as with --chain, and may differ from runs by themselves; --force starts all points again"
            warnings.warn(f"{folder}: {', '.join(chained)} {problem}", CaseWarning, stacklevel=1)
        return rows

    def _run_points(self, folder: Path, points: list[Point]) -> None:
        def save() -> None:
            self.ranks.from_root(lambda: self._write(folder, points))

        done = last = None
        for number, value in enumerate(self.values):
            place, goal = folder / sweep_table.folder_name(number), self.cases[number].goal
            if number < len(points):
                self._recall(points[number], done)
            else:
                points.append({"subject": self._subject(number), "row": {"status": "unfinished"}})
            point = points[number]
            if point["row"]["status"] not in _DONE or any(point.get(name, new) != new for name, new in goal.items()):
                point["row"] = {"status": "unfinished"}
                point |= {"row": self._row(number, place, point, last, save), **goal}
                save()
            row = point["row"]
            self.say(f"{self.key} = {value}: {_words(row)}")
            if row["status"] in _DONE:
                done, last = place, place if self.is_chained or self._forgets_start(number, place) else None

    def _rows(self, points: list[Point]) -> list[dict[str, Any]]:
        return sweep_table.rows(self.key, self.values, [point["row"] for point in points])

    def _write(self, folder: Path, points: list[Point]) -> None:
        try:
            files.write_text(folder / RECORD, json.dumps({"format_version": 1, "points": points}, indent=2) + "\n")
            files.write_text(folder / "sweep.csv", tables.as_text(self._rows(points), with_header=True))
        except OSError as error:
            raise RunError(
                f"{folder}: cannot be written: {error.strerror}. Once this is mended, continue with --resume"
            ) from None
