"""The plots of `bench`, `tune`, `sweep` and `converge`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from escodegen import files
from escodegen.output.plots import STYLE, label_of, png
from escodegen.studies.convergence import Quantity


def _save(figure: Figure, path: Path) -> None:
    with files.replacing(path) as scratch:
        scratch.write_bytes(png(figure))


def roofline(results: dict[str, Any], path: Path) -> None:
    figure = Figure((6, 4), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="flop per byte", ylabel="Gflop/s")
    intensity, best = np.geomspace(0.05, 50, 200), results["peaks"]
    roof = np.minimum(best["gflop_per_s"], intensity * best["gbyte_per_s"])
    axes.plot(
        intensity, roof, "k", label=f"measured: {best['gflop_per_s']:.0f} Gflop/s, {best['gbyte_per_s']:.0f} GB/s"
    )
    for name, row in {**results["kernels"], "stage": results["stage"]}.items():
        axes.plot(row["flops_per_node"] / row["bytes_per_node"], row["gflop_per_s"], "o", label=name)
    axes.set_title(f"{results['operator']} on {results['device']}", fontsize=9)
    axes.grid(alpha=0.3)
    axes.legend()
    _save(figure, path)


@matplotlib.rc_context(STYLE)
def against_order(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    """`rows` are those of `bench.order_row`."""
    figure = Figure((9, 3.5), layout="constrained")
    titles = {"ns_per_node": "a stage, in ns for each node", "share_of_roofline": "share of the roofline"}
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for kind, style in (("default", "o-"), ("tuned", "x--")):
            if points := sorted((row["order"], row[key]) for row in rows if row["schedule"] == kind):
                axes.plot(*zip(*points, strict=True), style, label=kind)
        axes.set(title=title, xlabel="order", xticks=sorted({row["order"] for row in rows}))
        axes.set_ylim(0, 1.1 * max(row[key] for row in rows))
        axes.legend()
    _save(figure, path)


@matplotlib.rc_context(STYLE)
def speedups(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    """`rows` are those of tune.csv."""
    timed = [row for row in rows if row["speedup"]]
    groups = [[row for row in timed if row["order"] == order] for order in dict.fromkeys(row["order"] for row in timed)]
    figure = Figure((9, 0.8 + 0.8 * len(groups) + 0.2 * len(timed)), layout="constrained")
    for number, group in enumerate(groups, 1):
        axes = figure.add_subplot(len(groups), 1, number, title=f"p = {group[0]['order']}")
        group.sort(key=lambda row: row["speedup"])
        values, errors = np.array([(row["speedup"], row["speedup_uncertainty"]) for row in group]).T
        colours = ["tab:green" if row["is_gain"] else "0.7" for row in group]
        axes.barh(range(len(group)), values - 1, left=1, xerr=2 * errors, color=colours)
        axes.set_yticks(range(len(group)), [row["variant"][:70] for row in group])
        axes.axvline(1, color="k", linewidth=0.8)
    figure.supxlabel("times as fast as the default, ± two standard errors; green is a clear gain", fontsize=9)
    _save(figure, path)


@matplotlib.rc_context(STYLE)
def sweep(rows: Sequence[Mapping[str, Any]], key: str, path: Path) -> None:
    """`rows` are those of sweep.csv. A dotted line marks a point that failed."""
    names = [name for name in rows[0] if name != key and any(isinstance(row[name], float) for row in rows)][:6]
    are_numbers = all(isinstance(row[key], float) for row in rows)
    rows = sorted(rows, key=lambda row: row[key]) if are_numbers else rows
    places: list[Any] = [row[key] if are_numbers else str(row[key]) for row in rows]
    columns = {key: places} | {name: np.array([row[name] for row in rows], float) for name in names}
    pairs = [(key, name) for name in names] + (
        [("drag_coefficient", "lift_coefficient")] if "lift_coefficient" in names else []
    )
    count = max(1, -(-len(pairs) // 2))
    figure = Figure((9, 3 * count), layout="constrained")
    for number, (x, y) in enumerate(pairs, 1):
        axes = figure.add_subplot(count, 2, number, xlabel=label_of(x) if x != key else x, ylabel=label_of(y))
        axes.plot(columns[x], columns[y], "o-")
        for place in (place for place, row in zip(places, rows, strict=True) if row[y] is None and x == key):
            axes.axvline(place, color="tab:red", linestyle=":")
    _save(figure, path)


@matplotlib.rc_context(STYLE)
def ladder(runs: Sequence[Mapping[str, Any]], quantities: Sequence[Quantity], are_meshes: bool, path: Path) -> None:
    """What lies within its noise is left out."""
    figure = Figure((7, 4.5), layout="constrained")
    places, counts = (
        np.array([run["refine" if are_meshes else "order"] for run in runs]),
        [run["elements"] for run in runs],
    )
    axes = figure.add_subplot(yscale="log", xlabel="elements" if are_meshes else "order")
    axes.set_xticks(places, [f"{count:,}" for count in counts] if are_meshes else map(str, places))
    axes.yaxis.set_major_formatter("{x:.0e}")
    axes.yaxis.set_minor_formatter("")
    axes.set_ylabel("error" if any(item.is_error for item in quantities) else "change from the run before")
    for item in quantities:
        sizes = np.abs(np.array(item.distances, float))
        if (is_shown := sizes > item.noise).any():
            rate = f", rate {np.log2(last):.2f}" if (last := item.factors[-1]) and are_meshes else ""
            axes.plot(places[is_shown], sizes[is_shown], "o-", label=f" {label_of(item.name)}{rate}")
    if axes.lines and are_meshes:
        slope, start = runs[0]["order"] + 1, np.nanmin([line.get_data()[1][-1] for line in axes.lines]) / 2  # type: ignore[index]
        axes.plot(places, start * 2.0 ** (slope * (places[-1] - places)), "k:", label=f"rate {slope}")
    if axes.lines:
        axes.legend(fontsize=8)
    _save(figure, path)
