"""The entropy's flux F, from dF = w·(df + ∂G/∂other dq).

It is found as w·f − χ. Then dχ = f·dw − w·∂G/∂other dq, from which the entropy's logarithms have gone.
"""

from collections.abc import Mapping

import sympy

from escodegen.deriving.charts import Chart, Derived, NotDerivedError
from escodegen.physics.algebra import Scalar, dot
from escodegen.physics.calculus import jacobian, plain
from escodegen.physics.laws import Laws
from escodegen.proving import samples
from escodegen.proving.states import AnyState


def _integral(term: Scalar, variable: Scalar) -> Scalar:
    constant, rest = term.as_independent(variable, as_Add=False)
    base, power = rest.as_base_exp()
    if rest == 1 or (base == variable and power != -1 and not power.has(variable)):
        return term * variable / (1 if rest == 1 else power + 1)
    if (found := sympy.integrate(rest, variable, conds="none")).has(sympy.Integral, sympy.RootSum, sympy.I):
        raise NotDerivedError(f"{rest} has no integral in closed form")
    return constant * found


def _potential(chart: Chart, slopes: Mapping[Scalar, Scalar]) -> Scalar:
    """With those derivatives."""
    result, done = sympy.S.Zero, list[Scalar]()
    for variable, slope in slopes.items():
        rest = chart.simple(slope - result.diff(variable))
        if rest.has(*done):
            raise NotDerivedError(
                "none was found, and the entropy may be no entropy of this flux: w·∂f/∂q must be a gradient"
            )
        result += sum(_integral(term, variable) for term in sympy.Add.make_args(rest))
        done.append(variable)
    return result


def _with_real_logarithms(chart: Chart, expression: Scalar, parameters: Mapping[str, float]) -> Scalar:
    """sympy integrates 1/(c − 1) to log(c − 1), whatever the sign of that is."""
    known, value = chart.at(AnyState(chart.laws, "left").q), samples.Evaluator(samples.drawing(0, parameters))
    return expression.replace(sympy.log, lambda part: sympy.log(part if value(part.xreplace(known)) > 0 else -part))


def entropy_flux(laws: Laws, parameters: Mapping[str, float]) -> Derived:
    chart = Chart.named_by_user(laws)[-1]
    w, changes, total = chart.entropy_variables, sympy.Matrix(jacobian(chart.state, chart.variables)), sympy.S.Zero
    for n, unit in zip(laws.normal, sympy.eye(laws.dimension).tolist(), strict=True):
        flux = list(map(plain, laws.flux(chart.state, unit)))
        pushes = sympy.Matrix([w]) * sympy.Matrix(laws.nonconservative_matrix(chart.state, unit)) * changes
        slopes = {
            variable: dot(flux, [part.diff(variable) for part in w]) - push
            for variable, push in zip(chart.variables, pushes, strict=True)
        }
        potential = _with_real_logarithms(chart, _potential(chart, slopes), parameters)
        total += n * chart.simple(dot(w, flux) - potential)
    total = min(total, sympy.factor(total), key=sympy.count_ops)
    return Derived(chart.formula(total), [(sympy.Symbol("F"), total)])
