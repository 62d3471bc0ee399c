"""The first half of a stage: increment ← keep·increment + dt·J·dq/dt, but for the neighbours' viscous flux.

It also leaves the element's own viscous flux in `traces`, for the neighbours' `update`.
"""

import operator

import numpy as np
import sympy

from escodegen.compiler.lowering import split_sides
from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import BLOCK, Array, Index, Skeleton
from escodegen.physics.algebra import IfLess, Named, Parameter, Scalar, Vector, dot, named, substitute
from escodegen.physics.navier_stokes import NavierStokes

from .element import Element, Geometry
from .faces import FacePoint, face_geometry, face_points
from .gradient import Gradient


class _PairFlux:
    """The two-point flux in terms of what each node can compute on its own."""

    def __init__(self, system: NavierStokes) -> None:
        self.system = system
        self.left, self.right = (list(sympy.symbols(f"{side}:{system.field_count}")) for side in ("left", "right"))
        flux = system.volume_flux(self.left, self.right, sympy.symbols(f"normal:{system.dimension}"))
        self.parts = split_sides(flux, self.left, self.right)

    def variables(self, state: Vector) -> list[Scalar]:
        return substitute(self.parts, dict(zip(self.left, state, strict=True)))

    def __call__(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        known = zip([*self.parts, *self.variables(self.right)], [*left, *right], strict=True)
        return substitute(self.system.volume_flux(self.left, self.right, normal), dict(known))


class _Residual:
    def __init__(self, kernel: Skeleton, system: NavierStokes) -> None:
        self.kernel, self.system = kernel, system
        self.element = element = Element(kernel, system)
        self.pair_flux = _PairFlux(system)
        self.metrics: Geometry = element.metrics()
        self.variables = kernel.scratch("flux_variables", element.node_count, len(self.pair_flux.parts))
        if system.is_viscous:
            self.gradient = Gradient(element)
            self.viscous = kernel.scratch("viscous_flux", element.dimension, element.node_count, system.gradient_count)
        self.face_flux = kernel.scratch("face_flux", element.face_point_count, system.field_count)

    def stored(self, state: Vector, node: Index) -> dict[Scalar, Scalar]:
        """The formulas that are kept for each node, and the places that keep them."""
        formulas, places = self.pair_flux.variables(state), self.variables.row(node)
        if self.system.is_viscous:
            formulas += self.system.gradient_variables(state)
            places += self.gradient.variables.row(node)
        return dict(zip(places, formulas, strict=True))

    def nodes(self) -> None:
        with self.kernel.parallel("node", self.element.node_count, is_staged=True) as node:
            stored = self.stored(self.element.state.row(node), node)
            self.kernel.assign(stored.keys(), stored.values())

    def faces(self) -> None:
        kernel, element = self.kernel, self.element
        geometry = face_geometry(element)
        with kernel.loop("face", element.face_count) as face:
            computes = kernel.index("computes", element.computes_flux[face])
            with kernel.when(computes, "!=", 0), face_points(element, face, self.metrics, geometry) as at:
                flux = self.system.interface_flux(at.inner, at.outer, at.normal, at.mean_lift)
                self.store_face(at, [at.area * component for component in flux])
            with kernel.when(computes, "==", 0), face_points(element, face, self.metrics, geometry) as at:
                self.store_face(at, [0] * self.system.field_count)

    def store_face(self, at: FacePoint, flux: Vector) -> None:
        element = self.element
        place = at.face * element.line_count + at.point
        targets = self.face_flux.row(place)
        if self.system.is_viscous:
            jump_targets, jumps = self.gradient.store_face(at.face, at.point, at.node, at.outer)
            targets, flux = [*targets, *jump_targets], [*flux, *jumps]
        known = {formula: place for place, formula in self.stored(at.inner, at.node).items()}
        self.kernel.assign(targets, substitute(flux, known))
        element.prefetch_across(element.state, at.face, at.point)

    def viscous_fluxes(self) -> None:
        """Ja^a·f^V at each node."""
        element = self.element
        inverse_jacobian = element.inverse_jacobian()
        with self.kernel.parallel("node", element.node_count) as node:
            element.prefetch(element.register, BLOCK, node, element.node_count)
            theta = self.gradient.at(node, self.metrics, inverse_jacobian)
            fields = list(zip(*self.system.viscous_flux(self.gradient.variables.row(node), theta), strict=True))
            axes = range(element.dimension)
            self.kernel.assign(
                [place for axis in axes for place in self.viscous.row(axis, node)],
                [dot(self.metrics.row(axis, node), field) for axis in axes for field in fields],
            )

    def lines(self) -> None:
        kernel, element = self.kernel, self.element
        size, fields = element.size, self.system.field_count
        with (
            kernel.loop("axis", element.dimension) as axis,
            kernel.parallel("line", element.line_count) as line,
        ):
            first = kernel.index("first", element.face_nodes[2 * axis, line])
            stride = kernel.index("stride", element.strides[axis])
            # One row a node holds its rates, Ja and flux variables, so that a pair needs just two addresses.
            rows = kernel.private("line_nodes", size, fields + element.dimension + self.variables.fields)
            with kernel.loop("position", size, kernel.schedule.unroll) as i:
                node = kernel.index("node", first + i * stride)
                kernel.assign(rows.row(i)[fields:], [*self.metrics.row(axis, node), *self.variables.row(node)])
                step = (axis * element.line_count + line) * size + i
                for array in (element.state, element.traces):
                    element.prefetch(array, BLOCK + 1, step, element.dimension * element.node_count)
            self.linear_terms(rows, axis, line, [first + i * stride for i in range(size)])
            self.pairs(rows)

            is_first = kernel.constant("is_first_axis", np.eye(element.dimension)[0])[axis]
            (keep,) = kernel.let("keep", [IfLess(0, is_first, Parameter("keep"), 1)])
            with kernel.loop("position", size, kernel.schedule.unroll) as i:
                register = element.register.row(kernel.index("node", first + i * stride))
                terms = zip(register, rows.row(i)[:fields], strict=True)
                kernel.assign(register, [keep * old + Parameter("dt") * rate for old, rate in terms])

    def linear_terms(self, rates: Array, axis: Index, line: Index, nodes: list[Index]) -> None:
        """rates ← D (Ja·f^V), and the flux through the faces at the line's ends."""
        kernel, element = self.kernel, self.element
        size, lift = element.size, 1 / element.end_weight
        flux = np.full((size, self.system.field_count), sympy.S.Zero)
        if self.system.is_viscous:
            flux[:, -self.viscous.fields :] = [self.viscous.row(axis, node) for node in nodes]
        for field, column in enumerate(flux.T):
            values = _differentiate(element, list(column)) if column[0] != 0 else list(column)
            for side, end in enumerate((0, size - 1)):
                face = 2 * axis + side
                place = face * element.line_count + line
                weight, viscous_share, flux_share = element.face_weights.row(face)
                outward, inviscid = (2 * side - 1) * column[end], self.face_flux[place, field]
                kernel.assign([element.traces[place, field]], [viscous_share * outward - flux_share * inviscid])
                values[end] -= lift * Named("through", inviscid + Named("share", 1 - weight) * outward)
            kernel.assign([rates[i, field] for i in range(size)], values)

    def pairs(self, rows: Array) -> None:
        """rates ← rates − Σ_m 2 D_im f_S·{Ja}, with the flux of each pair computed once."""
        kernel, element = self.kernel, self.element
        derivative, fields = element.operator.derivative, self.system.field_count
        pairs = np.argwhere(np.triu(derivative, 1))
        ends = kernel.constant("pair_ends", pairs)
        entries = kernel.constant("pair_entries", [(-derivative[i, m], -derivative[m, i]) for i, m in pairs])
        with kernel.loop("pair", len(pairs), kernel.schedule.unroll, is_staged=True) as pair:
            both = [rows.row(kernel.index(name, end)) for name, end in zip("im", ends.row(pair), strict=True)]
            split = fields + element.dimension
            # f_S is linear in the normal, so this is 2{Ja}.
            normal = named("normal", map(operator.add, *(row[fields:split] for row in both)))
            flux = [Named("flux", part) for part in self.pair_flux(both[0][split:], both[1][split:], normal)]
            changes = [entry * part for entry in entries.row(pair) for part in flux]
            rates = both[0][:fields] + both[1][:fields]
            kernel.assign(rates, map(operator.add, rates, changes))


def _differentiate(element: Element, values: Vector) -> list[Scalar]:
    """D `values`, from their even and odd parts: D_{n−1−i, n−1−m} = −D_im halves the multiplications."""
    derivative, half = element.operator.derivative, element.size // 2
    even = [
        *(Named("even", values[m] + values[-1 - m]) for m in range(half)),
        *values[half : element.size - half],
    ]
    odd = [Named("odd", values[m] - values[-1 - m]) for m in range(half)]
    result = [sympy.S.Zero] * element.size
    for i, row in enumerate(derivative[: element.size - half]):
        on_even = [*((row + row[::-1])[:half] / 2), *row[half : element.size - half]]
        first = Named("of_even", dot(on_even, even)) if i < half else 0
        second = Named("of_odd", dot((row - row[::-1])[:half] / 2, odd))
        result[i], result[-1 - i] = second + first, second - first
    return result


def build(system: NavierStokes, model: Model, schedule: Schedule) -> list[Skeleton]:
    kernel = Skeleton("residual", model, schedule)
    steps = _Residual(kernel, system)
    steps.nodes()
    steps.faces()
    if system.is_viscous:
        steps.viscous_fluxes()
    steps.lines()
    return [kernel]
