"""Whether Newton's matrices fit the machine, known before any of them is made."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from escodegen.compiler import Model
from escodegen.errors import InputError
from escodegen.runtime.ranks import Ranks
from escodegen.stepping.newton import MOST_ITERATIONS
from escodegen.stepping.preconditioner import factor_entries


def machine_bytes() -> int:
    """A container's or a batch job's limit counts too."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controller, place = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for folder in (Path(place), *Path(place).parents):
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"/sys/fs/cgroup/{controller}/{folder}", name).read_text()))
    return min(limits)


def _own_bytes(model: Model, elements: int, ranks: Ranks) -> float:
    dimension, fields, nodes = model.dimension, model.field_count, model.operator.size**model.dimension
    along = np.count_nonzero(model.operator.derivative) / model.operator.size
    coupled = dimension * (along + 1) + (model.viscosity is not None) * dimension * (dimension - 1) / 2 * along**2
    matrix = elements * nodes * (coupled + nodes * model.captures_shocks) * (fields**2 + 2)
    basis = 2 * MOST_ITERATIONS * fields * nodes * int(ranks.total(elements)) * ranks.is_root
    # The preconditioner copies the matrix, and an entry of a factor has an index beside it.
    return 8 * (2 * matrix + basis) + 12 * factor_entries(model, elements)


def check_host_room(model: Model, elements: int, ranks: Ranks, source: str) -> float:
    """The bytes that the ranks on this machine need. Every rank makes the call."""
    needed, room = float(ranks.on_this_machine().total(_own_bytes(model, elements, ranks))), machine_bytes()
    with ranks.together():
        if needed > room:
            raise InputError(
                f"{source}: time.steady = true needs about {needed / 2**30:,.1f} GiB for its matrices with "
                f"{model.label}, and the machine has {room / 2**30:,.1f} GiB. Use a lower order, a coarser mesh, a "
                "plane of symmetry, or MPI ranks on more machines"
            )
    return needed
