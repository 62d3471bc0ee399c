"""The faces that meet two to one, as `templates/hanging.py` describes them. Both sides are on one level."""

from dataclasses import replace
from typing import Any

import numpy as np

from escodegen.compiler.records import TANGENT
from escodegen.runtime.domain import Domain
from escodegen.runtime.faces.group import FaceGroup
from escodegen.runtime.faces.halo import Halo, Parcels
from escodegen.runtime.faces.mortars import Mortars
from escodegen.runtime.stage import Call, Exchange, Plan, Steps
from escodegen.runtime.storage import Storage
from escodegen.sbp import halving_matrices


class HangingFaces(FaceGroup):
    def __init__(self, storage: Storage, mortars: Mortars) -> None:
        self.storage, self.layout, self.domain = storage, storage.layout, mortars.domain
        levels, width = self.layout.level_of(mortars.large), self.layout.width
        # A level's last block repeats its last face, which then writes the same numbers twice.
        own = [np.flatnonzero(levels == level) for level in np.unique(levels)]
        self._lanes = np.concatenate([levels[:0], *(np.pad(part, (0, -len(part) % width), "edge") for part in own)])
        self._levels = levels[self._lanes[::width]]
        self._call = Call(storage.request("hanging"), "", range(0), self._tables(mortars), "hanging", is_apart=True)

    @staticmethod
    def ghosted(domain: Domain, levels: np.ndarray) -> np.ndarray:
        return domain.hanging_faces

    def _addresses(self, array: str, faces: np.ndarray, of_ghost: bool) -> np.ndarray:
        """(face, point), for the rank's faces and its guests alike."""
        is_guest, result = np.isin(faces, self.domain.guest_faces), np.empty((len(faces), self.domain.face_size), int)
        result[is_guest] = self.layout.guest_addresses(array, faces[is_guest], of_ghost)
        result[~is_guest] = self.layout.face_addresses(array, faces[~is_guest], of_ghost)
        return result

    def _tables(self, mortars: Mortars) -> dict[str, Any]:
        queue, real, nodes = self.storage.queue, self.storage.model.dtype, self.storage.model.operator.nodes

        def in_lanes(values: np.ndarray, dtype: Any = real) -> Any:
            blocks = values[self._lanes].reshape(-1, self.layout.width, *values.shape[1:])
            return queue.upload(np.moveaxis(blocks, 1, -1), dtype)

        kinds = [(array, of_ghost) for array in ("state", "traces") for of_ghost in (False, True)]
        large = [self._addresses(array, mortars.large, of_ghost) for array, of_ghost in kinds]
        small = [self._addresses(array, mortars.small.ravel(), of_ghost) for array, of_ghost in kinds[:3]]
        small = [np.take_along_axis(part.reshape(mortars.points.shape), mortars.points, axis=2) for part in small]
        matrices = halving_matrices(nodes)
        nearest = np.eye(len(nodes))[np.abs((matrices @ nodes)[..., None] - nodes).round(9).argmin(axis=-1)]
        missed = mortars.missed / mortars.weights.sum(axis=(1, 2))[:, None, None]
        return {
            "large_addresses": in_lanes(np.stack(large, axis=-1), np.int32),
            "small_addresses": in_lanes(np.stack(small, axis=-1), np.int32),
            "interpolation": in_lanes(matrices[mortars.halves]),
            "nearest": in_lanes(nearest[mortars.halves]),
            "small_geometry": in_lanes(np.concatenate([mortars.small_areas, mortars.weights[..., None]], axis=-1)),
            "large_geometry": in_lanes(np.concatenate([missed, mortars.large_areas], axis=-1)),
            **{f"hanging_copies{end}": in_lanes(0 * mortars.weights) for end in ("", TANGENT)},
        }

    def _exchange(self, level: int, array: str, ways: tuple[bool, ...]) -> Steps:
        """A ghost goes to its small face's rank, and the face's own numbers to its large one's. `ways` is of ghosts."""
        domain, layout = self.domain, self.layout
        guests, away = domain.guest_faces, np.setdiff1d(domain.small_faces, domain.mortar_faces)
        guests, away = (faces[layout.level_of(faces) == level] for faces in (guests, away))
        if not len(guests) and not len(away):
            return ()
        ends = {True: (guests, domain.owners[guests // domain.face_count]), False: (away, domain.owners_across(away))}

        def parcels(is_sent: bool) -> Parcels:
            chosen = [(*ends[of_ghost == is_sent], of_ghost) for of_ghost in ways]
            places = [self._addresses(array, faces, of_ghost) for faces, _, of_ghost in chosen]
            return Parcels(np.concatenate([ranks for _, ranks, _ in chosen]), np.concatenate(places))

        shape = layout.shapes[array][1], layout.field_stride(array)
        return (Exchange(array, lambda buffer: Halo(self.storage, buffer, *shape, parcels(True), parcels(False))),)

    def added_to(self, plan: Plan) -> Plan:
        blocks = range(*np.searchsorted(self._levels, [plan.level, plan.level + 1]).tolist())
        states, fluxes = (replace(self._call, name=f"hanging_{name}", work=blocks) for name in ("states", "fluxes"))
        ghosts = self._exchange(plan.level, "state", (True,) if self.storage.model.is_conservative else (True, False))
        traces = self._exchange(plan.level, "traces", (False,))
        return replace(plan, residual=(states, *ghosts, *plan.residual), update=(*traces, fluxes, *plan.update))
