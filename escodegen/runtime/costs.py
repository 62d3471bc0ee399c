"""What a benchmark times and counts of a solver's plan, and of its device."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from escodegen.runtime import passes
from escodegen.runtime.faces.conforming import FaceTables
from escodegen.runtime.level import Level
from escodegen.runtime.solver import Solver
from escodegen.runtime.stage import Call, Plan

_POINTS, _FIELDS, _REPEATS = 256, 12, 200


@dataclass(frozen=True)
class Timed:
    """A half of the stage on every level, as a run launches it; or any other kernel on all blocks."""

    action: Callable[[], object]
    calls: Sequence[Call]
    """Those on one level's blocks."""
    traffic: int
    """The least possible, in bytes: each buffer once if a call reads it, and once more if it writes it."""


def timed(solver: Solver, action: Callable[[], object], calls: Sequence[Call]) -> Timed:
    buffers = (solver.storage.values.get(name) for call in calls for name in (*call.reads, *call.writes))
    return Timed(action, calls, sum(buffer.size for buffer in buffers if buffer))


def halves(solver: Solver, plans: Sequence[Plan]) -> Iterator[Timed]:
    levels = [Level(passes.alone(plan), solver.storage) for plan in passes.fused(plans, solver.storage)]

    def on_every_level(half: str) -> None:
        for level in levels:
            # With these numbers the kernels do all their work and leave the state where it is.
            getattr(level, half)(keep=0.5, dt=1e-30, advance=1e-30)

    for half in ("residual", "update"):
        calls = [
            step
            for step in getattr(plans[0], half)
            if isinstance(step, Call) and not step.owner and step.addresses is None
        ]
        yield timed(solver, partial(on_every_level, half), calls)


def face_shares(solver: Solver) -> dict[str, float]:
    """How often the kernels take each of their branches on a face."""
    faces = FaceTables(solver.layout)
    return {"computes": float(faces.computes_flux.mean()), "is_aligned": float(faces.is_whole.mean())}


def peak_kernels(solver: Solver) -> Iterator[tuple[Callable[[], None], int]]:
    """One of independent multiply-adds, with its operations; and one that streams 512 MiB, with its bytes."""
    storage, dtype = solver.storage, solver.problem.model.dtype
    block = _POINTS * _FIELDS * storage.layout.width
    blocks = min(2**29, solver.device.max_mem_alloc_size // 2) // (block * dtype.itemsize)
    values = {"values": storage.queue.zeros(blocks * block, dtype), "scale": 0.5, "shift": 1.0}
    request = storage.request("peaks", _POINTS, _FIELDS, _REPEATS)
    for name, count, each in (("arithmetic", blocks // 16, 2 * _REPEATS), ("stream", blocks, 2 * dtype.itemsize)):
        yield storage.bind(Call(request, name, range(count), values)), count * block * each
