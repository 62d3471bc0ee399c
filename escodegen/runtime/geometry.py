"""The geometry as the kernels read it: blocks of straight elements keep one point's worth."""

from dataclasses import dataclass

import numpy as np

from escodegen.mesh import geometry
from escodegen.runtime.layout import Layout
from escodegen.sbp import Operator, tensor


@dataclass(frozen=True)
class Packed:
    """Consecutive pieces of one array of rows, and the kernels' table of where each block's rows are."""

    pieces: list[np.ndarray]
    varies: list[np.ndarray]
    row_counts: list[np.ndarray]

    def append(self, values: np.ndarray, is_field_major: bool) -> None:
        """Add blocks given as (block, lane, group, point, field)."""
        varies = np.any(values != values[:, :, :, :1], axis=(1, 2, 3, 4))
        order = (1, 3, 2, 0) if is_field_major else (1, 2, 3, 0)
        blocks = [
            block[:, :, : None if whole else 1].transpose(order) for block, whole in zip(values, varies, strict=True)
        ]
        self.pieces.append(np.concatenate([block.ravel() for block in blocks]))
        self.varies.append(varies)
        self.row_counts.append(np.array([block[..., 0].size for block in blocks]))

    @property
    def table(self) -> np.ndarray:
        counts = np.concatenate(self.row_counts)
        return np.column_stack([np.cumsum(counts) - counts, np.concatenate(self.varies)])


class Geometry:
    """Building it checks every element. `packed` is emptied as it goes to the device."""

    def __init__(self, layout: Layout, operator: Operator, dtype: np.dtype) -> None:
        self.layout, self.operator = layout, operator
        cells = layout.mesh.cells
        self.face_nodes = tensor.face_nodes(layout.size, layout.dimension)
        halo = layout.mesh.graph.partner[layout.remote_faces] // layout.face_count
        self._known = np.union1d(layout.elements, halo)
        self._jacobians = geometry.jacobians(cells, self._known, operator)

        self.packed = {name: Packed([], [], []) for name in ("metrics", "inverse_jacobian", "face_geometry")}
        for blocks in geometry.chunks(layout.block_count, layout.node_count * layout.width):
            is_real = layout.is_real[blocks]
            elements = layout.slots[blocks][is_real]
            metrics = geometry.metrics(cells, elements, operator)
            arrays = (
                metrics.contravariant,
                1 / metrics.jacobian[:, None, :, None],
                self._faces(elements, metrics),
            )
            for packed, values in zip(self.packed.values(), arrays, strict=True):
                # Padding has no volume and no area, so its state never changes.
                padded = np.zeros((*is_real.shape, *values.shape[1:]), dtype)
                padded[is_real] = values
                packed.append(padded, is_field_major=layout.schedule.target == "gpu")

    @property
    def jacobians(self) -> np.ndarray:
        """J as (element, node)."""
        return self._jacobians[np.searchsorted(self._known, self.layout.elements)]

    @property
    def weights(self) -> np.ndarray:
        """ωJ as (element, node)."""
        return self.jacobians * self.operator.product_weights(self.layout.dimension)

    def _scaled_normals(self, metrics: geometry.Metrics) -> np.ndarray:
        """A·n as (element, face, point, axis)."""
        sides = np.arange(self.layout.face_count)[:, None]
        return metrics.contravariant[:, sides // 2, self.face_nodes] * (2 * (sides % 2) - 1)[..., None]

    def _faces(self, elements: np.ndarray, metrics: geometry.Metrics) -> np.ndarray:
        layout, graph = self.layout, self.layout.mesh.graph
        lengths = np.sqrt(np.einsum("eank,eank->ean", metrics.contravariant, metrics.contravariant))
        area = lengths[:, np.arange(layout.face_count)[:, None] // 2, self.face_nodes]
        faces = elements[:, None] * layout.face_count + np.arange(layout.face_count)
        others, sides = np.divmod(graph.partner[faces], layout.face_count)
        contacts = sides * len(tensor.orientations(2, layout.dimension)) + graph.orientation[faces]
        nodes: np.ndarray = tensor.opposite_nodes(layout.size, layout.dimension)[contacts]
        theirs = self._jacobians[np.searchsorted(self._known, others[..., None]), nodes]
        mean_lift = area / self.operator.weights[0] * (1 / metrics.jacobian[:, self.face_nodes] + 1 / theirs) / 2
        signs = (2 * (faces % 2) - 1)[..., None]
        return np.stack([signs / area, np.where(others[..., None] < 0, 0, mean_lift)], axis=-1)

    def surface(self, faces: np.ndarray) -> "Surface":
        layout, cells = self.layout, self.layout.mesh.cells
        elements, sides = np.divmod(faces, layout.face_count)
        points, scaled = np.empty((2, len(faces), layout.face_size, layout.dimension))
        jacobian = np.empty(points.shape[:2])
        for part in geometry.chunks(len(faces), layout.node_count):
            metrics = geometry.metrics(cells, elements[part], self.operator)
            rows, nodes = np.arange(len(metrics.jacobian)), self.face_nodes[sides[part]]
            scaled[part] = self._scaled_normals(metrics)[rows, sides[part]]
            jacobian[part] = metrics.jacobian[rows[:, None], nodes]
            nodal = geometry.coordinates(cells, elements[part], self.operator.nodes)
            points[part] = np.moveaxis(nodal.reshape(layout.dimension, len(rows), -1), 0, -1)[rows[:, None], nodes]
        area = np.linalg.norm(scaled, axis=-1)
        weights = area * self.operator.product_weights(layout.dimension - 1)
        return Surface(
            faces,
            points,
            scaled / area[..., None],
            area,
            area / (self.operator.weights[0] * jacobian),
            weights,
        )


@dataclass(frozen=True)
class Surface:
    """Some of the rank's faces. The arrays are (face, point), and then axis for vectors."""

    faces: np.ndarray
    points: np.ndarray
    normals: np.ndarray
    area: np.ndarray
    lift: np.ndarray
    weights: np.ndarray
    """For integrals over the surface."""
