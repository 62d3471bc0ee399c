"""The faces between two levels of local time steps, as `templates/levels.py` describes them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from escodegen.compiler.records import POINTS_AHEAD
from escodegen.runtime.domain import Domain
from escodegen.runtime.faces.group import FaceGroup
from escodegen.runtime.faces.halo import Halo, between_partners
from escodegen.runtime.stage import Call, Exchange, Plan, Steps
from escodegen.runtime.storage import Storage
from escodegen.runtime.surface import Surface
from escodegen.sbp import tensor


class LevelInterfaces(FaceGroup):
    """The buffer `records` has a record for each point of these faces, and then the other ranks'."""

    def __init__(self, storage: Storage, surface_of: Callable[[np.ndarray], Surface], level_count: int) -> None:
        self.storage, self.layout, self._surface_of = storage, storage.layout, surface_of
        domain, model = storage.layout.domain, storage.model
        self.faces = self.ghosted(domain, storage.layout.levels)
        self.slots = storage.add_slots("tally_slots", "tallies", self.faces)
        self._size, self._remote = (
            model.record_parts * model.field_count,
            np.intersect1d(self.faces, domain.remote_faces),
        )
        storage.allocate("records", (len(self.faces) + len(self._remote)) * domain.face_size * self._size)
        self._on_all_levels = self._calls() if level_count > 1 else ()

    @staticmethod
    def ghosted(domain: Domain, levels: np.ndarray) -> np.ndarray:
        faces = domain.conforming_faces
        return faces[levels[domain.elements_across(faces)] != levels[faces // domain.face_count]]

    def added_to(self, plan: Plan) -> Plan:
        if not self._on_all_levels:
            return plan
        faces = self.faces[self.layout.level_of(self.faces) == plan.level]
        start, correct = (call.within(plan.blocks, self.layout.block_size("state")) for call in self._on_all_levels)
        limit = Call(self.storage.request("levels"), "level_limit", plan.blocks)
        known = {kernel.name for kernel in limit.program.kernels}
        fill, trace, slope, end = (
            replace(start, name=f"level_{name}", is_optional=True) for name in ("fill", "trace", "slope", "end")
        )

        def existing(*steps: Call) -> Steps:
            """Without viscosity there is no trace to keep, and few models have a limiter."""
            return tuple(call for call in steps if call.name in known)

        plan = replace(plan, residual=(fill, *plan.residual, *existing(trace)), update=(fill, *plan.update, slope, end))
        return replace(plan, start=(start,), share=self._share(faces, plan.level), correct=existing(correct, limit))

    def _calls(self) -> tuple[Call, ...]:
        """`level_start`, whose arguments the others on points share, and `level_correct`."""
        layout, domain, queue, model = self.layout, self.layout.domain, self.storage.queue, self.storage.model
        faces = self.faces
        addresses = [
            layout.face_addresses(array, faces, side) for array in ("state", "traces") for side in (False, True)
        ]
        addresses += [
            layout.slot_addresses("tallies", self.slots, faces),
            self._this_side(faces),
            self._other_side(faces),
        ]
        order = np.argsort(addresses[0], axis=None, kind="stable")
        table = np.column_stack([part.ravel()[order] for part in addresses])
        is_faster = (layout.levels[domain.elements_across(faces)] > layout.level_of(faces))[order // domain.face_size]

        padded = np.pad(table, ((0, POINTS_AHEAD), (0, 0)))
        values = {"addresses": queue.upload(padded, np.int32), "is_faster": queue.upload(is_faster, model.dtype)}
        surface = self._surface_of(faces)
        normals = np.dstack([surface.normals, surface.area]).reshape(-1, domain.dimension + 1)
        values["geometry"] = queue.upload(normals[order], model.dtype)
        start = Call(self.storage.request("levels"), "level_start", range(len(table)), values, "", table[:, 0].copy())

        slower = ~is_faster
        lifts = (surface.lift / surface.area).ravel()[order][slower]
        areas = (normals[:, :-1] * normals[:, -1:])[order][slower]
        nodes, faces_of_node = _by_node(
            table[slower][:, [0, -2, -1]], np.column_stack([lifts, areas]), domain.dimension
        )
        values = {"addresses": queue.upload(nodes, np.int32), "faces": queue.upload(faces_of_node, model.dtype)}
        return start, Call(start.request, "level_correct", range(len(nodes)), values, "", nodes[:, 0].copy())

    def _share(self, faces: np.ndarray, level: int) -> Steps:
        sent = np.intersect1d(faces, self._remote), self._this_side
        received = (
            self._remote[self.layout.levels[self.layout.domain.elements_across(self._remote)] == level],
            self._other_side,
        )
        if not len(sent[0]) and not len(received[0]):
            return ()
        parcels = between_partners(self.layout.domain, sent, received)
        return (Exchange("records", lambda buffer: Halo(self.storage, buffer, self._size, 1, *parcels)),)

    def _records(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        return (rows[:, None] * self.layout.domain.face_size + points) * self._size

    def _this_side(self, faces: np.ndarray) -> np.ndarray:
        return self._records(np.searchsorted(self.faces, faces), np.arange(self.layout.domain.face_size))

    def _other_side(self, faces: np.ndarray) -> np.ndarray:
        """Another rank's record arrives with its points in our order."""
        domain, listed = self.layout.domain, self.faces
        graph, is_remote = domain.mesh.graph, np.isin(faces, self._remote)
        rows = np.searchsorted(listed, graph.partner[faces])
        rows[is_remote] = len(listed) + np.searchsorted(self._remote, faces[is_remote])
        return self._records(
            rows, tensor.orientations(domain.size, domain.dimension)[graph.orientation[faces] * ~is_remote]
        )


def _by_node(points: np.ndarray, geometry: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """From rows (node, own record, other record) in the nodes' order, one row a node, and its faces' `geometry`."""
    nodes, first, counts = np.unique(points[:, 0], return_index=True, return_counts=True)
    is_there = np.arange(most) < counts[:, None]
    rows = first[:, None] + np.arange(most) * is_there
    return np.column_stack([nodes, points[rows, 1:].reshape(len(nodes), 2 * most)]), geometry[rows] * is_there[
        ..., None
    ]
