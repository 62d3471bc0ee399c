"""What was derived, as text and as LaTeX."""

from collections.abc import Mapping
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter

from escodegen.deriving.charts import Derived
from escodegen.expressions import GIVEN
from escodegen.physics.algebra import Magnitude, Maximum, Named, Parameter, Scalar
from escodegen.physics.laws import Laws

_MEANS = {
    "mean": (r"\{\!\!\{%s\}\!\!\}", "the mean of a's two values"),
    "log_mean": (r"\{\!\!\{%s\}\!\!\}_{\ln}", "the logarithmic mean of a's two values"),
    "product": (r"\{\!\!\{%s\}\!\!\}_{\times}", "the product of a's two values"),
    "jump": (r"[\![%s]\!]", "a's right value less its left"),
    "divided": (r"\{\!\!\{%s\}\!\!\}_{\Delta}", "the jump of the function a over the jump of its argument"),
}


class _Latex(LatexPrinter):
    def _print_Function(self, expr: Any, exp: str | None = None) -> str:  # noqa: N802
        if expr.func.__name__ not in _MEANS:
            return super()._print_Function(expr, exp)
        text = _MEANS[expr.func.__name__][0] % self._print(*expr.args)
        return f"{{{text}}}^{{{exp}}}" if exp else text


def _readable(laws: Laws, expression: Scalar) -> Scalar:
    """A name's formula takes its place, and sympy is kept from rearranging it."""
    result = expression
    while names := result.atoms(Named):
        result = result.xreplace({name: sympy.UnevaluatedExpr(name.definition) for name in names})
    words = {n: f"n_{axis}" for n, axis in zip(laws.normal, "xyz", strict=False)}
    words |= {item: item.name.removesuffix(GIVEN) for item in result.atoms(Parameter)}
    result = result.xreplace({symbol: sympy.Symbol(name) for symbol, name in words.items()})
    result = result.replace(Magnitude, lambda part: sympy.Abs(part, evaluate=False))
    return result.replace(Maximum, lambda *parts: sympy.Max(*parts, evaluate=False))


def printed(laws: Laws, derived: Mapping[str, Derived], is_latex: bool) -> str:
    """`derived` is by the names of the arguments that were left out."""
    lines, used = [], set()
    for role, item in derived.items():
        steps = [(symbol, _readable(laws, value)) for symbol, value in item.steps]
        used |= {call.func.__name__ for _, value in steps for call in value.atoms(sympy.Function)}
        if is_latex:
            rows = " \\\\\n".join(
                f"  {_Latex().doprint(symbol)} &= {_Latex().doprint(value)}" for symbol, value in steps
            )
            lines += [f"% {role}", r"\begin{align*}", rows, r"\end{align*}"]
        else:
            lines += [f"{role}:", *(f"  {symbol} = {value}" for symbol, value in steps)]
    for name, (form, meaning) in _MEANS.items():
        if name in used:
            lines.append(f"% {form % 'a'} is {meaning}" if is_latex else f"{name}(a) is {meaning}")
    return "\n".join(lines)
