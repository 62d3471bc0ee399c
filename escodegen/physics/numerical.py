"""Formulas as NumPy functions, for what the host must know without a kernel."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy

from escodegen import expressions
from escodegen.physics.algebra import IfLess, Parameter, Vector, written_out

_FUNCTIONS = {
    **{name: function for name, (_, function) in expressions.FUNCTIONS.items() if name not in ("min", "max")},
    "divide": np.divide,
    "fabs": np.abs,
    "fmin": np.minimum,
    "fmax": np.maximum,
    "Max": lambda *values: reduce(np.maximum, values),
    IfLess.__name__: lambda a, b, then, otherwise: np.where(a < b, then, otherwise),
}


def numerical(formulas: Any, arguments: Vector, parameters: Mapping[str, float]) -> Callable[..., np.ndarray]:
    """It takes an array for each argument. Its result has their axes, and then those of the nested `formulas`."""
    nested = np.array(formulas, dtype=object)
    values = sympy.Tuple(*map(written_out, nested.flat))
    values = values.xreplace({symbol: sympy.Float(parameters[symbol.name]) for symbol in values.atoms(Parameter)})
    function = sympy.lambdify(arguments, list(values), [_FUNCTIONS, "numpy"], cse=True, dummify=True)

    def at(*arrays: Any) -> np.ndarray:
        first, *results = np.broadcast_arrays(sum(arrays) * 0.0, *function(*arrays))
        return np.stack(results, axis=-1).astype(first.dtype).reshape(*first.shape, *nested.shape)

    return at
