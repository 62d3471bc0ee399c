"""With `scheme.volume = "adaptive"`: calm elements take the flux's plain derivative, in place of their pairs.

Each element has its own blend of the two, so no result depends on which elements share a block. A block skips whichever
none of its lanes needs.
"""

import operator
from collections.abc import Callable

import numpy as np
import sympy

from escodegen.compiler.lowering import grouped_by_side, split_sides
from escodegen.compiler.skeleton import Array, Index
from escodegen.physics import plain_derivative
from escodegen.physics.algebra import (
    IfLess,
    LogRatio,
    Magnitude,
    Named,
    Scalar,
    Vector,
    inputs_of,
    parts_of,
    rewriter,
    substitute,
)

from .element import Element, Geometry
from .lines import Line, dense_derivative
from .reduction import SUM, kept_results, over_nodes


class PlainDerivative:
    def __init__(self, element: Element) -> None:
        self.element, self.kernel, system = element, element.kernel, element.system
        self.state, unused = (list(sympy.symbols(f"{name}:{system.field_count}")) for name in ("own", "other"))
        self.normal = sympy.symbols(f"normal:{system.dimension}")
        formulas = [
            *system.waves.physical_flux(self.state, self.normal),
            system.waves.entropy_potential(self.state, self.normal),
        ]
        self.formulas = grouped_by_side(formulas, self.state, unused) if self.kernel.model.system else formulas
        self.parts = [part for part in split_sides(self.formulas, self.state, unused) if part not in self.state]
        self.stored = self.kernel.scratch("plain_variables", element.node_count, len(self.state) + len(self.parts))
        self.excesses = self.kernel.scratch("excesses", element.line_count, 1)
        first = dict(zip(self.state, element.state.row(0), strict=True))
        found = parts_of(system.entropy_variables(self.state))
        self.logarithms = {
            part: self.kernel.let("at_first_node", substitute([part, *part.args], first))
            for part in found
            if isinstance(part, sympy.log) and inputs_of(part)
        }

    def at(self, node: Index) -> dict[Scalar, Scalar]:
        """The places that each node fills, and their formulas. A logarithm near a known one is a short series."""

        def from_first(part: Scalar) -> Scalar | None:
            known = self.logarithms.get(part)
            return known and known[0] + LogRatio(known[1], *part.args)

        variables = map(rewriter(from_first), self.element.system.entropy_variables(self.state))
        own = dict(zip(self.state, self.element.state.row(node), strict=True))
        return dict(zip(self.stored.row(node), substitute([*variables, *self.parts], own), strict=True))

    def _variables(self, node: Index) -> list[Scalar]:
        return self.stored.row(node)[: len(self.state)]

    def _along(self, node: Index, normal: Vector) -> list[Scalar]:
        """f·n, and then ψ·n."""
        values = [*self.element.state.row(node), *self.stored.row(node)[len(self.state) :], *normal]
        return substitute(self.formulas, dict(zip([*self.state, *self.parts, *self.normal], values, strict=True)))

    def judge(self) -> None:
        """Find each element's `share` of the plain derivative."""
        element, kernel = self.element, self.kernel
        kernel.phase("Calm: how far the state is from its mean")
        sums = kept_results(element, "moments", 2 * len(self.state) + 1)
        with over_nodes(element, sums, SUM) as at:
            weight, node = Named("weight", at.weight / 2**element.dimension), at.node
            at.include(
                [weight * part for part in plain_derivative.moments(element.state.row(node), self._variables(node))]
            )
        self.means = sums.row()
        state = self.means[: len(self.state)]
        size = Named("size", element.system.reports.squared_size(state, state))
        (self.share,) = kernel.let(
            "plain_share", [plain_derivative.plain_share(plain_derivative.spread(self.means), size)]
        )
        with kernel.parallel("line", element.line_count) as line:
            kernel.assign(self.excesses.row(line), [0])

    def _weak(self, values: Vector) -> list[Scalar]:
        if len(set(values)) == 1:
            return [-values[0], *[sympy.S.Zero] * (len(values) - 2), values[0]]
        return dense_derivative(self.element.operator.stiffness.T, values)

    def blend(
        self, line: Line, length: Scalar, normals: Callable[[Index], Vector], sums: Array, factors: Vector
    ) -> None:
        """Into the pairs' `sums`, which lack their `factors` and the `length` of the `normals`."""
        element, kernel, positions = self.element, self.kernel, range(self.element.size)
        with kernel.if_any_positive(self.share):
            rates, excess = plain_derivative.along_line(
                self._weak,
                [[Named("flux", part) for part in self._along(line.node(i), normals(i))[:-1]] for i in positions],
                [self._variables(line.node(i)) for i in positions],
                list(map(normals, positions)),
                lambda i, normal: self._along(line.node(i), normal)[-1],
            )
            rest, scales = Named("rest", 1 - self.share), [Named("scale", self.share / factor) for factor in factors]
            places, (total,) = (
                [(i, field) for field in range(sums.fields) for i in positions],
                self.excesses.row(line.number),
            )
            values = (rest * sums[i, field] + scales[field] * rates[i][field] for i, field in places)
            kernel.assign(
                [*(sums[place] for place in places), total],
                [*values, total + element.point_weights[line.number] * length * excess],
            )

    def correct(self, metrics: Geometry, factor: Scalar) -> None:
        """Add that `factor` times the correction to the increment."""
        element, kernel, count = self.element, self.kernel, len(self.state)
        kernel.phase("Correction: the plain derivative's excess of entropy")
        (excess,) = kernel.let("excess", [0])
        with kernel.loop("line", element.line_count) as line:
            kernel.assign([excess], [excess + self.excesses[line, 0] / 2**element.dimension])
        of_excess = [
            part / 2
            for node in (0, element.node_count - 1)
            for axis in range(element.dimension)
            for part in map(operator.mul, [*self._variables(node), 1], self._along(node, metrics.row(axis, node)))
        ]
        of_spread = list(map(operator.mul, self.means[:count], self.means[count:]))
        epsilon, spread = float(np.finfo(kernel.model.dtype).eps), plain_derivative.spread(self.means)
        strength = Named("alpha", plain_derivative.strength(excess, of_excess, spread, of_spread, epsilon))
        (strength,) = kernel.let("strength", [IfLess(0, self.share, factor * self.share * strength, 0)])
        with kernel.parallel("node", element.node_count) as node, kernel.if_any_positive(Magnitude(strength)):
            register, state = element.register.row(node), element.state.row(node)
            kernel.assign(
                register, map(operator.add, register, plain_derivative.correction(strength, state, self.means))
            )
