"""For each element, the integrals that the monitor reports; for each node, the fields that need Θ or α.

`increment` must hold J·dq/dt. Each term of the entropy budget comes from its own formula.
"""

import sympy

from escodegen.compiler.records import Model, Schedule, derived_blocks
from escodegen.compiler.skeleton import BLOCK, FIRST_BLOCK, Skeleton
from escodegen.physics.algebra import Named, dot
from escodegen.physics.equations import Equations

from . import subcells
from .element import Element
from .faces import face_geometry, face_points, severities
from .gradient import Gradient
from .reduction import SUM, column_results, over_nodes


def build(system: Equations, model: Model, schedule: Schedule) -> list[Skeleton]:
    kernel = Skeleton("diagnostics", model, schedule)
    element = Element(kernel, system)
    sample = sympy.symbols(f"q:{system.field_count}")
    integrals = list(system.reports.integrands(sample, [sample[-system.diffusion.count :]] * model.dimension))
    results = column_results(element, [*integrals, "entropy_rate", "numerical_dissipation", "source_entropy_flow"])
    gradient = Gradient(element) if system.diffusion.count else None
    metrics, inverse_jacobian = element.metrics(), element.inverse_jacobian()
    meaning = "the vorticity, Q, and with shock capturing α; for the launch's first `derived_blocks`"
    derived = kernel.element_argument("derived", meaning, element.node_count, system.field_count)
    place_in_launch = kernel.index("place_in_launch", BLOCK - FIRST_BLOCK)
    dissipation = kernel.scratch("face_dissipation", element.node_count, 1)

    kernel.phase("Nodes: the variables whose gradient is taken")
    with kernel.parallel("node", element.node_count) as node:
        if gradient:
            kernel.assign(gradient.variables.row(node), system.diffusion.variables(element.state.row(node)))
        kernel.assign(dissipation.row(node), [0])

    geometry = face_geometry(element)
    severity = severities(element, geometry)
    kernel.phase("Faces: the jumps, and the entropy that each interface removes")
    with kernel.loop("face", element.face_count) as face, face_points(element, face, metrics, geometry) as at:
        targets, values = gradient.store_face(at.face, at.point, at.node, at.outer) if gradient else ([], [])
        # Two elements share it as they share the jump. On a boundary this gives a half, and on a small face all.
        share = sum(element.face_weights.row(face)[:2]) / 2
        loss = share * system.interface_dissipation(at.inner, at.outer, at.normal, at.mean_lift, severity(face))
        (place,) = dissipation.row(at.node)
        kernel.assign([*targets, place], [*values, place + element.point_weights[at.point] * at.area * loss])

    blending = [subcells.blending(element)] if model.captures_shocks else []
    for alpha in blending:
        with subcells.subcell_faces(element, metrics) as inside:
            (place,) = dissipation.row(inside.left)
            kernel.assign([place], [place + element.point_weights[inside.line] * alpha * inside.face.dissipation])

    kernel.phase("Integrals over the element, and the derived fields")
    if gradient:
        gradient.differentiate()
    with over_nodes(element, results, SUM) as visit:
        node, theta = visit.node, []
        state = element.state.row(node)
        if gradient:
            theta = [kernel.let("theta", row) for row in gradient.at(node, metrics, inverse_jacobian)]
        if fields := [*system.reports.gradient_fields(state, theta), *blending]:
            with kernel.when(place_in_launch, "<", derived_blocks(model, schedule)):
                kernel.assign(derived.of_block(place_in_launch).row(node)[: len(fields)], fields)
        volume = Named("volume", visit.weight / inverse_jacobian.row(0, node)[0])
        variables = system.entropy_variables(state)
        source = dot(variables, system.source(state, element.source_data(node))) if model.has_source else 0
        visit.include(
            [
                *(volume * integrand for integrand in system.reports.integrands(state, theta).values()),
                visit.weight * dot(variables, element.register.row(node)),
                *dissipation.row(node),
                volume * source,
            ]
        )
    return [kernel]
