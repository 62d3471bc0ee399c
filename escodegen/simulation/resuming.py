"""What must be the same for a run to go on from its checkpoint."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from escodegen.case import Case
from escodegen.case.equations import CaseEquations
from escodegen.case.table import Table, shown
from escodegen.case.timing import TIME_KEYS
from escodegen.errors import InputError
from escodegen.mesh.halving import digest_after
from escodegen.mesh.partition import Part
from escodegen.output.checkpoint import Checkpoint

# The mesh is compared by its contents. The others decide only how far a run goes and how often it writes.
_FREE_ON_RESUME = (
    "mesh.file",
    *(f"time.{key}" for key in TIME_KEYS),
    *("adapt.tolerance", "adapt.absolute_tolerance", "adapt.max_cells"),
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
        # A steady run's files count iterations, and cannot go on in time.
        is_free = key.startswith(_FREE_ON_RESUME) and (
            key != "time.steady" or bool(before.get(key)) == bool(now.get(key))
        )
        if before.get(key) != now.get(key) and not is_free:
            old, new = (shown(values[key]) if key in values else "not set" for values in (before, now))
            raise InputError(
                f"{case.root.source}: {key} is {new}, but was {old} in the run being resumed. To change it, use "
                f"--restart {checkpoint.path} with another --output"
            )


def in_stored_order(checkpoint: Checkpoint, case: Case) -> Case:
    """All that a checkpoint holds of tracers is in the order that its run gave them."""
    before, table = checkpoint.run["case"].get("tracers", {}), case.root.table("tracers")
    if list(before) == list(table.values):
        return case
    if set(before) != set(table.values):
        raise InputError(
            f"{table.source}: the tracers are {', '.join(table.values) or 'none'}, but were "
            f"{', '.join(before) or 'none'} in the run being resumed. To change them, use --restart {checkpoint.path} "
            "with another --output"
        )
    values = {**case.root.values, "tracers": {name: table.values[name] for name in before}}
    return replace(case, root=Table(table.source, "", values, table.constants))


def check_same_formulas(
    checkpoint: Checkpoint, verdicts: list[dict[str, Any]], parameters: Mapping[str, float]
) -> None:
    """A user's formulas, and the values of their parameters, are not in the case."""
    before, now = (
        {verdict["formula"] for verdict in items} for items in (checkpoint.run.get("verdicts", []), verdicts)
    )
    if before != now or (
        now and not parameters.items() <= checkpoint.run.get("own_parameters", checkpoint.run["parameters"]).items()
    ):
        raise InputError(
            f"{checkpoint.path}: was written with other `physics`. Resume with the same, or restart from it "
            "with another output folder"
        )


def check_same_fields(checkpoint: Checkpoint, equations: CaseEquations, dimension: int) -> None:
    def words(fields: Sequence[str], axes: int) -> str:
        return f"the fields {', '.join(fields)} in {axes}D" if fields else "a gas"

    stored = checkpoint.run.get("fields", [])
    before = words([*stored, *checkpoint.run.get("extras", [])] if stored else [], checkpoint.dimension)
    now = words(equations.fields and equations.fields + equations.extras, dimension)
    if before != now:
        raise InputError(f"{checkpoint.path}: holds {before}, and this run has {now}")


def is_same_mesh(checkpoint: Checkpoint, case: Case, part: Part) -> bool:
    warps = [values["mesh"].get("box", {}).get("map") for values in (checkpoint.run["case"], case.root.values)]
    return checkpoint.run["mesh_digest"] == part.digest and warps[0] == warps[1]


def is_adapted_from(checkpoint: Checkpoint, case: Case, part: Part) -> bool:
    """Whether its mesh is this one, with some cells halved."""
    adapted = replace(part, digest=digest_after(part.digest, checkpoint.splits))
    return bool(checkpoint.splits) and is_same_mesh(checkpoint, case, adapted)


def check_same_mesh(checkpoint: Checkpoint, case: Case, part: Part) -> None:
    """Older checkpoints do not say where the names were."""
    source, now = case.root.source, part.outline.digests
    if not is_same_mesh(checkpoint, case, part):
        raise InputError(f"{source}: the mesh is not that of {checkpoint.path}; use --restart with it instead")
    before = checkpoint.run.get("boundary_digests", now)
    if moved := sorted(name for name in {*before, *now} if before.get(name) != now.get(name)):
        raise InputError(
            f"{source}: the mesh gives {', '.join(map(repr, moved))} other faces than in {checkpoint.path}; "
            "use --restart with it instead"
        )
