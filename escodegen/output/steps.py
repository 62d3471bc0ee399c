"""What the report says of the time steps: which limit bound them, and the error that they left."""

import numpy as np

from escodegen.output.plots import Curves
from escodegen.output.tables import Columns
from escodegen.stepping.limits.limit import Cause

BY_LIMIT, ERROR = "dt, by what limits it", "estimated error in time"


def _has(monitor: Columns, names: list[str], name: str) -> bool:
    return name in names and name in monitor and bool(np.isfinite(monitor[name]).any())


def panels(monitor: Columns, names: list[str]) -> dict[str, Curves]:
    """`names` are the run's `step_columns`."""
    time, dt = monitor["time"], monitor["dt"]
    result: dict[str, Curves] = {"dt": {"": (time, dt)}}
    if _has(monitor, names, "dt_limit"):
        causes = {cause.label: monitor["dt_limit"] == cause for cause in Cause if cause in monitor["dt_limit"]}
        title = f"dt, limited by {next(iter(causes))}" if len(causes) == 1 else BY_LIMIT
        result = {title: {label: (time[rows], dt[rows]) for label, rows in causes.items()}}
    if _has(monitor, names, "time_error"):
        result[ERROR] = {"": (time, np.where(monitor["time_error"] > 0, monitor["time_error"], np.nan))}
    return result


def lines(monitor: Columns, names: list[str]) -> list[str]:
    if not _has(monitor, names, "time_error") or np.isnan(last := monitor["time_error"][-1]):
        return []
    return [
        f"The error in time is about {last:.2g} of the flow's variation. That leaves out the mesh's error, and how an "
        "unstable flow amplifies any error"
    ]
