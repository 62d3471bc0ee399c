"""SciPy's GMRES, for vectors that are shared among ranks. The root holds its basis, and the others serve."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from escodegen.runtime.ranks import Ranks

Map = Callable[[np.ndarray], np.ndarray]
_MULTIPLY, _PRECONDITION, _FINISH = range(3)
BASIS = 100
"""The iterations after which it starts again. Each keeps two vectors."""


class Solution(NamedTuple):
    vector: np.ndarray
    iterations: int
    has_converged: bool


def solve(ranks: Ranks, multiply: Map, precondition: Map, given: np.ndarray, tolerance: float, most: int) -> Solution:
    """Every rank makes the same call, with its own part of the vectors."""
    shape, pieces, iterations = given.shape, ranks.gather(given.ravel()), 0
    cuts = np.cumsum([len(piece) for piece in pieces[:-1]], dtype=int)

    def share(task: int | None, whole: np.ndarray | None) -> tuple[int, np.ndarray]:
        return ranks.deal(lambda rank: (task, np.split(whole, cuts)[rank]))  # type: ignore[arg-type, return-value]

    def work(task: int, part: np.ndarray) -> list[np.ndarray]:
        nonlocal iterations
        iterations += task == _PRECONDITION
        return ranks.gather((multiply if task == _MULTIPLY else precondition)(part.reshape(shape)).ravel())

    def on_root(task: int) -> LinearOperator:
        return LinearOperator((len(whole),) * 2, lambda v: np.concatenate(work(*share(task, v))), dtype=float)

    if ranks.is_root:
        whole = np.concatenate(pieces)
        cycles = -(-most // BASIS)
        # As M it is flexible: the answer is made of the very vectors that were multiplied. On thin cells the
        # preconditioner amplifies its own rounding by 10⁹, so applying it again to their sum would give another.
        found, _ = gcrotmk(
            on_root(_MULTIPLY),
            whole,
            M=on_root(_PRECONDITION),
            rtol=tolerance,
            maxiter=cycles,
            m=most // cycles - (cycles > 1) * 2,
            k=cycles - 1,
        )
        _, own = share(_FINISH, found)
    else:
        while (order := share(None, None))[0] != _FINISH:
            work(*order)
        own = order[1]
    vector = own.reshape(shape)
    missed = multiply(vector) - given
    left, wanted = ranks.total([np.vdot(missed, missed), np.vdot(given, given)])
    return Solution(vector, iterations, bool(left <= (2 * tolerance) ** 2 * wanted))
