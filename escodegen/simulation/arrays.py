"""What every kind of simulation offers of its nodes."""

from abc import ABC, abstractmethod

import numpy as np

from escodegen.errors import InputError
from escodegen.runtime.solver import Solver
from escodegen.simulation.placement import Placement


class NodalArrays(ABC):
    """Under MPI every rank makes the same calls, and arrays hold the rank's own `elements`."""

    def __init__(self, placement: Placement, solver: Solver) -> None:
        self._placement, self._solver = placement, solver

    @property
    @abstractmethod
    def time(self) -> float: ...

    @abstractmethod
    def _replace_state(self, values: np.ndarray) -> None:
        """Given an array of the right shape. Raises InputError, and changes nothing, if it is not physical."""

    @property
    def elements(self) -> np.ndarray:
        """The places in the mesh of the elements that the arrays hold: all of them, in a serial run."""
        return self._placement.elements.copy()

    @property
    def coordinates(self) -> np.ndarray:
        """(dimension, elements, n, n[, n])."""
        return self._placement.coordinates()

    @property
    def weights(self) -> np.ndarray:
        """(elements, n, n[, n]): the quadrature weights ωJ."""
        return self._placement.geometry.weights.reshape(self._placement.state_shape[1:])

    @property
    def state(self) -> np.ndarray:
        """(fields, elements, n, n[, n]): a copy of the conserved variables, which for a gas are (ρ, ρu, ρE)."""
        return self._solver.storage.read_nodal("state")

    @state.setter
    def state(self, values: np.ndarray) -> None:
        shape, values = self._placement.state_shape, np.asarray(values, dtype=float)
        with self._placement.ranks.together():
            if values.shape != shape:
                raise InputError(f"a state has the shape {shape}, not {values.shape}")
        self._replace_state(values)

    def residual(self) -> np.ndarray:
        """dq/dt, shaped like the state."""
        self._solver.residual(self.time)
        scaled = self._solver.storage.read_nodal("increment")
        return scaled / self._placement.geometry.jacobians.reshape(scaled.shape[1:])
