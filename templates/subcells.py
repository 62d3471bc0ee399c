"""Shock capturing within an element: its blending factor α, and the faces between its subcells."""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from escodegen.compiler.skeleton import Index, Place
from escodegen.physics import shocks
from escodegen.physics.algebra import Named, Parameter, Scalar, Vector, dot, jump, named
from escodegen.physics.roles import SubcellFlux
from escodegen.sbp import nodal_to_modal

from .element import Element, Geometry
from .lines import each_line
from .reduction import LARGEST, SUM, kept_results, over_nodes


def _extremes(element: Element, indicator: Callable[[Index], Scalar]) -> list[Scalar]:
    """The largest and the least."""
    extremes = kept_results(element, "extremes", 2)
    with over_nodes(element, extremes, LARGEST) as at:
        value = indicator(at.node)
        at.include([value, -value])
    return [extremes[0], -extremes[1]]


def blending(element: Element) -> Place:
    """α, from the element's own modes alone, so that it needs no exchange. Call this outside any loop."""
    kernel, size = element.kernel, element.size
    kernel.phase("The shock indicator: the blending factor, from the energy in the highest modes")
    modes = kernel.scratch("modes", element.node_count, 1)
    with kernel.parallel("node", element.node_count) as node:
        kernel.assign(modes.row(node), [element.system.shocks.indicator_variable(element.state.row(node))])
    extremes = _extremes(element, lambda node: modes[node, 0]) if kernel.model.damps_strong_shocks else []

    # Rounding drops the entries that vanish by symmetry, and gives every machine the same code.
    to_modes = (np.sqrt(2) * nodal_to_modal(element.operator.nodes)).round(12)
    with each_line(element) as line:
        places = [modes[line.node(position), 0] for position in range(size)]
        values = kernel.let("nodal", places)
        kernel.assign(places, [dot(row, values) for row in to_modes])

    degrees = size - 1 - np.arange(3)
    line_degree = np.indices((size,) * (element.dimension - 1)).max(axis=0).ravel()
    has_line = kernel.constant("line_is_within", 1.0 * (line_degree[:, None] <= degrees))
    has_position = kernel.constant("position_is_within", 1.0 * (np.arange(size)[:, None] <= degrees))
    energies = kept_results(element, "energies", 3)
    with over_nodes(element, energies, SUM) as at:
        square = Named("square", modes[at.node, 0] ** 2)
        at.include([square * a * b for a, b in zip(has_line.row(at.line), has_position.row(at.position), strict=True)])
    usual = (shocks.smooth_blending if kernel.model.is_smooth else shocks.blending)(size - 1, energies.row())
    return kernel.let("blending", [shocks.strong_blending(usual, *extremes) if extremes else usual])[0]


@dataclass(frozen=True)
class Between:
    """The nodes at `position` and the next on a line."""

    line: Index
    position: Index
    left: Index
    right: Index
    normal: Vector
    face: SubcellFlux


@contextmanager
def subcell_faces(element: Element, metrics: Geometry) -> Iterator[Between]:
    kernel, size, stiffness = element.kernel, element.size, element.operator.stiffness
    variables = kernel.scratch("entropy_variables", element.node_count, element.system.field_count)
    with kernel.parallel("node", element.node_count) as node:
        kernel.assign(variables.row(node), element.system.shocks.subcell_variables(element.state.row(node)))
    extremes = _extremes(element, lambda node: element.system.shocks.indicator_variable(element.state.row(node)))
    (severity,) = kernel.let("severity", [shocks.severity(*extremes)])

    # The normal is the sum of 2 Q_lm {Ja}_lm over the pairs that straddle the face, so uniform flow stays so.
    straddling = [stiffness[: i + 1, i + 1 :] for i in range(size - 1)]
    shares = kernel.constant("subcell_normal", [[*part.sum(axis=1), *part.sum(axis=0)] for part in straddling])
    # A node at an end has one slope only, so that no other element is needed. With just two nodes, they have none.
    nodes, gaps = element.operator.nodes, np.diff(element.operator.nodes)
    beside = np.clip(np.arange(size - 1)[:, None] + [-1, 1], 0, size - 2).astype(int)
    reach = (np.cumsum(element.operator.weights)[:-1] - 1 - nodes[:-1]) / gaps
    spacing = kernel.constant("subcell_spacing", np.column_stack([(size > 2) * gaps[:, None] / gaps[beside], reach]))
    with each_line(element) as line, kernel.loop("subcell", size - 1) as i:
        components = zip(*(metrics.row(line.axis, line.node(m)) for m in range(size)), strict=True)
        normal = named("normal", (dot(shares.row(i), component) for component in components))
        starts = [kernel.index("node", line.node(m)) for m in (i, *kernel.constant("subcell_beside", beside).row(i))]
        own, *others = (jump(variables.row(start), variables.row(start + line.stride)) for start in starts)
        jumps = [own, *([spacing[i, side] * part for part in parts] for side, parts in enumerate(others))]
        ends = starts[0], kernel.index("node", starts[0] + line.stride)
        states = element.state.row(ends[0]), element.state.row(ends[1])
        yield Between(
            line.number,
            i,
            *ends,
            normal,
            element.system.shocks.subcell_flux(*states, normal, jumps, spacing[i, 2], severity),
        )


def add_fluxes(element: Element, metrics: Geometry, blending: Scalar) -> None:
    """Add α times the finite volumes' fluxes to the increment."""
    kernel = element.kernel
    kernel.phase("Subcells: the finite volumes' share of the fluxes")
    inverse_weights = kernel.constant("inverse_weights", 1 / element.operator.weights)
    with kernel.where_positive(blending), subcell_faces(element, metrics) as at:
        step, states = (
            Named("step", Parameter("dt") * blending),
            [element.state.row(at.left), element.state.row(at.right)],
        )
        sides = (
            element.system.waves.with_side_flux(at.face.flux, own, other, at.normal)
            for own, other in (states, states[::-1])
        )
        scales = -inverse_weights[at.position], inverse_weights[at.position + 1]
        changes = [
            scale * Named("flux", step * part) for scale, flux in zip(scales, sides, strict=True) for part in flux
        ]
        places = element.register.row(at.left) + element.register.row(at.right)
        kernel.assign(places, map(operator.add, places, changes))
