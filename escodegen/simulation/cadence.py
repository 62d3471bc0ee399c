"""How often to look at the probes and the loads, so that their swings are followed.

The looks begin at every step. They thin out while a parabola through the last three foretells the next, and so only
ever skip what has been seen to be slow.
"""

import math
from dataclasses import dataclass, field

import numpy as np

STRIDES = (1, 2, 5, 10, 20)
"""In steps. Each divides the last, so every twentieth step has a look."""
_MISS = 0.1
"""Of a signal's range. A sine then turns by 0.6 radians between two looks."""
_PATIENCE = 6
_MEMORY = 32
"""The looks over which a range is forgotten."""
_ALIASED = 0.4
"""Periods between two rows."""


@dataclass
class Cadence:
    """All of it goes into a checkpoint. A signal is a row of numbers, each in units of its usual size."""

    place: int = 0
    """In `STRIDES`."""
    calm: int = 0
    times: list[float] = field(default_factory=list)
    samples: list[list[list[float]]] = field(default_factory=list)
    """The last three."""
    bounds: list[list[list[float]]] = field(default_factory=list)
    """The least and the largest of late."""
    aliased: dict[str, float] = field(default_factory=dict)
    """The latest swing that was too fast for the rows: its `time`, `frequency`, `signal` and `size`."""

    def is_due(self, step: int) -> bool:
        return step % STRIDES[self.place] == 0

    def note(self, time: float, signals: np.ndarray, noise: float, row_interval: float | None) -> None:
        """`signals` are (signal, component). With no `row_interval`, each look is a row."""
        low, high = np.array(self.bounds) if self.bounds else (signals, signals)
        spread = (high - low) / _MEMORY
        low, high = np.minimum(low + spread / 2, signals), np.maximum(high - spread / 2, signals)
        if len(self.times) == 3 and time > self.times[-1]:
            self._judge(time, self._misses(time, signals, noise), (high - low).max(axis=1) + noise, row_interval)
        if not self.times or time > self.times[-1]:
            self.times, self.samples = [*self.times, time][-3:], [*self.samples, signals.tolist()][-3:]
        self.bounds = [low.tolist(), high.tolist()]

    def _misses(self, time: float, signals: np.ndarray, noise: float) -> np.ndarray:
        weights = [math.prod((time - b) / (a - b) for b in self.times if b != a) for a in self.times]
        found = np.abs(signals - np.tensordot(weights, self.samples, 1)).max(axis=1)
        return np.maximum(found - noise * np.abs(weights).sum(), 0)

    def _judge(self, time: float, misses: np.ndarray, ranges: np.ndarray, row_interval: float | None) -> None:
        worst = int(np.argmax(misses / ranges))
        share = float(misses[worst] / ranges[worst])
        gap = (math.prod(time - old for old in self.times) / 6) ** (1 / 3)
        # For a sine, the miss is its range times 4·sin³(θ/2), where θ is its turn between two even looks.
        frequency = math.asin(min(share / 4, 1) ** (1 / 3)) / (math.pi * gap)
        if self.aliased and ranges[int(self.aliased["signal"])] > 100 * self.aliased["size"]:
            self.aliased = {}
        if frequency * (row_interval or (gap if self.place == 0 else 0.0)) > _ALIASED:
            self.aliased = {"time": time, "frequency": frequency, "signal": worst, "size": float(misses[worst])}
        wider = STRIDES[min(self.place + 1, len(STRIDES) - 1)] / STRIDES[self.place]
        self.calm = self.calm + 1 if 2 * share * wider**3 < _MISS else 0
        if share > _MISS:
            self.place = max(self.place - 1, 0)
        elif self.calm >= _PATIENCE and wider > 1:
            self.place, self.calm = self.place + 1, 0
