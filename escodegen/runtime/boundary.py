"""The launches and the data of one boundary, or of its faces on one level."""

import numpy as np

from escodegen import expressions, one_sided_data
from escodegen.runtime.device import Launch
from escodegen.runtime.geometry import Surface
from escodegen.runtime.phase import Points
from escodegen.runtime.problem import Boundary
from escodegen.runtime.storage import Storage


class BoundaryKernels:
    def __init__(self, storage: Storage, boundary: Boundary, surface: Surface, area: float, level: int) -> None:
        """`area` is that of the whole boundary, on all ranks."""
        self.storage, self.boundary, self.program = storage, boundary, storage.program(*boundary.template)
        program = self.program
        layout, queue, real = storage.layout, storage.queue, storage.model.dtype
        rows = np.flatnonzero(layout.level_of(surface.faces) == level)
        faces = surface.faces[rows]
        addresses = [
            layout.face_addresses(array, faces, side) for array in ("state", "traces") for side in (False, True)
        ]
        addresses.append(layout.slot_addresses("boundary_jumps", storage.boundary_slots, faces))
        # In the order of memory, the lanes of a vector follow each other.
        order = np.argsort(addresses[0], axis=None, kind="stable")
        self._addresses = addresses[0].ravel()[order]
        self.places = rows[order // layout.domain.face_size], order % layout.domain.face_size
        """The face and the point in `surface` of each work-item."""

        points, self.work = surface.points[self.places].T, range(len(order))
        twins = surface.twins[self.places].T
        data = np.array([one_sided_data.evaluate_at(tree, points, twins, 0.0) for tree in boundary.data]).T
        self.values = {
            "addresses": queue.upload(np.column_stack([part.ravel()[order] for part in addresses]), np.int32),
            "geometry": queue.upload(np.dstack([surface.normals, surface.area, surface.lift])[self.places], real),
            "data": queue.upload(data, real),
            "penalty": boundary.penalty,
            "boundary_area": area,
        }
        if boundary.memory_time:
            self.values |= {"memory": queue.zeros(len(order), real), "share": 0.0}
            self.remember = self._launch("boundary_remember")
            elements, sides = np.divmod(surface.faces[self.places[0]], layout.domain.face_count)
            self.memory_places = sides, np.searchsorted(layout.domain.elements, elements), self.places[1]
            """Of each work-item in `Solver.boundary_memory`."""
        self.state = self._launch("boundary_state")
        # A viscous flux that needs no area is zero, as the ghost's traces already are.
        needs = [item.name for kernel in program.kernels if kernel.name == "boundary_flux" for item in kernel.arguments]
        self.flux = self._launch("boundary_flux") if "geometry" in needs else None
        self.evaluate = None
        if any(expressions.depends_on(tree, "t") for tree in boundary.data):
            starts = np.arange(len(self.work)) * len(boundary.data)
            self.evaluate = storage.given_data(boundary.data, points, twins, starts, 1, self.values["data"])
        self.columns = self.program.kernels[-1].columns
        self.values["results"] = queue.zeros(len(self.work) * len(self.columns), real)
        self._report = self._launch("boundary_report")

    def points(self, name: str) -> Points:
        return Points(self.program, name, self.values, self._addresses)

    def _launch(self, name: str) -> Launch:
        return self.storage.launch(self.program, name, self.work, self.values)

    def report(self, results: np.ndarray) -> None:
        """Fill its part of `results` (face, point, column), for the state of the last residual."""
        self._report()
        shape = (len(self.work), len(self.columns))
        results[self.places] = self.storage.queue.read(self.values["results"], shape, self.storage.model.dtype)
