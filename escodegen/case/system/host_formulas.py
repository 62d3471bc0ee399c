"""A record's formulas as the trees that the host evaluates."""

from collections.abc import Mapping, Sequence
from functools import cache, partial, reduce

import sympy

from escodegen import expressions
from escodegen.errors import InputError
from escodegen.expressions import Tree, apply, argument_name
from escodegen.physics.algebra import IfLess, Named, Scalar
from escodegen.physics.records import Formula


def as_trees(formula: Formula, arguments: Sequence[Tree], parameters: Mapping[str, float]) -> list[Tree]:
    known = dict(zip(formula.arguments, arguments, strict=True))
    values = {argument_name(name): value for name, value in parameters.items()}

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
        name = {sympy.Pow: "pow", sympy.Abs: "abs"}.get(part.func) or part.func.__name__.removeprefix("f")
        if name not in expressions.FUNCTIONS:
            raise InputError(f"`primitives` and `conserved` cannot use {part.func.__name__}")
        return apply(name, *parts)

    return list(map(tree, formula.values))
