"""Whether a mesh fits its device, known before anything of its size is allocated."""

import os
import resource
from contextlib import suppress
from pathlib import Path
from typing import Any

from escodegen.compiler import Model, Schedule
from escodegen.compiler.records import STACK_BYTES, derived_blocks
from escodegen.compiler.tuning import scratch_bytes
from escodegen.errors import InputError

_LEVEL_FACES = 0.2
"""The share of faces that is allowed for between levels. Real meshes have 0.08 to 0.13."""


def buffer_sizes(
    model: Model, schedule: Schedule, elements: int, open_faces: int, registers: int, has_levels: bool
) -> list[float]:
    """In numbers, if every element were curved. `open_faces` are those on boundaries or on other ranks."""
    dimension, size, fields = model.dimension, model.operator.size, model.field_count
    nodes, face_size, faces = size**dimension, size ** (dimension - 1), 2 * dimension
    local = -(-elements // schedule.width) * schedule.width
    between = _LEVEL_FACES * faces * local if has_levels else 0
    with_ghosts = local + schedule.width + (open_faces + between) / 2
    room = STACK_BYTES if schedule.target == "cpu" else schedule.local_bytes
    # Scratch arrays that do not fit move to global memory, for `residual` and again for `diagnostics`.
    spilled = scratch_bytes(model) / model.dtype.itemsize if schedule.width * scratch_bytes(model) > room else 0
    return [
        with_ghosts * nodes * fields,
        with_ghosts * faces * face_size * fields,
        *[local * nodes * fields] * (registers - 1),
        *(
            local * nodes * count
            for count in (model.source_count if model.has_source else 0, len(model.source_gradients), dimension**2, 1)
        ),
        *(local * faces * count for count in (2 * face_size, 3, 4)),
        *[local * spilled / 2] * 3,
        min(local, derived_blocks(model, schedule) * schedule.width) * nodes * fields,
        # A boundary's point has its jumps, addresses, geometry, data and report, and one between levels its record.
        *[open_faces * face_size * (5 * dimension + 14) / 2] * 2,
        between * face_size * fields * (model.record_parts + 2),
    ]


def check_room(device: Any, model: Model, elements: int, sizes: list[float], source: str) -> float:
    """The bytes in all."""
    needed, largest = (count * model.dtype.itemsize for count in (sum(sizes), max(sizes)))
    if needed > device.global_mem_size or largest > device.max_mem_alloc_size or max(sizes) >= 2**30:
        raise InputError(
            f"{source}: {elements:,} elements with {model.label} need {needed / 2**30:,.2f} GiB, with "
            f"{largest / 2**30:,.2f} GiB in one buffer. {device.name.strip()} has "
            f"{device.global_mem_size / 2**30:,.2f} GiB, and allows {device.max_mem_alloc_size / 2**30:,.2f} GiB and "
            "2³⁰ numbers a buffer. Use a lower order, a coarser mesh, single precision or more MPI ranks"
        )
    return needed


def machine_bytes() -> int:
    """A container's or a batch job's limit counts too."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += {resource.getrlimit(resource.RLIMIT_AS)[0]} - {resource.RLIM_INFINITY}
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controller, place = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for folder in (Path(place), *Path(place).parents):
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"/sys/fs/cgroup/{controller}/{folder}", name).read_text()))
    return min(limits)
