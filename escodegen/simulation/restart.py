"""Carrying a checkpoint's state over to this run: as it is, to another order, or to another mesh."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from escodegen.case import Case
from escodegen.case.medium import Medium
from escodegen.case.table import shown
from escodegen.errors import InputError
from escodegen.mesh import search
from escodegen.mesh.cells import format_point
from escodegen.output.checkpoint import Checkpoint
from escodegen.sbp import tensor
from escodegen.simulation.mesh_on_device import Placement

# The mesh is compared by its contents. The others decide only how far a run goes and how often it writes.
_FREE_ON_RESUME = (
    "mesh.file",
    *("time.start", "time.end", "time.cfl", "time.dt", "time.tolerance", "time.stepping"),
    "time.max_iterations",
    "output.directory",
    "output.checkpoint",
    "output.fields_",
    "output.monitor_",
)


def _flattened(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    result = {}
    for key, value in values.items():
        result.update(_flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value})
    return result


def check_same_case(checkpoint: Checkpoint, case: Case) -> None:
    before, now = _flattened(checkpoint.run["case"]), _flattened(case.root.values)
    for key in sorted({*before, *now}):
        if before.get(key) != now.get(key) and not key.startswith(_FREE_ON_RESUME):
            old, new = (shown(values[key]) if key in values else "not set" for values in (before, now))
            raise InputError(
                f"{case.root.source}: {key} is {new}, but was {old} in the run being resumed. To change it, use "
                f"--restart {checkpoint.path} with another --output"
            )


def check_same_formulas(
    checkpoint: Checkpoint, verdicts: list[dict[str, Any]], parameters: Mapping[str, float]
) -> None:
    """A user's formulas, and the values of their parameters, are not in the case."""
    before, now = (
        {verdict["formula"] for verdict in items} for items in (checkpoint.run.get("verdicts", []), verdicts)
    )
    if before != now or (now and not parameters.items() <= checkpoint.run["parameters"].items()):
        raise InputError(
            f"{checkpoint.path}: was written with other `physics`. Resume with the same, or restart from it "
            "with another output folder"
        )


def check_same_fields(checkpoint: Checkpoint, medium: Medium, dimension: int) -> None:
    def words(fields: Sequence[str], axes: int) -> str:
        return f"the fields {', '.join(fields)} in {axes}D" if fields else "a gas"

    before, now = words(checkpoint.run.get("fields", ()), checkpoint.dimension), words(medium.fields, dimension)
    if before != now:
        raise InputError(f"{checkpoint.path}: holds {before}, and this run has {now}")


def carried_over(checkpoint: Checkpoint, case: Case, medium: Medium, setup: Placement, is_resumed: bool) -> np.ndarray:
    operator, source = setup.model.operator, case.root.source
    warps = [values["mesh"].get("box", {}).get("map") for values in (checkpoint.run["case"], case.root.values)]
    if checkpoint.run["mesh_digest"] != setup.part.digest or warps[0] != warps[1]:
        if is_resumed:
            raise InputError(f"{source}: the mesh is not that of {checkpoint.path}; use --restart with it instead")
        return _interpolated(checkpoint, medium, setup.coordinates())
    state = checkpoint.read("state", setup.elements)
    old = checkpoint.operator
    if np.array_equal(old.nodes, operator.nodes):
        return state
    nearest = np.eye(old.size)[np.abs(operator.nodes[:, None] - old.nodes).argmin(axis=1)]
    smooth, safe = (
        tensor.along_each(m, state, checkpoint.dimension) for m in (old.interpolation(operator.nodes), nearest)
    )
    return _physical(medium, smooth, safe)


def _physical(medium: Medium, smooth: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Beside a shock a polynomial can dip below zero between its nodes; the nearest node's value cannot."""
    return np.where(medium.is_physical(smooth), smooth, nearest)


def _interpolated(checkpoint: Checkpoint, medium: Medium, coordinates: np.ndarray) -> np.ndarray:
    dimension, operator = checkpoint.dimension, checkpoint.operator
    if dimension > len(coordinates):
        raise InputError(f"{checkpoint.path}: is three-dimensional, and the mesh is not")
    # Neighbours repeat their face nodes, and an extrusion repeats every point of its plane.
    points, back = np.unique(coordinates[:dimension].reshape(dimension, -1).T, axis=0, return_inverse=True)
    values, excess = np.zeros((len(medium.fields) or dimension + 2, len(points))), np.full(len(points), np.inf)
    for _, (nodes, state) in checkpoint.slabs("coordinates", "state"):
        found = search.locate(nodes, operator, points, margin=0.25)
        better = np.flatnonzero(found.excess < excess)
        excess[better] = found.excess[better]
        for part in np.array_split(better, len(better) // 4096 + 1):
            elements, reference = found.element[part], found.reference[part]
            nearest = (
                np.arange(len(state))[:, None],
                elements,
                *np.abs(reference.T[..., None] - operator.nodes).argmin(-1),
            )
            smooth = search.sample(state[:, elements], operator, reference)
            values[:, part] = _physical(medium, smooth, state[nearest])
    # Two meshes draw a curved wall differently, which can leave a thin cell's nodes well outside.
    if not np.all(np.isfinite(excess)):
        place = format_point(points[np.argmax(excess)])
        raise InputError(f"{checkpoint.path}: its mesh does not cover the point {place} of the new one")
    if dimension < len(coordinates):
        values = np.insert(values, 3, 0.0, axis=0)
    return values[:, back.ravel()].reshape(-1, *coordinates.shape[1:])
