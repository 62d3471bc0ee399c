"""A case's own expressions of the state and its gradients, integrated over each element or over each of its faces.

Gradients are those of the viscous terms, with the jumps lifted into them, so it follows a whole residual.
"""

import sympy

from escodegen import expressions
from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Index, Skeleton
from escodegen.expressions import Tree
from escodegen.one_sided_data import INSIDE_NAMES
from escodegen.physics import user
from escodegen.physics.algebra import Named, Parameter, Scalar, Vector, dot
from escodegen.physics.equations import Equations

from .element import Element
from .faces import face_geometry
from .gradient import case_gradient
from .reduction import SUM, column_results, over_nodes


def build(system: Equations, model: Model, schedule: Schedule, over: str, trees: tuple[Tree, ...]) -> list[Skeleton]:
    """`over` is "volume" or "faces"."""
    kernel = Skeleton("integrals", model, schedule)
    element, count = Element(kernel, system), len(trees)
    derivatives = set(expressions.derivative_names(system.case_variables(sympy.symbols(f"q:{system.field_count}"))))
    needs_gradient = any(expressions.names_in(tree) & derivatives for tree in trees)
    gradient = case_gradient(element) if needs_gradient else None
    metrics, inverse_jacobian = element.metrics(), element.inverse_jacobian()
    coordinates = kernel.element_argument("coordinates", "x, y and z", element.node_count, model.dimension)
    twins = kernel.element_argument(
        "twins", "the same, a little inside the element", element.node_count, model.dimension
    )

    def integrands(node: Index, normal: Vector = ()) -> list[Scalar]:
        state = element.state.row(node)
        variables = {**system.case_variables(state), "t": Parameter("time")}
        variables |= dict(zip("xyz", [*coordinates.row(node), sympy.S.Zero], strict=False))
        variables |= dict(zip(INSIDE_NAMES.values(), [*twins.row(node), sympy.S.Zero], strict=False))
        variables |= dict(zip(expressions.NORMAL_NAMES, [*normal, sympy.S.Zero], strict=False))
        if gradient:
            theta = [kernel.let("theta", row) for row in gradient.at(node, metrics, inverse_jacobian)]
            variables |= system.diffusion.case_gradients(state, theta)
        return [user.formula(tree, variables) for tree in trees]

    if over == "volume":
        with over_nodes(element, column_results(element, list(map(str, range(count)))), SUM) as at:
            volume = Named("volume", at.weight / inverse_jacobian.row(0, at.node)[0])
            at.include([volume * integrand for integrand in integrands(at.node)])
        return [kernel]

    results = column_results(element, [f"{face} {n}" for face in range(element.face_count) for n in range(count)])
    axis_of = kernel.constant("face_axis", [face // 2 for face in range(element.face_count)])
    geometry = face_geometry(element)
    with kernel.parallel("face", element.face_count) as face:
        totals = kernel.let("total", [0] * count)
        with kernel.loop("face_point", element.line_count) as point:
            node = kernel.index("face_node", element.face_nodes[face, point])
            direction = metrics.row(kernel.index("axis", axis_of[face]), node)
            area = Named("area", element.point_weights[point] * sympy.sqrt(dot(direction, direction)))
            terms = integrands(node, [geometry.row(face, point)[0] * part for part in direction])
            kernel.assign(totals, [total + area * term for total, term in zip(totals, terms, strict=True)])
        kernel.assign([results[face * count + n] for n in range(count)], totals)
    return [kernel]
