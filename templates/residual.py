"""The first half of a stage: increment ← keep·increment + dt·J·dq/dt, but for the neighbours' viscous flux.

It also leaves the element's own viscous flux in `traces`, for the neighbours' `update`.
"""

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import BLOCK, Array, Index, Skeleton
from escodegen.physics.algebra import Scalar, Vector, dot, inputs_of, substitute
from escodegen.physics.equations import Equations

from . import node_residual, subcells
from .calm import PlainDerivative
from .element import Element, Geometry
from .faces import FaceFluxes, FacePoint, face_geometry, face_point, face_points, severities
from .gradient import Gradient
from .levels import tally
from .pairs import PairFlux
from .volume import Volume


class _Residual:
    def __init__(self, kernel: Skeleton, system: Equations, axes: tuple[int, ...]) -> None:
        self.kernel, self.system = kernel, system
        self.element = element = Element(kernel, system)
        self.pair_flux = PairFlux(system, kernel.model.system is not None)
        self.metrics: Geometry = element.metrics(axes)
        self.face_geometry = face_geometry(element)
        self.variables = kernel.scratch("flux_variables", element.node_count, len(self.pair_flux.parts))
        self.viscous: Array | None = None
        if system.is_viscous:
            self.gradient = Gradient(element, is_busy=True)
            shape = element.dimension, element.node_count, system.diffusion.count
            # Each node's fluxes can take the place of its derivatives.
            self.viscous = self.gradient.derivatives or kernel.scratch("viscous_flux", *shape)
        self.face_flux = FaceFluxes(element)
        self.plain = PlainDerivative(element) if kernel.model.is_adaptive else None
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
            stored = self.stored(self.element.state.row(node), node) | (self.plain.at(node) if self.plain else {})
            self.kernel.assign(stored.keys(), stored.values())
        if self.plain:
            self.plain.judge()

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

    def viscous_fluxes(self, fluxes: Array) -> None:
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
                [place for axis in axes for place in fluxes.row(axis, node)],
                [dot(self.metrics.row(axis, node), field) for axis in axes for field in fields],
            )


def build(
    system: Equations, model: Model, schedule: Schedule, has_levels: bool = False, axes: tuple[int, ...] = ()
) -> list[Skeleton]:
    """`axes` are those of `Element.metrics`."""
    kernel = Skeleton("residual", model, schedule)
    if schedule.per_node:
        assert not model.is_adaptive
        node_residual.fill(kernel, system, has_levels)
        return [kernel]
    steps = _Residual(kernel, system, axes)
    steps.nodes()
    blending = subcells.blending(steps.element) if model.captures_shocks else 0
    steps.faces()
    if steps.viscous:
        steps.viscous_fluxes(steps.viscous)
    volume = Volume(
        steps.element, steps.metrics, steps.pair_flux, steps.variables, steps.viscous, steps.face_flux, steps.plain
    )
    volume.add_to_increment(1 - blending, steps.face_geometry)
    if model.captures_shocks:
        subcells.add_fluxes(steps.element, steps.metrics, blending)
    if has_levels:
        tally(steps.element, steps.face_flux.shared)
    return [kernel]
