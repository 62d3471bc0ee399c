"""The step limit's formula on the host, for what must be known before there is a kernel."""

from collections.abc import Callable
from functools import reduce

import numpy as np
import sympy

from escodegen import expressions
from escodegen.compiler.equations import equations_of
from escodegen.physics.algebra import IfLess, Parameter, written_out
from escodegen.runtime.problem import Problem
from escodegen.stepping.stability import step_factors

_FUNCTIONS = {
    **{name: function for name, (_, function) in expressions.FUNCTIONS.items() if name not in ("min", "max")},
    "divide": np.divide,
    "fabs": np.abs,
    "fmin": np.minimum,
    "fmax": np.maximum,
    "Max": lambda *values: reduce(np.maximum, values),
    IfLess.__name__: lambda a, b, then, otherwise: np.where(a < b, then, otherwise),
}


def rate_function(problem: Problem) -> Callable[[np.ndarray, np.ndarray, np.ndarray, float], np.ndarray]:
    """(state (field, …), ∇ξ (a, k, …), points (k, …), time) ↦ the stable 1/Δt, but for what a flagged shock adds."""
    model, numbers = problem.model, {**problem.parameters, **step_factors(problem)}
    state = sympy.symbols(f"q:{model.field_count}")
    gradients = [sympy.symbols(f"xi{axis}_:{model.dimension}") for axis in range(model.dimension)]
    rate = written_out(equations_of(model).waves.fastest_rate(state, gradients, numbers["convective_factor"]))
    rate = rate.xreplace({symbol: sympy.Float(numbers[symbol.name]) for symbol in rate.atoms(Parameter)})
    of_waves = sympy.lambdify([state, gradients], rate, [_FUNCTIONS, "numpy"], cse=True)
    sponge = problem.source[model.field_count] if problem.source else 0.0

    def rates(values: np.ndarray, slopes: np.ndarray, points: np.ndarray, time: float) -> np.ndarray:
        damping = numbers["damping_factor"] * expressions.evaluate_at(sponge, points, time)
        return of_waves(values, slopes) + damping

    return rates
