"""Writing a run's files. Every rank makes each call, and the root alone touches the folder."""

import json
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import tomli_w

from escodegen import files
from escodegen.output import checkpoint, tables, vtu
from escodegen.output.checkpoint import Checkpoint
from escodegen.output.folder import LATEST, Folder
from escodegen.output.slabs import Arrays, Share, spatial
from escodegen.runtime.pocl import name_of
from escodegen.simulation.briefing import Briefing
from escodegen.simulation.cadence import STRIDES, Cadence
from escodegen.simulation.field_averages import FieldAverages
from escodegen.simulation.measurement import Measurement
from escodegen.simulation.observer import Observer
from escodegen.simulation.wall_files import WallFiles
from escodegen.stepping import Stepper
from escodegen.stepping.stepper import has_reached


class Recorder:
    def __init__(self, observer: Observer, stepper: Stepper, folder: Folder) -> None:
        self.observer, self.stepper, self.discrete, self.folder = observer, stepper, observer.discrete, folder
        self.ranks, self.operator = self.discrete.ranks, self.discrete.model.operator
        self.share = Share(
            self.ranks, self.discrete.elements, self.discrete.part.total, self.discrete.domain.node_count
        )
        self.averages: FieldAverages | None = None
        self.walls = WallFiles(self.discrete, folder)
        has_signals = bool(self.walls.names or self.discrete.flow.probes)
        self.cadence = Cadence() if has_signals else None
        self.facts: dict[str, Any] = {"is_steady": False}
        self.orders: list[dict[str, Any]] = []
        """A steady run's loads at its lower orders."""
        self.is_restarted = False
        """Whether a steady run began from another state than the case's own."""
        self.adaptation: dict[str, Any] = {}
        """What an adaptation has found so far, for its checkpoints."""
        self.results: list[str] = []
        self.late_cautions: list[str] = []
        self.boundaries: dict[str, dict[str, Any]] = {
            name: {"type": item.type, "kind": item.kind, "is_adiabatic": item.is_adiabatic}
            for name, item in self.discrete.flow.boundaries.items()
        }

    def on_mesh(self, observer: Observer, stepper: Stepper) -> "Recorder":
        """For a steady run that goes on in the same folder."""
        result = Recorder(observer, stepper, self.folder)
        result.facts, result.boundaries, result.adaptation = self.facts, self.boundaries, self.adaptation
        result.cadence, result.is_restarted = None, self.is_restarted
        return result

    def resume(self, start: Checkpoint) -> None:
        self.ranks.from_root(lambda: self.folder.rewind(start.run["progress"], start.time))
        self.orders, self.adaptation = start.run.get("orders", []), start.run.get("adaptation", {})
        if start.run["average_window"]:
            self.averages = FieldAverages.resumed(self.discrete, self.stepper.solver, start)
        if self.cadence:
            self.cadence = Cadence(**start.run.get("cadence") or {})
        self.walls.recall(start)
        # These two hold one time only, which may have been a later one.
        self._write_latest(Measurement(self.observer, self.stepper), None)

    def write_case(self, briefing: Briefing) -> None:
        """The case with its overrides, in a form that runs from the output folder, and what a report needs."""
        case = self.discrete.case
        values = {name: dict(table) for name, table in case.root.values.items()}
        values.get("output", {}).pop("directory", None)
        if case.mesh.file:
            values["mesh"]["file"] = files.from_system(case.mesh.file.resolve())
        self.facts |= {
            "description": "\n".join(briefing.lines),
            "cautions": briefing.cautions,
            "boundaries": self.boundaries,
            "end": case.time.end,
            "step_columns": [name for name in self.stepper.step_columns if name not in self.discrete.flow.user_columns],
            **self.observer.facts(),
            "pictured": self.discrete.equations.output.pictured,
            "never_negative": self.discrete.equations.output.never_negative,
            "is_line": self.discrete.equations.is_line,
            "verdicts": self.discrete.verdicts,
        }
        if self.ranks.is_root:
            files.write_text(self.folder.path / "case.toml", tomli_w.dumps(values))
        self._write_facts()

    def write_start(self, now: Measurement) -> None:
        self.follow(now, is_row=True)
        self.write_fields(now)
        self.write_checkpoint(now, is_numbered=True)

    def _write_facts(self) -> None:
        self.facts["aliased"] = self.cadence.aliased if self.cadence else {}
        if self.ranks.is_root:
            files.write_text(self.folder.path / "run.json", json.dumps(self.facts, indent=2) + "\n")

    def note_causes(self, now: Measurement) -> None:
        """Of the misses in boundaries.csv, for the warnings and the report."""
        before = [entry.pop("causes", {}) for entry in self.boundaries.values()]
        causes = [now.miss_causes(name) for name in self.boundaries]
        for entry, found in zip(self.boundaries.values(), causes, strict=True):
            entry |= {"causes": found} if found else {}
        if causes != before or (self.cadence and self.cadence.aliased != self.facts["aliased"]):
            self._write_facts()

    def note_findings(self, now: Measurement) -> list[str]:
        """What the last state shows that a user should hear. Gives those that are no warnings."""
        found, notes = self.observer.findings(now.state) + self.walls.findings(now), self.observer.notes(now.state)
        self.facts |= {
            "results": self.results + notes,
            "findings": self.late_cautions + found + self.stepper.findings(),
        }
        self._write_facts()
        return notes

    def note_failure(self, words: str) -> None:
        self.facts["findings"] = [words]
        self._write_facts()

    def write_rows(self, now: Measurement) -> None:
        flow, time = self.discrete.flow, self.stepper.time
        rows: dict[str, list[dict[str, Any]]] = {
            "monitor.csv": [now.monitor()],
            "forces.csv": [{"time": time, "boundary": name, **now.forces(name)} for name in flow.forces],
            "boundaries.csv": [{"time": time, "boundary": name, **now.boundary(name)} for name in flow.boundaries],
            "probes.csv": [{"time": time, **row} for row in now.probes()] if flow.probes else [],
        }
        for name, new in rows.items():
            if new and self.ranks.is_root:
                tables.append(self.folder.path / name, new)

    @property
    def wants_look(self) -> bool:
        """Whether this step is one of those that follow the probes and the loads."""
        return self.cadence.is_due(self.stepper.count) if self.cadence else self.stepper.count % STRIDES[-1] == 0

    def follow(self, now: Measurement, is_row: bool) -> None:
        """At the start and after every step: add to the averages, and write any rows."""
        output, time, is_look = self.discrete.case.output, self.stepper.time, self.wants_look
        if self.averages:
            self.averages.add(time)
        elif output.average_from is not None and has_reached(output.average_from, time):
            self.averages = FieldAverages.begun(self.discrete, self.stepper.solver, time)
        if is_row or (is_look and not output.monitor_every):
            self.write_rows(now)
        if self.averages:
            self.walls.sample(now, time)
        if self.cadence and is_look:
            noise = 30 * float(np.finfo(self.discrete.model.dtype).eps)
            self.cadence.note(time, now.signals(self.walls.names), noise, output.monitor_every)

    def write_volume(self, name: str, time: float, values: Callable[[slice], Arrays], **numbers: float) -> None:
        def arrays(local: slice) -> Arrays:
            return {"points": spatial(self.discrete.coordinates(local)), **values(local)}

        clipped = self.discrete.equations.output.never_negative
        vtu.write(self.folder.path / name, self.share, arrays, self.operator, time, numbers, clipped)

    def pointwise(self, state: np.ndarray) -> Arrays:
        return self.discrete.equations.output.pointwise(state, self.discrete.parameters)

    def write_fields(self, now: Measurement) -> None:
        state, derived, time, equations = now.state, now.derived, self.stepper.time, self.discrete.equations

        def values(local: slice) -> Arrays:
            return {
                **self.pointwise(state[:, local]),
                **equations.output.derived(derived[:, local], self.discrete.model),
                **{name: values[None] for name, values in self.discrete.arrays_at(local).items()},
            }

        name = f"fields/fields_{self.stepper.count:09d}.vtu"
        self.write_volume(name, time, values)
        self.ranks.from_root(lambda: self.folder.add_to_series("fields", time, name))
        self._write_latest(now, f"surfaces/surfaces_{self.stepper.count:09d}.vtu")
        self.note_causes(now)

    def _write_latest(self, now: Measurement, surface_file: str | None) -> None:
        time = self.stepper.time
        if averages := self.averages:
            window = {"AverageStart": averages.start, "AverageEnd": averages.time}
            self.write_volume("average.vtu", time, partial(averages.fields, averages.read()), **window)
        self.walls.write(now, time, surface_file)

    def write_checkpoint(self, now: Measurement, is_numbered: bool) -> None:
        """Call this after the other files of its time: resuming cuts them back to how they are now."""
        discrete, stepper, averages, state = self.discrete, self.stepper, self.averages, now.state
        remembered, sums = stepper.arrays, averages.read() if averages else {}
        if not is_numbered:
            self._write_latest(now, None)

        def arrays(local: slice) -> Arrays:
            stored = {name: values[:, local] for name, values in {"state": state, **remembered}.items()}
            stored |= averages.stored(sums, state, local) if averages else {}
            return {**stored, **self.walls.stored(local), "coordinates": discrete.coordinates(local)}

        run = {
            "case": discrete.case.root.values,
            "operator": discrete.model.family,
            "stepping": stepper.memory,
            "verdicts": discrete.verdicts,
            "fields": discrete.equations.fields,
            "orders": self.orders,
            "is_restarted": self.is_restarted,
            "extras": discrete.equations.extras,
            "own_parameters": discrete.equations.user_parameters,
            "mesh_digest": discrete.part.digest,
            **({"splits": discrete.case.mesh.splits} if discrete.case.mesh.splits else {}),
            **({"adaptation": self.adaptation} if self.adaptation else {}),
            "boundary_digests": discrete.part.outline.digests,
            "parameters": discrete.parameters,
            "device": name_of(discrete.device),
            "schedule": asdict(discrete.schedule),
            "average_window": [averages.start, averages.time] if averages else None,
            "has_average_sums": bool(averages),
            "cadence": asdict(self.cadence) if self.cadence else None,
            "wall_window": [walls.start, walls.time] if (walls := self.walls.averages) else None,
            "progress": self.ranks.from_root(self.folder.progress),
        }
        header = {"time": stepper.time, "step": stepper.count, "order": discrete.model.order, "run": run}
        name = f"checkpoints/step_{stepper.count:09d}.h5" if is_numbered else LATEST
        version = 2 if discrete.case.mesh.splits or discrete.problem.has_hanging_faces else 1
        header["dimension"] = discrete.model.dimension
        checkpoint.write(self.folder.path / name, self.share, arrays, header, version)
        if is_numbered and self.ranks.is_root:
            kept = discrete.case.output.checkpoints_kept
            numbered = [path for path in self.folder.numbered_checkpoints() if path <= self.folder.path / name]
            for path in [self.folder.path / LATEST, *(numbered[:-kept] if kept else [])]:
                path.unlink(missing_ok=True)
