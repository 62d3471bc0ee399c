"""Shorter steps in pseudo-time, node by node, for a field whose source depends on that field, as ν̃'s does.

Newton's method fails such a field in two ways. Where it still grows, a long implicit step takes it the wrong way,
towards zero. And near the answer it hops to and fro at a few nodes, where the source has a kink or a fold. Both need a
short step at those nodes alone, and only for as long as they move.
"""

import numpy as np

from escodegen.stepping.newton import NewtonSystem

_SMALL = 0.01
"""Of the field's usual size. A change of less is not counted as large, however small the field is there."""
_NEAR = 0.1
"""Hops are looked for once no change exceeds this share of the field's largest value."""
_BLAMED = 0.2
"""An element hops if what Newton's method missed in it is this share of the whole residual."""
_FREED = 4
"""How much longer a shortened step becomes in each iteration."""


def _by_element(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.sum(values**2, axis=1, keepdims=True))


class SourceDamping:
    """Arrays are (element, node, field), and scaled as in `NewtonSystem`. Every rank makes the same calls."""

    def __init__(self, system: NewtonSystem, fields: list[int]) -> None:
        self.system, self.ranks, self.fields = system, system.ranks, fields
        self.unrest = np.ones((*system.tangent.shape[:2], len(fields)))
        """The latest changes in each element, as a share of the field there."""
        self.most_cfl = np.full(self.unrest.shape, np.inf)

    def _growth(self) -> np.ndarray:
        """The rate at which each field's source amplifies it, in units of the inverse step at a cfl of 1."""
        system = self.system
        slopes = np.stack([system.tangent.source_slopes(field) for field in self.fields], axis=-1)
        return np.maximum(slopes, 0) / (system.jacobians * system.slowest_rates)

    @property
    def amplifies(self) -> bool:
        return bool(self.ranks.largest(self._growth().max()) > 0)

    def shortened(self, cfl: np.ndarray) -> np.ndarray:
        """A field that still changes by its own size takes its growth explicitly, and so at most doubles in a step."""
        result = np.broadcast_to(cfl, self.system.tangent.shape).copy()
        result[..., self.fields] = 1 / (1 / np.minimum(cfl, self.most_cfl) + self.unrest.clip(max=1) * self._growth())
        return result

    def learn(self, state: np.ndarray, change: np.ndarray, missed: np.ndarray, cfl: np.ndarray, norm: float) -> None:
        """`missed` is what the residual after the whole `change` has beyond its linear part. `norm` is that before."""
        sizes, moves = (np.abs(part[..., self.fields]).max(axis=1, keepdims=True) for part in (state, change))
        missed = np.abs(missed[..., self.fields])
        self.unrest = np.maximum(moves / (sizes + _SMALL), self.unrest / 10)
        size, move, most = self.ranks.largest([part.max(axis=(0, 1)) for part in (sizes, moves, _by_element(missed))])
        hops = (move < _NEAR * size) & (_by_element(missed) > _BLAMED * np.maximum(norm, most / 2))
        hops = hops & (missed > 0.3 * missed.max(axis=1, keepdims=True))
        # A step is safe if its inertia is as large as the change of the Jacobian over it, as in Levenberg's method.
        safe = self.system.inertia[..., self.fields] * moves / np.where(hops, missed, 1)
        shorter = np.minimum(safe, cfl[..., self.fields] / 2).clip(min=1)
        self.most_cfl = np.where(hops, shorter, np.where(self.most_cfl < 1e13, _FREED * self.most_cfl, np.inf))

    @property
    def stored(self) -> np.ndarray:
        return np.moveaxis(np.concatenate([self.unrest, self.most_cfl], axis=-1), -1, 0)

    def recall(self, stored: np.ndarray) -> None:
        self.unrest, self.most_cfl = np.split(np.moveaxis(stored, 0, -1), 2, axis=-1)
