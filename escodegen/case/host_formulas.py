"""A record's formulas as the trees that the host evaluates."""

from collections.abc import Mapping, Sequence
from functools import cache, partial, reduce

from escodegen import expressions
from escodegen.errors import InputError
from escodegen.expressions import Tree, apply
from escodegen.physics.algebra import IfLess, Named, Scalar
from escodegen.physics.records import Formula

_NAMES = {"Pow": "pow", "Abs": "abs", "fabs": "abs", "fmin": "min", "fmax": "max"}


def as_trees(formula: Formula, arguments: Sequence[Tree], values: Mapping[str, float]) -> list[Tree]:
    """`values` are the parameters', as the kernels name them."""
    known = dict(zip(formula.arguments, arguments, strict=True))

    @cache
    def tree(part: Scalar) -> Tree:
        if isinstance(part, Named):
            return tree(part.definition)
        if part.is_Atom:
            return known[part] if part in known else values[part.name] if part.is_Symbol else float(part)
        parts = list(map(tree, part.args))
        if part.is_Add or part.is_Mul:
            return reduce(partial(apply, "+" if part.is_Add else "*"), parts)
        if isinstance(part, IfLess):
            return apply("where", apply("<", *parts[:2]), *parts[2:])
        name = _NAMES.get(part.func.__name__, part.func.__name__)
        if name not in expressions.FUNCTIONS:
            raise InputError(f"a case's states cannot use {part.func.__name__}, as `primitives` or `conserved` does")
        return apply(name, *parts)

    return list(map(tree, formula.values))
