"""Time averages on the host, from samples."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Averages:
    """The trapezoidal rule. `integral` and `last` are (quantity, element, …)."""

    start: float
    time: float
    integral: np.ndarray
    last: np.ndarray

    def add(self, time: float, sample: np.ndarray) -> None:
        self.integral += (time - self.time) / 2 * (self.last + sample)
        self.time, self.last = time, sample

    def mean(self, elements: slice) -> np.ndarray:
        has_length = self.time > self.start
        return self.integral[:, elements] / (self.time - self.start) if has_length else self.last[:, elements]
