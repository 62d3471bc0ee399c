"""Carrying a steady state to another discretisation of its case."""

import numpy as np

from escodegen import one_sided_data
from escodegen.simulation.case_to_solver import initial_state
from escodegen.simulation.discretisation import Discretisation, Start
from escodegen.simulation.run import observer_of
from escodegen.simulation.steady_run import SteadyRun


def whole(discrete: Discretisation, values: np.ndarray) -> np.ndarray:
    """(component, element, …) of all ranks, on each."""
    elements, parts = zip(*discrete.ranks.collect((discrete.elements, values)), strict=True)
    return np.concatenate(parts, axis=1)[:, np.argsort(np.concatenate(elements))]


def coefficients_of(discrete: Discretisation) -> list[np.ndarray]:
    """A system's, at these nodes."""
    if not discrete.model.coefficient_count:
        return []
    points, given = discrete.coordinates(), getattr(discrete.equations, "coefficients", {})
    return [item.at(points, one_sided_data.inside(points), 0.0) for item in given.values()]


def run_from(discrete: Discretisation, state: np.ndarray, keeps_start: bool) -> SteadyRun:
    """A closed domain's totals choose its steady flow. If it `keeps_start`, they are the case's own on these nodes."""
    run = SteadyRun(observer_of(discrete), Start(state, 0.0, "another discretisation"))
    if keeps_start and len(held := np.flatnonzero(run.stepper.system.held)):
        weights = discrete.geometry.weights.ravel()
        missing, sizes = (
            discrete.ranks.total(part[held].reshape(len(held), -1) @ weights)
            for part in (initial_state(discrete, 0.0) - state, np.abs(state))
        )
        state = state.copy()
        state[held] += (np.abs(state[held]).T * missing / np.where(sizes > 0, sizes, 1)).T
        run.replace_state(state)
    return run
