"""One self-contained page about a run, from whatever it has written so far."""

import base64
import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from escodegen import files
from escodegen.errors import InputError
from escodegen.output import pictures, plots, statistics, steps, tables
from escodegen.output.misses import findings
from escodegen.output.plots import label_of
from escodegen.output.tables import Columns


def _within(table: Columns, window: tuple[float, float]) -> Columns:
    is_inside = (table["time"] >= window[0]) & (table["time"] <= window[1])
    return {name: column[is_inside] for name, column in table.items()}


def _curves(table: Columns, *names: str) -> plots.Curves:
    return {label_of(name): (table["time"], table[name]) for name in names}


def _budget(monitor: Columns) -> bytes:
    terms = np.array([monitor[name] for name in tables.BUDGET_COLUMNS])
    left = terms[:3].sum(axis=0) - terms[3:].sum(axis=0)
    shown = [name for name in tables.BUDGET_COLUMNS if name == "entropy_rate" or monitor[name].any()]
    closure = {"": (monitor["time"], left)}
    return plots.line_panels({"terms": _curves(monitor, *shown), "rate + dissipation − flow": closure})


def _force_columns(history: Columns) -> tuple[str, ...]:
    has_coefficients = np.isfinite(history["drag_coefficient"]).all()
    return ("drag_coefficient", "lift_coefficient") if has_coefficients else ("force_x", "force_y")


def _spectra(signals: dict[str, tuple[Columns, tuple[str, ...]]], window: tuple[float, float]) -> bytes | None:
    panels = {}
    for title, (history, names) in signals.items():
        part = _within(history, window)
        if len(part["time"]) >= 8:
            panels[title] = {label_of(name): statistics.spectrum(part["time"], part[name]) for name in names}
    return plots.line_panels(panels, "frequency", is_spectrum=True) if panels else None


@dataclass
class _Summary:
    """What the tables say."""

    sections: dict[str, list[bytes]]
    lines: list[str]
    shedding: dict[str, statistics.Shedding] = field(default_factory=dict)


def _signals(
    directory: Path, fields: list[str]
) -> tuple[dict[str, Columns], dict[str, tuple[Columns, tuple[str, ...]]]]:
    """The forces by boundary; and by title, those and the probes with the columns to draw."""
    forces = tables.grouped(tables.read(directory / "forces.csv"), "boundary")
    probes = list(tables.grouped(tables.read(directory / "probes.csv"), "probe").items())[:8]
    signals = {name: (history, _force_columns(history)) for name, history in forces.items()}
    probed = tuple(fields) or ("velocity_x", "velocity_y")
    return forces, signals | {f"probe {number:g}": (history, probed) for number, history in probes}


def _histories(signals: dict[str, tuple[Columns, tuple[str, ...]]]) -> dict[str, plots.Curves]:
    return {
        f"{title}: {label_of(name)}": _curves(history, name)
        for title, (history, names) in signals.items()
        for name in names
    }


def _totals_and_minima(monitor: Columns, fields: list[str]) -> list[str]:
    names = [*fields, *(name for name in monitor if name.startswith("min_"))] if fields else tables.GAS_COLUMNS
    return [name for name in names if name in monitor]


def _own_columns(monitor: Columns, fields: list[str]) -> dict[str, plots.Curves]:
    usual = *tables.COMMON_COLUMNS, *_totals_and_minima(monitor, fields)
    return {name: _curves(monitor, name) for name in monitor if name not in usual}


def _of_steady_run(directory: Path, monitor: Columns, fields: list[str]) -> _Summary:
    (forces, signals), own = _signals(directory, fields), _own_columns(monitor, fields)
    convergence = {label_of(name): own.pop(name) for name in tables.STEADY_COLUMNS}
    histories = _histories(signals) | own
    lines = [f"After {monitor['step'][-1]:g} iterations, the residual is {monitor['residual'][-1]:.2g} of the first"]
    for name, history in forces.items():
        lines.append(
            f"{name}: " + ", ".join(f"{label_of(key)} {history[key][-1]:.7g}" for key in _force_columns(history))
        )
    sections = {
        "Convergence": [plots.line_panels(convergence, "iteration", logarithmic=("residual", "pseudo cfl"))],
        "Forces, probes and integrals": [plots.line_panels(histories, "iteration")] if histories else [],
    }
    return _Summary(sections, lines)


def _of_unsteady_run(directory: Path, monitor: Columns, run: dict[str, Any], window: tuple[float, float]) -> _Summary:
    fields = run.get("fields", [])
    (forces, signals), own, shedding = _signals(directory, fields), _own_columns(monitor, fields), {}
    histories, of_steps = ["entropy", *_totals_and_minima(monitor, fields)], run.get("step_columns", [])
    panels = {label_of(name): _curves(monitor, name) for name in histories} | steps.panels(monitor, of_steps)
    own = {name: curves for name, curves in own.items() if name not in of_steps}
    signals = {title: item for title, item in signals.items() if len(_within(item[0], window)["time"])}
    for name, history in forces.items():
        if run["speed"] and name in signals:
            part = _within(history, window)
            loads = part["drag_coefficient"], part["lift_coefficient"]
            shedding[name] = statistics.shedding(part["time"], *loads, run["length"] / run["speed"])
    sections = {
        "Forces and probes" if forces else "Probes": [plots.line_panels(_histories(signals), window=window)]
        if signals
        else [],
        "Spectra over the window": list(filter(None, [_spectra(signals, window)])),
        "Entropy budget": [_budget(monitor)],
        "Histories": [plots.line_panels(panels, logarithmic=[steps.ERROR], dotted=[steps.BY_LIMIT])],
        "The case's own integrals, and its driving force": [plots.line_panels(own, window=window)] if own else [],
    }
    lines = [
        f"{name}, t = {window[0]:g} to {window[1]:g}: Strouhal number {item.strouhal}, mean drag {item.drag}, "
        f"RMS lift {item.lift_rms}"
        for name, item in shedding.items()
    ]
    return _Summary(sections, lines, shedding)


def write_report(directory: Path, page: Path, start: float | None, end: float, plane: str | None) -> list[str]:
    """Write the page, with flow.png beside it, and return what to tell the user."""
    monitor = tables.read(directory / "monitor.csv")
    if not monitor:
        raise InputError(f"{directory}: has no monitor.csv with a row in it; give the output folder of a run")
    try:
        run = json.loads(files.read_bytes(directory / "run.json"))
    except ValueError as error:
        raise InputError(f"{directory / 'run.json'}: is not as the run wrote it: {error}") from None
    (first, last), is_steady = monitor["time"][[0, -1]], run.get("is_steady", False)
    if is_steady and (start is not None or math.isfinite(end)):
        raise InputError(f"--from and --to have no effect on {directory}, which is a steady run")
    end = min(end, last)
    window = (max(first, (first + end) / 2 if start is None else start), end)
    if not len(_within(monitor, window)["time"]):
        raise InputError(f"--from and --to leave no row of {directory}, whose times run from {first:g} to {last:g}")

    fields = run.get("fields", [])
    shown, captions = pictures.of_field(directory, plane, run)
    flow: list[bytes] = next(iter(shown.values()), [])
    summary = (
        _of_steady_run(directory, monitor, fields) if is_steady else _of_unsteady_run(directory, monitor, run, window)
    )
    warnings, notes = findings(directory, run.get("boundaries", {}), is_steady)
    warnings, notes = [*warnings, *run.get("findings", [])], [*run.get("results", []), *notes]
    of_steps = steps.lines(monitor, run.get("step_columns", []))
    sections = {
        **dict.fromkeys(captions.keys() - shown.keys(), list[bytes]()),
        **shown,
        "Along the walls": pictures.of_walls(directory),
        **summary.sections,
    }
    template = jinja2.Template((Path(__file__).parent / "report.html").read_text(encoding="utf-8"), autoescape=True)
    text = template.render(
        name=directory.resolve().name,
        run=run,
        time=last,
        steps=int(monitor["step"][-1]),
        window=window,
        shedding=summary.shedding,
        results=summary.lines,
        warnings=[*run.get("cautions", []), *warnings],
        notes=[*notes, *of_steps],
        sections={title: [base64.b64encode(png).decode() for png in own] for title, own in sections.items()},
        captions=captions,
        case=files.decode(files.read_bytes(directory / "case.toml")),
    )
    try:
        files.write_text(page, text)
        if flow:
            with files.replacing(page.with_name("flow.png")) as scratch:
                scratch.write_bytes(flow[0])
    except OSError as error:
        raise InputError(f"{page}: cannot be written: {error.strerror}. Choose another place with --output") from None
    lines = [*summary.lines, *notes, *of_steps, *(f"Warning: {line}" for line in warnings)]
    return [*lines, f"Wrote {page}" + f" and {page.with_name('flow.png')}" * bool(flow)]
