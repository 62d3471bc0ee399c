"""The fastest wave's speed, from the factors of the characteristic polynomial, in exact arithmetic.

A factor of degree 1 or 2, or of degree 2 in λ², gives its roots. The roots of any other lie within (Σ(λ − λ̄)⁴)^¼ of
their mean λ̄, if they are real. A convex entropy makes them so, for a system with no non-conservative term.
"""

from collections import defaultdict
from functools import reduce

import sympy
from sympy.polys.matrices import DomainMatrix

from escodegen.deriving.charts import Chart, Derived, NotDerivedError
from escodegen.physics.algebra import IfLess, Magnitude, Maximum, Named, Scalar, Vector, dot, substitute
from escodegen.physics.calculus import jacobian
from escodegen.physics.laws import Laws
from escodegen.proving.signs import is_nonnegative
from escodegen.proving.vanishing import tidied

_SPEED = sympy.Symbol("speed ")


def _matrix(chart: Chart) -> sympy.Matrix:
    """The A of ∂z/∂t + A ∂z/∂x = 0, along the normal."""
    laws, count = chart.laws, len(chart.evolved)
    at = dict(zip(laws.state, chart.state, strict=True))
    back = sympy.Matrix([substitute(row, at) for row in jacobian(chart.of_state[:count], laws.state[:count])])
    pushes = sympy.Matrix(laws.nonconservative_matrix(chart.state, laws.normal))
    slopes = sympy.Matrix(jacobian(laws.flux(chart.state, laws.normal), chart.evolved))
    slopes += pushes * sympy.Matrix(jacobian(chart.state, chart.evolved))
    return (back.applyfunc(tidied) * slopes.applyfunc(tidied)).applyfunc(tidied)


def _factors(matrix: sympy.Matrix) -> list[sympy.Poly]:
    """Whatever is not rational counts as one more variable."""
    found = matrix.atoms(sympy.Function) | {part for part in matrix.atoms(sympy.Pow) if not part.exp.is_Integer}
    opaque = {part: sympy.Symbol(f"opaque {k}") for k, part in enumerate(sorted(found, key=sympy.default_sort_key))}
    exact = DomainMatrix.from_Matrix(matrix.xreplace(opaque)).to_field()
    scale, whole = exact.clear_denoms(convert=True)
    polynomial = sympy.Poly([whole.domain.to_sympy(term) for term in whole.charpoly()], _SPEED).as_expr()
    back = {_SPEED: scale.to_sympy() * _SPEED} | {symbol: part for part, symbol in opaque.items()}
    factors = (factor for factor, _ in sympy.factor_list(polynomial)[1] if factor.has(_SPEED))
    return [sympy.Poly(factor.xreplace(back), _SPEED, domain="EX") for factor in factors]


def _for_unit(expression: Scalar, normal: Vector) -> Scalar:
    """Shortened by n·n = 1, if that helps."""
    top, bottom = sympy.fraction(sympy.factor(tidied(expression)))
    options = (sympy.factor(sympy.rem(sympy.expand(top), dot(normal, normal) - 1, n)) for n in normal if top.has(n))
    return sympy.powsimp(min([top, *options], key=sympy.count_ops) / bottom, combine="exp")


def _size(expression: Scalar) -> Scalar:
    return expression if is_nonnegative(expression) else Magnitude(expression)


def _root(square: Scalar) -> Scalar:
    """With a name, a product stays under one root."""
    return sympy.sqrt(Named("square", _size(square))) if square != 0 else square


def _disc(factor: sympy.Poly, laws: Laws) -> tuple[Scalar, Scalar]:
    """A centre and a squared radius, within which its roots lie."""
    lead, second, *_ = factor.all_coeffs()
    centre = sympy.factor(tidied(-second / lead / factor.degree()))
    shifted = sympy.Poly(factor.as_expr().xreplace({_SPEED: _SPEED + centre}), _SPEED).all_coeffs()
    c2, c3, c4 = (_for_unit(term / lead, laws.normal) for term in [*shifted, 0, 0, 0][2:5])
    if factor.degree() <= 2:
        return centre, _size(-c2)
    if factor.degree() == 4 and c3 == 0:
        return centre, _size(-c2 / 2) + _root(c2**2 / 4 - c4)
    if laws.nonconservative:
        raise NotDerivedError("the waves have no closed form, and need not be real")
    return centre, _root(2 * c2**2 - 4 * c4)


def _largest(squares: Vector) -> Scalar:
    kept = list(dict.fromkeys(squares))
    for square in list(kept):
        if any(other != square and is_nonnegative(other - square) for other in kept):
            kept.remove(square)
    return reduce(Maximum, kept)


def wave_speed(laws: Laws) -> Derived:
    chart = Chart.named_by_user(laws)[-1]
    matrix, squares = _matrix(chart), defaultdict[Scalar, list[Scalar]](list)
    if matrix.has(IfLess) and len(matrix) > 1:
        raise NotDerivedError("the flux has a kink or a branch")
    # In a fluid's own frame the polynomial is far shorter.
    drift = tidied(matrix.trace() / matrix.rows)
    for factor in _factors((matrix - drift * sympy.eye(matrix.rows)).applyfunc(tidied)):
        centre, square = _disc(factor, laws)
        squares[sympy.factor(tidied(drift + centre))].append(square)
    speed = _largest([_size(centre) + _root(_largest(found)) for centre, found in squares.items()])
    return Derived(chart.formula(speed), [(sympy.Symbol("lambda"), speed)])
