"""The record of a user's system, as `escodegen.custom.System` describes its parts."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import sympy

from escodegen.physics.algebra import Scalar, Vector
from escodegen.physics.calculus import jacobian, slopes_by_other
from escodegen.physics.records import Formula, slots

LEFT_OUT = Formula((), ())
"""Until it has been derived."""


def symbols_for(label: str, names: Iterable[str], positive: Iterable[str]) -> tuple[Scalar, ...]:
    kinds = ("positive" if name in positive else "real" for name in names)
    return tuple(sympy.Symbol(f"{label} {number}", **{kind: True}) for number, kind in enumerate(kinds))


@dataclass(frozen=True)
class Laws:
    """A state is the fields and then the coefficients. A vector of results has the fields alone."""

    dimension: int
    fields: tuple[str, ...]
    coefficients: tuple[str, ...]
    primitive_names: tuple[str, ...]
    positive: tuple[str, ...]
    flux: Formula
    entropy: Formula
    entropy_flux: Formula = LEFT_OUT
    wave_speed: Formula = LEFT_OUT
    two_point_flux: Formula | None = None
    nonconservative: Formula | None = None
    dissipation: Formula | None = None
    reflection: Formula | None = None
    diffusion: Formula | None = None
    """K[i][j][row][column], flattened."""
    primitives: Formula | None = None
    conserved: Formula | None = None
    """Of the primitives and then the coefficients."""
    quantities: Formula | None = None
    quantity_names: tuple[str, ...] = ()
    """What else the user has named of a state, such as a fraction's distance from 1."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.fields + self.coefficients

    @property
    def state(self) -> tuple[Scalar, ...]:
        return self.entropy.arguments

    @property
    def normal(self) -> tuple[Scalar, ...]:
        return slots("normal", self.dimension)

    @cached_property
    def variables(self) -> Formula:
        """w = ∂S/∂q."""
        (row,) = jacobian(self.entropy.values, self.state[: len(self.fields)])
        return Formula(self.state, tuple(row if self.primitives else map(sympy.expand, row)))

    @cached_property
    def hessian(self) -> tuple[Formula, ...]:
        """The rows of ∂w/∂q."""
        rows = jacobian(self.variables.values, self.state[: len(self.fields)])
        return tuple(Formula(self.state, tuple(row)) for row in rows)

    def nonconservative_matrix(self, state: Vector, normal: Vector) -> list[list[Scalar]]:
        """∂G/∂other, between equal states."""
        if not (term := self.nonconservative):
            return [[sympy.S.Zero] * len(state) for _ in self.fields]
        rows = slopes_by_other(lambda own, other: term(own, other, normal), self.state)
        return [Formula(self.state, tuple(row))(state) for row in rows]

    def quasilinear_matrix(self, state: Vector, normal: Vector) -> list[list[Scalar]]:
        """∂f/∂q + ∂G/∂other."""
        rows = (Formula(self.state, tuple(row))(state) for row in jacobian(self.flux(self.state, normal), self.state))
        pairs = zip(rows, self.nonconservative_matrix(state, normal), strict=True)
        return [[a + b for a, b in zip(*pair, strict=True)] for pair in pairs]

    def by_name(self, state: Vector) -> dict[str, Scalar]:
        """The fields, the coefficients, the primitives and any further quantities."""
        derived = dict(zip(self.primitive_names, self.primitives(state), strict=True)) if self.primitives else {}
        derived |= dict(zip(self.quantity_names, self.quantities(state), strict=True)) if self.quantities else {}
        own = dict(zip(self.names, state, strict=True))
        return own | {name: value for name, value in derived.items() if name not in own}
