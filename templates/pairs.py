"""The two-point flux, split into what each node computes once and what each pair must."""

import sympy

from escodegen.compiler.lowering import grouped_by_side, split_sides
from escodegen.physics.algebra import Named, Scalar, Vector, substitute
from escodegen.physics.equations import Equations


class PairFlux:
    def __init__(self, system: Equations, is_scattered: bool) -> None:
        """A formula `is_scattered` if it may not have been written with a kernel in mind."""
        self.left, self.right = (list(sympy.symbols(f"{side}:{system.field_count}")) for side in ("left", "right"))
        self.normal = sympy.symbols(f"normal:{system.dimension}")

        def grouped(flux: list[Scalar]) -> list[Scalar]:
            return grouped_by_side(flux, self.left, self.right) if is_scattered else flux

        self.shared = grouped(system.waves.volume_flux(self.left, self.right, self.normal))
        sides = (self.left, self.right), (self.right, self.left)
        self.sided = [grouped(system.waves.side_flux(*pair, self.normal)) for pair in sides]
        # A kernel's array cannot be empty.
        self.parts = split_sides([*self.shared, *self.sided[0], *self.sided[1]], self.left, self.right) or self.left[:1]

    def variables(self, state: Vector) -> list[Scalar]:
        return substitute(self.parts, dict(zip(self.left, state, strict=True)))

    def __call__(self, left: Vector, right: Vector, normal: Vector) -> tuple[list[Scalar], list[Scalar]]:
        """Of the left node and of the right, given their `variables`."""
        known = zip([*self.parts, *self.variables(self.right), *self.normal], [*left, *right, *normal], strict=True)
        replacements = dict(known)
        shared = [Named("flux", part) if part != 0 else part for part in substitute(self.shared, replacements)]
        first, second = (
            [a + b for a, b in zip(shared, substitute(sided, replacements), strict=True)] for sided in self.sided
        )
        return first, second
