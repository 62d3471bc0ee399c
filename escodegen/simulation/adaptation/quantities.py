"""A load or an integral as a sum of local terms, each of which depends on a few nodes."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from escodegen.output import loads
from escodegen.runtime import integrals
from escodegen.runtime.jacobian import colours_of, gradient_couplings, nodes_on
from escodegen.runtime.solver import Solver
from escodegen.simulation.adaptation.vertices import hats
from escodegen.simulation.gas.observer import GasObserver
from escodegen.simulation.observer import Observer

_STEP = 1e-6
"""Of a central difference, beside a field's size. A term is nearly linear in the state, so this leaves about 10⁻¹⁰."""


class Quantity(ABC):
    nodes: np.ndarray
    """(term, its nodes): the rank's nodes at which each term takes the state and its gradient."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.domain, self.model = solver, solver.domain, solver.problem.model

    @abstractmethod
    def _terms(self) -> np.ndarray:
        """After a residual."""

    def terms(self) -> np.ndarray:
        """Of the state on the device. Every rank makes the call."""
        self.solver.residual(0.0)
        return self._terms()

    def by_corner(self) -> np.ndarray:
        """(element, corner): the terms, shared out by where they are."""
        elements, nodes = np.divmod(self.nodes, self.domain.node_count)
        result = np.zeros((len(self.domain.elements), 2**self.domain.dimension))
        shares = hats(self.model.operator, self.domain.dimension)[nodes].mean(axis=1)
        np.add.at(result, elements[:, 0], self.terms()[:, None] * shares)
        return result

    def gradient(self) -> np.ndarray:
        """∂/∂q as (element, node, field), in one process. Nodes that share no term move together."""
        near, (count, each) = gradient_couplings(self.domain, self.model), self.nodes.shape
        own = sparse.csr_array(
            (np.ones(count * each, bool), self.nodes.ravel(), each * np.arange(count + 1)), (count, near.shape[0])
        )
        reach = sparse.csr_array((own @ near).T)
        nodes = np.flatnonzero(np.diff(reach.indptr))
        colours, state = colours_of(reach[nodes]), self.solver.registers.state
        result = np.zeros((near.shape[0], self.model.evolved_count))
        for chosen in (nodes[colours == colour] for colour in range(colours.max(initial=-1) + 1)):
            for field, scale in enumerate(self.solver.problem.scales[: result.shape[1]]):
                sides = []
                for sign in (1, -1):
                    moved = state.copy()
                    moved[field].flat[chosen] += sign * _STEP * scale
                    self.solver.registers.state = moved
                    sides.append(self.terms())
                result[chosen, field] = reach[chosen] @ (sides[0] - sides[1]) / (2 * _STEP * scale)
        self.solver.registers.state = state
        return result.reshape(len(self.domain.elements), self.domain.node_count, -1)


class _Load(Quantity):
    """A coefficient of all the walls together, with a term at each of their points."""

    def __init__(self, solver: Solver, observer: GasObserver, name: str) -> None:
        super().__init__(solver)
        self.reference, self.walls = observer.reference, observer.discrete.flow.forces
        pitch = f"moment_coefficient_{'z' if self.reference.lift_axis == 1 else 'y'}"
        self.factors = loads.factors(pitch if name == "moment" else f"{name}_coefficient", self.reference)
        faces = np.concatenate([solver.surfaces[wall].faces for wall in self.walls])
        self.nodes = nodes_on(self.domain, faces).reshape(-1, 1)

    def _terms(self) -> np.ndarray:
        solver = self.solver
        parts = [
            loads.shares(solver.surfaces[wall], solver.boundaries.report(wall), self.reference) for wall in self.walls
        ]
        return np.tensordot(self.factors, np.concatenate(parts, axis=1), 1).ravel()


class _Integral(Quantity):
    """With a term for each element, or for each face. It shares its kernel with the monitor's other integrals."""

    def __init__(self, solver: Solver, observer: Observer, name: str) -> None:
        super().__init__(solver)
        listed = observer.discrete.flow.integrals
        (own,) = (item for item in listed if item.name == name)
        alike = [item for item in listed if (item.boundary is None) == (own.boundary is None)]
        self.trees, self.place = tuple(item.tree for item in alike), alike.index(own)
        self.boundaries = [item.boundary for item in alike if item.boundary is not None]
        if own.boundary is None:
            self.nodes = np.arange(len(self.domain.elements) * self.domain.node_count).reshape(
                -1, self.domain.node_count
            )
        else:
            self.nodes = nodes_on(self.domain, solver.surfaces[own.boundary].faces)

    def _terms(self) -> np.ndarray:
        if self.boundaries:
            return integrals.on_faces(self.solver, self.trees, self.boundaries, 0.0)[self.place]
        return integrals.in_elements(self.solver, self.trees, 0.0)[self.place]


def quantity_of(solver: Solver, observer: Observer, name: str) -> Quantity:
    """`name` is one of `Flow.quantities`."""
    if any(item.name == name for item in observer.discrete.flow.integrals):
        return _Integral(solver, observer, name)
    assert isinstance(observer, GasObserver)
    return _Load(solver, observer, name)
