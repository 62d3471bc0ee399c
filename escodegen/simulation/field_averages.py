"""The fields' means in time, which the device accumulates at every step. Arrays are (term, element, …)."""

import math
import warnings

import numpy as np

from escodegen.errors import CaseWarning
from escodegen.output.checkpoint import Checkpoint
from escodegen.output.slabs import Arrays
from escodegen.runtime.solver import Solver
from escodegen.simulation.discretisation import Discretisation

_STORED = "average_reference", "average_sums"


class FieldAverages:
    def __init__(
        self,
        discrete: Discretisation,
        solver: Solver,
        start: float,
        time: float,
        reference: np.ndarray,
        sums: np.ndarray,
    ) -> None:
        """The state on the device is that at `time`."""
        self.discrete, self.solver, self.terms = discrete, solver, discrete.equations.output.averaged
        self.start, self.time = start, time
        self.solver.registers.keep(
            average_reference=reference, average_sums=sums, average_state=self.solver.registers.state
        )

    @classmethod
    def begun(cls, discrete: Discretisation, solver: Solver, time: float) -> "FieldAverages":
        state = solver.registers.state
        return cls(
            discrete, solver, time, time, state, np.zeros((len(discrete.equations.output.averaged), *state.shape[1:]))
        )

    @classmethod
    def resumed(cls, discrete: Discretisation, solver: Solver, checkpoint: Checkpoint) -> "FieldAverages":
        start, sampled = checkpoint.run["average_window"]
        if checkpoint.run.get("has_average_sums"):
            return cls(
                discrete, solver, start, sampled, *(checkpoint.read(name, discrete.elements) for name in _STORED)
            )
        # An earlier release summed the terms themselves, up to its last row, and had fewer of them.
        state, terms, length = (
            solver.registers.state,
            discrete.equations.output.averaged,
            checkpoint.time - start,
        )
        integral, last = (checkpoint.read(name, discrete.elements) for name in ("average_integral", "average_last"))
        now = _products(discrete, state)[: len(integral)]
        plain = dict(zip(terms, integral + (checkpoint.time - sampled) / 2 * (last + now), strict=False))
        usual, sums = discrete.equations.by_name(state), np.full((len(terms), *state.shape[1:]), np.nan)
        for row, (term, whole) in zip(sums, plain.items(), strict=False):
            row[:] = whole - length * math.prod(usual[name] for name in term)
            for name, other in zip(term, term[::-1], strict=True) if len(term) == 2 else ():
                row -= usual[other] * (plain[name,] - length * usual[name])
        if len(plain) < len(terms) and discrete.ranks.is_root:
            problem = "has no variance of the pressure, so average.vtu goes on without one"
            warnings.warn(f"{checkpoint.path} {problem}", CaseWarning, stacklevel=1)
        return cls(discrete, solver, start, checkpoint.time, state, sums)

    def add(self, time: float) -> None:
        """After a step to that time."""
        self.solver.run("averages", "average", self.terms, dt=time - self.time)
        self.time = time

    def read(self) -> Arrays:
        return {name: self.solver.registers.kept(name) for name in _STORED}

    def _moments(self, read: Arrays, local: slice) -> dict[tuple[str, ...], np.ndarray]:
        """The mean of each single quantity, and the covariance of each pair."""
        usual = self.discrete.equations.by_name(read["average_reference"][:, local])
        mean = dict(zip(self.terms, read["average_sums"][:, local] / (self.time - self.start or 1.0), strict=True))
        return {
            term: value + usual[term[0]] if len(term) == 1 else value - mean[term[:1]] * mean[term[1:]]
            for term, value in mean.items()
        }

    def fields(self, read: Arrays, local: slice) -> Arrays:
        """Those of average.vtu."""
        means = self.discrete.equations.output.means(self._moments(read, local))
        return {name: values for name, values in means.items() if not np.isnan(values).all() or not values.size}

    def stored(self, read: Arrays, state: np.ndarray, local: slice) -> Arrays:
        """For a checkpoint. The plain integrals are for those who read one."""
        moments = self._moments(read, local)
        plain = [
            value if len(term) == 1 else value + moments[term[:1]] * moments[term[1:]]
            for term, value in moments.items()
        ]
        sums = {name: values[:, local] for name, values in read.items()}
        last = _products(self.discrete, state[:, local])
        return {**sums, "average_integral": (self.time - self.start) * np.array(plain), "average_last": last}


def _products(discrete: Discretisation, state: np.ndarray) -> np.ndarray:
    values = discrete.equations.by_name(state)
    return np.array([math.prod(values[name] for name in term) for term in discrete.equations.output.averaged])
