"""Whether Newton's matrices fit the machine, known before any of them is made."""

import math

import numpy as np

from escodegen.compiler import Model
from escodegen.errors import InputError
from escodegen.runtime.memory import machine_bytes
from escodegen.runtime.ranks import Ranks
from escodegen.stepping.krylov import BASIS
from escodegen.stepping.preconditioner import DIRECT_UNKNOWNS, mode_count

_PROCESS_BYTES = 155 * 2**20
"""Python, its libraries and the kernels, once they are in the cache."""


def _couplings(model: Model) -> float:
    """The nodes that a node's residual depends on, on average."""
    dimension, size = model.dimension, model.operator.size
    along, faces, planes = (
        np.count_nonzero(np.triu(model.operator.derivative, 1)) * 2 / size,
        2 * dimension / size,
        math.comb(dimension, 2),
    )
    inside, outside = 1 + dimension * along, faces
    if model.viscosity is not None:
        inside, outside = inside + planes * along**2, faces * inside + 2 * dimension - faces + 4 * planes / size**2
    return float((size**dimension if model.captures_shocks else inside) + outside)


def _coarse_entries(model: Model, count: float, block: int, is_split: bool) -> float:
    """The numbers in the factors of a coarse level of `count` elements or groups, and of those below it."""
    dimension, reach = model.dimension, 1 if model.viscosity is None else 2
    if count * block <= DIRECT_UNKNOWNS[dimension]:
        return (
            (1.6 if is_split else 1)
            * count
            * block**2
            * reach
            * (2.4 * math.log2(count + 1) if dimension == 2 else count**0.73 / 2)
        )
    fewer = count if block > model.evolved_count else count / (3 * dimension - 3)
    return count * block**2 * reach * 3.5 * dimension + _coarse_entries(model, fewer, model.evolved_count, is_split)


def needed_bytes(model: Model, elements: int, is_split: bool, in_basis: int | None = None) -> float:
    """A process's peak, for a rank's `elements`. The root's basis is for those of all ranks, and the others have none.

    The factors are fitted to runs. Cells that were split off triangles have more neighbours.
    """
    fields, size = model.evolved_count, model.operator.size
    nodes, is_sparse = size**model.dimension, model.viscosity is None and not model.captures_shocks
    blocks = elements * nodes * _couplings(model)
    fill = 3 * size ** (model.dimension / 3) / 2 if model.family else 1.0 if size == 2 else 2.6 if is_sparse else 1.45
    factors = fill * blocks * fields**2 + _coarse_entries(model, elements, fields * mode_count(model), is_split)
    # An iteration keeps two vectors, and few solves take more than half of the iterations that they may.
    basis = BASIS * fields * nodes * (elements if in_basis is None else in_basis)
    # The preconditioner copies the matrix, and an entry of a factor has an index beside it.
    return _PROCESS_BYTES + blocks * (20.5 * fields**2 + 50) + 12.5 * factors + 8 * basis


def check_host_room(model: Model, elements: int, is_split: bool, ranks: Ranks, source: str) -> float:
    """The bytes that the ranks on this machine need. Every rank makes the call."""
    total = int(ranks.total(elements))
    local = needed_bytes(model, elements, is_split, total if ranks.is_root else 0)
    needed, room = float(ranks.on_this_machine().total(local)), machine_bytes()
    with ranks.together():
        if needed > room:
            raise InputError(
                f"{source}: time.steady = true needs about {needed / 2**30:,.1f} GiB for its matrices with "
                f"{model.label}, and the machine has {room / 2**30:,.1f} GiB. Use a lower order, a coarser mesh, a "
                "plane of symmetry, or MPI ranks on more machines"
            )
    return needed
