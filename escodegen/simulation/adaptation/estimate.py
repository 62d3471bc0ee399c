"""The adjoint-weighted residual at the next order (Becker and Rannacher, 2001), and where it comes from."""

from dataclasses import dataclass

import numpy as np

from escodegen.sbp import nodal_to_modal, tensor
from escodegen.simulation import restart
from escodegen.simulation.adaptation.quantities import quantity_of
from escodegen.simulation.adaptation.states import coefficients_of, run_from, whole
from escodegen.simulation.adaptation.vertices import Vertices
from escodegen.simulation.case_to_solver import in_one_process
from escodegen.simulation.discretisation import Discretisation
from escodegen.simulation.steady_run import SteadyRun
from escodegen.stepping.adjoint import Adjoint

_TOLERANCE = 1e-5
_AT_A_SHOCK = 0.01
"""The least blending factor of an element that holds one."""


@dataclass(frozen=True)
class Estimate:
    value: float
    correction: float
    """What the next order would add to it, if the flow responded linearly."""
    sizes: np.ndarray
    """For each element of the whole mesh: its share of that, with nothing cancelled by other places'."""
    axes: np.ndarray
    """(element, axis): the part of its size that halving it along each axis would lower."""
    iterations: int
    has_converged: bool


def _roughness(values: np.ndarray, nodes: np.ndarray, degree: int) -> np.ndarray:
    """(element, axis): the size of the modes of `values` (field, element, n, n[, n]) from that degree up."""
    dimension = values.ndim - 2
    squares = (tensor.along_each(nodal_to_modal(nodes), values, dimension) ** 2).sum(axis=0)
    along = (np.moveaxis(squares, axis, 1)[:, degree:] for axis in range(1, 1 + dimension))
    return np.sqrt(np.column_stack([part.reshape(len(part), -1).sum(axis=1) for part in along]))


def _axes(coarse: Discretisation, fine: Discretisation, state: np.ndarray, adjoint: np.ndarray) -> np.ndarray:
    """The error is about the product of what the state and the adjoint each miss along an axis."""
    model, scales = fine.model, np.array(fine.problem.scales[: adjoint.shape[-1]])
    smooth = np.moveaxis(adjoint * scales / model.operator.product_weights(model.dimension)[:, None], -1, 0)
    of_state = _roughness((state[: len(scales)].T / scales).T, coarse.model.operator.nodes, coarse.model.order)
    of_adjoint = _roughness(smooth.reshape(-1, *fine.state_shape[1:]), model.operator.nodes, coarse.model.order)
    product = of_state * of_adjoint + np.finfo(float).tiny
    product[:, 1:] *= not fine.equations.is_line
    return product / product.sum(axis=1, keepdims=True)


def _at_next_order(
    coarse: Discretisation, name: str, state: np.ndarray, parts: np.ndarray, has_shock: np.ndarray, keeps_start: bool
) -> Estimate:
    fine = in_one_process(coarse, coarse.model.order + 1)
    raised = restart.at_order(state[: fine.model.evolved_count], coarse.model.operator, fine, coefficients_of(fine))
    run = run_from(fine, raised, keeps_start)
    quantity = quantity_of(run.solver, run.observer, name)
    change, gradient = quantity.by_corner() - parts, quantity.gradient()
    found = Adjoint(run.stepper.system).solve(gradient, _TOLERANCE)
    vertices, adjoint, rates = Vertices(fine.part.mesh, fine.model.operator), found.vector, run.stepper.rates
    shares = vertices.of_corners(change) + vertices.of_nodes((adjoint * rates).sum(axis=-1))
    sizes = vertices.sizes_at_shocks(shares, adjoint, rates, has_shock) if has_shock.any() else np.abs(shares)
    is_sound = found.has_converged and bool(np.isfinite(shares).all())
    places = vertices.to_elements(sizes), _axes(coarse, fine, state, adjoint)
    return Estimate(float(parts.sum()), float(shares.sum()), *places, found.iterations, is_sound)


def estimate(run: SteadyRun, name: str, keeps_start: bool) -> Estimate:
    """The root does the work, on the whole mesh. `keeps_start` is that of `run_from`."""
    discrete, has_shock = run.discrete, np.zeros(len(run.discrete.elements), bool)
    if discrete.model.captures_shocks:
        blending = discrete.equations.output.derived(run.now().derived, discrete.model)["blending"]
        has_shock = blending.reshape(len(has_shock), -1)[:, 0] > _AT_A_SHOCK
    own = quantity_of(run.solver, run.observer, name).by_corner()
    (parts,), (has_shock,), state = (whole(discrete, item) for item in (own[None], has_shock[None], run.stepper.state))
    return discrete.ranks.from_root(lambda: _at_next_order(discrete, name, state, parts, has_shock, keeps_start))
