"""The second half of a stage: finish the increment, and then state ← state + advance·increment/J."""

from contextlib import ExitStack

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import BLOCK, Skeleton
from escodegen.physics.algebra import IfLess, Magnitude, Named, Parameter
from escodegen.physics.equations import Equations

from .element import Element
from .limiter import limit


def _add_traces_of_neighbours(element: Element) -> None:
    kernel = element.kernel
    with kernel.loop("face", element.face_count) as face, ExitStack() as scope:
        if not element.system.is_viscous:
            scope.enter_context(kernel.when(kernel.index("computes", element.computes_flux[face]), "==", 0))
        with kernel.parallel("face_point", element.line_count) as point:
            outer = element.across(element.traces, face, point)
            row = element.register.row(kernel.index("face_node", element.face_nodes[face, point]))
            scale = Parameter("dt") / element.end_weight
            kernel.assign(row, [old - scale * flux for old, flux in zip(row, outer, strict=True)])
            element.prefetch_across(element.traces, face, point)
            element.prefetch(element.state, BLOCK, face * element.line_count + point, element.face_point_count)


def build(system: Equations, model: Model, schedule: Schedule) -> list[Skeleton]:
    kernel = Skeleton("update", model, schedule)
    element = Element(kernel, system)
    inverse_jacobian = element.inverse_jacobian()
    _add_traces_of_neighbours(element)
    with kernel.parallel("node", element.node_count) as node:
        state, register = element.state.row(node), element.register.row(node)
        element.prefetch(element.register, BLOCK + 1, node, element.node_count)
        element.prefetch_geometry(inverse_jacobian, 1, node, element.node_count)
        (scale,) = inverse_jacobian.row(0, node)
        if model.has_source:
            terms = zip(register, system.source(state, element.source.row(node)), strict=True)
            kernel.assign(register, [old + Named("step", Parameter("dt") / scale) * rate for old, rate in terms])
        advance = Parameter("advance")
        step = Named("step", advance * scale)
        # With advance = 0 this only finishes a residual, and even a NaN in it must leave the state alone.
        terms = zip(state, register, strict=True)
        kernel.assign(state, [IfLess(0, Magnitude(advance), old + step * change, old) for old, change in terms])
    if model.captures_shocks:
        limit(element, inverse_jacobian, Magnitude(advance))
    return [kernel]
