"""The loop over an element's face points, with both states and the geometry at hand."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import sympy

from escodegen.compiler.skeleton import Index, Place
from escodegen.physics import shocks
from escodegen.physics.algebra import IfLess, Magnitude, Maximum, Minimum, Named, Scalar, Vector, dot, named

from .element import Element, Geometry


@dataclass(frozen=True)
class FacePoint:
    face: Index
    point: Index
    node: Index
    inner: Vector
    outer: Vector
    normal: Vector
    area: Scalar
    mean_lift: Scalar


def face_geometry(element: Element) -> Geometry:
    meaning = "±1/A, signed as the outward normal, and {L}, which is 0 on a boundary; by (face, point)"
    return element.geometry("face_geometry", meaning, element.line_count, 2)


def face_point(element: Element, face: Index, point: Index, metrics: Geometry, geometry: Geometry) -> FacePoint:
    kernel = element.kernel
    axis_of = kernel.constant("face_axis", [face // 2 for face in range(element.face_count)])
    node = kernel.index("face_node", element.face_nodes[face, point])
    direction = metrics.row(kernel.index("axis", axis_of[face]), node)
    scale, mean_lift = geometry.row(face, point)
    normal = named("n", (scale * component for component in direction))
    area = Named("area", Magnitude(dot(normal, direction)))
    outer = element.across(element.state, face, point)
    return FacePoint(face, point, node, element.state.row(node), outer, normal, area, mean_lift)


@contextmanager
def face_points(element: Element, face: Index, metrics: Geometry, geometry: Geometry) -> Iterator[FacePoint]:
    with element.kernel.parallel("face_point", element.line_count, is_staged=True) as point:
        yield face_point(element, face, point, metrics, geometry)


def severities(element: Element, geometry: Geometry) -> Callable[[Index], Scalar]:
    """For each face, its least share of the robust flux: that of a strong shock which both its sides see along it.

    The nodes on its two sides are otherwise free to slide past each other, and slowly grow a carbuncle.
    """
    kernel, indicator = element.kernel, element.system.shocks.indicator_variable
    if not kernel.model.damps_strong_shocks:
        return lambda face: 0
    kernel.phase("Strong shocks: the faces that run through one")
    result = kernel.scratch("face_severities", element.face_count, 1)

    def along(state: Callable[[Index], Vector]) -> Scalar:
        most, least = kernel.let("extreme", [-sympy.oo, sympy.oo])
        with kernel.loop("face_point", element.line_count) as point:
            value = Named("value", indicator(state(point)))
            kernel.assign([most, least], [Maximum(most, value), Minimum(least, value)])
        return shocks.severity(most, least)

    with kernel.parallel("face", element.face_count) as face:
        inner = along(lambda point: element.state.row(kernel.index("face_node", element.face_nodes[face, point])))
        # A boundary's flux is its condition's.
        kernel.assign(result.row(face), [IfLess(0, geometry.row(face, 0)[1], inner, 0)])
        with kernel.where_positive(result[face, 0]):
            other = along(lambda point: element.across(element.state, face, point))
            kernel.assign(result.row(face), [Minimum(result[face, 0], other)])
    return lambda face: result[face, 0]


class FaceFluxes:
    """A f* at each face point of an element, and what that becomes in its rates and its traces."""

    def __init__(self, element: Element) -> None:
        self.element, shape = element, (element.face_point_count, element.system.field_count)
        self.shared = element.kernel.scratch("face_flux", *shape)
        self.side = None if element.system.waves.is_conservative else element.kernel.scratch("own_face_flux", *shape)
        """The non-conservative part, which no neighbour can compute for this side."""

    def side_part(self, at: FacePoint) -> tuple[list[Place], list[Scalar]]:
        """Its targets and values."""
        if not self.side:
            return [], []
        flux = self.element.system.waves.side_flux(at.inner, at.outer, at.normal)
        return self.side.row(at.face * self.element.line_count + at.point), [at.area * part for part in flux]

    def terms(self, face: Index, place: Index, field: int, outward: Scalar) -> tuple[Scalar, Scalar]:
        """The trace, and what the face adds to the rate, given this side's own `outward` viscous flux."""
        weight, viscous_share, flux_share = self.element.face_weights.row(face)
        inviscid, side = self.shared[place, field], self.side[place, field] if self.side else 0
        through = Named("through", inviscid + side + Named("share", 1 - weight) * outward)
        return viscous_share * outward - flux_share * inviscid, -(1 / self.element.end_weight) * through
