"""The step limit's formula on the host, for what must be known before there is a kernel."""

from collections.abc import Callable

import numpy as np
import sympy

from escodegen import expressions
from escodegen.compiler.equations import equations_of
from escodegen.physics.numerical import numerical
from escodegen.runtime.problem import Problem
from escodegen.stepping.stability import step_factors


def rate_function(problem: Problem) -> Callable[[np.ndarray, np.ndarray, np.ndarray, float], np.ndarray]:
    """(state (field, …), ∇ξ (a, k, …), points (k, …), time) ↦ the stable 1/Δt, but for what a flagged shock adds."""
    model, numbers = problem.model, {**problem.parameters, **step_factors(problem)}
    state = sympy.symbols(f"q:{model.field_count}")
    gradients = [sympy.symbols(f"xi{axis}_:{model.dimension}") for axis in range(model.dimension)]
    rate = equations_of(model).waves.fastest_rate(state, gradients, numbers["convective_factor"])
    of_waves = numerical(rate, [*state, *sympy.flatten(gradients)], numbers)
    sponge = problem.source[model.field_count] if problem.source else 0.0

    def rates(values: np.ndarray, slopes: np.ndarray, points: np.ndarray, time: float) -> np.ndarray:
        damping = numbers["damping_factor"] * expressions.evaluate_at(sponge, points, time)
        return of_waves(*values, *(part for row in slopes for part in row)) + damping

    return rates
