"""Time averages of the fields, from the states at the monitor's rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from escodegen.output import fields

# ParaView's order for a symmetric tensor: xx, yy, zz, xy, yz, xz.
_ROWS, _COLUMNS = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]


@dataclass
class Averages:
    """The trapezoidal rule. `integral` and `last` are (quantity, element, …)."""

    start: float
    time: float
    integral: np.ndarray
    last: np.ndarray

    @staticmethod
    def quantities(state: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
        values = fields.primitive(state, parameters)
        velocity = fields.spatial(values["velocity"])
        scalars = [values[name] for name in ("density", "pressure", "temperature")]
        return np.concatenate([*scalars, velocity, velocity[_ROWS] * velocity[_COLUMNS]])

    def add(self, time: float, sample: np.ndarray) -> None:
        self.integral += (time - self.time) / 2 * (self.last + sample)
        self.time, self.last = time, sample

    def means(self, elements: slice) -> dict[str, np.ndarray]:
        has_length = self.time > self.start
        mean = self.integral[:, elements] / (self.time - self.start) if has_length else self.last[:, elements]
        density, pressure, temperature, velocity, products = np.split(mean, [1, 2, 3, 6])
        stress = products - velocity[_ROWS] * velocity[_COLUMNS]
        named = {"density": density, "velocity": velocity, "pressure": pressure, "temperature": temperature}
        return {**named, "reynolds_stress": stress}
