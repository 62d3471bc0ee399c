"""The two-point flux, split into what each node computes once and what each pair must."""

import sympy

from escodegen.compiler.lowering import split_sides
from escodegen.physics.algebra import Scalar, Vector, substitute
from escodegen.physics.equations import Equations


class PairFlux:
    def __init__(self, system: Equations) -> None:
        self.system = system
        self.left, self.right = (list(sympy.symbols(f"{side}:{system.field_count}")) for side in ("left", "right"))
        flux = system.volume_flux(self.left, self.right, sympy.symbols(f"normal:{system.dimension}"))
        self.parts = split_sides(flux, self.left, self.right)

    def variables(self, state: Vector) -> list[Scalar]:
        return substitute(self.parts, dict(zip(self.left, state, strict=True)))

    def __call__(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        known = zip([*self.parts, *self.variables(self.right)], [*left, *right], strict=True)
        return substitute(self.system.volume_flux(self.left, self.right, normal), dict(known))
