"""Tadmor's two-point flux (Math. Comp. 49, 1987): the mean of f·n on the line from w⁻ to w⁺."""

import sympy

from escodegen.deriving.charts import Derived
from escodegen.physics.algebra import Named, substitute, written_out
from escodegen.physics.laws import Laws, symbols_for
from escodegen.physics.records import Formula, slots


def derived_flux(laws: Laws) -> Derived | None:
    """None unless the flux is a polynomial in the entropy variables. Coefficients are taken at their means."""
    count, normal, along = len(laws.fields), laws.normal, sympy.Dummy(real=True)
    variables, middle, half = (slots(label, count) for label in ("variable", "middle", "half"))
    try:
        equations = [sympy.together(a - b) for a, b in zip(laws.variables.values, variables, strict=True)]
        # Clearing the denominators adds false roots.
        found = sympy.solve(equations, laws.state[:count], dict=True, check=False)
        (inverse,) = (root for root in found if all(sympy.cancel(item.subs(root)) == 0 for item in equations))
        line = {w: m + along * h for w, m, h in zip(variables, middle, half, strict=True)}
        flux = [sympy.cancel(written_out(part).subs(inverse)) for part in laws.flux.values]
        terms = [sympy.Poly(part.xreplace(line), along).terms() for part in flux]
    except (ValueError, TypeError, NotImplementedError, sympy.PolynomialError):
        return None
    if any(part.has(*laws.state[:count]) for part in flux):
        return None
    means = [sum(factor / (power + 1) for (power,), factor in part if power % 2 == 0) for part in terms]
    tidy = [sympy.factor_terms(sympy.collect(sympy.expand(part), normal)) for part in means]

    left, right = (symbols_for(side, laws.names, laws.positive) for side in ("left", "right"))
    pairs = list(zip(*([Named("w", w) for w in laws.variables(side)] for side in (left, right)), strict=True))
    values = [*(Named("mean", (a + b) / 2) for a, b in pairs), *(Named("half", (b - a) / 2) for a, b in pairs)]
    values += [Named("mean", (a + b) / 2) for a, b in zip(left[count:], right[count:], strict=True)]
    known = dict(zip(middle + half + laws.state[count:], values, strict=True))

    w = sympy.symbols(f"w_1:{count + 1}")
    names = dict(zip(laws.state, map(sympy.Symbol, laws.names), strict=True))
    shown = {
        key: sympy.Function("mean")(item)
        for key, item in zip(middle + laws.state[count:], [*w, *[*names.values()][count:]], strict=True)
    }
    shown |= {key: sympy.Function("jump")(item) / 2 for key, item in zip(half, w, strict=True)}
    steps = [(own, value.xreplace(names)) for own, value in zip(w, laws.variables.values, strict=True)]
    steps += [(sympy.Symbol(f"f_{name}"), part.xreplace(shown)) for name, part in zip(laws.fields, tidy, strict=True)]
    return Derived(Formula(left + right + normal, tuple(substitute(tidy, known))), steps)
