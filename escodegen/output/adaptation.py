"""A report's pictures of an adaptation: its cycles, and its last mesh with where the error comes from."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from escodegen.output import pictures, plots, slices, tables, vtu
from escodegen.output.folder import CYCLES, ERROR_FIELD
from escodegen.output.tables import Columns

_SHARES = 1e-5, 1e-1


@matplotlib.rc_context(plots.STYLE)
def _cycles(cycles: Columns, name: str) -> bytes:
    figure, cells, values = Figure((10, 3.2), layout="constrained"), cycles["cells"], cycles["value"]
    left, right = figure.subplots(1, 2)
    left.errorbar(cells, values, cycles["bar"], marker="o", markersize=3, capsize=3, linewidth=1)
    left.set(title=f"{name}, with its bar")
    right.plot(cells, cycles["bar"], marker="o", markersize=3, label="the bar")
    right.plot(cells[:-1], np.abs(values[:-1] - values[-1]), "k:", marker=".", label="distance from the last value")
    right.set(title="error", yscale="log" if np.any(cycles["bar"] > 0) else "linear")
    right.yaxis.set_major_formatter("{x:g}")
    right.yaxis.set_minor_formatter("")
    right.legend(fontsize=8)
    for axes in (left, right):
        axes.set(xlabel="cells")
    return plots.png(figure)


def _cell_edges(section: slices.Section) -> np.ndarray:
    """(edge, end, axis): those of the triangles that lie on a face of their element."""
    corners = np.moveaxis(section.values["points"][list(section.axes)], 0, -1)
    places = section.values["places"]
    is_on_face = (np.abs(places + np.roll(places, 1, axis=-1)) > 2 - 1e-9).any(axis=0)
    return np.stack([corners, np.roll(corners, 1, axis=1)], axis=2)[is_on_face]


@matplotlib.rc_context(plots.STYLE)
def _mesh(section: slices.Section, views: list[plots.Bounds]) -> bytes:
    corners, edges = np.moveaxis(section.values["points"][list(section.axes)], 0, -1), _cell_edges(section)
    shares = section.values["error_share"][0].mean(axis=1).clip(*_SHARES)
    shapes = [np.clip((top - bottom) / (right - left), 0.15, 1) for left, right, bottom, top in views]
    figure = Figure((10, sum(0.6 + 8 * shape for shape in shapes)), layout="constrained")
    for axes, bounds in zip(figure.subplots(len(views), squeeze=False, height_ratios=shapes)[:, 0], views, strict=True):
        cells = PolyCollection(list(corners), array=shares, cmap="YlOrRd", norm=LogNorm(*_SHARES), antialiased=False)
        axes.add_collection(cells)
        axes.add_collection(LineCollection(list(edges), colors="0.2", linewidths=0.3))
        axes.set(xlim=bounds[:2], ylim=bounds[2:], aspect="equal", facecolor="0.35")
        axes.set(xlabel="xyz"[section.axes[0]], ylabel="xyz"[section.axes[1]])
        axes.grid(False)
        figure.colorbar(cells, ax=axes, shrink=0.85, format="{x:g}", label="each cell's share of the error")
    return plots.png(figure)


def _of_error(directory: Path, plane: str | None, is_line: bool) -> list[bytes]:
    arrays = vtu.read(directory / ERROR_FIELD)
    points = arrays["points"]
    if is_line:
        curve = points[0, ..., 0].ravel(), arrays["error_share"][0, ..., 0].ravel()
        return [plots.line_panels({"each cell's share of the error": {"": curve}}, "x")]
    places = np.linspace(-1, 1, points.shape[2])[np.indices(points.shape[2:])]
    arrays["places"] = np.broadcast_to(places[:, None], (len(places), *points.shape[1:]))
    wanted = {name: arrays[name] for name in ("points", "error_share", "places")}
    section = slices.section(wanted, *pictures.plane_of(plane, points), has_polynomials=False)
    x, y = section.values["points"][list(section.axes)]
    if not x.size:
        return []
    walls = tables.read(directory / "surface.csv")
    near = [pictures.around_body(section, walls, *margins) for margins in ((2, 6, 2.5), (0.2, 0.4, 0.25))]
    return [_mesh(section, list(filter(None, near)) or [(x.min(), x.max(), y.min(), y.max())])]


def sections(directory: Path, plane: str | None, name: str, is_line: bool) -> dict[str, list[bytes]]:
    cycles = tables.read(directory / CYCLES)
    if not cycles:
        return {}
    has_field = np.isfinite(cycles["bar"][-1]) and (directory / ERROR_FIELD).exists()
    return {
        "The error, cycle by cycle": [_cycles(cycles, name)] if len(cycles["bar"]) > 1 else [],
        "The last mesh, and where its error comes from": _of_error(directory, plane, is_line) if has_field else [],
    }
