"""Θ, the gradient of the entropy variables with the jumps at the faces lifted into it."""

import numpy as np

from escodegen.compiler.skeleton import Array, Index, Place
from escodegen.physics.algebra import Named, Scalar, Vector, dot

from .element import Element, Geometry
from .faces import face_geometry, face_points
from .lines import Line, add_sparse_derivative, dense_derivative, each_line
from .nodes import place_on_line, quotient


class Gradient:
    """Store `variables` at each node; then call `store_face` at each face point, `differentiate`, and then `at`."""

    def __init__(self, element: Element, leading: int = 0, is_busy: bool = False) -> None:
        """The first `leading` conserved variables are differentiated too, ahead of the entropy variables.

        A kernel `is_busy` if every stage runs it, and so it is worth a longer text.
        """
        self.element, self.leading = element, leading
        kernel, count = element.kernel, element.system.diffusion.count + leading
        self.variables = kernel.scratch("gradient_variables", element.node_count, count)
        self.jumps = kernel.scratch("jumps", element.face_point_count, count)
        pays = is_busy and kernel.schedule.target == "cpu" and element.size >= kernel.schedule.gradient_lines
        self.derivatives: Array | None = None
        """If it works a line at a time: those along each axis, by node."""
        if pays or not element.operator.is_spectral:
            self.derivatives = kernel.scratch("derivatives", element.dimension, element.node_count, count)

    def variables_of(self, state: Vector) -> list[Scalar]:
        return [*state[: self.leading], *self.element.system.diffusion.variables(state)]

    def viscous_flux(self, node: Index, theta: list[list[Scalar]]) -> list[list[Scalar]]:
        return self.element.system.diffusion.flux(self.element.state.row(node), self.variables.row(node), theta)

    def store_face(self, face: Index, point: Index, node: Index, outer: Vector) -> tuple[Vector, Vector]:
        """The targets and values of w* − w⁻, given the state across the face."""
        element = self.element
        kernel, system = element.kernel, element.system
        differences = zip(self.variables_of(outer), self.variables.row(node), strict=True)
        values = [element.face_weights[face, 0] * Named("jump", theirs - ours) for theirs, ours in differences]
        if system.is_viscous:
            slots = kernel.argument(
                "boundary_slots",
                "the entry of `boundary_jumps` for each face; 0, all zeros, if no lane has a boundary there",
                ("block", element.face_count),
                True,
            )
            given = kernel.element_argument(
                "boundary_jumps", "w* − w⁻ on boundaries, by slot", element.line_count, system.diffusion.count
            )
            row = given.of_block(kernel.index("slot", slots[face])).row(point)
            values = [value + extra for value, extra in zip(values, [*[0] * self.leading, *row], strict=True)]
        return self.jumps.row(face * element.line_count + point), values

    def differentiate(self) -> None:
        """Without `derivatives`, it is all left to `at`."""
        element = self.element
        if not self.derivatives:
            return
        with each_line(element) as line:
            jumps = [self.jumps.row((2 * line.axis + side) * element.line_count + line.number) for side in (0, 1)]
            lifted = [[(2 * side - 1) / element.end_weight * jump for jump in jumps[side]] for side in (0, 1)]
            along = self._dense_line if element.operator.is_spectral else self._sparse_line
            along(line, self.derivatives.at(line.axis), lifted)

    def _dense_line(self, line: Line, results: Array, lifted: list[list[Scalar]]) -> None:
        nodes = [line.node(position) for position in range(self.element.size)]
        for field in range(results.fields):
            values = dense_derivative(self.element.operator.derivative, [self.variables[node, field] for node in nodes])
            for side in (0, 1):
                values[-side] += lifted[side][field]
            self.element.kernel.assign([results[node, field] for node in nodes], values)

    def _sparse_line(self, line: Line, results: Array, lifted: list[list[Scalar]]) -> None:
        element, kernel = self.element, self.element.kernel
        with kernel.loop("position", element.size) as position:
            kernel.assign(results.row(line.node(position)), [0] * results.fields)
        for end, values in zip((0, element.size - 1), lifted, strict=True):
            kernel.assign(results.row(line.node(end)), values)
        add_sparse_derivative(element, lambda i: self.variables.row(line.node(i)), lambda i: results.row(line.node(i)))

    def at(self, node: Index, metrics: Geometry, inverse_jacobian: Geometry) -> list[list[Scalar]]:
        """Θ_k = (1/J) Σ_a Ja^a_k (D_a w ± (w* − w⁻)/ω₁)."""
        element, dimension = self.element, self.element.dimension
        if self.derivatives:
            reference = [element.kernel.let("derivative", self.derivatives.row(a, node)) for a in range(dimension)]
        else:
            reference = self._dense_derivatives(node)
        (scale,) = inverse_jacobian.row(0, node)
        directions = list(zip(*(metrics.row(axis, node) for axis in range(dimension)), strict=True))
        return [
            [Named("theta", scale * dot(direction, field)) for field in zip(*reference, strict=True)]
            for direction in directions
        ]

    def _dense_derivatives(self, node: Index) -> list[list[Place]]:
        element = self.element
        kernel, size, dimension = element.kernel, element.size, element.dimension
        positions = np.indices((size,) * dimension).reshape(dimension, -1)
        face_points = np.zeros_like(positions)
        for axis in range(dimension):
            line = np.ravel_multi_index(np.delete(positions, axis, 0), (size,) * (dimension - 1))
            face_points[axis] = (2 * axis + (positions[axis] == size - 1)) * element.line_count + line
        is_tabulated = kernel.schedule.target == "cpu"
        if is_tabulated:
            position_of = kernel.constant("node_position", positions.T)
            face_point_of = kernel.constant("node_face_point", face_points.T)
        lift = np.zeros(size)
        lift[[0, -1]] = -1 / element.end_weight, 1 / element.end_weight
        entries = kernel.constant("derivative_and_lift", np.column_stack([element.operator.derivative, lift]))

        reference = []
        for axis in range(dimension):
            stride = size ** (dimension - 1 - axis)
            if is_tabulated:
                position = kernel.index("position", position_of[node, axis])
                first, face_point = kernel.index("first", node - position * stride), face_point_of[node, axis]
            else:
                place = place_on_line(element, node, axis)
                position, first = place.position, place.first
                face_point = (
                    2 * axis + kernel.index("side", quotient(element, position, size - 1))
                ) * element.line_count + place.line
            rows = [self.variables.row(first + m * stride) for m in range(size)]
            rows.append(self.jumps.row(kernel.index("face_point", face_point)))
            columns = zip(*rows, strict=True)
            reference.append(kernel.let("derivative", [dot(entries.row(position), column) for column in columns]))
        return reference


def case_gradient(element: Element) -> Gradient:
    """Ready for `at`, whose result `Diffusion.case_gradients` takes. The ghosts must be those of this state."""
    kernel, gradient = element.kernel, Gradient(element, element.system.diffusion.leading_count)
    metrics, geometry = element.metrics(), face_geometry(element)
    with kernel.parallel("node", element.node_count) as node:
        kernel.assign(gradient.variables.row(node), gradient.variables_of(element.state.row(node)))
    with kernel.loop("face", element.face_count) as face, face_points(element, face, metrics, geometry) as at:
        kernel.assign(*gradient.store_face(at.face, at.point, at.node, at.outer))
    gradient.differentiate()
    return gradient
