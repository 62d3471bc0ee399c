"""What every kind of simulation offers of its nodes."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from escodegen.errors import InputError
from escodegen.runtime.solver import Solver
from escodegen.runtime.tangent import Linearisation
from escodegen.simulation.mesh_on_device import Placement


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
        self._replace_state(self._like_state(values, "state"))

    def _like_state(self, values: np.ndarray, name: str) -> np.ndarray:
        shape, values = self._placement.state_shape, np.asarray(values, dtype=float)
        with self._placement.ranks.together():
            if values.shape != shape:
                raise InputError(f"a {name} has the shape {shape}, not {values.shape}")
        return values

    def residual(self) -> np.ndarray:
        """dq/dt, shaped like the state."""
        self._solver.residual(self.time)
        scaled = self._solver.storage.read_nodal("increment")
        return scaled / self._placement.geometry.jacobians.reshape(scaled.shape[1:])

    @cached_property
    def _linearisation(self) -> Linearisation:
        return Linearisation(self._solver)

    def tangent(self, direction: np.ndarray) -> np.ndarray:
        """(∂residual/∂q)·direction, at the present state. Both are shaped like the state."""
        if np.iscomplexobj(direction):
            return self.tangent(np.real(direction)) + 1j * self.tangent(np.imag(direction))
        direction, tangent = self._like_state(direction, "direction"), self._linearisation.at(self.time)
        by_node = np.moveaxis(direction.reshape(len(direction), *tangent.shape[:2]), 0, -1)
        return (np.moveaxis(tangent(by_node), -1, 0) / self._placement.geometry.jacobians).reshape(direction.shape)

    def jacobian(self) -> Any:
        """∂residual/∂q as one of SciPy's sparse arrays, for `state.ravel()`. For a serial run."""
        from escodegen.runtime.jacobian import Assembler

        with self._placement.ranks.together():
            if self._placement.ranks.size > 1:
                raise InputError("jacobian() needs the whole mesh in one process; under MPI, use tangent()")
        tangent = self._linearisation.at(self.time)
        matrix = Assembler(tangent)(1 / self._placement.geometry.jacobians[..., None], np.ones(1)).tocsr()
        matrix.eliminate_zeros()
        by_field = np.arange(matrix.shape[0]).reshape(-1, tangent.shape[-1]).T.ravel()
        return matrix[by_field][:, by_field]
