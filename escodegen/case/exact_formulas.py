"""What follows from a known solution: its errors, and the source that makes a manufactured one a solution."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache

import sympy

from escodegen import expressions
from escodegen.case.equations import CaseEquations
from escodegen.case.given import Given
from escodegen.case.host_formulas import as_trees
from escodegen.case.integrals import Integral
from escodegen.case.sources import Sources, product, total
from escodegen.case.table import SPACE_AND_TIME, Table
from escodegen.compiler import Model
from escodegen.compiler.equations import equations_of
from escodegen.expressions import Tree, apply
from escodegen.physics import user
from escodegen.physics.algebra import IfLess, Scalar
from escodegen.physics.manufactured import Jet, balance
from escodegen.physics.records import Formula
from escodegen.proving.vanishing import tidied

_PLACE = dict(zip(SPACE_AND_TIME, sympy.symbols(SPACE_AND_TIME, real=True), strict=True))


def _short(formula: Scalar) -> Scalar:
    """A gas's velocity comes back from its momentum, and its temperature from its energy."""
    cancelled = tidied(formula) if not formula.has(IfLess) else formula
    return min(formula, sympy.factor_terms(cancelled), key=sympy.count_ops)


class Exact:
    def __init__(self, table: Table, equations: CaseEquations, model: Model) -> None:
        self.table, self.equations, self.model, self.system = table, equations, model, equations_of(model)
        self.state, self.conserved = equations.reader.state_and_conserved(table)
        names = [f"v{number}" for number in range(len(self.state))]
        self.jet = Jet.of(len(names), model.dimension)
        known = dict(zip(names, self.jet.values, strict=True))
        self._state = [user.differentiable(user.formula(tree, known)) for tree in equations.reader.conserved(*names)]
        self._derivative = cache(self._derived)

    def _derived(self, number: int, variables: str) -> Tree:
        if not variables:
            return self.state[number].tree
        formula = user.differentiable(user.formula(self.state[number].tree, _PLACE)).diff(*map(_PLACE.get, variables))
        return as_trees(Formula(tuple(_PLACE.values()), (formula,)), SPACE_AND_TIME, {})[0]

    def _tree(self, formula: Scalar) -> Tree:
        """Of one in the jet's symbols."""
        used = {symbol: self._derivative(*place) for place, symbol in self.jet.symbols.items() if formula.has(symbol)}
        formula = formula.xreplace({symbol: sympy.S.Zero for symbol, tree in used.items() if tree == 0})
        with self.table.blaming("manufactured" if "manufactured" in self.table else self.state[0].key):
            return as_trees(Formula(tuple(used), (formula,)), list(used.values()), self.equations.arguments)[0]

    def named(self, wanted: Collection[str]) -> dict[str, Tree]:
        """Those of the state's quantities and derivatives that a case's expressions know."""
        result = {}
        for name, value in self.system.case_variables(self._state).items():
            for key, axis in zip([name, *expressions.derivative_names([name])], ["", *"xyz"], strict=True):
                if key in wanted:
                    formula = _short(user.differentiable(value))
                    result[key] = self._tree(self.jet.derivative(formula, axis) if axis else formula)
        return result

    def errors(self, taken: Collection[str]) -> tuple[Integral, ...]:
        """For each quantity, the square of its distance from the exact one."""
        quantities = self.equations.output.compared
        exact = self.named([name for parts in quantities.values() for name in parts])
        for column in {f"{name}_error" for name in quantities} & set(taken):
            raise self.table.error(
                self.state[0].key, f"gives monitor.csv the column {column!r}, which the case has too"
            )
        return tuple(
            Integral(
                f"{name}_error",
                total(*(apply("pow", apply("-", part, exact[part]), 2.0) for part in parts)),
                None,
                True,
            )
            for name, parts in quantities.items()
        )

    def manufactured(self, sources: Sources) -> Sources:
        """With what the equations lack for this solution, once the case's own sources have acted on it."""
        count = self.model.field_count
        if sources.bulk_velocity or sources.arrays:
            raise self.table.error("manufactured", "cannot be used with a source that the run adjusts or measures")
        damping, *more = sources.data[count:] or [0.0]
        known: Mapping[str, Tree] = {
            **self.named(set().union(*map(expressions.names_in, sources.formulas))),
            **sources.numbers,
            **{f"data_{number}": tree for number, tree in enumerate(more)},
        }
        own = [product(-1.0, expressions.substituted(tree, known)) for tree in sources.formulas or [0.0] * count]
        needed = map(self._tree, balance(self.system, self._state, self.jet, _short))
        trees = [total(a, product(damping, q), b) for a, q, b in zip(needed, self.conserved, own, strict=False)]
        checks = [Given(self.table, "manufactured", tree) for tree in trees if tree != 0]
        trees += [0.0] * (count - len(trees))
        return replace(sources, data=[*trees, damping, *more], given=[*sources.given, *checks])
