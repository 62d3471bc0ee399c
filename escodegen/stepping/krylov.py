"""SciPy's flexible GMRES, for vectors that are shared among ranks. The root holds its basis, and the others serve."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from escodegen.runtime.ranks import Ranks

Map = Callable[[np.ndarray], np.ndarray]
_MULTIPLY, _PRECONDITION, _FINISH = range(3)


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
        return ranks.gather((multiply, precondition)[task](part.reshape(shape)).ravel())

    def on_all(task: int, whole: np.ndarray) -> np.ndarray:
        return np.concatenate(work(*share(task, whole)))

    is_met = False
    if ranks.is_root:
        whole = np.concatenate(pieces)
        matrix, inverse = (
            LinearOperator((len(whole),) * 2, partial(on_all, task), dtype=float) for task in (_MULTIPLY, _PRECONDITION)
        )
        found, _ = gcrotmk(matrix, whole, rtol=tolerance, maxiter=1, M=inverse, m=most, k=0)
        is_met = bool(np.linalg.norm(matrix @ found - whole) <= 2 * tolerance * np.linalg.norm(whole))
        _, own = share(_FINISH, found)
    else:
        while (order := share(None, None))[0] != _FINISH:
            work(*order)
        own = order[1]
    return Solution(own.reshape(shape), iterations, ranks.collect(is_met)[0])
