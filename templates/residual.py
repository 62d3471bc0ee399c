"""The first half of a stage: increment ← keep·increment + dt·J·dq/dt, but for the neighbours' viscous flux.

It also leaves the element's own viscous flux in `traces`, for the neighbours' `update`.
"""

import operator

import numpy as np
import sympy

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import BLOCK, Array, Index, Skeleton
from escodegen.physics.algebra import IfLess, Parameter, Scalar, Vector, dot, inputs_of, named, substitute
from escodegen.physics.equations import Equations

from . import node_residual, subcells
from .element import Element, Geometry
from .faces import FaceFluxes, FacePoint, face_geometry, face_point, face_points, severities
from .gradient import Gradient
from .levels import tally
from .lines import Line, add_sparse_derivative, dense_derivative, each_line, each_pair
from .pairs import PairFlux


class _Residual:
    def __init__(self, kernel: Skeleton, system: Equations) -> None:
        self.kernel, self.system = kernel, system
        self.element = element = Element(kernel, system)
        self.pair_flux = PairFlux(system, kernel.model.system is not None)
        self.metrics: Geometry = element.metrics()
        self.face_geometry = face_geometry(element)
        self.variables = kernel.scratch("flux_variables", element.node_count, len(self.pair_flux.parts))
        if system.is_viscous:
            self.gradient = Gradient(element)
            shape = element.dimension, element.node_count, system.diffusion.count
            # Each node's fluxes can take the place of its derivatives.
            is_spectral = element.operator.is_spectral
            self.viscous = kernel.scratch("viscous_flux", *shape) if is_spectral else self.gradient.derivatives
        self.face_flux = FaceFluxes(element)
        if system.shocks.has_switch:
            self.switches = kernel.scratch("switches", element.face_point_count, 1)

    def stored(self, state: Vector, node: Index) -> dict[Scalar, Scalar]:
        """The formulas that are kept for each node, and the places that keep them."""
        formulas, places = self.pair_flux.variables(state), self.variables.row(node)
        if self.system.is_viscous:
            formulas += self.system.diffusion.variables(state)
            places += self.gradient.variables.row(node)
        return dict(zip(places, formulas, strict=True))

    def nodes(self) -> None:
        self.kernel.phase("Nodes: what the fluxes need of each node, computed once")
        with self.kernel.parallel("node", self.element.node_count, is_staged=True) as node:
            stored = self.stored(self.element.state.row(node), node)
            self.kernel.assign(stored.keys(), stored.values())

    def faces(self) -> None:
        kernel, element = self.kernel, self.element
        geometry, has_switch = self.face_geometry, self.system.shocks.has_switch
        self.severity = severities(element, geometry)
        kernel.phase("Faces: the interface flux f*, and with diffusion the jump w* - w")
        with kernel.loop("face", element.face_count) as face:
            computes = kernel.index("computes", element.computes_flux[face])
            with kernel.when(computes, "!=", 0), face_points(element, face, self.metrics, geometry) as at:
                flux = self.system.waves.usual_flux(at.inner, at.outer, at.normal, at.mean_lift)
                self.store_face(at, [at.area * component for component in flux], has_switch)
            if has_switch:
                with kernel.when(computes, "!=", 0):
                    self.strong_jumps(face, geometry)
            with kernel.when(computes, "==", 0), face_points(element, face, self.metrics, geometry) as at:
                self.store_face(at, [0] * self.system.field_count)

    def strong_jumps(self, face: Index, geometry: Geometry) -> None:
        """Blend in the robust flux, behind a branch that a smooth flow never takes."""
        kernel, element = self.kernel, self.element
        with kernel.parallel("face_point", element.line_count) as point:
            place = face * element.line_count + point
            (switch,), stored = self.switches.row(place), self.face_flux.shared.row(place)
            with kernel.where_positive(switch):
                at = face_point(element, face, point, self.metrics, geometry)
                terms = zip(stored, self.system.shocks.switch(at.inner, at.outer, at.normal).flux, strict=True)
                kernel.assign(stored, [(1 - switch) * old + switch * at.area * new for old, new in terms])

    def store_face(self, at: FacePoint, flux: Vector, has_switch: bool = False) -> None:
        element = self.element
        place = at.face * element.line_count + at.point
        side_targets, inner = self.face_flux.side_part(at)
        targets, flux = [*self.face_flux.shared.row(place), *side_targets], [*flux, *inner]
        if self.system.is_viscous:
            jump_targets, jumps = self.gradient.store_face(at.face, at.point, at.node, at.outer)
            targets, flux = [*targets, *jump_targets], [*flux, *jumps]
        if has_switch:
            targets = [*targets, *self.switches.row(place)]
            flux = [*flux, self.system.shocks.switch_at(at.inner, at.outer, at.normal, self.severity(at.face)).share]
        known = {formula: place for place, formula in self.stored(at.inner, at.node).items() if inputs_of(formula)}
        self.kernel.assign(targets, substitute(flux, known))
        element.prefetch_across(element.state, at.face, at.point)

    def viscous_fluxes(self) -> None:
        """Ja^a·f^V at each node."""
        element = self.element
        self.kernel.phase("Viscous fluxes: the lifted gradient, and the flux along each reference axis")
        inverse_jacobian = element.inverse_jacobian()
        self.gradient.differentiate()
        with self.kernel.parallel("node", element.node_count) as node:
            element.prefetch(element.register, BLOCK, node, element.node_count)
            element.prefetch_geometry(inverse_jacobian, 1, node, element.node_count)
            theta = self.gradient.at(node, self.metrics, inverse_jacobian)
            fields = list(zip(*self.gradient.viscous_flux(node, theta), strict=True))
            axes = range(element.dimension)
            self.kernel.assign(
                [place for axis in axes for place in self.viscous.row(axis, node)],
                [dot(self.metrics.row(axis, node), field) for axis in axes for field in fields],
            )

    def lines(self, dense_share: Scalar) -> None:
        """`dense_share` is 1 − α, and scales the pairs' fluxes through their normals."""
        kernel, element = self.kernel, self.element
        size, fields = element.size, self.system.field_count
        steps = element.dimension * element.node_count
        kernel.phase("Lines: the face terms, the two-point fluxes and any diffusion, into the increment")
        with each_line(element) as line:
            # One row a node holds its rates, Ja and flux variables, so that a pair needs just two addresses.
            rows = kernel.private("line_nodes", size, fields + element.dimension + self.variables.fields)
            with kernel.loop("position", size, kernel.schedule.unroll) as i:
                node = kernel.index("node", line.node(i))
                direction = [dense_share * part for part in self.metrics.row(line.axis, node)]
                kernel.assign(rows.row(i)[fields:], [*direction, *self.variables.row(node)])
                step = (line.axis * element.line_count + line.number) * size + i
                for array in (element.state, element.traces):
                    element.prefetch(array, BLOCK + 1, step, steps)
                element.prefetch_geometry(self.metrics, element.dimension, step, steps)
                element.prefetch_geometry(self.face_geometry, element.face_count, step, steps)
            (self.dense_linear_terms if element.operator.is_spectral else self.sparse_linear_terms)(rows, line)
            self.pairs(rows)

            is_first = kernel.constant("is_first_axis", np.eye(element.dimension)[0])[line.axis]
            (keep,) = kernel.let("keep", [IfLess(0, is_first, Parameter("keep"), 1)])
            with kernel.loop("position", size, kernel.schedule.unroll) as i:
                register = element.register.row(kernel.index("node", line.node(i)))
                terms = zip(register, rows.row(i)[:fields], strict=True)
                kernel.assign(register, [keep * old + Parameter("dt") * rate for old, rate in terms])

    def viscous_row(self, line: Line, position: Index) -> list[Scalar]:
        """Ja·f^V along the line, for every field."""
        row = self.viscous.row(line.axis, line.node(position)) if self.system.is_viscous else []
        return [*[sympy.S.Zero] * (self.system.field_count - len(row)), *row]

    def face_term(self, line: Line, side: int, field: int) -> Scalar:
        """What the face at one end of the line adds to the rate there. This also writes the face's trace."""
        element = self.element
        face = 2 * line.axis + side
        place = face * element.line_count + line.number
        outward = (2 * side - 1) * self.viscous_row(line, side * (element.size - 1))[field]
        trace, rate = self.face_flux.terms(face, place, field, outward)
        self.kernel.assign([element.traces[place, field]], [trace])
        return rate

    def dense_linear_terms(self, rates: Array, line: Line) -> None:
        """rates ← D (Ja·f^V), and the flux through the faces at the line's ends."""
        positions = range(self.element.size)
        for field, column in enumerate(zip(*(self.viscous_row(line, i) for i in positions), strict=True)):
            values = dense_derivative(self.element, column) if column[0] != 0 else list(column)
            for side in (0, 1):
                values[-side] += self.face_term(line, side, field)
            self.kernel.assign([rates[i, field] for i in positions], values)

    def sparse_linear_terms(self, rates: Array, line: Line) -> None:
        kernel, size, fields = self.kernel, self.element.size, self.system.field_count
        with kernel.loop("position", size) as i:
            kernel.assign(rates.row(i)[:fields], [0] * fields)
        for side, end in enumerate((0, size - 1)):
            kernel.assign(rates.row(end)[:fields], [self.face_term(line, side, field) for field in range(fields)])
        if self.system.is_viscous:
            viscous = slice(fields - self.viscous.fields, fields)
            add_sparse_derivative(
                self.element, lambda i: self.viscous_row(line, i)[viscous], lambda i: rates.row(i)[viscous]
            )

    def pairs(self, rows: Array) -> None:
        """rates ← rates − Σ_m 2 D_im f_S·{Ja}, with the flux of each pair computed once."""
        fields = self.system.field_count
        split = fields + self.element.dimension
        with each_pair(self.element, is_staged=True) as (ends, entries):
            both = [rows.row(end) for end in ends]
            # f_S is linear in the normal, so this is 2{Ja}.
            normal = named("normal", map(operator.add, *(row[fields:split] for row in both)))
            fluxes = self.pair_flux(both[0][split:], both[1][split:], normal)
            changes = [entry * part for entry, flux in zip(entries, fluxes, strict=True) for part in flux]
            rates = both[0][:fields] + both[1][:fields]
            self.kernel.assign(rates, map(operator.add, rates, changes))


def build(system: Equations, model: Model, schedule: Schedule, has_levels: bool = False) -> list[Skeleton]:
    kernel = Skeleton("residual", model, schedule)
    if schedule.per_node:
        node_residual.fill(kernel, system, has_levels)
        return [kernel]
    steps = _Residual(kernel, system)
    steps.nodes()
    blending = subcells.blending(steps.element) if model.captures_shocks else 0
    steps.faces()
    if system.is_viscous:
        steps.viscous_fluxes()
    steps.lines(1 - blending)
    if model.captures_shocks:
        subcells.add_fluxes(steps.element, steps.metrics, blending)
    if has_levels:
        tally(steps.element, steps.face_flux.shared)
    return [kernel]
