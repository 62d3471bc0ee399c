"""The cheapest two-point flux that conserves entropy and is defined everywhere, of those that a few charts give."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import sympy

from escodegen.deriving import chain_rules, tadmor
from escodegen.deriving.charts import Chart, Derived, NotDerivedError
from escodegen.physics.algebra import LogMean, Scalar, inputs_of, parts_of
from escodegen.physics.laws import Laws
from escodegen.proving import definedness
from escodegen.proving.system_claims import of_two_point_flux

_DIVISION, _LOG_MEAN, _FUNCTION = 5, 20, 40
"""In additions."""
_MOST_CHARTS = 3
_EXCHANGE = 1.15
"""What each variable counts for that is not the user's. Those are physical, and their means keep a contact at rest."""


def _cost(found: Derived, count: int) -> float:
    """Of a pair of nodes. What needs one node alone is computed once for several pairs."""
    left, right = (set(found.formula.arguments[start : start + count]) for start in (0, count))

    def own(part: Scalar) -> float:
        if part.is_Pow and part.exp.is_Integer:
            return abs(int(part.exp)) - 1 + _DIVISION * bool(part.exp < 0)
        is_call = part.is_Function or part.is_Pow
        return _LOG_MEAN if isinstance(part, LogMean) else _FUNCTION if is_call else max(len(part.args) - 1, 0)

    shares = {0: 0, 1: 0.15, 2: 1}
    parts = parts_of(found.formula.values)
    return sum(own(part) * shares[bool(inputs_of(part) & left) + bool(inputs_of(part) & right)] for part in parts)


def _candidates(charts: Sequence[Chart], may_eliminate: bool, reasons: list[str]) -> Iterator[tuple[float, Derived]]:
    for chart in charts:
        try:
            equations, orders = chain_rules.Equations(chart), dict.fromkeys([chart.variables, chart.variables[::-1]])
            for found in (equations.flux(order, may_eliminate) for order in orders):
                yield _cost(found, len(chart.variables)) * _EXCHANGE ** len(chart.steps), found
        except NotDerivedError as error:
            reasons.append(str(error))


def _tadmors(laws: Laws) -> Derived | None:
    """sympy would take long to find that it cannot solve w(q) for q."""
    transcendental = {part for part in parts_of(laws.variables.values) if part.is_Function and inputs_of(part)}
    if any(isinstance(part, sympy.log) for part in transcendental - set(parts_of(laws.flux.values))):
        return None
    return tadmor.derived_flux(laws)


class _Search:
    def __init__(self, laws: Laws, parameters: Mapping[str, float]) -> None:
        self.laws, self.parameters, self.reasons = laws, parameters, list[str]()
        self.doubtful: Derived | None = None
        """The first that has a value at all samples, though that is not proved."""

    def cheapest(self, charts: Sequence[Chart], may_eliminate: bool) -> Derived | None:
        laws, candidates = self.laws, _candidates(charts, may_eliminate, self.reasons)
        for _, found in sorted(candidates, key=lambda item: item[0]):
            defined, conservative = of_two_point_flux(replace(laws, two_point_flux=found.formula))
            if conservative.search(self.parameters, range(2), []):
                self.reasons.append("the chain rules gave none that conserves entropy")
            elif definedness.holds_but_for_parameters(defined.formulas):
                return found
            elif defined.search(self.parameters, range(14), []):
                self.reasons.append("the chain rules gave none that is defined at all states")
            else:
                self.doubtful = self.doubtful or found
        return None


def two_point_flux(laws: Laws, parameters: Mapping[str, float], prefers_tadmors: bool) -> Derived:
    """Elimination is slow and gives long formulas, so it comes last, and only in the simplest chart."""
    if prefers_tadmors and (found := _tadmors(laws)):
        return found
    search, charts = _Search(laws, parameters), [item for own in Chart.named_by_user(laws) for item in own.relatives()]
    charts.sort(key=lambda chart: sympy.count_ops(chart.entropy_variables) * _EXCHANGE ** len(chart.steps))
    found = search.cheapest(charts[:_MOST_CHARTS], False) or (None if prefers_tadmors else _tadmors(laws))
    if not (found := found or search.doubtful or search.cheapest(charts[:1], True) or search.doubtful):
        raise NotDerivedError(search.reasons[-1])
    return found
