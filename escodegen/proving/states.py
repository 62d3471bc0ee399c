"""Every admissible state of a system, as a function of variables that have nothing but a sign to respect."""

import sympy

from escodegen.physics.algebra import Scalar, Vector, substitute
from escodegen.physics.laws import Laws, symbols_for
from escodegen.proving.signs import is_nonnegative, is_nonzero, is_positive
from escodegen.proving.vanishing import tidied


def _positive(variable: Scalar) -> Scalar:
    return sympy.Symbol(variable.name, positive=True)


def _where_positive(bound: Scalar, variables: Vector) -> dict[Scalar, Scalar]:
    """Some of `variables`, as functions of positive ones that reach just the states where `bound` is positive.

    It is empty unless the bound is linear in them.
    """
    top, bottom = sympy.fraction(tidied(bound))
    if not is_nonzero(bottom):
        return {}
    top *= 1 if is_positive(bottom) else -1
    slopes = {item: top.diff(item) for item in variables if top.has(item) and not top.diff(item).has(item)}
    for item, slope in slopes.items():
        rest = top.subs(item, 0)
        if (is_positive(slope) and is_nonnegative(-rest)) if item.is_positive else is_nonzero(slope):
            return {item: (_positive(item) - rest) / slope}
    # What is left is a simplex, such as that of fractions whose sum is below 1.
    falling = {item: slope for item, slope in slopes.items() if item.is_positive and is_positive(-slope)}
    room = top.subs(dict.fromkeys(falling, 0))
    if any(slope.has(*falling) for slope in falling.values()) or not is_positive(room):
        return {}
    return {item: room / -slope * item / (1 + sum(falling)) for item, slope in falling.items()}


class AnyState:
    def __init__(self, laws: Laws, side: str) -> None:
        self.uses_primitives = not set(laws.positive) <= set(laws.names)
        names = laws.primitive_names + laws.coefficients if self.uses_primitives else laws.names
        own, count = laws.by_name(laws.state), len(laws.fields)
        # A positive field may be a primitive under another name.
        positive = [name for name in names if any(own[name] == own[other] for other in laws.positive)]
        self.variables = list(symbols_for(side, names, positive))
        self.q = list(self.variables)
        if self.uses_primitives and laws.conserved:
            self.q[:count] = laws.conserved(self.variables)
        for name in (name for name in laws.positive if name not in names):
            if not is_positive(bound := laws.by_name(self.q)[name]):
                changes = _where_positive(bound, self.variables[:count])
                self.q = substitute(self.q, changes)
                self.variables = [_positive(item) if item in changes else item for item in self.variables]
        values = laws.by_name(self.q)
        self.bounds = [sympy.log(values[name], evaluate=False) for name in laws.positive]
        self.domain = [*self.bounds, *laws.entropy(self.q)]
