"""The launches on the faces between one level and its neighbours, as `templates/levels.py` describes them."""

import numpy as np

from escodegen.runtime.geometry import Geometry
from escodegen.runtime.halo import Halo
from escodegen.runtime.phase import Points
from escodegen.runtime.storage import Storage
from escodegen.sbp import tensor

_NUMBERS = dict.fromkeys(("in_slower", "in_faster", "share", "is_second", "damping"), 0.0)


class Joins:
    """The buffer `records` has a record for each point of the layout's `level_faces`, and then the other ranks'."""

    def __init__(self, storage: Storage, geometry: Geometry, level: int) -> None:
        self.layout = layout = storage.layout
        domain, queue, model = layout.domain, storage.queue, storage.model
        self._size, self._remote = (
            model.record_parts * model.field_count,
            np.intersect1d(layout.level_faces, domain.remote_faces),
        )
        faces = layout.level_faces[layout.level_of(layout.level_faces) == level]
        addresses = [
            layout.face_addresses(array, faces, side) for array in ("state", "traces") for side in (False, True)
        ]
        addresses += [
            layout.slot_addresses("tallies", storage.tally_slots, faces),
            self._own(faces),
            self._other(faces),
        ]
        order = np.argsort(addresses[0], axis=None, kind="stable")
        table = np.column_stack([part.ravel()[order] for part in addresses])
        is_faster = (layout.levels[domain.elements_across(faces)] > level)[order // domain.face_size]

        program = storage.program("levels")
        values = {"addresses": queue.upload(table, np.int32), "is_faster": queue.upload(is_faster, model.dtype)}
        surface = geometry.surface(faces)
        normals = np.dstack([surface.normals, surface.area]).reshape(-1, domain.dimension + 1)
        values["geometry"] = queue.upload(normals[order], model.dtype)
        self._program, self._values, self._addresses = program, values | _NUMBERS, table[:, 0].copy()
        self.start = storage.launch(program, "level_start", range(len(table)), self._values)

        slower = ~is_faster
        lifts = (surface.lift / surface.area).ravel()[order][slower]
        areas = (normals[:, :-1] * normals[:, -1:])[order][slower]
        nodes, faces_of_node = _by_node(
            table[slower][:, [0, -2, -1]], np.column_stack([lifts, areas]), domain.dimension
        )
        values = {"addresses": queue.upload(nodes, np.int32), "faces": queue.upload(faces_of_node, model.dtype)}
        self._corrections = [storage.launch(program, "level_correct", range(len(nodes)), values)]
        if any(kernel.name == "level_limit" for kernel in program.kernels):
            interior, edge = layout.blocks_of(level)
            self._corrections.append(storage.launch(program, "level_limit", range(interior.start, edge.stop)))

        sent = np.intersect1d(faces, self._remote)
        received = self._remote[layout.levels[domain.elements_across(self._remote)] == level]
        self.halo = None
        if len(sent) or len(received):
            self.halo = Halo(storage, "records", self._size, 1, (sent, self._own), (received, self._other))

    def points(self, name: str) -> list[Points]:
        """For a `Phase`. Without viscosity there is no trace to keep."""
        is_there = any(kernel.name == f"level_{name}" for kernel in self._program.kernels)
        return [Points(self._program, f"level_{name}", self._values, self._addresses, True)] * is_there

    def _records(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        return (rows[:, None] * self.layout.domain.face_size + points) * self._size

    def _own(self, faces: np.ndarray) -> np.ndarray:
        return self._records(np.searchsorted(self.layout.level_faces, faces), np.arange(self.layout.domain.face_size))

    def _other(self, faces: np.ndarray) -> np.ndarray:
        """Another rank's record arrives with its points in our order."""
        domain, listed = self.layout.domain, self.layout.level_faces
        graph, is_remote = domain.mesh.graph, np.isin(faces, self._remote)
        rows = np.searchsorted(listed, graph.partner[faces])
        rows[is_remote] = len(listed) + np.searchsorted(self._remote, faces[is_remote])
        return self._records(
            rows, tensor.orientations(domain.size, domain.dimension)[graph.orientation[faces] * ~is_remote]
        )

    def share(self) -> None:
        """Give this level's records to the ranks that read them."""
        if self.halo:
            self.halo.pack()
            self.halo.exchange()

    def correct(self, dt: float) -> None:
        """After this level's step of that length, and the faster level's."""
        for launch in self._corrections:
            launch(dt=dt)


def _by_node(points: np.ndarray, geometry: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """From rows (node, own record, other record) in the nodes' order, one row a node, and its faces' `geometry`."""
    nodes, first, counts = np.unique(points[:, 0], return_index=True, return_counts=True)
    is_there = np.arange(most) < counts[:, None]
    rows = first[:, None] + np.arange(most) * is_there
    return np.column_stack([nodes, points[rows, 1:].reshape(len(nodes), 2 * most)]), geometry[rows] * is_there[
        ..., None
    ]
