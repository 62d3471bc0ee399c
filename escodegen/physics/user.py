"""The parsed expressions of a case file, as sympy formulas."""

from collections.abc import Mapping

import sympy

from escodegen.expressions import Tree
from escodegen.physics.algebra import IfLess, Magnitude, Named, Scalar

_DEVICE_NAMES = {"abs": "fabs", "min": "fmin", "max": "fmax", "/": "divide"}


def formula(tree: Tree, variables: Mapping[str, Scalar]) -> Scalar:
    """Every function and division stays opaque to sympy, so the device computes what was written."""
    if isinstance(tree, float):
        return sympy.Float(tree)
    if isinstance(tree, str):
        return variables[tree]
    operation, *branches = tree
    operands = [formula(branch, variables) for branch in branches]
    return Named("term", _operation(operation, *operands))


def _operation(name: str, *operands: Scalar) -> Scalar:
    first, last = operands[0], operands[-1]
    match name:
        case "at node":
            return first
        case "+":
            return first + last
        case "-":
            return first - last
        case "*":
            return first * last
        case "<":
            return IfLess(first, last, 1, 0)
        case "<=":
            return IfLess(last, first, 0, 1)
        case "==":
            return IfLess(0, Magnitude(first - last), 0, 1)
        case "where":
            return IfLess(0, Magnitude(first), *operands[1:])
        case "mod":
            rest = Named("rest", _operation("fmod", first, last))
            return rest + IfLess(rest * _operation("sign", last), 0, last, 0)
        case "pow" if last.is_Number and float(last) in (2, 3, 4):
            return first ** int(last)
    return sympy.Function(_DEVICE_NAMES.get(name, name))(*operands)
