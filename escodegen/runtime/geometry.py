"""The geometry as the kernels read it: blocks of straight elements keep one point's worth."""

from dataclasses import dataclass

import numpy as np

from escodegen import one_sided_data
from escodegen.mesh import geometry
from escodegen.runtime.domain import Domain
from escodegen.runtime.faces.conforming import nodes_across
from escodegen.runtime.faces.mortars import Mortars
from escodegen.runtime.layout import Layout
from escodegen.runtime.storage import Storage
from escodegen.runtime.surface import Surface
from escodegen.sbp import Operator, tensor


@dataclass(frozen=True)
class Packed:
    """Some blocks' part of one array of rows."""

    values: np.ndarray
    varies: np.ndarray
    row_counts: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, is_real: np.ndarray, dtype: np.dtype, is_field_major: bool) -> "Packed":
        """From (element, group, point, field). Padding has no volume and no area, so its state never changes."""
        if not is_real.all():
            values, given = np.zeros((is_real.size, *values.shape[1:])), values
            values[is_real.ravel()] = given
        blocks = values.reshape(*is_real.shape, *values.shape[1:])
        blocks = np.ascontiguousarray(np.moveaxis(blocks.swapaxes(3, 4) if is_field_major else blocks, 1, -1), dtype)
        first = blocks[:, :, :, :1] if is_field_major else blocks[:, :, :1]
        varies = (blocks != first).reshape(len(blocks), -1).any(axis=1)
        if varies.all():
            return cls(blocks.ravel(), varies, np.full(len(blocks), blocks[0, ..., 0].size))
        kept = [whole if is_whole else one for whole, one, is_whole in zip(blocks, first, varies, strict=True)]
        return cls(
            np.concatenate([part.ravel() for part in kept]), varies, np.array([part[..., 0].size for part in kept])
        )


def _common_axes(metrics: list[Packed], dimension: int, width: int) -> tuple[int, ...]:
    if any(piece.varies.any() for piece in metrics):
        return ()
    is_used = np.any(
        [piece.values.reshape(-1, dimension, dimension, width).any(axis=(0, 3)) for piece in metrics], axis=0
    )
    return tuple(is_used.argmax(axis=1).tolist()) if is_used.sum() == dimension else ()


def _is_among(faces: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    """As `np.isin`, which would read the whole list for each chunk."""
    return np.searchsorted(ascending, faces, "right") > np.searchsorted(ascending, faces)


class Geometry:
    """Building it checks every element."""

    def __init__(self, domain: Domain, operator: Operator) -> None:
        self.domain, self.operator = domain, operator
        self.face_nodes = tensor.face_nodes(domain.size, domain.dimension)
        self._known = np.union1d(domain.elements, domain.elements_across(domain.remote_faces))
        self._jacobians = geometry.jacobians(domain.mesh.cells, self._known, operator)
        self.mortars = Mortars(domain, operator, self._areas) if domain.mesh.cells.has_hanging_faces else None

    def upload(self, storage: Storage) -> tuple[int, ...]:
        """If all cells are boxes that are turned alike, this gives the direction in space of each reference axis."""
        layout, queue, dtype = storage.layout, storage.queue, storage.model.dtype

        def pack(blocks: slice) -> list[Packed]:
            is_real, is_field_major = layout.is_real[blocks], layout.schedule.target == "gpu"
            return [
                Packed.of(part, is_real, dtype, is_field_major)
                for part in self._turned(layout, layout.slots[blocks][is_real])
            ]

        by_chunk = geometry.each_chunk(pack, layout.block_count, self.domain.node_count * layout.width)
        by_array = [list(pieces) for pieces in zip(*by_chunk, strict=True)]
        axes = _common_axes(by_array[0], self.domain.dimension, layout.width)
        for name, pieces in zip(("metrics", "inverse_jacobian", "face_geometry"), by_array, strict=True):
            counts = np.concatenate([piece.row_counts for piece in pieces])
            table = np.column_stack([np.cumsum(counts) - counts, np.concatenate([piece.varies for piece in pieces])])
            storage.values[f"{name}_layout"] = queue.upload(table, np.int32)
            end = int(counts.sum()) * layout.width
            storage.values[name] = queue.zeros(end, dtype)
            while pieces:
                end -= pieces[-1].values.size
                queue.write(storage.values[name], pieces.pop().values, end)
        return axes

    def _turned(self, layout: Layout, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The metrics, 1/J and the faces' geometry, each as (element, group, point, field)."""
        domain, group, turns = self.domain, layout.group, layout.turns[elements]
        metrics = geometry.metrics(domain.mesh.cells, elements, self.operator)
        vectors, jacobian, faces = metrics.contravariant, metrics.jacobian, self._faces(elements, metrics)
        if turns.any():
            rows, nodes = np.arange(len(elements))[:, None, None], layout.unturned_nodes(elements)
            vectors = vectors[rows, group.axes[turns][..., None], nodes[:, None]] * group.signs[turns][..., None, None]
            jacobian, sides = np.take_along_axis(jacobian, nodes, axis=1), group.unturned_sides[turns]
            back = group.inverse[group.orientations[turns[:, None], sides]]
            faces = faces[rows, sides[..., None], tensor.orientations(domain.size, domain.dimension)[back]]
        faces[:, ::2, :, 0] *= -1
        return vectors, 1 / jacobian[:, None, :, None], faces

    @property
    def jacobians(self) -> np.ndarray:
        """J as (element, node)."""
        return self._jacobians[np.searchsorted(self._known, self.domain.elements)]

    @property
    def weights(self) -> np.ndarray:
        """ωJ as (element, node)."""
        return self.jacobians * self.operator.product_weights(self.domain.dimension)

    def _scaled_normals(self, metrics: geometry.Metrics) -> np.ndarray:
        """A·n as (element, face, point, axis)."""
        sides = np.arange(self.domain.face_count)[:, None]
        return metrics.contravariant[:, sides // 2, self.face_nodes] * (2 * (sides % 2) - 1)[..., None]

    def _faces(self, elements: np.ndarray, metrics: geometry.Metrics) -> np.ndarray:
        domain = self.domain
        lengths = np.sqrt(np.einsum("eank,eank->ean", metrics.contravariant, metrics.contravariant))
        area = lengths[:, np.arange(domain.face_count)[:, None] // 2, self.face_nodes]
        faces = elements[:, None] * domain.face_count + np.arange(domain.face_count)
        others, nodes = nodes_across(domain, faces)
        # The penalty on a hanging face is the small side's alone, which also takes all of the jump.
        is_conforming, is_small = (
            _is_among(faces, listed)[..., None] for listed in (domain.conforming_faces, domain.small_faces)
        )
        ours, places = metrics.jacobian[:, self.face_nodes], np.searchsorted(self._known, others[..., None])
        theirs = np.where(is_conforming, self._jacobians[places * is_conforming, nodes], ours)
        mean_lift = area / self.operator.weights[0] * (1 / ours + 1 / theirs) / 2
        return np.stack([1 / area, np.where(is_conforming | is_small, mean_lift, 0)], axis=-1)

    def _areas(self, faces: np.ndarray) -> np.ndarray:
        """A·n as (face, point, axis)."""
        domain, (elements, sides) = self.domain, np.divmod(faces, self.domain.face_count)

        def of_chunk(part: slice) -> np.ndarray:
            metrics = geometry.metrics(domain.mesh.cells, elements[part], self.operator)
            return self._scaled_normals(metrics)[np.arange(len(sides[part])), sides[part]]

        return geometry.fill(np.empty((len(faces), domain.face_size, domain.dimension)), of_chunk, domain.node_count)

    def surface(self, faces: np.ndarray) -> Surface:
        domain, cells = self.domain, self.domain.mesh.cells
        elements, sides = np.divmod(faces, domain.face_count)
        points, twins, within, scaled = np.empty((4, len(faces), domain.face_size, domain.dimension))
        jacobian = np.empty(points.shape[:2])
        for part in geometry.chunks(len(faces), domain.node_count):
            metrics = geometry.metrics(cells, elements[part], self.operator)
            rows, nodes = np.arange(len(metrics.jacobian)), self.face_nodes[sides[part]]
            scaled[part] = self._scaled_normals(metrics)[rows, sides[part]]
            jacobian[part] = metrics.jacobian[rows[:, None], nodes]
            nodal = geometry.coordinates(cells, elements[part], self.operator.nodes)
            points[part], within[part] = (
                np.moveaxis(array.reshape(domain.dimension, len(rows), -1), 0, -1)[rows[:, None], nodes]
                for array in (nodal, one_sided_data.inside(nodal))
            )
            # A twin stays on the boundary, so that "y >= 1" holds on one at y = 1. Only a plate has two sides.
            on_faces = np.moveaxis(points[part], -1, 0).reshape(domain.dimension, len(rows), *nodal.shape[3:])
            along = np.moveaxis(one_sided_data.inside(on_faces).reshape(domain.dimension, len(rows), -1), 0, -1)
            twins[part] = np.where(domain.mesh.graph.is_plate[faces[part], None, None], within[part], along)
        area = np.linalg.norm(scaled, axis=-1)
        weights = area * self.operator.product_weights(domain.dimension - 1)
        return Surface(
            faces,
            points,
            np.concatenate([twins, within], axis=-1),
            scaled / area[..., None],
            area,
            area / (self.operator.weights[0] * jacobian),
            weights,
        )
