"""`residual` for a work-item at each node. The formulas, the arguments and the results are those of `residual.py`.

A node keeps its own sums, and takes each two-point flux itself. That is twice the fluxes, but leaves so little to
share that a GPU can hold many elements at once.
"""

import operator
from contextlib import nullcontext

import numpy as np
import sympy

from escodegen.compiler.skeleton import Index, Skeleton
from escodegen.physics.algebra import Named, Parameter, Scalar, dot, named
from escodegen.physics.equations import Equations

from . import subcells
from .element import Element
from .faces import FaceFluxes, face_geometry, face_point, severities
from .gradient import Gradient
from .levels import tally
from .nodes import at_end, place_on_line, quotient
from .pairs import PairFlux


class _Residual:
    def __init__(self, kernel: Skeleton, system: Equations) -> None:
        self.kernel, self.system = kernel, system
        self.element = element = Element(kernel, system)
        self.metrics, self.axes = element.metrics(), range(element.dimension)
        self.rates = kernel.in_registers("rates", element.node_count, system.field_count)
        self.face_flux = FaceFluxes(element)
        self.derivative = kernel.constant("derivative", element.operator.derivative)
        if system.is_viscous:
            self.gradient = Gradient(element)
            self.viscous = [
                kernel.in_registers(f"viscous_flux_{a}", element.node_count, system.diffusion.count)
                for a in "xyz"[: len(self.axes)]
            ]

    def gradient_variables(self) -> None:
        self.kernel.phase("Nodes: the variables whose gradient the viscous flux takes")
        with self.kernel.parallel("node", self.element.node_count) as node:
            self.kernel.assign(
                self.gradient.variables.row(node), self.gradient.variables_of(self.element.state.row(node))
            )

    def faces(self) -> None:
        """A pass for each term of the interface flux, the last of which also takes the jumps."""
        kernel, element, geometry = self.kernel, self.element, face_geometry(self.element)
        state = sympy.symbols(f"q:{self.system.field_count}")
        other, normal = sympy.symbols(f"other:{len(state)}"), sympy.symbols(f"n:{element.dimension}")
        count = len(self.system.interface_terms(state, other, normal, sympy.Symbol("lift")))
        severity = severities(element, geometry)
        kernel.phase("Faces: the interface flux f*, term by term, and with diffusion the jump w* - w")
        for number in range(count):
            with kernel.parallel("face_place", element.face_point_count) as place:
                face = kernel.index("face", quotient(element, place, element.line_count))
                point = kernel.index("point", place - face * element.line_count)
                computes, stored = (
                    kernel.index("computes", element.computes_flux[face]),
                    self.face_flux.shared.row(place),
                )
                is_last = number == count - 1
                takes_jumps, takes_side = (
                    is_last and self.system.is_viscous,
                    is_last and self.face_flux.side is not None,
                )
                if not number:
                    kernel.assign(stored, [0] * len(stored))
                with nullcontext() if takes_jumps or takes_side else kernel.when(computes, "!=", 0):
                    at = face_point(element, face, point, self.metrics, geometry)
                if takes_jumps:
                    kernel.assign(*self.gradient.store_face(face, point, at.node, at.outer))
                if takes_side:
                    kernel.assign(*self.face_flux.side_part(at))
                parts = self.system.interface_terms(at.inner, at.outer, at.normal, at.mean_lift, severity(face))[number]
                with kernel.when(computes, "!=", 0):
                    kernel.assign(stored, [old + at.area * part for old, part in zip(stored, parts, strict=True)])

    def viscous_fluxes_and_face_terms(self) -> None:
        kernel, element = self.kernel, self.element
        kernel.phase("Viscous fluxes: at the nodes, with the face terms" if self.system.is_viscous else "Face terms")
        inverse_jacobian = element.inverse_jacobian()
        with kernel.parallel("node", element.node_count) as node:
            if self.system.is_viscous:
                theta = self.gradient.at(node, self.metrics, inverse_jacobian)
                fields = list(zip(*self.gradient.viscous_flux(node, theta), strict=True))
                kernel.assign(
                    [place for axis in self.axes for place in self.viscous[axis].row(node)],
                    [dot(self.metrics.row(axis, node), field) for axis in self.axes for field in fields],
                )
            kernel.assign(self.rates.row(node), [0] * self.rates.fields)
            for axis in self.axes:
                self.face_term(node, axis)

    def face_term(self, node: Index, axis: int) -> None:
        """If the node is on a face of that axis. This also writes its trace."""
        element, rates = self.element, self.rates.row(node)
        with at_end(element, node, axis) as (face, point):
            place = face * element.line_count + point
            sign = self.kernel.constant("face_sign", [-1.0, 1.0] * element.dimension)[face]
            viscous = (
                [Named("outward", sign * part) for part in self.viscous[axis].row(node)]
                if self.system.is_viscous
                else []
            )
            outward = [*[0] * (len(rates) - len(viscous)), *viscous]
            traces, changes = zip(
                *(self.face_flux.terms(face, place, *item) for item in enumerate(outward)), strict=True
            )
            self.kernel.assign([*element.traces.row(place), *rates], [*traces, *map(operator.add, rates, changes)])

    def viscous_divergence(self) -> None:
        kernel, element = self.kernel, self.element
        kernel.phase("Divergence: of the viscous flux, axis by axis")
        shared = kernel.scratch("viscous_flux", element.node_count, self.system.diffusion.count)
        for axis in self.axes:
            with kernel.parallel("node", element.node_count) as node:
                kernel.assign(shared.row(node), self.viscous[axis].row(node))
            with kernel.parallel("node", element.node_count) as node:
                place, rates = place_on_line(element, node, axis), self.rates.row(node)[-shared.fields :]
                with kernel.loop("partner", element.size, kernel.schedule.unroll) as m:
                    terms = zip(rates, shared.row(place.first + m * place.stride), strict=True)
                    kernel.assign(rates, [rate + self.derivative[place.position, m] * flux for rate, flux in terms])

    def pairs(self, dense_share: Scalar) -> None:
        """rates ← rates − Σ_m 2 D_im f_S·{Ja}. Each node starts from the next, so that all take the same passes."""
        kernel, element, pair_flux = (
            self.kernel,
            self.element,
            PairFlux(self.system, self.kernel.model.system is not None),
        )
        kernel.phase("Pairs: the two-point flux between a node and each other on its lines")
        variables = kernel.scratch("flux_variables", element.node_count, len(pair_flux.parts))
        directions = kernel.scratch("directions", element.node_count, element.dimension)
        partners = kernel.constant(
            "partners", (np.arange(element.size)[:, None] + np.arange(1, element.size)) % element.size
        )
        with kernel.parallel("node", element.node_count) as node:
            kernel.assign(variables.row(node), pair_flux.variables(element.state.row(node)))
        with kernel.loop("axis", element.dimension) as axis:
            with kernel.parallel("node", element.node_count) as node:
                kernel.assign(directions.row(node), [dense_share * part for part in self.metrics.row(axis, node)])
            with kernel.parallel("node", element.node_count) as node:
                place, rates = place_on_line(element, node, axis), self.rates.row(node)
                with kernel.loop("partner", element.size - 1, kernel.schedule.unroll) as offset:
                    m = kernel.index("m", partners[place.position, offset])
                    other = kernel.index("other", place.first + m * place.stride)
                    # f_S is linear in the normal, so this is 2{Ja}.
                    normal = named("normal", map(operator.add, directions.row(node), directions.row(other)))
                    terms = zip(rates, pair_flux(variables.row(node), variables.row(other), normal)[0], strict=True)
                    kernel.assign(rates, [rate - self.derivative[place.position, m] * f for rate, f in terms])

    def store(self) -> None:
        self.kernel.phase("Rates: into the increment")
        with self.kernel.parallel("node", self.element.node_count) as node:
            register = self.element.register.row(node)
            terms = zip(register, self.rates.row(node), strict=True)
            self.kernel.assign(register, [Parameter("keep") * old + Parameter("dt") * rate for old, rate in terms])


def fill(kernel: Skeleton, system: Equations, has_levels: bool) -> None:
    steps = _Residual(kernel, system)
    blending = subcells.blending(steps.element) if kernel.model.captures_shocks else 0
    if system.is_viscous:
        steps.gradient_variables()
    steps.faces()
    steps.viscous_fluxes_and_face_terms()
    if has_levels:
        tally(steps.element, steps.face_flux.shared)
    if system.is_viscous:
        steps.viscous_divergence()
    steps.pairs(1 - blending)
    steps.store()
    if kernel.model.captures_shocks:
        subcells.add_fluxes(steps.element, steps.metrics, blending)
