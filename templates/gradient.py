"""Θ, the gradient of the entropy variables with the jumps at the faces lifted into it."""

import numpy as np

from escodegen.compiler.skeleton import Index
from escodegen.physics.algebra import Named, Scalar, Vector, dot

from .element import Element, Geometry


class Gradient:
    """Call `store_node` at each node, then `store_face` at each face point, and then `at`."""

    def __init__(self, element: Element) -> None:
        self.element = element
        kernel, count = element.kernel, element.system.gradient_count
        self.variables = kernel.scratch("gradient_variables", element.node_count, count)
        self.jumps = kernel.scratch("jumps", element.face_point_count, count)

    def store_face(self, face: Index, point: Index, node: Index, outer: Vector) -> tuple[Vector, Vector]:
        """The targets and values of w* − w⁻, given the state across the face."""
        element = self.element
        kernel, system = element.kernel, element.system
        differences = zip(system.gradient_variables(outer), self.variables.row(node), strict=True)
        values = [element.face_weights[face, 0] * Named("jump", theirs - ours) for theirs, ours in differences]
        if system.is_viscous:
            slots = kernel.argument(
                "boundary_slots",
                "the entry of `boundary_jumps` for each face; 0, all zeros, if no lane has a boundary there",
                ("block", element.face_count),
                True,
            )
            given = kernel.element_argument(
                "boundary_jumps", "w* − w⁻ on boundaries, by slot", element.line_count, system.gradient_count
            )
            row = given.of_block(kernel.index("slot", slots[face])).row(point)
            values = [value + extra for value, extra in zip(values, row, strict=True)]
        return self.jumps.row(face * element.line_count + point), values

    def at(self, node: Index, metrics: Geometry, inverse_jacobian: Geometry) -> list[list[Scalar]]:
        """Θ_k = (1/J) Σ_a Ja^a_k (D_a w ± (w* − w⁻)/ω₁)."""
        element = self.element
        kernel, size, dimension = element.kernel, element.size, element.dimension
        positions = np.indices((size,) * dimension).reshape(dimension, -1)
        face_points = np.zeros_like(positions)
        for axis in range(dimension):
            line = np.ravel_multi_index(np.delete(positions, axis, 0), (size,) * (dimension - 1))
            face_points[axis] = (2 * axis + (positions[axis] == size - 1)) * element.line_count + line
        position_of = kernel.constant("node_position", positions.T)
        face_point_of = kernel.constant("node_face_point", face_points.T)
        lift = np.zeros(size)
        lift[[0, -1]] = -1 / element.end_weight, 1 / element.end_weight
        entries = kernel.constant("derivative_and_lift", np.column_stack([element.operator.derivative, lift]))

        reference = []
        for axis in range(dimension):
            stride = size ** (dimension - 1 - axis)
            position = kernel.index("position", position_of[node, axis])
            first = kernel.index("first", node - position * stride)
            rows = [self.variables.row(first + m * stride) for m in range(size)]
            rows.append(self.jumps.row(kernel.index("face_point", face_point_of[node, axis])))
            columns = zip(*rows, strict=True)
            reference.append(kernel.let("derivative", [dot(entries.row(position), column) for column in columns]))
        (scale,) = inverse_jacobian.row(0, node)
        directions = list(zip(*(metrics.row(axis, node) for axis in range(dimension)), strict=True))
        return [
            [Named("theta", scale * dot(direction, field)) for field in zip(*reference, strict=True)]
            for direction in directions
        ]
