"""The faces to other ranks' elements of the same level."""

from dataclasses import replace
from functools import partial

import numpy as np

from escodegen.runtime.domain import Domain
from escodegen.runtime.faces.group import FaceGroup
from escodegen.runtime.faces.halo import Halo, between_partners
from escodegen.runtime.stage import Exchange, Plan
from escodegen.runtime.storage import Storage


class RankFaces(FaceGroup):
    def __init__(self, storage: Storage) -> None:
        self.storage = storage

    @staticmethod
    def ghosted(domain: Domain, levels: np.ndarray) -> np.ndarray:
        faces = domain.remote_faces
        return faces[levels[faces // domain.face_count] == levels[domain.elements_across(faces)]]

    def _exchange(self, array: str, faces: np.ndarray) -> Exchange:
        layout = self.storage.layout
        sent, received = ((faces, partial(layout.face_addresses, array, of_ghost=side)) for side in (False, True))
        shape = layout.shapes[array][1], layout.field_stride(array)
        parcels = between_partners(layout.domain, sent, received)
        return Exchange(array, lambda buffer: Halo(self.storage, buffer, *shape, *parcels))

    def added_to(self, plan: Plan) -> Plan:
        layout = self.storage.layout
        faces = self.ghosted(layout.domain, layout.levels)
        if not len(faces := faces[layout.level_of(faces) == plan.level]):
            return plan
        plan = replace(plan, residual=(self._exchange("state", faces), *plan.residual))
        if self.storage.model.viscosity is None:
            return plan
        return replace(plan, update=(self._exchange("traces", faces), *plan.update))
