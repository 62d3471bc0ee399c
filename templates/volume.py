"""The last phase of `residual`: line by line, the two-point fluxes, the viscous divergence and the faces' terms."""

import operator
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import sympy

from escodegen.compiler.scalings import hoisted, scaled_once
from escodegen.compiler.skeleton import BLOCK, Array, Index
from escodegen.physics.algebra import IfLess, Named, Parameter, Scalar, Vector, named

from .calm import PlainDerivative
from .element import Element, Geometry
from .faces import FaceFluxes
from .lines import Line, add_sparse_derivative, dense_derivative, each_line, lines_along
from .pairs import PairFlux

_Finish = Callable[[Index, int, Scalar], Scalar]
"""The new increment at a position and field, given the rate of the linear terms there."""


@dataclass(frozen=True)
class Volume:
    element: Element
    metrics: Geometry
    pair_flux: PairFlux
    variables: Array
    """Those of `pair_flux`, by node."""
    viscous: Array | None
    """Ja^a·f^V, by axis and node."""
    face_flux: FaceFluxes
    plain: PlainDerivative | None

    @property
    def is_written_out(self) -> bool:
        """If so, the driver's compiler unrolls the pairs. The operator's entries are then constants in the code."""
        element, schedule = self.element, self.element.kernel.schedule
        has_no_branch = schedule.target == "cpu" and schedule.series != "point" and not schedule.fuse
        return has_no_branch and len(element.operator.pairs) <= schedule.written_pairs

    def add_to_increment(self, dense_share: Scalar, face_geometry: Geometry) -> None:
        """`dense_share` is 1 − α, and scales the pairs' fluxes."""
        element = self.element
        element.kernel.phase("Lines: the two-point fluxes, any diffusion and the face terms, into the increment")
        # Along each axis of a box, other terms of the flux vanish.
        sweeps = [lines_along(element, axis) for axis in range(len(self.metrics.only_fields))] or [each_line(element)]
        for lines in sweeps:
            with lines as line:
                self._along(line, dense_share, face_geometry)
        if self.plain:
            self.plain.correct(self.metrics, Parameter("dt") * dense_share)

    def _along(self, line: Line, dense_share: Scalar, face_geometry: Geometry) -> None:
        element, kernel, dt = self.element, self.element.kernel, Parameter("dt")
        sums, lifts = kernel.private("sums", element.size, element.system.field_count), 1 / element.operator.weights
        self._prefetch(line, element.state, self.metrics, element.dimension)
        factors = [dt * dense_share * factor for factor in self._sum_pairs(line, sums)]
        self._prefetch(line, element.traces, face_geometry, element.face_count)
        if isinstance(line.axis, int):
            keep = 1 if line.axis else Parameter("keep")
        else:
            is_first = kernel.constant("is_first_axis", np.eye(element.dimension)[0])[line.axis]
            (keep,) = kernel.let("keep", [IfLess(0, is_first, Parameter("keep"), 1)])

        def finish(position: Index, field: int, rate: Scalar) -> Scalar:
            lift = float(lifts[position]) if isinstance(position, int) else kernel.constant("lifts", lifts)[position]
            of_pairs = Named("scale", lift * factors[field]) * sums[position, field]
            return keep * element.register[line.node(position), field] + dt * rate + of_pairs

        (self._dense_linear_terms if element.operator.is_spectral else self._sparse_linear_terms)(line, finish)

    def _prefetch(self, line: Line, array: Array, geometry: Geometry, groups: int) -> None:
        element = self.element
        step, steps = line.axis * element.line_count + line.number, element.dimension * element.line_count
        element.prefetch(array, BLOCK + 1, step, steps)
        if not geometry.only_fields:
            with element.kernel.when(geometry.varies, "!=", 0):
                element.prefetch_geometry(geometry, groups, step, steps)

    def _normals(self, line: Line) -> tuple[Scalar, Callable[[Index], Vector]]:
        """Ja at each position, as a length for the whole line and the rest."""
        if not self.metrics.only_fields:
            return sympy.S.One, self.metrics.along(self.element.kernel, line.axis, line.first, line.stride)
        direction = self.metrics.row(line.axis, 0)
        return sum(direction), lambda position: [sympy.S.Zero if part == 0 else sympy.S.One for part in direction]

    def _sum_pairs(self, line: Line, sums: Array) -> list[Scalar]:
        """sums ← −Σ_m 2 Q_im f_S·{Ja}, over a factor for each field, which this gives. Q_mi is −Q_im."""
        element, kernel, dimension = self.element, self.element.kernel, self.element.dimension
        pairs, (length, normals) = element.operator.pairs, self._normals(line)

        def inputs(position: Index) -> Vector:
            return [*normals(position), *self.variables.row(line.node(position))]

        # In a loop, a copy of those spares each pair all but two of its addresses.
        copy = None if self.is_written_out else kernel.private("line_nodes", element.size, len(inputs(0)))
        with kernel.loop("position", element.size, kernel.schedule.unroll if copy else element.size) as i:
            kernel.assign(sums.row(i), [0] * sums.fields)
            if copy:
                kernel.assign(copy.row(i), inputs(i))

        entries = kernel.constant("pair_weights", -element.operator.stiffness[*pairs.T])
        unroll, series = kernel.schedule.unroll if copy else len(pairs), kernel.schedule.series
        with (
            kernel.if_any_positive(1 - self.plain.share) if self.plain else nullcontext(),
            kernel.loop("pair", len(pairs), unroll, series) as pair,
        ):
            i, m = map(kernel.index, "im", kernel.constant("pair_ends", pairs).row(pair))
            left, right = map(copy.row if copy else inputs, (i, m))
            # f_S is linear in the normal, so this is 2{Ja}.
            normal, factor = named("normal", map(operator.add, left[:dimension], right[:dimension])), 1
            if self.metrics.only_fields:
                normal, factor = [*normals(i)], 2
            sides = self.pair_flux(left[dimension:], right[dimension:], normal)
            constants, by_field = hoisted(list(zip(*sides, strict=True)), kernel.model.dtype)
            fluxes = scaled_once([flux for both in by_field for flux in both], entries[pair])
            totals = *map(operator.add, sums.row(i), fluxes[::2]), *map(operator.sub, sums.row(m), fluxes[1::2])
            kernel.assign(sums.row(i) + sums.row(m), totals)
        if self.plain:
            self.plain.blend(line, length, normals, sums, [factor * constant for constant in constants])
        return [length * factor * constant for constant in constants]

    def _viscous_row(self, line: Line, position: Index) -> list[Scalar]:
        """Ja·f^V along the line, for every field."""
        row = self.viscous.row(line.axis, line.node(position)) if self.viscous else []
        return [*[sympy.S.Zero] * (self.element.system.field_count - len(row)), *row]

    def _face_term(self, line: Line, side: int, field: int) -> Scalar:
        """What the face at one end of the line adds to the rate there. This also writes the face's trace."""
        element = self.element
        face = 2 * line.axis + side
        place = face * element.line_count + line.number
        outward = (2 * side - 1) * self._viscous_row(line, side * (element.size - 1))[field]
        trace, rate = self.face_flux.terms(face, place, field, outward)
        element.kernel.assign([element.traces[place, field]], [trace])
        return rate

    def _dense_linear_terms(self, line: Line, finish: _Finish) -> None:
        """D (Ja·f^V), and the flux through the faces at the line's ends."""
        element, positions = self.element, range(self.element.size)
        for field, column in enumerate(zip(*(self._viscous_row(line, i) for i in positions), strict=True)):
            rates = dense_derivative(element.operator.derivative, column) if column[0] != 0 else list(column)
            for side in (0, 1):
                rates[-side] += self._face_term(line, side, field)
            register = (element.register[line.node(i), field] for i in positions)
            element.kernel.assign(register, [finish(i, field, rates[i]) for i in positions])

    def _sparse_linear_terms(self, line: Line, finish: _Finish) -> None:
        element, kernel, fields = self.element, self.element.kernel, range(self.element.system.field_count)
        rates = kernel.private("rates", element.size, len(fields))
        with kernel.loop("position", element.size) as i:
            kernel.assign(rates.row(i), [0] * len(fields))
        for side, end in enumerate((0, element.size - 1)):
            kernel.assign(rates.row(end), [self._face_term(line, side, field) for field in fields])
        if self.viscous:
            last = slice(len(fields) - self.viscous.fields, None)
            add_sparse_derivative(element, lambda i: self._viscous_row(line, i)[last], lambda i: rates.row(i)[last])
        with kernel.loop("position", element.size, kernel.schedule.unroll) as i:
            kernel.assign(element.register.row(line.node(i)), [finish(i, field, rates[i, field]) for field in fields])
