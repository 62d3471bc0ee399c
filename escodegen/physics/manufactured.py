"""The left side of a system's equations, for a solution that is known with its derivatives."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy

from escodegen.physics import user
from escodegen.physics.algebra import Scalar, Vector, dot
from escodegen.physics.calculus import slopes_by_other
from escodegen.physics.equations import Equations


@dataclass(frozen=True)
class Jet:
    """Symbols for some variables, and for their derivatives of first order, and of second order in space."""

    symbols: Mapping[tuple[int, str], Scalar]
    """By the variable's number and what it is differentiated by, such as "xy"."""
    axes: str

    @classmethod
    def of(cls, count: int, dimension: int) -> "Jet":
        axes = "xyz"[:dimension]
        orders = ["", "t", *axes, *map("".join, itertools.combinations_with_replacement(axes, 2))]
        places = itertools.product(range(count), orders)
        return cls({place: sympy.Symbol("jet {} {}".format(*place), real=True) for place in places}, axes)

    @property
    def values(self) -> list[Scalar]:
        return [symbol for (_, order), symbol in self.symbols.items() if not order]

    def derivative(self, formula: Scalar, variable: str) -> Scalar:
        used = (item for item in self.symbols.items() if variable in f"t{self.axes}" and formula.has(item[1]))
        return sympy.Add(
            *(
                formula.diff(symbol) * self.symbols[number, "".join(sorted(order + variable))]
                for (number, order), symbol in used
            )
        )


def balance(system: Equations, state: Vector, jet: Jet, tidy: Callable[[Scalar], Scalar]) -> list[Scalar]:
    """∂q/∂t + ∇·(f − f^V) + G, for each field that evolves. `tidy` shortens a formula."""

    def short(formulas: Vector) -> list[Scalar]:
        return [tidy(user.differentiable(formula)) for formula in formulas]

    result, viscous = [jet.derivative(q, "t") for q in state], [list[Scalar]() for _ in jet.axes]
    if system.is_viscous:
        variables = short(system.diffusion.variables(state))
        theta = [[jet.derivative(w, axis) for w in variables] for axis in jet.axes]
        viscous = list(map(short, system.diffusion.flux(state, variables, theta)))
    for axis, unit, diffusive in zip(jet.axes, sympy.eye(len(jet.axes)).tolist(), viscous, strict=True):
        flux, changes = short(system.waves.physical_flux(state, unit)), [jet.derivative(q, axis) for q in state]
        flux = [a - b for a, b in zip(flux, [*[0] * (len(flux) - len(diffusive)), *diffusive], strict=True)]
        pushes = slopes_by_other(lambda own, other, unit=unit: system.waves.side_flux(own, other, unit), state)  # type: ignore[misc]
        result = [
            old + jet.derivative(part, axis) + 2 * dot(row, changes)
            for old, part, row in zip(result, flux, pushes, strict=True)
        ]
    return result[: system.evolved_count]
