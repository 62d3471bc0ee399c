"""What a report shows of the forces and the probes: histories, spectra, and whether the rows can be trusted."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from escodegen.output import plots, statistics, tables
from escodegen.output.plots import Curves, label_of
from escodegen.output.tables import Columns

Window = tuple[float, float]
_MOST_PROBES = 8
"""That get panels of their own."""


def within(table: Columns, window: Window) -> Columns:
    is_inside = (table["time"] >= window[0]) & (table["time"] <= window[1])
    return {name: column[is_inside] for name, column in table.items()}


def curves(table: Columns, *names: str) -> Curves:
    return {label_of(name): (table["time"], table[name]) for name in names}


def force_columns(history: Columns) -> tuple[str, ...]:
    has_coefficients = np.isfinite(history["drag_coefficient"]).all()
    return ("drag_coefficient", "lift_coefficient") if has_coefficients else ("force_x", "force_y")


@dataclass(frozen=True)
class Signals:
    forces: dict[str, Columns]
    probes: dict[float, Columns]
    probed: list[tuple[str, ...]]
    """The probes' columns, in groups that have one unit. The first is the main one."""

    @classmethod
    def read(cls, directory: Path, fields: list[str]) -> "Signals":
        forces = tables.grouped(tables.read(directory / "forces.csv"), "boundary")
        probes = tables.grouped(tables.read(directory / "probes.csv"), "probe")
        return cls(forces, probes, [(name,) for name in fields] or [("pressure",), ("velocity_x", "velocity_y")])

    @property
    def all(self) -> list[Columns]:
        return [*self.forces.values(), *self.probes.values()]

    def _drawn(self) -> list[tuple[str, Columns, tuple[str, ...]]]:
        first = list(self.probes.items())[:_MOST_PROBES]
        return [
            *((name, history, force_columns(history)) for name, history in self.forces.items()),
            *((f"probe {number:g}", history, names) for number, history in first for names in self.probed),
        ]

    def histories(self) -> dict[str, Curves]:
        own = {
            f"{title}: {label_of(name)}": curves(history, name)
            for title, history, names in self._drawn()
            for name in names
        }
        if len(self.probes) > _MOST_PROBES:
            (main,) = self.probed[0]
            own[f"all probes: {label_of(main)}"] = {
                f"{number:g}": (history["time"], history[main]) for number, history in self.probes.items()
            }
        return own

    def spectra(self, window: Window) -> list[bytes]:
        panels = {}
        for title, history, names in self._drawn():
            if len((part := within(history, window))["time"]) >= 8:
                found = {label_of(name): statistics.spectrum(part["time"], part[name]) for name in names}
                panels[f"{title}: {', '.join(found)}"] = found
        return [plots.line_panels(panels, "frequency", is_spectrum=True)] if panels else []

    def by_probe(self, window: Window) -> list[bytes]:
        """The main column's mean and RMS along a line or round a ring."""
        if len(self.probes) < 2:
            return []
        (main,), parts = self.probed[0], [within(history, window) for history in self.probes.values()]
        panels = {
            f"{title} {label_of(main)}": {
                "": (np.array(list(self.probes)), np.array([measure(part["time"], part[main]) for part in parts]))
            }
            for title, measure in (("mean", statistics.time_mean), ("RMS of the swings in", statistics.fluctuation))
        }
        return [plots.line_panels(panels, "probe")]

    def notes(self) -> list[str]:
        if len(self.probes) <= _MOST_PROBES:
            return []
        main = label_of(self.probed[0][0])
        return [
            f"Of the {len(self.probes):,} probes, the first {_MOST_PROBES} have panels of their own. "
            f"Of the others only the {main} is drawn; probes.csv has all"
        ]


def aliasing(run: dict[str, Any], window: Window) -> list[str]:
    aliased = run.get("aliased")
    if not aliased or aliased["time"] <= window[0]:
        return []
    return [
        f"the rows are too far apart for the spectra and the statistics: at t = {aliased['time']:.4g} a probe "
        f"or a force swung at a frequency of about {aliased['frequency']:.2g} or more. Set output.monitor_every = "
        f"{0.1 / aliased['frequency']:.1g}, or less"
    ]
