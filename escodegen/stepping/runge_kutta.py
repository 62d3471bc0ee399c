"""Runge–Kutta schemes in two registers: Carpenter and Kennedy's, and those fitted to this solver's spectra."""

import math
import tomllib
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from escodegen.runtime.solver import Stage

STAGES = (
    Stage(0.0, 1432997174477 / 9575080441755, 0.0),
    Stage(-567301805773 / 1357537059087, 5161836677717 / 13612068292357, 1432997174477 / 9575080441755),
    Stage(-2404267990393 / 2016746695238, 1720146321549 / 2090206949498, 2526269341429 / 6820363962896),
    Stage(-3550918686646 / 2091501179385, 3134564353537 / 4481467310338, 2006345519317 / 3224310063776),
    Stage(-1275806237668 / 842570457699, 2277821191437 / 14882151754819, 2802321613138 / 2924317926251),
)
"""Carpenter and Kennedy's, of fourth order (NASA TM-109112, 1994)."""
STABLE_RADIUS = 1.9
"""Every scheme here is stable for any λ·dt of the left half-plane that is no larger."""


def _tableau(stages: tuple[Stage, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Butcher's A and b."""
    rows, increment = [np.zeros(len(stages))], np.zeros(len(stages))
    for stage, unit in zip(stages, np.eye(len(stages)), strict=True):
        increment = stage.keep * increment + unit
        rows.append(rows[-1] + stage.advance * increment)
    return np.array(rows[:-1]), rows[-1]


@dataclass(frozen=True)
class Scheme:
    name: str
    order: int
    stages: tuple[Stage, ...]

    def __str__(self) -> str:
        return f"{self.name} of {len(self.stages)} stages and order {self.order}"

    @cached_property
    def weights(self) -> np.ndarray:
        """Butcher's b. All are positive, so a step's estimate of the entropy change has the sign of its stages'."""
        return _tableau(self.stages)[1]

    @cached_property
    def sensitivity(self) -> float:
        """A fitted scheme's last increment is this multiple of dt²·d²q/dt², and has no lower power of dt."""
        a, b = _tableau(self.stages)
        return float(abs((b - a[-1]) @ a.sum(axis=1) / self.stages[-1].advance))

    @cached_property
    def error_constant(self) -> float:
        """A step's relative error in a linear wave of frequency ω is this multiple of (ω·dt)^(order + 1)."""
        a, b = _tableau(self.stages)
        return float(abs(b @ np.linalg.matrix_power(a, self.order).sum(axis=1) - 1 / math.factorial(self.order + 1)))

    @cached_property
    def error_weights(self) -> np.ndarray:
        """The sum of the increments with these weights is the step less that of an embedded scheme of one order less.

        For dq/dt = λq it is (λ·dt)^order·q/order!. With stages to spare the weights are the least that do so.
        """
        a, c = _tableau(self.stages)[0], np.array([stage.time for stage in self.stages])
        # Butcher's elementary weights of the lower orders, and then the linear one of this order.
        rows = np.array({3: [c**0, c, a @ c], 4: [c**0, c, c**2, a @ c, a @ a @ c]}[self.order])
        wanted = np.eye(len(rows))[-1] / math.factorial(self.order)
        difference = np.linalg.solve(rows, wanted) if len(rows) == len(c) else np.linalg.pinv(rows) @ wanted
        return difference - np.append([stage.keep for stage in self.stages[1:]] * difference[1:], 0)

    @cached_property
    def _polynomial(self) -> np.ndarray:
        """The coefficients of `amplification`, highest degree first."""
        a, b = _tableau(self.stages)
        return np.array([*((b @ np.linalg.matrix_power(a, power)).sum() for power in reversed(range(len(b)))), 1])

    def amplification(self, z: np.ndarray) -> np.ndarray:
        """What one step multiplies q by, for dq/dt = λq and z = λ·dt."""
        return np.polyval(self._polynomial, z)


CLASSIC = Scheme("Carpenter and Kennedy's scheme", 4, STAGES)
WEIGHTS, amplification = CLASSIC.weights, CLASSIC.amplification


@cache
def fitted() -> dict[str, Scheme]:
    """By a key that checkpoints hold. examples/fit_runge_kutta.py derives them."""
    result = {}
    for entry in tomllib.loads(Path(__file__).with_name("fitted.toml").read_text(encoding="utf-8"))["schemes"]:
        untimed = tuple(
            Stage(keep, advance, 0.0) for keep, advance in zip(entry["keep"], entry["advance"], strict=True)
        )
        times = _tableau(untimed)[0].sum(axis=1).tolist()
        stages = tuple(stage._replace(time=time) for stage, time in zip(untimed, times, strict=True))
        result[f"{entry['shape']}, {len(stages)}"] = Scheme(f"the scheme '{entry['shape']}'", entry["order"], stages)
    return result
