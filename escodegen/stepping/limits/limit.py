"""What the loop asks of each limit."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np

from escodegen.stepping.attempt import Attempt, Way
from escodegen.stepping.step_limit import Rates


class Cause(IntEnum):
    """The numbers are those of `dt_limit` in monitor.csv, and never change."""

    GIVEN = 1
    CAUTIOUS = 2
    TOLERANCE = 3
    SPECTRUM = 4
    SOURCE = 5
    DATA = 6
    ERROR = 7
    DRIVE = 8
    START = 9
    DURATION = 10

    @property
    def label(self) -> str:
        return (
            *("time.dt", "the cautious step", "time.tolerance", "the spectrum", "the source's stiffness"),
            *("the data's pace", "the error in time", "the driving force", "an abrupt start", "the run's length"),
        )[self - 1]


class Limit:
    """Every rank makes the same calls. Attributes are replaced and never changed in place, so a copy restores them."""

    cause: ClassVar[Cause]
    key: ClassVar[str] = ""
    """Under which a checkpoint holds the attributes that are `remembered`."""
    remembered: ClassVar[tuple[str, ...]] = ()
    owed = 0
    """The residuals that it has taken, and that the loop has not counted yet."""

    def allows(self, way: Way, rates: Rates, most: float) -> float:
        """The longest whole step. The answer does not matter if it is above `most`."""
        return math.inf

    def judge(self, attempt: Attempt) -> float:
        """1 if the attempt may stand, and otherwise the share of its length to try next."""
        return 1.0

    def accept(self, attempt: Attempt) -> None:
        """Learn from a step that stands."""

    @property
    def memory(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.remembered}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {}

    def recall(self, memory: dict[str, Any], array: Callable[[str], np.ndarray]) -> None:
        vars(self).update({name: memory[name] for name in self.remembered if name in memory})
