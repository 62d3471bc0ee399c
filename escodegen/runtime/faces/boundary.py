"""The faces on the mesh's boundaries, as `templates/boundary.py` describes them."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from escodegen import expressions, one_sided_data
from escodegen.runtime.domain import Domain
from escodegen.runtime.faces.group import FaceGroup
from escodegen.runtime.problem import Boundary
from escodegen.runtime.stage import Call, Plan, Steps
from escodegen.runtime.storage import Storage
from escodegen.runtime.surface import Surface


class _Points:
    """Of one boundary, on all levels."""

    def __init__(self, storage: Storage, slots: np.ndarray, name: str, boundary: Boundary, surface: Surface) -> None:
        self.storage, self.memory_time, request = storage, boundary.memory_time, storage.request(*boundary.template)
        layout, queue, real, faces = storage.layout, storage.queue, storage.model.dtype, surface.faces
        addresses = [
            layout.face_addresses(array, faces, side) for array in ("state", "traces") for side in (False, True)
        ]
        addresses.append(layout.slot_addresses("boundary_jumps", slots, faces))
        # In the order of memory, the lanes of a vector follow each other.
        order = np.argsort(addresses[0], axis=None, kind="stable")
        self.places = np.divmod(order, layout.domain.face_size)
        """The face and the point in `surface` of each work-item."""

        points, work = surface.points[self.places].T, range(len(order))
        twins = surface.twins[self.places].T
        data = np.array([one_sided_data.evaluate_at(tree, points, twins, 0.0) for tree in boundary.data]).T
        self.values = values = {
            "addresses": queue.upload(np.column_stack([part.ravel()[order] for part in addresses]), np.int32),
            "geometry": queue.upload(np.dstack([surface.normals, surface.area, surface.lift])[self.places], real),
            "data": queue.upload(data, real),
            "penalty": boundary.penalty,
            "boundary_area": surface.total_area,
        }
        self.state = Call(request, "boundary_state", work, values, name, addresses[0].ravel()[order])
        kernels = {kernel.name: kernel for kernel in self.state.program.kernels}
        # A viscous flux that needs no area is zero, as the ghost's traces already are.
        has_flux = "boundary_flux" in kernels and "geometry" in kernels["boundary_flux"].reads
        self.flux = replace(self.state, name="boundary_flux") if has_flux else None
        is_timed = any(expressions.depends_on(tree, "t") for tree in boundary.data)
        self._timed = (boundary.data, points, twins) if is_timed else None
        if boundary.memory_time:
            (kept,) = (item for item in kernels["boundary_remember"].arguments if item.name == "memory")
            self.memory_shape = len(work), int(kept.shape[1])
            values["memory"] = queue.zeros(math.prod(self.memory_shape), real)
            self.remember = storage.bind(replace(self.state, name="boundary_remember"))
            elements, sides = np.divmod(surface.faces[self.places[0]], layout.domain.face_count)
            rows = sides[:, None] + layout.domain.face_count * np.arange(self.memory_shape[1])
            self.memory_places = (
                rows,
                np.searchsorted(layout.domain.elements, elements)[:, None],
                self.places[1][:, None],
            )
            """Of each work-item's numbers in `BoundaryFaces.memory`."""
        self.columns = kernels["boundary_report"].columns
        values["results"] = queue.zeros(len(work) * len(self.columns), real)
        self.report = storage.bind(replace(self.state, name="boundary_report"))

    def data(self, work: range) -> Steps:
        """What renews the data of those points, if they depend on time."""
        if not self._timed:
            return ()
        trees, points, twins = self._timed
        chosen = np.arange(work.start, work.stop)
        places = points[:, chosen], twins[:, chosen], chosen * len(trees)
        return (self.storage.given_data(trees, *places, 1, self.values["data"]),)


class BoundaryFaces(FaceGroup):
    def __init__(self, storage: Storage, boundaries: Mapping[str, Boundary], surfaces: Mapping[str, Surface]) -> None:
        self.storage, self.surfaces = storage, surfaces
        slots = storage.add_slots("boundary_slots", "boundary_jumps", storage.layout.domain.boundary_faces)
        self._parts = {name: _Points(storage, slots, name, item, surfaces[name]) for name, item in boundaries.items()}
        self._with_memory = [part for part in self._parts.values() if part.memory_time]

    @staticmethod
    def ghosted(domain: Domain, levels: np.ndarray) -> np.ndarray:
        return domain.boundary_faces

    def added_to(self, plan: Plan) -> Plan:
        parts, within = self._parts.values(), (plan.blocks, self.storage.layout.block_size("state"))
        states = [part.state.within(*within) for part in parts]
        fluxes = (part.flux.within(*within) for part in parts if part.flux)
        data = (call for part, state in zip(parts, states, strict=True) for call in part.data(state.work))
        return replace(plan, data=(*plan.data, *data), residual=(*states, *plan.residual, *fluxes))

    def report(self, name: str) -> dict[str, np.ndarray]:
        """A boundary's quantities at (face, point), for the state of the last residual."""
        storage, part = self.storage, self._parts[name]
        results = np.empty((*self.surfaces[name].area.shape, len(part.columns)))
        part.report()
        shape = len(part.state.work), len(part.columns)
        results[part.places] = storage.queue.read(part.values["results"], shape, storage.model.dtype)
        return dict(zip(part.columns, np.moveaxis(results, -1, 0), strict=True))

    def remember(self, dt: float) -> None:
        """Let the running means take in the state, as that of the last `dt`."""
        for part in self._with_memory:
            if share := 1.0 if dt == math.inf else -math.expm1(-dt / part.memory_time):
                part.remember(share=share)

    @property
    def memory(self) -> np.ndarray:
        """(number and side, element, point): those means, and zero on all other faces."""
        storage, domain = self.storage, self.storage.layout.domain
        count = max((part.memory_shape[1] for part in self._with_memory), default=1)
        result = np.zeros((count * domain.face_count, len(domain.elements), domain.face_size))
        for part in self._with_memory:
            result[part.memory_places] = storage.queue.read(
                part.values["memory"], part.memory_shape, storage.model.dtype
            )
        return result

    @memory.setter
    def memory(self, values: np.ndarray) -> None:
        for part in self._with_memory:
            self.storage.queue.write(part.values["memory"], values[part.memory_places].astype(self.storage.model.dtype))
