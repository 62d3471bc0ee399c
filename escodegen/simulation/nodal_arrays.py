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

    def __init__(self, placement: Placement, solver: Solver, is_line: bool) -> None:
        self._is_line, self._count = is_line, placement.model.evolved_count
        self._attach(placement, solver)

    def _attach(self, placement: Placement, solver: Solver) -> None:
        """An adaptation changes both."""
        self._placement, self._solver = placement, solver
        vars(self).pop("_linearisation", None)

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

    def _shown(self, values: np.ndarray) -> np.ndarray:
        """One row of a strip's nodes stands for them all."""
        return values[..., 0].copy() if self._is_line else values

    @property
    def coordinates(self) -> np.ndarray:
        """(dimension, elements, n[, n[, n]])."""
        return self._shown(self._placement.coordinates()[: 1 if self._is_line else None])

    @property
    def weights(self) -> np.ndarray:
        """(elements, n[, n[, n]]): the quadrature weights ωJ."""
        weights = self._placement.geometry.weights.reshape(self._placement.state_shape[1:])
        return weights.sum(axis=-1) if self._is_line else weights

    @property
    def state(self) -> np.ndarray:
        """(fields, elements, n[, n[, n]]): a copy of the conserved variables, which for a gas are (ρ, ρu, ρE)."""
        return self._shown(self._solver.registers.state[: self._count])

    @state.setter
    def state(self, values: np.ndarray) -> None:
        values = self._like_state(values, "state")
        if self._placement.model.coefficient_count:
            values = np.concatenate([values, self._solver.registers.state[self._count :]])
        self._replace_state(values)

    def _like_state(self, values: np.ndarray, name: str) -> np.ndarray:
        whole, values = (self._count, *self._placement.state_shape[1:]), np.asarray(values, dtype=float)
        with self._placement.ranks.together():
            if values.shape != (shape := whole[:-1] if self._is_line else whole):
                raise InputError(f"a {name} has the shape {shape}, not {values.shape}")
        return np.repeat(values[..., None], whole[-1], axis=-1) if self._is_line else values

    def residual(self) -> np.ndarray:
        """dq/dt, shaped like the state."""
        self._solver.residual(self.time)
        scaled = self._solver.registers.increment[: self._count]
        return self._shown(scaled / self._placement.geometry.jacobians.reshape(scaled.shape[1:]))

    @cached_property
    def _linearisation(self) -> Linearisation:
        return Linearisation(self._solver)

    def tangent(self, direction: np.ndarray) -> np.ndarray:
        """(∂residual/∂q)·direction, at the present state. Both are shaped like the state."""
        if np.iscomplexobj(direction):
            return self.tangent(np.real(direction)) + 1j * self.tangent(np.imag(direction))
        direction, tangent = self._like_state(direction, "direction"), self._linearisation.at(self.time)
        by_node = np.moveaxis(direction.reshape(len(direction), *tangent.shape[:2]), 0, -1)
        return self._shown(
            (np.moveaxis(tangent(by_node), -1, 0) / self._placement.geometry.jacobians).reshape(direction.shape)
        )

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
        matrix, rows = matrix[by_field][:, by_field], self._placement.domain.size
        return sum(matrix[::rows, row::rows] for row in range(rows)) if self._is_line else matrix
