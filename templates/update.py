"""The second half of a stage: finish the increment, and then state ← state + advance·increment/J."""

from contextlib import AbstractContextManager, nullcontext

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import BLOCK, Index, Place, Skeleton
from escodegen.physics.algebra import IfLess, Magnitude, Named, Parameter
from escodegen.physics.equations import Equations

from .element import Element
from .limiter import limit
from .nodes import at_end


def _where_needed(element: Element, face: Index) -> AbstractContextManager[None]:
    """Without viscosity, a trace holds only the flux that this side did not compute."""
    if element.system.is_viscous:
        return nullcontext()
    return element.kernel.when(element.kernel.index("computes", element.computes_flux[face]), "==", 0)


def _add_trace(element: Element, face: Index, point: Index, row: list[Place]) -> None:
    terms, scale = (
        zip(row, element.across(element.traces, face, point), strict=True),
        Parameter("dt") / element.end_weight,
    )
    element.kernel.assign(row, [old - scale * flux for old, flux in terms])


def _add_traces_of_neighbours(element: Element) -> None:
    kernel = element.kernel
    kernel.phase("Faces: the part of the flux that the neighbours computed")
    with kernel.loop("face", element.face_count) as face, _where_needed(element, face):  # noqa: SIM117
        with kernel.parallel("face_point", element.line_count) as point:
            _add_trace(
                element, face, point, element.register.row(kernel.index("face_node", element.face_nodes[face, point]))
            )
            element.prefetch_across(element.traces, face, point)
            element.prefetch(element.state, BLOCK, face * element.line_count + point, element.face_point_count)


def _add_to_estimate(element: Element, node: Index, register: list[Place]) -> None:
    row = element.estimate.row(node)
    element.prefetch(element.estimate, BLOCK + 1, node, element.node_count)
    # A selection, since a failed step may have left a NaN, which no product with zero removes.
    kept = (IfLess(0, Magnitude(Parameter("keep")), old, 0) for old in row)
    element.kernel.assign(row, [a + Parameter("error_weight") * b for a, b in zip(kept, register, strict=True)])


def build(system: Equations, model: Model, schedule: Schedule, estimates_error: bool = False) -> list[Skeleton]:
    kernel = Skeleton("update", model, schedule)
    element = Element(kernel, system)
    inverse_jacobian = element.inverse_jacobian()
    if not schedule.per_node:
        _add_traces_of_neighbours(element)
    kernel.phase("Nodes: finish the increment, and advance the state")
    with kernel.parallel("node", element.node_count) as node:
        state, register = element.state.row(node), element.register.row(node)
        if schedule.per_node:
            register = kernel.let("register", register)
            for axis in range(element.dimension):
                with at_end(element, node, axis) as (face, point), _where_needed(element, face):
                    _add_trace(element, face, point, register)
        element.prefetch(element.register, BLOCK + 1, node, element.node_count)
        element.prefetch_geometry(inverse_jacobian, 1, node, element.node_count)
        (scale,) = inverse_jacobian.row(0, node)
        if model.has_source:
            terms = zip(register, system.source(state, element.source_data(node)), strict=True)
            kernel.assign(register, [old + Named("step", Parameter("dt") / scale) * rate for old, rate in terms])
        if schedule.per_node:
            kernel.assign(element.register.row(node), register)
        if estimates_error:
            _add_to_estimate(element, node, register)
        advance = Parameter("advance")
        step = Named("step", advance * scale)
        # With advance = 0 this only finishes a residual, and even a NaN in it must leave the state alone.
        terms = zip(state, register, strict=True)
        kernel.assign(state, [IfLess(0, Magnitude(advance), old + step * change, old) for old, change in terms])
    if model.is_limited:
        limit(element, inverse_jacobian, Magnitude(advance))
    return [kernel]
