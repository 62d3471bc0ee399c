"""A two-point flux in one set of variables z, by discrete chain rules (after Ranocha, J. Sci. Comput. 76, 2018).

The jump of any formula between two states is exactly Σ slope·[z], where each *slope* is a symmetric mean that tends to
the derivative. With those of w and of ψ, Tadmor's condition becomes one linear equation for each variable.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import sympy

from escodegen.deriving.charts import Chart, Derived, NotDerivedError, Step, expanded
from escodegen.physics.algebra import LogMean, Named, Scalar, Vector, dot, mean, substitute
from escodegen.physics.calculus import DividedDifference
from escodegen.physics.laws import symbols_for
from escodegen.physics.records import Formula
from escodegen.proving.samples import SMOOTH_FUNCTIONS
from escodegen.proving.signs import is_nonzero
from escodegen.proving.vanishing import tidied

_MEANS: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "mean": mean,
    "log_mean": LogMean,
    "product": lambda a, b: Named("product", a * b),
}


class _Slopes:
    def __init__(self, order: Vector) -> None:
        """A product is split into its factor with the first of those variables, and the rest."""
        self.order, self.stand_ins = order, dict[tuple[str, Scalar], Any]()
        self.slope = cache(self._slope)

    def of(self, kind: str, part: Scalar) -> Scalar:
        """The symbol for that mean of it."""
        constant, part = part.as_independent(*self.order, as_Add=False) if kind == "mean" else (sympy.S.One, part)
        is_positive = kind == "log_mean" or (kind != "divided" and part.is_positive)
        symbol = sympy.Symbol(f"mean {len(self.stand_ins):03}", **{"positive" if is_positive else "real": True})
        return constant * (self.stand_ins.setdefault((kind, part), symbol) if part != 1 else 1)

    def _of_product(self, first: Scalar, second: Scalar, variable: Scalar) -> Scalar:
        pairs = (first, second), (second, first)
        return sum(self.of("mean", other) * self.slope(own, variable) for own, other in pairs if own.has(variable))

    def _of_power(self, base: Scalar, power: Scalar, variable: Scalar) -> Scalar:
        if power.is_Integer and power > 0:
            return self._of_product(base, base ** (power - 1), variable)
        if power.is_Integer or power == -sympy.S.Half:
            return -self.slope(base**-power, variable) * self.of("product", base**power)
        if power == sympy.S.Half:
            return self.slope(base, variable) / (2 * self.of("mean", base**power))
        # [a] is the logarithmic mean of a, times [log a].
        return self.of("log_mean", base**power) * self.slope(power * sympy.log(base), variable)

    def _slope(self, part: Scalar, variable: Scalar) -> Scalar:
        if part == variable or not part.has(variable):
            return sympy.Integer(part == variable)
        if part.is_Add:
            return sum(self.slope(term, variable) for term in part.args)
        if part.is_Mul:
            constant, rest = part.as_independent(*self.order)
            if constant != 1:
                return constant * self.slope(rest, variable)
            first = min(part.args, key=lambda factor: list(map(factor.has, self.order)).index(True))
            return self._of_product(first, sympy.Mul(*(factor for factor in part.args if factor != first)), variable)
        if part.is_Pow:
            return self._of_power(part.base, part.exp, variable)
        if part.func.__name__ not in SMOOTH_FUNCTIONS:
            raise NotDerivedError("the formulas have a kink or a branch")
        inner = self.slope(*part.args, variable)
        if isinstance(part, sympy.log):
            return inner / self.of("log_mean", *part.args)
        return inner * self.of("log_mean" if isinstance(part, sympy.exp) else "divided", part)

    def between(self, left: dict[Scalar, Scalar], right: dict[Scalar, Scalar]) -> dict[Scalar, Scalar]:
        """Each symbol's formula, given the variables' values on both sides."""

        def sides(part: Scalar) -> list[Scalar]:
            return [Named("value", part.xreplace(side)) if part.args else side[part] for side in (left, right)]

        return {
            symbol: DividedDifference(part.func, *sides(*part.args))
            if kind == "divided"
            else _MEANS[kind](*sides(part))
            for (kind, part), symbol in self.stand_ins.items()
        }


def _shortest(value: Scalar, fluxes: Vector) -> Scalar:
    by_flux = sympy.collect(sympy.Add(*expanded(value)), fluxes, sympy.factor_terms)
    options = [value, sympy.factor_terms(value), by_flux]
    # Factoring a long formula is slow, and seldom finds anything.
    return min(*options, *([] if value.has(*fluxes) else [sympy.factor(value)]), key=sympy.count_ops)


def _solved(rows: list[Scalar], fluxes: Vector, means: Vector, may_eliminate: bool) -> list[Step]:
    """In an order in which each needs only those before it. Leaving them as names is what keeps a flux cheap."""
    steps, left = list[Step](), list(fluxes)
    while left:
        if not (ready := [row for row in rows if may_eliminate or sum(map(row.has, left)) == 1]):
            raise NotDerivedError("no equation has one unknown")
        pivots = [(row, flux, sympy.factor(row.diff(flux))) for row in ready for flux in left if row.has(flux)]
        pivots = sorted((item for item in pivots if item[2] != 0), key=lambda item: sum(map(item[0].has, left)))
        usable = (item for item in pivots if is_nonzero(item[2].as_independent(*means, as_Add=False)[1]))
        if not (chosen := next(usable, None) or next(iter(pivots), None)):
            raise NotDerivedError("the entropy is not strictly convex")
        row, flux, pivot = chosen
        rows.remove(row)
        left.remove(flux)
        value = _shortest(-row.subs(flux, 0) / pivot, fluxes)
        if value.has(*left):
            rows = [sympy.collect(sympy.Add(*expanded(other.subs(flux, value))), left, sympy.factor) for other in rows]
        steps.append((flux, value))
    ordered: list[Step] = []
    while steps:
        ordered.append(next(step for step in steps if not step[1].has(*(flux for flux, _ in steps))))
        steps.remove(ordered[-1])
    return ordered


class Equations:
    """What Tadmor's condition needs, in a chart."""

    def __init__(self, chart: Chart) -> None:
        self.chart, laws, w = chart, chart.laws, chart.entropy_variables
        flux, self.pushes = laws.flux(chart.state, laws.normal), list[tuple[Scalar, Scalar]]()
        if laws.nonconservative:
            others = symbols_for("other", [item.name for item in chart.variables], ())
            back = dict(zip(others, chart.variables, strict=True))
            other = substitute(chart.state, dict(zip(chart.variables, others, strict=True)))
            work = tidied(dot(w, laws.nonconservative(chart.state, other, laws.normal)))
            for own, theirs in (term.as_independent(*others, as_Add=False) for term in expanded(work) if term != 0):
                if theirs.has(*chart.variables):
                    raise NotDerivedError("w·G is no sum of products of one state's formula and the other's")
                self.pushes.append((own, theirs.xreplace(back)))
        (entropy_flux,) = laws.entropy_flux(chart.state, laws.normal)
        self.potential = chart.simple(dot(w, flux) + sum(a * b for a, b in self.pushes) / 2 - entropy_flux)

    def flux(self, order: Vector, may_eliminate: bool) -> Derived:
        """The coefficients' own equations are left out. They may or may not hold."""
        chart, laws, slopes = self.chart, self.chart.laws, _Slopes(order)
        fluxes = [sympy.Symbol(f"flux {number:03}", real=True) for number in range(len(laws.fields))]

        def row(variable: Scalar) -> Scalar:
            pushed = sum(
                slopes.of("mean", b) * slopes.slope(a, variable) - slopes.of("mean", a) * slopes.slope(b, variable)
                for a, b in self.pushes
            )
            of_w = [slopes.slope(w, variable) for w in chart.entropy_variables]
            return dot(of_w, fluxes) - sympy.factor_terms(
                slopes.slope(self.potential, variable) - sympy.S.Half * pushed
            )

        steps = _solved(list(map(row, chart.evolved)), fluxes, list(slopes.stand_ins.values()), may_eliminate)
        left, right = (symbols_for(side, laws.names, laws.positive) for side in ("left", "right"))
        known = slopes.between(chart.at(left), chart.at(right))
        for flux, value in steps:
            known[flux] = Named("flux", value.xreplace(known)) if value != 0 else value
        shown = {symbol: sympy.Function(kind)(part) for (kind, part), symbol in slopes.stand_ins.items()}
        shown |= {flux: sympy.Symbol(f"f_{name}") for flux, name in zip(fluxes, laws.fields, strict=True)}
        formula = Formula(left + right + laws.normal, tuple(known[flux] for flux in fluxes))
        return Derived(formula, [*chart.steps, *((shown[flux], value.xreplace(shown)) for flux, value in steps)])
