"""A report's pictures of the latest field, and of the values along its walls."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.cells import format_point
from escodegen.output import plots, resolution, slices, tables, vtu
from escodegen.output.folder import WALL_PROFILE
from escodegen.output.plots import label_of
from escodegen.output.slabs import Arrays
from escodegen.output.tables import Columns

_MOST_WALLS = 8


def plane_of(text: str | None, points: np.ndarray) -> tuple[int, float]:
    match = re.fullmatch(r"\s*([xyz])\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*", (text or "z=0").lower())
    if not match or (points.ndim == 4 and match[1] != "z"):
        raise InputError(f"--slice {text!r} must look like z=0.5, and a 2D run has only its own plane")
    axis = "xyz".index(match[1])
    low, high = float(points[axis].min()), float(points[axis].max())
    position = float(match[2]) if text else (low + high) / 2
    if not low - 1e-9 * (high - low) <= position <= high + 1e-9 * (high - low):
        raise InputError(f"--slice {text!r} misses the mesh, where {match[1]} runs from {low:g} to {high:g}")
    return axis, position


def around_body(
    section: slices.Section, walls: Columns, before: float, behind: float, beside: float
) -> plots.Bounds | None:
    """With margins in the body's own size, if the walls are small beside the domain."""
    if not walls:
        return None
    (x, y), (all_x, all_y) = (walls["xyz"[a]] for a in section.axes), section.values["points"][list(section.axes)]
    size = max(np.ptp(x), np.ptp(y))
    if size > min(np.ptp(all_x), np.ptp(all_y)) / 4:
        return None
    left, right = max(x.min() - before * size, all_x.min()), min(x.max() + behind * size, all_x.max())
    return left, right, max(y.min() - beside * size, all_y.min()), min(y.max() + beside * size, all_y.max())


def _resolution(arrays: Arrays, names: list[str]) -> tuple[np.ndarray, str]:
    """The share of the highest modes at each point, as a power of ten, and what to make of it."""
    points = arrays["points"]
    shares = resolution.shares((arrays[name] for name in names), np.linspace(-1, 1, points.shape[2]))
    words = "The colour is the size of each element's highest modes, as a share of the field's range. "
    if count := int(np.sum(shares > resolution.ROUGH)):
        centre = points[: points.ndim - 2, shares.argmax()].reshape(points.ndim - 2, -1).mean(axis=1)
        words += (
            f"It is above {resolution.ROUGH:.0%} in {count:,} of {len(shares):,} elements, and reaches "
            f"{shares.max():.1%} at {format_point(centre.round(4))}. Where the flow is smooth there, raise "
            "scheme.order or refine the mesh; at a sharp corner, set mesh.corners; "
            "at a shock, only smaller cells help."
        )
    else:
        words += f"It is below {resolution.ROUGH:.0%} everywhere. A run at another order shows whether that is enough."
    powers = np.log10(np.clip(shares, 1e-6, 1)).reshape(1, -1, *[1] * (points.ndim - 2))
    return np.broadcast_to(powers, (1, *points.shape[1:])), words


def _main_field(arrays: Arrays) -> str:
    """The vorticity, unless the flow has next to none, as sound has; and then what varies most."""
    extent = max(np.ptp(axis) for axis in arrays["points"])
    swirl = extent * np.sqrt(np.mean(np.square(arrays["vorticity"], dtype=float).sum(axis=0)))
    unevenness = {name: np.std(arrays[name], dtype=float) / arrays[name].mean() for name in ("pressure", "density")}
    sound = np.sqrt(arrays["pressure"].mean() / arrays["density"].mean())
    spread = np.sqrt(sum(np.var(part, dtype=float) for part in arrays["velocity"]))
    if swirl > 0.1 * max(spread, sound * unevenness["pressure"], 1e-6 * sound * unevenness["density"]):
        return "vorticity"
    return "pressure" if unevenness["pressure"] > 0.1 * unevenness["density"] else "density"


def _of_gas(
    section: slices.Section, walls: Columns, tracers: list[str], main: str, where: str
) -> tuple[list[bytes], list[bytes]]:
    """The flow, with a tracer or the `main` field first; and the body close up."""
    values, (axis,) = {name: array[0] for name, array in section.values.items()}, {0, 1, 2} - set(section.axes)
    bounds, close = around_body(section, walls, 3, 12, 3.5), around_body(section, walls, 0.35, 0.5, 0.45)
    scalars = {
        name.replace("mach", "Mach number"): values[name] for name in ("mach", "density", "pressure", "temperature")
    }
    title = f"vorticity about {'xyz'[axis]}" if main == "vorticity" else main
    figures = [
        ({f"{label_of(name)} at {where}": values[name] for name in tracers}, bounds, 1),
        ({f"{title} at {where}": values[main]}, bounds, 1),
        (scalars, bounds, 2),
        ({"Mach number, whole domain": values["mach"], "entropy": values["entropy"]}, None, 2),
    ]
    near = {name: scalars[name] for name in ("Mach number", "pressure")}
    flow = [plots.contour_panels(section, *figure) for figure in figures if figure[0]]
    return flow, [plots.contour_panels(section, near, close, 2)] if close else []


def of_field(
    directory: Path, plane: str | None, run: dict[str, Any], clock: str
) -> tuple[dict[str, list[bytes]], dict[str, str]]:
    """By heading: the pictures, and any words that go with them."""
    pictured = list(run.get("pictured") or run.get("fields", []))
    fields, tracers = (pictured, []) if run.get("fields") else ([], pictured)
    entries = vtu.read_collection(directory / "fields.pvd")
    if not entries:
        return {}, {}
    time, file = entries[-1]
    arrays, where = vtu.read(directory / file), f"{clock} {time:g}"
    if run.get("is_line"):
        x = arrays["points"][0, ..., 0].ravel()
        lines = {label_of(name): {"": (x, arrays[name][0, ..., 0].ravel())} for name in fields}
        return {f"Fields at {where}": [plots.line_panels(lines, "x")]}, {}
    (axis, position), has_polynomials = plane_of(plane, arrays["points"]), vtu.has_polynomials(directory / file)
    names = ("mach", "density", "pressure", "temperature", "entropy")
    wanted, words = {name: arrays[name] for name in ["points", *(fields or names), *tracers]}, ""
    if not fields:
        wanted["vorticity"] = arrays["vorticity"][axis : axis + 1]
    if has_polynomials:
        wanted["highest modes"], words = _resolution(arrays, fields or ["velocity", "pressure", *tracers])
    section, walls = slices.section(wanted, axis, position, has_polynomials), tables.read(directory / "surface.csv")
    for name in set(run.get("never_negative", ())).intersection(section.values):
        section.values[name] = section.values[name].clip(min=0)
    where += f", {'xyz'[axis]} = {position:.4g}" if arrays["points"].ndim == 5 else ""
    if not section.values["points"].size:
        return {}, {f"The plane at {where} meets no element": "Choose another with --slice."}
    if fields:
        panels = {label_of(name): section.values[name][0] for name in fields}
        found = {
            f"Fields at {where}": [plots.contour_panels(section, panels, None, plots.columns_for(section, len(fields)))]
        }
    else:
        flow, close = _of_gas(section, walls, tracers, _main_field(arrays), where)
        found = {f"Flow at {where}": flow, "The body, close up": close}
    if words:
        panels = {plots.HIGHEST_MODES: section.values["highest modes"][0]}
        found["Resolution"] = [plots.contour_panels(section, panels, around_body(section, walls, 1, 3, 1), 1)]
    return found, {"Resolution": words} if words else {}


def _along(wall: Columns, prefix: str, is_plane: bool) -> dict[str, np.ndarray]:
    """Friction is positive where it pulls the wall towards larger x."""
    ending = "_coefficient" if "pressure_coefficient" in wall else ""
    friction = wall[f"{prefix}friction{ending}_x"]
    if is_plane:
        friction = np.copysign(np.hypot(friction, wall[f"{prefix}friction{ending}_y"]), friction)
    titles = ("pressure coefficient c_p", "friction coefficient c_f") if ending else ("pressure", "friction")
    values = wall[f"{prefix}pressure{ending}"], friction
    return dict(zip(titles[: 1 + bool(friction.any())], values, strict=False))


def of_walls(directory: Path) -> list[bytes]:
    """The latest values along each wall, and their means in time if the run takes any."""
    pictures = []
    for name, wall in list(tables.grouped(tables.read(directory / "surface.csv"), "boundary").items())[:_MOST_WALLS]:
        is_plane, along = not np.ptp(wall["z"]), "y" if np.ptp(wall["y"]) > 2 * np.ptp(wall["x"]) else "x"
        # A line must not jump from one piece of a wall to the next.
        steps = np.hypot(np.diff(wall["x"]), np.diff(wall["y"]))
        ends = np.flatnonzero(steps < 1e-6 * steps.max())
        size = ends[0] + 1 if len(ends) else len(steps) + 1
        gaps = np.setdiff1d(np.arange(size - 1, len(steps), size), ends) + 1 if is_plane else np.zeros(0, int)
        panels: dict[str, dict[str, Any]] = {}
        for label, prefix in (("latest", ""), ("mean in time", "mean_"))[: 1 + ("mean_pressure" in wall)]:
            for title, values in _along(wall, prefix, is_plane).items():
                curve = np.insert(wall[along], gaps, np.nan), np.insert(values, gaps, np.nan)
                panels.setdefault(f"{name}: {title}", {})[label] = curve
        if "y_plus" in wall:
            curve = np.insert(wall[along], gaps, np.nan), np.insert(wall["y_plus"], gaps, np.nan)
            panels[f"{name}: y⁺ of the first nodes"] = {"": curve}
        pictures.append(plots.line_panels(panels, along, are_points=not is_plane))
    return pictures


def of_profiles(directory: Path) -> list[bytes]:
    """A turbulent flow along one normal of each wall."""
    profiles = list(tables.grouped(tables.read(directory / WALL_PROFILE), "boundary").items())[:_MOST_WALLS]
    return [
        plots.wall_profile(
            f"{name} at {format_point(np.array([rows[axis][0] for axis in 'xyz']).round(3))}",
            *(rows[column] for column in ("y_plus", "u_plus", "eddy_viscosity_ratio")),
        )
        for name, rows in profiles
    ]
