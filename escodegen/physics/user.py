"""The parsed expressions of a case file, as sympy formulas."""

from collections.abc import Callable, Mapping

import sympy
from sympy.core.function import AppliedUndef

from escodegen.expressions import Tree
from escodegen.physics.algebra import IfLess, Magnitude, Maximum, Minimum, Named, Scalar, rewriter
from escodegen.physics.calculus import plain

_DEVICE_NAMES = {"abs": "fabs", "min": "fmin", "max": "fmax", "/": "divide"}


class floor(sympy.Function):  # noqa: N801
    """Its slope is zero wherever it has one."""

    def fdiff(self, argindex: int = 1) -> Scalar:
        return sympy.S.Zero


_MEANINGS: dict[str, Callable[..., Scalar]] = {
    "divide": lambda a, b: a / b,
    "pow": lambda a, b: a ** (int(b) if b.is_Number and float(b).is_integer() else b),
    "log10": lambda a: sympy.log(a, 10),
    "hypot": lambda a, b: sympy.sqrt(a * a + b * b),
    "sign": lambda a: IfLess(0, a, 1, IfLess(a, 0, -1, 0)),
    "floor": floor,
    "ceil": lambda a: -floor(-a),
    "fmod": lambda a, b: a - b * IfLess(a / b, 0, -floor(-a / b), floor(a / b)),
}


def formula(tree: Tree, variables: Mapping[str, Scalar]) -> Scalar:
    """Every function and division stays opaque to sympy, so the device computes what was written."""
    if isinstance(tree, float):
        return sympy.Float(tree)
    if isinstance(tree, str):
        return variables[tree]
    operation, *branches = tree
    if operation == "let":
        name, part, rest = branches
        return formula(rest, {**variables, name: Named(name, formula(part, variables))})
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


def differentiable(expression: Scalar) -> Scalar:
    """With no names, and with sympy's own functions in place of the opaque ones."""

    def rule(part: Scalar) -> Scalar | None:
        name = part.func.__name__
        if not isinstance(part, AppliedUndef) or part.func in (Magnitude, Maximum, Minimum):
            return None
        return (_MEANINGS.get(name) or getattr(sympy, name))(*map(rewrite, part.args))

    rewrite = rewriter(rule)
    return plain(rewrite(expression))
