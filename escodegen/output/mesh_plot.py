"""A picture of a mesh: its boundaries by name, and its worst cells."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from escodegen.mesh import geometry
from escodegen.mesh.mesh import Mesh
from escodegen.output.plots import STYLE, png

WORST_COUNT = 5


def _outlines(mesh: Mesh, faces: np.ndarray) -> np.ndarray:
    """(face, point, axis): along each face in 2D, and round it in 3D."""
    count = 2 if mesh.cells.size == 2 and not mesh.cells.warp else 7
    points = geometry.face_points(mesh.cells, faces, count)
    if mesh.dimension == 3:
        grid = np.arange(count**2).reshape(count, count)
        points = points[:, :, np.hstack([grid[0], grid[1:, -1], grid[-1, -2::-1], grid[-2::-1, 0]])]
    return np.moveaxis(points, 0, -1)


def _groups(mesh: Mesh) -> dict[str, np.ndarray]:
    graph = mesh.graph
    groups = {f" {name} ({len(faces):,})": faces for name, faces in graph.boundaries.items()}
    if len(joined := np.flatnonzero((graph.group >= 0) & (graph.partner >= 0))):
        groups[f" periodic ({len(joined):,})"] = joined
    return groups


def _inner_faces(mesh: Mesh) -> np.ndarray:
    graph = mesh.graph
    return np.flatnonzero(
        np.where(graph.is_hanging, graph.halves.any(axis=1), graph.partner > np.arange(len(graph.group)))
    )


def _frame(axes: Any, points: np.ndarray, margin: float) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    pad = margin * (high - low).max()
    for name, a, b in zip("xyz", low - pad, high + pad, strict=False):
        axes.set(**{f"{name}lim": (a, b), f"{name}label": name})
    axes.set_aspect("equal")
    axes.grid(False)
    if len(low) == 3:
        for name, share in zip("xyz", (high - low) / (high - low).max(), strict=True):
            axes.locator_params(name, nbins=max(1, round(5 * share)), min_n_ticks=1)


@matplotlib.rc_context(STYLE)
def picture(mesh: Mesh, quality: np.ndarray) -> bytes:
    """The whole mesh, and a closer look. `quality` is 1 for a perfect element."""
    is_solid, sides = mesh.dimension == 3, 2 * mesh.dimension
    lines: Any = Line3DCollection if is_solid else LineCollection
    groups = {label: _outlines(mesh, faces) for label, faces in _groups(mesh).items()}
    worst = [element for element in np.argsort(quality, kind="stable")[:WORST_COUNT] if quality[element] < 0.999]
    marked = _outlines(mesh, (sides * np.array(worst, int)[:, None] + np.arange(sides)).ravel())
    inner = None if is_solid else _outlines(mesh, _inner_faces(mesh))
    # A body is usually far smaller than the space around it.
    label, smallest = min(groups.items(), key=lambda item: np.ptp(item[1], axis=(0, 1)).max())
    views = {
        f"{mesh.element_count:,} elements": (np.concatenate(list(groups.values())), 0.03),
        f"Near{label}": (smallest, 0.4),
    }

    figure, colours = (
        Figure((13, 6.5), layout="constrained"),
        matplotlib.colormaps["tab10" if len(groups) <= 10 else "tab20"],
    )
    for number, (title, (points, margin)) in enumerate(views.items(), 1):
        axes: Any = figure.add_subplot(1, 2, number, title=title, projection="3d" if is_solid else None)
        if inner is not None:
            axes.add_collection(lines(inner, colors="0.7", linewidths=0.4))
        for place, (name, outlines) in enumerate(groups.items()):
            if not is_solid or number == 1 or name == label:
                width = 0.5 if is_solid else 2
                axes.add_collection(lines(outlines, colors=colours(place % colours.N), linewidths=width, label=name))
        if worst and (number == 1 or not is_solid):
            axes.add_collection(lines(marked, colors="black", linewidths=1))
            centres = marked.reshape(len(worst), -1, mesh.dimension).mean(axis=1)
            text = f" the {len(worst)} worst cells, down to a quality of {quality[worst[0]]:.2g}"
            axes.plot(*centres.T, "o", color="black", fillstyle="none", markersize=10, label=text)
        _frame(axes, points.reshape(-1, mesh.dimension), 0.03 if is_solid else margin)
        if number == 1:
            figure.legend(loc="outside lower center", ncols=4)
    return png(figure)
