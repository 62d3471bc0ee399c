"""How large a step's change and its error are, in the measure of `Reports.squared_size`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from escodegen.runtime.solver import Solver


@dataclass(frozen=True)
class Sizes:
    """For each of the rank's elements, the root of the integral of the square."""

    state: np.ndarray
    variation: np.ndarray
    """The state's distance from `Gauge.mean`."""
    change: np.ndarray
    """Over the whole step."""
    increment: np.ndarray
    """The last stage's."""
    estimate: np.ndarray
    """The element's last step, less that of the embedded scheme."""
    rough_state: np.ndarray
    rough_estimate: np.ndarray
    """The highest modes of the state and of the estimate."""
    damped: np.ndarray | float = 0.0
    """The estimate, times the root of the rate at which a source damps it."""


class Gauge:
    def __init__(self, solver: Solver) -> None:
        self.solver, self.unit = solver, np.sqrt(solver.geometry.weights.sum(axis=1))
        """Sizes over this are root mean squares."""
        self.rounding = 100 * float(np.finfo(solver.problem.model.dtype).eps)
        """What a step's arithmetic leaves in a size, beside that of the state."""
        self.mean: tuple[float, ...] = (0.0,) * solver.problem.model.field_count
        # A driver that builds in the middle of a run aborts if the disk is full by then.
        self()

    def centre(self) -> None:
        """On the mean of the state on the device."""
        solver, weights = self.solver, self.solver.geometry.weights
        state = solver.registers.state
        *totals, volume = solver.ranks.total([*state.reshape(len(state), -1) @ weights.ravel(), weights.sum()])
        self.mean = tuple(float(total / volume) for total in totals)

    def start(self) -> Callable[[], Sizes]:
        """Without waiting for the device. Call the result for the sizes."""
        self.solver.registers.set_uniform("mean", self.mean)
        columns = self.solver.start("step_sizes", "step_sizes")

        def sizes() -> Sizes:
            squares = np.array([*columns().values()])
            return Sizes(*np.sqrt(np.where((squares > 0) & (squares < np.inf), squares, 0)))

        return sizes

    def __call__(self) -> Sizes:
        """Of the step on the device. What has no finite size counts for nothing."""
        return self.start()()

    def whole(self, *sizes: np.ndarray) -> list[float]:
        """Each over all elements of all ranks."""
        return np.sqrt(self.solver.ranks.total([part @ part for part in sizes])).tolist()

    def peaks(self, *sizes: np.ndarray) -> list[float]:
        """Each one's largest root mean square in any element."""
        return self.solver.ranks.largest([(part / self.unit).max() for part in sizes]).tolist()
