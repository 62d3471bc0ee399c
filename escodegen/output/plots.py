"""The figures of a report."""

import io
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from escodegen.output.slices import Section

Curves = Mapping[str, tuple[np.ndarray, np.ndarray]]
Bounds = tuple[float, float, float, float]

# A boundary's name is text, even if it has dollar signs.
STYLE: Any = {"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3, "font.size": 9}


HIGHEST_MODES = "share of the highest modes, as a power of ten"


def label_of(column: str) -> str:
    return column.replace("_", " ")


def png(figure: Figure) -> bytes:
    data = io.BytesIO()
    # The layout can push the title of a panel with equal axes over the edge.
    figure.savefig(data, format="png", dpi=110, bbox_inches="tight", metadata={"Software": None})
    return data.getvalue()


@matplotlib.rc_context(STYLE)
def line_panels(
    panels: Mapping[str, Curves],
    abscissa: str = "time",
    window: Sequence[float] = (),
    is_spectrum: bool = False,
    logarithmic: Collection[str] = (),
    are_points: bool = False,
    dotted: Collection[str] = (),
) -> bytes:
    """Panels side by side. With a `window`, it is shaded and sets the vertical range."""
    rows = -(-len(panels) // 2)
    figure = Figure((10, 2.7 * rows), layout="constrained")
    for number, (title, curves) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, min(2, len(panels)), number, title=title, xlabel=abscissa)
        for label, (x, y) in curves.items():
            marker = "," if are_points else "." if len(x) < 3 or title in dotted else None
            axes.plot(
                x, y, label=f" {label}", linewidth=1.2 if not are_points and title not in dotted else 0.0, marker=marker
            )
        if window:
            axes.axvspan(*window, color="tab:blue", alpha=0.07)
            inside = np.concatenate([y[(x >= window[0]) & (x <= window[1])] for x, y in curves.values()])
            if (spread := np.ptp(inside)) > 1e-12 * np.abs(inside).max():
                lowest, highest = axes.get_ylim()
                axes.set_ylim(max(lowest, inside.min() - spread), min(highest, inside.max() + spread))
        if title in logarithmic and any((y > 0).any() for _, y in curves.values()):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
        if is_spectrum:
            x, y = max(curves.values(), key=lambda curve: curve[1].max())
            axes.set_xlim(0, min(x[-1], 8 * x[max(int(np.argmax(y)), 4)]))
        if 1 < len(curves) <= 10:
            axes.legend(fontsize=8)
    return png(figure)


@matplotlib.rc_context(STYLE)
def wall_profile(title: str, y_plus: np.ndarray, u_plus: np.ndarray, eddy_ratio: np.ndarray) -> bytes:
    figure = Figure((10, 3.2), layout="constrained")
    speeds = figure.add_subplot(1, 2, 1, title=f"{title}: u⁺", xlabel="y⁺", xscale="log")
    speeds.plot(y_plus, u_plus, label="this run")
    sublayer, outer = np.geomspace(min(y_plus[0], 1), 12), np.geomspace(8, max(y_plus[-1], 30))
    speeds.plot(sublayer, sublayer, "k:", linewidth=0.8, label="u⁺ = y⁺")
    speeds.plot(outer, np.log(outer) / 0.41 + 5, "k--", linewidth=0.8, label="u⁺ = ln(y⁺)/0.41 + 5")
    speeds.legend(fontsize=8)
    figure.add_subplot(1, 2, 2, title="eddy viscosity ratio", xlabel="y⁺", xscale="log").plot(y_plus, eddy_ratio)
    for axes in figure.axes:
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    return png(figure)


def columns_for(section: Section, count: int) -> int:
    """How many of `count` pictures of the whole section go side by side."""
    width, height = (np.ptp(values) for values in section.values["points"][list(section.axes)])
    return 1 if width > 2.5 * height else min(count, 2)


@matplotlib.rc_context(STYLE)
def contour_panels(section: Section, panels: Mapping[str, np.ndarray], bounds: Bounds | None, columns: int) -> bytes:
    """`panels` are (triangle, corner). A quantity of both signs gets a scale that is white at zero."""
    x, y = section.values["points"][list(section.axes)]
    bounds = bounds or (x.min(), x.max(), y.min(), y.max())
    is_shown = (x.max(1) >= bounds[0]) & (x.min(1) <= bounds[1]) & (y.max(1) >= bounds[2]) & (y.min(1) <= bounds[3])
    x, y = x[is_shown], y[is_shown]
    grid = Triangulation(x.ravel(), y.ravel(), np.arange(x.size).reshape(-1, 3))
    areas = np.repeat(np.ptp(x, axis=1) * np.ptp(y, axis=1), 3) + 1e-300

    rows, aspect = -(-len(panels) // columns), np.clip((bounds[3] - bounds[2]) / (bounds[1] - bounds[0]), 0.15, 1.0)
    figure = Figure((10, rows * (0.7 + 8 * aspect / columns)), layout="constrained")
    for number, (title, values) in enumerate(panels.items(), 1):
        values = values[is_shown].ravel()
        values = np.where(np.isfinite(values), values, np.nanmean(values))
        # By area, so that a corner's singularity does not wash out the rest.
        low, high = np.quantile(values, [0.003, 0.997], weights=areas, method="inverted_cdf")
        colours = "viridis"
        if title.startswith("vorticity"):
            high = np.quantile(np.abs(values), 0.985, weights=areas, method="inverted_cdf")
            low, colours = -high, "RdBu_r"
        elif title == HIGHEST_MODES:
            low, high, colours = -5, -1, "YlOrRd"
        axes = figure.add_subplot(rows, columns, number, title=title, facecolor="0.35", aspect="equal")
        image = axes.tripcolor(grid, values, shading="gouraud", cmap=matplotlib.colormaps[colours], vmin=low, vmax=high)
        axes.set(xlim=bounds[:2], ylim=bounds[2:], xlabel="xyz"[section.axes[0]], ylabel="xyz"[section.axes[1]])
        axes.grid(False)
        figure.colorbar(image, ax=axes, shrink=0.85)
    return png(figure)
