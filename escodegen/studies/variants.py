"""The changes to a schedule that the tuner tries, and their names."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from escodegen.compiler import Model, Schedule
from escodegen.compiler.tuning import FACES, LANES, SERIES, Limits, line_schedule
from escodegen.runtime import pocl
from escodegen.stepping.runge_kutta import CLASSIC, fitted
from escodegen.studies.workload import Workload

Change = dict[str, Any]
_WORDS = {
    "lanes": "blocks of {} of elements",
    "faces": "neighbours read by {}",
    "width": "{} elements a block",
    "items": "{} work-items an element",
    "per_node": "a work-item for each line",
    "local_bytes": "at most {} bytes of local memory",
    "unroll": "{} pairs of nodes a pass",
    "written_pairs": "up to {} pairs of a line written out",
    "series": "logarithmic means by the test '{}'",
    "gradient_lines": "gradients line by line from {} nodes on",
    "estimates": "reciprocals from estimates: {}",
    "aligned": "no use of the cells' alignment",
    "whole_steps": "a launch for each half of a stage",
    "tile": "tiles of up to {} points",
    "latency": "long formulas cut every {} cycles",
    "fuse": "long formulas left whole",
    "prefetch": "no prefetching",
    "threads": "--threads {}",
    "levels": "at most {} levels of local steps",
    "scheme": "the Runge-Kutta scheme '{}'",
    "transform": "--transform {}",
}


def described(changes: Change) -> str:
    return ", ".join(_WORDS[key].format(value) for key, value in changes.items())


def differences(schedule: Schedule, default: Schedule) -> Change:
    return {key: value for key, value in asdict(schedule).items() if value != getattr(default, key)}


def of_kernels(default: Schedule, model: Model, limits: Limits) -> Iterator[Change]:
    """The layouts first, which need no compiling, and then the likeliest gains: the budget may not cover all."""
    size = model.operator.size
    pairs, lines = len(model.operator.pairs), size ** (model.dimension - 1)
    yield from ({"lanes": lanes} for lanes in LANES)
    if default.target == "cpu":
        if default.can_estimate(model.dtype):
            yield {"estimates": not default.estimates}
        yield {"prefetch": False}
        if model.viscosity is not None and model.operator.is_spectral:
            yield {"gradient_lines": size + 1 if size >= default.gradient_lines else size}
        yield from ({"series": series} for series in SERIES)
        yield {"written_pairs": 0 if pairs <= default.written_pairs else pairs}
        yield from ({"fuse": True}, {"latency": 90}, {"width": default.width // 2})
        if pairs > default.written_pairs:
            yield {"unroll": 2}
        yield from ({"faces": faces} for faces in FACES)
        yield from ({"tile": 8}, {"latency": 30}, {"tile": 81}, {"width": 2 * default.width})
    else:
        yield from ({"width": 2 * default.width}, {"width": max(1, default.width // 2)})
        if default.per_node:
            yield from (
                {"unroll": size},
                {"items": -(-default.items // 2)},
                differences(line_schedule(model, limits), default),
            )
        else:
            yield from ({"items": lines * size, "width": 1}, {"unroll": 1}, {"items": 2 * lines})
        yield {"local_bytes": limits.local_bytes // 2}


def of_run(workload: Workload) -> Iterator[Change]:
    """What only a whole case can settle. A case that gives its own step keeps its scheme and its levels."""
    yield from ({"threads": count} for count in pocl.thread_choices(workload.discrete.device))
    if workload.solver.problem.axes:
        yield {"aligned": False}
    if workload.solver.schedule.target == "cpu":
        yield {"whole_steps": False}
    if default := workload.stepper.default:
        count, keys = len(workload.solver.levels), list(fitted())
        yield from ({"levels": most} for most in (count - 1, count - 2) if most > 0)
        # Long schemes leave the faces between levels unstable.
        usable = [key for key in keys if count == 1 or len(fitted()[key].stages) < len(CLASSIC.stages)]
        nearest = sorted(usable, key=lambda key: abs(keys.index(key) - keys.index(default.measured.scheme)))
        yield from (
            {"scheme": key} for key in dict.fromkeys([*nearest[1:3], usable[-1]]) if key != default.measured.scheme
        )
