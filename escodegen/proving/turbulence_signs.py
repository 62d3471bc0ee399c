"""The signs on which the entropy balance of a turbulent gas rests, for every real ν̃."""

import sympy

from escodegen.expressions import Tree
from escodegen.physics import user
from escodegen.physics.algebra import IfLess, Scalar
from escodegen.physics.spalart_allmaras import NU_TILDE, spalart_allmaras


def _is_never_negative(tree: Tree, sign: int) -> bool:
    """On one side of ν̃ = 0 the formula is μ times a ratio of polynomials in χ, whose roots Sturm's theorem counts."""
    density, viscosity, size = sympy.symbols("rho mu size", positive=True)
    formula = user.formula(tree, {"rho": density, "mu": viscosity, NU_TILDE: sign * size * viscosity / density})
    formula = user.differentiable(formula).replace(IfLess, lambda a, b, then, otherwise: then if a < b else otherwise)
    exact = formula.xreplace({number: sympy.Rational(number) for number in formula.atoms(sympy.Float)})
    if (ratio := sympy.cancel(exact / viscosity)) == 0:
        return True
    above, below = (sympy.Poly(part, size, domain="QQ") for part in sympy.fraction(ratio))
    return not (above.terms_gcd()[1].count_roots(0) or below.count_roots(0)) and bool(ratio.subs(size, 1) > 0)


def failures(dimension: int) -> list[Scalar]:
    """0 for each sign that holds."""
    record = spalart_allmaras(dimension)
    trees = record.eddy_viscosity, record.diffusivity
    return [sympy.Integer(not _is_never_negative(tree, sign)) for tree in trees for sign in (1, -1)]
