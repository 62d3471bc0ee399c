"""The launches and the data of one boundary."""

import numpy as np

from escodegen import expressions
from escodegen.compiler import Program
from escodegen.runtime.device import Launch
from escodegen.runtime.geometry import Surface
from escodegen.runtime.problem import Boundary
from escodegen.runtime.storage import Storage


class BoundaryKernels:
    def __init__(self, storage: Storage, program: Program, boundary: Boundary, surface: Surface) -> None:
        self.storage, self.boundary, self.surface = storage, boundary, surface
        layout, queue, real = storage.layout, storage.queue, storage.model.dtype
        own, ghost = layout.own_side(surface.faces), layout.ghost_side(surface.faces)
        blocks, lanes = np.divmod(own[0], layout.width)
        slots = layout.boundary_slots[blocks, own[1]] * layout.width + lanes
        addresses = [layout.face_addresses(array, *side) for array in ("state", "traces") for side in (own, ghost)]
        addresses.append(layout.addresses("boundary_jumps", slots, np.arange(layout.face_size)))

        points = surface.points.reshape(-1, layout.dimension).T
        self.work = range(points.shape[1])
        data = np.array([expressions.evaluate_at(tree, points, 0.0) for tree in boundary.data]).T
        self.values = {
            "addresses": queue.upload(np.stack(addresses, axis=-1), np.int32),
            "geometry": queue.upload(np.dstack([surface.normals, surface.area, surface.lift]), real),
            "data": queue.upload(data, real),
            "penalty": boundary.penalty,
        }
        self.program = program
        self.state = self._launch("boundary_state")
        self.flux = self._launch("boundary_flux") if storage.model.viscosity is not None else None
        self.evaluate = None
        if any(expressions.depends_on(tree, "t") for tree in boundary.data):
            rows = np.arange(len(self.work)) * len(boundary.data)
            self.evaluate = storage.given_data(boundary.data, points, rows, 1, self.values["data"])
        self.columns = self.program.kernels[-1].columns
        self.values["results"] = queue.zeros(len(self.work) * len(self.columns), real)
        self._report = self._launch("boundary_report")

    def _launch(self, name: str) -> Launch:
        return self.storage.launch(self.program, name, self.work, self.values)

    def report(self) -> dict[str, np.ndarray]:
        """Quantities at (face, point), for the state of the last residual."""
        self._report()
        shape = (*self.surface.area.shape, len(self.columns))
        results = self.storage.queue.read(self.values["results"], shape, self.storage.model.dtype)
        return dict(zip(self.columns, np.moveaxis(results.astype(float), -1, 0), strict=True))
