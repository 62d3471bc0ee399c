"""For each element, the integrals that the monitor reports; for each node, the fields that need Θ.

`increment` must hold J·dq/dt. Each term of the entropy budget comes from its own formula.
"""

import operator

import sympy

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Skeleton
from escodegen.physics.algebra import Named, dot
from escodegen.physics.navier_stokes import NavierStokes

from .element import Element
from .faces import face_geometry, face_points
from .gradient import Gradient
from .reduction import over_nodes


def build(system: NavierStokes, model: Model, schedule: Schedule) -> list[Skeleton]:
    sample = sympy.symbols(f"q:{system.field_count}")
    integrals = list(system.integrands(sample, [sample[-system.gradient_count :]] * model.dimension))
    columns = [*integrals, "entropy_rate", "numerical_dissipation", "source_entropy_flow"]
    kernel = Skeleton("diagnostics", model, schedule, columns=columns)
    element = Element(kernel, system)
    gradient = Gradient(element)
    metrics, inverse_jacobian = element.metrics(), element.inverse_jacobian()
    derived = kernel.element_argument("derived", "the vorticity, then Q", element.node_count, system.field_count)
    dissipation = kernel.scratch("face_dissipation", element.node_count, 1)
    weights = kernel.constant("node_weights", element.operator.product_weights(model.dimension))
    point_weights = kernel.constant("point_weights", element.operator.product_weights(model.dimension - 1))

    with kernel.parallel("node", element.node_count) as node:
        kernel.assign(gradient.variables.row(node), system.gradient_variables(element.state.row(node)))
        kernel.assign(dissipation.row(node), [0])

    geometry = face_geometry(element)
    with kernel.loop("face", element.face_count) as face, face_points(element, face, metrics, geometry) as at:
        targets, values = gradient.store_face(at.face, at.point, at.node, at.outer)
        # Each of the two elements counts half.
        loss = system.interface_dissipation(at.inner, at.outer, at.normal, at.mean_lift) / 2
        (place,) = dissipation.row(at.node)
        kernel.assign([*targets, place], [*values, place + point_weights[at.point] * at.area * loss])

    with over_nodes(element, len(columns), operator.add, 0) as (node, include):
        state = element.state.row(node)
        theta = [kernel.let("theta", row) for row in gradient.at(node, metrics, inverse_jacobian)]
        fields = system.gradient_fields(state, theta)
        kernel.assign(derived.row(node)[: len(fields)], fields)
        volume = Named("volume", weights[node] / inverse_jacobian.row(0, node)[0])
        variables = system.entropy_variables(state)
        source = dot(variables, system.source(state, element.source.row(node))) if model.has_source else 0
        include(
            [
                *(volume * integrand for integrand in system.integrands(state, theta).values()),
                weights[node] * dot(variables, element.register.row(node)),
                *dissipation.row(node),
                volume * source,
            ]
        )
    return [kernel]
