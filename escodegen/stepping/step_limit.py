"""The step that the state on the device allows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from escodegen.runtime.solver import Solver
from escodegen.stepping.stability import step_factors

_AT_REST = 1e-29
"""The kernels give waves that do not move a rate below this."""


@dataclass(frozen=True)
class Rates:
    """The stable 1/Δt of each of the rank's elements, for the state at one `time`."""

    time: float
    cautious: np.ndarray
    """What waves, diffusion and a sponge ask for, added up."""
    estimated: np.ndarray
    """Their worst modes differ, so this is nearer to the largest: a better guide, if a measurement checks it."""
    diffusive: np.ndarray
    """The share of `cautious` that is not the waves'."""
    of_source: np.ndarray
    """What a source's stiffness asks for. `estimated` includes it."""
    damping: np.ndarray
    """The rate at which sources and sponges damp."""
    floor: float
    """Of all rates, where waves at rest say nothing of the step."""
    extremes: dict[str, float]
    """Over all ranks: `inverse_step`, infinite if the state is not physical, and each positive quantity's least."""
    minima: np.ndarray
    """Of each positive quantity, in each element."""

    @cached_property
    def with_source(self) -> np.ndarray:
        """The cautious rates' margin has room for a mild source."""
        return np.maximum(self.cautious, 0.95 * (self.cautious + self.of_source))


def needs_floor(fastest: float, least_rate: float, is_stirred: bool, measures_step: bool) -> bool:
    """Whether a system whose fastest rate is this takes no step longer than 1/`least_rate`."""
    return is_stirred or fastest <= (_AT_REST if measures_step else least_rate)


class StepLimit:
    def __init__(self, solver: Solver) -> None:
        self.ranks, self.least_rate = solver.ranks, solver.problem.least_rate
        self.is_stirred = solver.problem.is_stirred
        self.kernel: tuple[Any, ...] = "step_limit", "step_limit", *solver.problem.options_of("step_limit")
        self.solver = solver
        for name, value in step_factors(solver.problem).items():
            solver.set_parameter(name, value)

    def __call__(self, time: float = 0.0, measures_step: bool = False, is_past_end: bool = False) -> Rates:
        """The default step owes nothing to `time.end` while waves move and nothing stirs them, or once that is past."""
        results, floor = self.solver.run(*self.kernel), 0.0
        found = results.pop("inverse_step")
        if self.least_rate:
            fastest, is_stirred = (
                float(self.ranks.largest(found.max())),
                self.is_stirred and not (measures_step and is_past_end),
            )
            if needs_floor(fastest, self.least_rate, is_stirred, measures_step):
                floor = self.least_rate
            elif not measures_step:
                floor = self.least_rate / 1000
        cautious = estimated = np.maximum(found, floor)
        diffusive = of_source = damping = np.zeros(len(found))
        if "of_waves" in results:
            with np.errstate(all="ignore"):
                share = np.clip(results.pop("of_waves") / cautious, 0, 1)
            diffusive = 1 - share
            estimated = np.maximum(cautious * (share**6 + diffusive**6) ** (1 / 6), floor)
        if "of_source" in results:
            of_source, damping = (np.fmax(results.pop(name), 0) for name in ("of_source", "damping"))
            estimated = estimated + of_source
        inverse_step, *negated = self.ranks.largest([values.max() for values in (cautious, *results.values())]).tolist()
        extremes = {
            "inverse_step": inverse_step,
            **{name: -value for name, value in zip(results, negated, strict=True)},
        }
        minima = -np.reshape(list(results.values()), (-1, len(found)))
        return Rates(time, cautious, estimated, diffusive, of_source, damping, floor, extremes, minima)
