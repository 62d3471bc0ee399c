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
from escodegen.output import adaptation, pictures, plots, statistics, steps, tables
from escodegen.output.misses import findings
from escodegen.output.plots import label_of
from escodegen.output.signals import Signals, aliasing, curves, force_columns, within
from escodegen.output.tables import Columns


def _budget(monitor: Columns) -> bytes:
    terms = np.array([monitor[name] for name in tables.BUDGET_COLUMNS])
    left = terms[:3].sum(axis=0) - terms[3:].sum(axis=0)
    shown = [name for name in tables.BUDGET_COLUMNS if name == "entropy_rate" or monitor[name].any()]
    closure = {"": (monitor["time"], left)}
    return plots.line_panels({"terms": curves(monitor, *shown), "rate + dissipation − flow": closure})


@dataclass
class _Summary:
    """What the tables say."""

    sections: dict[str, list[bytes]]
    lines: list[str]
    shedding: dict[str, statistics.Shedding] = field(default_factory=dict)


def _totals_and_minima(monitor: Columns, fields: list[str]) -> list[str]:
    names = [*fields, *(name for name in monitor if name.startswith("min_"))] if fields else tables.GAS_COLUMNS
    return [name for name in names if name in monitor]


def _own_columns(monitor: Columns, fields: list[str]) -> dict[str, plots.Curves]:
    usual = *tables.COMMON_COLUMNS, *_totals_and_minima(monitor, fields)
    return {name: curves(monitor, name) for name in monitor if name not in usual}


def _of_steady_run(signals: Signals, monitor: Columns, fields: list[str]) -> _Summary:
    own = _own_columns(monitor, fields)
    convergence = {label_of(name): own.pop(name) for name in tables.STEADY_COLUMNS}
    histories = signals.histories() | own
    lines = [f"After {monitor['step'][-1]:g} iterations, the residual is {monitor['residual'][-1]:.2g} of the first"]
    for name, history in signals.forces.items():
        lines.append(
            f"{name}: " + ", ".join(f"{label_of(key)} {history[key][-1]:.7g}" for key in force_columns(history))
        )
    sections = {
        "Convergence": [plots.line_panels(convergence, "iteration", logarithmic=("residual", "pseudo cfl"))],
        "Forces, probes and integrals": [plots.line_panels(histories, "iteration")] if histories else [],
    }
    return _Summary(sections, lines)


def _of_unsteady_run(signals: Signals, monitor: Columns, run: dict[str, Any], window: tuple[float, float]) -> _Summary:
    fields = run.get("fields", [])
    own, shedding, drawn = _own_columns(monitor, fields), {}, signals.histories()
    histories, of_steps = ["entropy", *_totals_and_minima(monitor, fields)], run.get("step_columns", [])
    panels = {label_of(name): curves(monitor, name) for name in histories} | steps.panels(monitor, of_steps)
    own = {name: item for name, item in own.items() if name not in of_steps}
    for name, history in signals.forces.items():
        if run["speed"]:
            part = within(history, window)
            loads = part["drag_coefficient"], part["lift_coefficient"]
            shedding[name] = statistics.shedding(part["time"], *loads, run["length"] / run["speed"])
    sections = {
        "Forces and probes" if signals.forces else "Probes": [plots.line_panels(drawn, window=window)] if drawn else [],
        "From probe to probe, over the window": signals.by_probe(window),
        "Spectra over the window": signals.spectra(window),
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
    if not len(within(monitor, window)["time"]):
        raise InputError(f"--from and --to leave no row of {directory}, whose times run from {first:g} to {last:g}")

    fields = run.get("fields", [])
    shown, captions = pictures.of_field(directory, plane, run, "iteration" if is_steady else "t =")
    flow: list[bytes] = next(iter(shown.values()), [])
    signals = Signals.read(directory, fields)
    # A run that is still going may have written a row of the monitor, and not yet those of the other tables.
    signals = signals if all(len(within(item, window)["time"]) for item in signals.all) else Signals({}, {}, [])
    summary = _of_steady_run(signals, monitor, fields) if is_steady else _of_unsteady_run(signals, monitor, run, window)
    warnings, notes = findings(directory, run)
    warnings += [*run.get("findings", []), *aliasing(run, window)]
    notes = [*run.get("results", []), *notes, *signals.notes()]
    of_steps = steps.lines(monitor, run.get("step_columns", []))
    sections = {
        **adaptation.sections(directory, plane, run.get("quantity", ""), run.get("is_line", False)),
        **dict.fromkeys(captions.keys() - shown.keys(), list[bytes]()),
        **shown,
        "Along the walls": pictures.of_walls(directory),
        "The boundary layer, in wall units": pictures.of_profiles(directory),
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
        progress=summary.lines
        if is_steady
        else [f"At t = {last:g} of {run['end']:g}, after {int(monitor['step'][-1])} steps."],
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
    return [*lines, f"Wrote {page}" + (f" and {page.with_name('flow.png')}" if flow else "")]
