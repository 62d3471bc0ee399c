"""The list `output.probes`: points, lines of points, and rings."""

import numpy as np

from escodegen.case.table import Table

Point = tuple[float, ...]
_MOST = 10_000


def read_probes(output: Table, dimension: int, is_line: bool) -> tuple[Point, ...]:
    """A case in one dimension runs on a strip, along whose middle its probes lie."""
    if "probes" not in output:
        return ()
    entries, axes, points = output.items("probes"), 1 if is_line else dimension, []
    for key, entry in entries.values.items():
        if not isinstance(entry, dict):
            points.append(_point(entries, key, axes))
        elif axes > 1 and {"centre", "radius", "axis"} & set(entry):
            points += _ring(entries.table(key), axes)
        else:
            points += _line(entries.table(key), axes)
    return tuple((*point, 0.5) if is_line else point for point in points)


def _point(table: Table, key: str, axes: int) -> Point:
    return (table.number(key),) if axes == 1 and not isinstance(table.get(key), list) else table.point(key, axes)


def _line(table: Table, axes: int) -> list[Point]:
    table.allow("start", "end", "count", *(["centre", "radius"] if axes > 1 else []))
    start, end = (_point(table, key, axes) for key in ("start", "end"))
    return list(map(tuple, np.linspace(start, end, table.integer("count", least=2, most=_MOST)).tolist()))


def _ring(table: Table, axes: int) -> list[Point]:
    """It turns anticlockwise about its axis, from the first of x, y and z that lies least along that."""
    table.allow("centre", "radius", "count", *(["axis"] if axes == 3 else []))
    axis = np.array(table.point("axis", 3, (0.0, 0.0, 1.0)))
    if not axis.any():
        raise table.error("axis", "must not be zero")
    axis /= np.linalg.norm(axis)
    first = np.eye(3)[np.argmin(np.abs(axis))]
    first -= (first @ axis) * axis
    first /= np.linalg.norm(first)
    angles = np.linspace(0, 2 * np.pi, table.integer("count", most=_MOST), endpoint=False)[:, None]
    offsets = table.number("radius", above=0) * (np.cos(angles) * first + np.sin(angles) * np.cross(axis, first))
    return list(map(tuple, (table.point("centre", axes) + offsets[:, :axes]).tolist()))
