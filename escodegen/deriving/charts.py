"""Sets of variables in which a system's formulas are short, and those formulas as sums of simple terms."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy

from escodegen.physics.algebra import Named, Scalar, Vector, substitute
from escodegen.physics.calculus import plain
from escodegen.physics.laws import Laws
from escodegen.physics.records import Formula
from escodegen.proving.vanishing import tidied

Step = tuple[Scalar, Scalar]
"""A symbol and its formula, as a user reads them."""


class NotDerivedError(Exception):
    """Its text says why."""


@dataclass(frozen=True)
class Derived:
    formula: Formula
    steps: Sequence[Step]


def expanded(expression: Scalar) -> tuple[Scalar, ...]:
    """Its terms. Powers and functions stay whole."""
    return sympy.Add.make_args(sympy.expand(expression, log=False, power_base=False, power_exp=False))


def in_terms(expression: Scalar, variables: Vector) -> Scalar:
    """A sum of constants times products. A fraction whose denominator is a sum stays one term."""
    top, bottom = sympy.fraction(tidied(expression))
    by_function, constants = defaultdict[Scalar, Scalar](int), defaultdict[Scalar, Scalar](int)
    for term in expanded(top):
        function = sympy.Mul(*(part for part in sympy.Mul.make_args(term) if not part.is_rational_function(*variables)))
        by_function[function] += term / function
    for function, factor in by_function.items():
        above, below = sympy.fraction(sympy.factor(factor / bottom))
        has_sum = any(total.has(*variables) for total in below.atoms(sympy.Add))
        for term in [above] if has_sum else expanded(above):
            constant, rest = (function * term / below).as_independent(*variables, as_Add=False)
            constants[sympy.powsimp(rest, combine="exp")] += constant
    return sympy.Add(*(sympy.factor(constant) * rest for rest, constant in constants.items()))


@dataclass(frozen=True)
class Chart:
    """The `variables` end with the coefficients, as a state does."""

    laws: Laws
    variables: tuple[Scalar, ...]
    state: tuple[Scalar, ...]
    """q, in the variables."""
    of_state: tuple[Scalar, ...]
    """The variables, in `laws.state`."""
    steps: tuple[Step, ...] = ()
    """They define the variables that the user has not named."""

    @staticmethod
    def named_by_user(laws: Laws) -> list["Chart"]:
        """The fields, unless their signs do not say which states are admissible; and any primitives."""
        own, charts = laws.by_name(laws.state), []

        def symbols(names: Sequence[str]) -> tuple[Scalar, ...]:
            signs = (
                "positive" if any(own[name] == own[other] for other in laws.positive) else "real" for name in names
            )
            return tuple(sympy.Symbol(name, **{sign: True}) for name, sign in zip(names, signs, strict=True))

        if set(laws.positive) <= set(laws.names):
            charts.append(Chart(laws, symbols(laws.names), symbols(laws.names), laws.state))
        if laws.primitives and laws.conserved:
            variables, count = symbols(laws.primitive_names + laws.coefficients), len(laws.fields)
            state = *map(plain, laws.conserved(variables)), *variables[count:]
            charts.append(Chart(laws, variables, state, (*laws.primitives.values, *laws.state[count:])))
        return charts

    @property
    def evolved(self) -> tuple[Scalar, ...]:
        return self.variables[: len(self.laws.fields)]

    def simple(self, expression: Scalar) -> Scalar:
        return in_terms(expression, self.variables)

    @cached_property
    def entropy_variables(self) -> list[Scalar]:
        return list(map(self.simple, self.laws.variables(self.state)))

    def at(self, state: Vector) -> dict[Scalar, Scalar]:
        """Each variable's value at that state."""
        values = substitute(self.of_state, dict(zip(self.laws.state, state, strict=True)))
        return {own: Named("variable", q) if q.args else q for own, q in zip(self.variables, values, strict=True)}

    def formula(self, expression: Scalar) -> Formula:
        """Of a state and a normal."""
        return Formula(self.laws.state + self.laws.normal, tuple(substitute([expression], self.at(self.laws.state))))

    def _with(self, old: Scalar, value: Scalar) -> "Chart":
        """`value` takes the place of a variable to which it is proportional, or inversely so."""
        taken = {symbol.name for symbol in self.variables} | {*self.laws.by_name(self.laws.state)}
        name = next(name for number in itertools.count(1) if (name := f"z_{number}") not in taken)
        new, power = sympy.Symbol(name, **old.assumptions0), value.as_powers_dict()[old]
        state = tuple(part.xreplace({old: (new * old**power / value) ** power}) for part in self.state)
        (own,) = substitute([value], self.at(self.laws.state))
        variables, of_state = zip(
            *((new, own) if item[0] == old else item for item in zip(self.variables, self.of_state, strict=True)),
            strict=True,
        )
        return Chart(self.laws, variables, state, of_state, (*self.steps, (new, value)))

    def _exchanges(self, is_positive: bool) -> Iterator[tuple[Scalar, Scalar]]:
        """A variable of that kind, and an entropy variable that can take its place, but for a constant."""
        for w in filter(lambda w: w.is_rational_function(*self.variables), self.entropy_variables):
            value = sympy.factor(w).as_independent(*self.variables, as_Add=False)[1]
            powers = value.as_powers_dict()
            unsigned = [item for item in self.variables if item in powers and not item.is_positive]
            for old in self.evolved if value not in self.variables else ():
                is_alone = powers[old] in (1, -1) and not (value / old ** powers[old]).has(old)
                if is_alone and unsigned == ([] if is_positive else [old]):
                    yield old, value

    def relatives(self) -> Iterator["Chart"]:
        """With entropy variables in place of some: a gas's ρ/p for its p, or a velocity for a momentum."""
        for chart in (*(self._with(*exchange) for exchange in self._exchanges(True)), self):
            yield chart
            changed = chart
            for _ in self.evolved:
                exchange = next(changed._exchanges(False), None)
                changed = changed._with(*exchange) if exchange else changed
            if changed is not chart:
                yield changed
