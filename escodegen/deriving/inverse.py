"""The way back from the primitives to the fields."""

import sympy

from escodegen.deriving.charts import Derived, NotDerivedError, in_terms
from escodegen.physics.algebra import Scalar, Vector, inputs_of
from escodegen.physics.calculus import plain
from escodegen.physics.laws import Laws, symbols_for
from escodegen.physics.records import Formula


def _solved_for_one(equations: Vector, unknowns: Vector) -> tuple[Scalar, Scalar, Scalar]:
    """An equation, an unknown, and its value. An equation with few unknowns comes first, and so does a linear one."""
    ordered = sorted(equations, key=lambda equation: sum(map(equation.has, unknowns)))
    for equation in ordered:
        top = sympy.expand(sympy.fraction(sympy.together(equation))[0])
        for unknown in filter(top.has, unknowns):
            if not (slope := top.diff(unknown)).has(unknown):
                return equation, unknown, -top.subs(unknown, 0) / slope
    for equation in ordered:
        for unknown in filter(equation.has, unknowns):
            try:
                (root,) = sympy.solve(equation, unknown)
            except (ValueError, NotImplementedError):
                continue
            return equation, unknown, root
    raise NotDerivedError("the primitives could not be solved for the fields, or have several solutions")


def _by_divisor(value: Scalar) -> Scalar:
    """As a sum, with one term for each product of the primitives."""
    return in_terms(value, list(inputs_of(value)))


def conserved(laws: Laws) -> Derived:
    assert laws.primitives is not None
    keys, count = laws.primitive_names + laws.coefficients, len(laws.fields)
    given, unknowns = symbols_for("primitive", keys, laws.positive), list(laws.state[:count])
    values = list(unknowns)
    equations = [plain(part) - own for part, own in zip(laws.primitives(unknowns, given[count:]), given, strict=False)]
    while equations:
        equation, unknown, value = _solved_for_one(equations, unknowns)
        equations.remove(equation)
        unknowns.remove(unknown)
        equations, values = ([part.subs(unknown, value) for part in parts] for parts in (equations, values))
    values = [min(sympy.factor(value), _by_divisor(value), key=sympy.count_ops) for value in values]
    names = dict(zip(given, map(sympy.Symbol, keys), strict=True))
    steps = [(sympy.Symbol(field), value.xreplace(names)) for field, value in zip(laws.fields, values, strict=True)]
    return Derived(Formula(given, tuple(values)), [step for step in steps if step[0] != step[1]])
