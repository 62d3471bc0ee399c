"""The logarithmic mean without logarithms, wherever its arguments are close.

With f = (b − a)/(b + a), log b − log a = 2 f F, where F = atanh(f)/f is smooth in f². A polynomial
gives F or 1/F to round-off while b/a is within 1.4 or so. Beyond that the logarithm of the ratio has no
cancellation, in any units, and it is taken only when some lane of the vector needs it.
"""

from functools import cache, reduce

import mpmath
import numpy as np
import sympy

from escodegen.physics.algebra import Named, Scalar, Vector

SERIES_LIMIT = 0.028
"""The largest f² that the polynomials cover."""

CALM_LIMIT = 6e-4
"""Up to this f², at which b/a is 1.05, half as many terms are as accurate."""

Divide = sympy.Function("divide")


class Seldom(sympy.Function):
    """Seldom(f², near, a, b, f, power): `near`, or (log(b/a)/2f)^power where f² is past the limit.

    The far branch is spelled out only when the code is printed, so that nothing hoists its logarithm.
    """

    def far(self) -> Scalar:
        _, _, a, b, f, power = self.args
        logarithm = sympy.log(Divide(b, a))
        return Divide(logarithm, 2 * f) if power > 0 else Divide(2 * f, logarithm)

    def change(self, value: Scalar, changes: Vector) -> Scalar:
        """The differential. Near equal states it is the polynomial's, which has no cancellation either."""
        (square, _, a, b, f, power), (_, near, da, db, df, _) = self.args, changes
        half = (Divide(db, b) - Divide(da, a)) / 2
        return SeldomOther(square, near, Divide(half - value * df if power > 0 else value * (df - value * half), f))


class SeldomOther(Seldom):
    """SeldomOther(f², near, far), for any other far branch."""

    def far(self) -> Scalar:
        return self.args[2]


@cache
def _coefficients(power: int, dtype: np.dtype, is_calm: bool = False) -> list[float]:
    """The Chebyshev fit of (F^power − 1)/f², highest degree first."""

    def remainder(square: mpmath.mpf) -> mpmath.mpf:
        f = mpmath.sqrt(square)
        return ((mpmath.atanh(f) / f) ** power - 1) / square

    terms = 6 if dtype == np.float64 else 2
    limit, terms = (CALM_LIMIT, terms // 2) if is_calm else (SERIES_LIMIT, terms)
    with mpmath.workdps(50):
        return [float(c) for c in mpmath.chebyfit(remainder, [0, limit], terms)]


def polynomial(multiple: Scalar, factor: Seldom, dtype: np.dtype, is_calm: bool) -> Scalar:
    """That constant `multiple` of `factor`, within one of the limits. Horner's rule suits a loop of nothing else."""
    square, power = factor.args[0], int(factor.args[5])
    terms = (sympy.S.One * multiple * term for term in (*_coefficients(power, dtype, is_calm), 1))
    constants = (term if term.is_Number else Named("coefficient", term) for term in terms)
    return reduce(lambda series, term: series * square + term, constants)


def _factor(pair: Vector, power: int, dtype: np.dtype) -> tuple[Scalar, Scalar, Scalar]:
    """a + b, f and F^power."""
    a, b = pair
    total = Named("sum", a + b)
    f = Named("f", Named("jump", b - a) / total)
    square = Named("f_squared", f * f)
    # Horner's rule in f⁴, on pairs of terms, has little more than half the critical path of that in f².
    series, *others = [*_coefficients(power, dtype), 1]
    for odd, even in zip(others[::2], others[1::2], strict=True):
        series = series * Named("f_fourth", square * square) + Named("terms", odd * square + even)
    return total, f, Named("log_factor", Seldom(square, Named("series", series), a, b, f, power))


def log_mean(pair: Vector, power: Scalar, dtype: np.dtype) -> Scalar:
    """The logarithmic mean to a `power`. Its inverse needs no division beyond that of f."""
    total, _, factor = _factor(pair, -1 if power > 0 else 1, dtype)
    return (total / 2) ** power * factor ** abs(power)


def log_ratio(pair: Vector, dtype: np.dtype) -> Scalar:
    _, f, factor = _factor(pair, 1, dtype)
    return 2 * f * factor
