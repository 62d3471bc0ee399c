"""The values on a run's walls: its surface files, and their means in time. Every rank makes each call."""

import numpy as np

from escodegen import files
from escodegen.output import tables, vtu
from escodegen.output.averages import Averages
from escodegen.output.checkpoint import Checkpoint
from escodegen.output.folder import WALL_PROFILE, Folder
from escodegen.output.slabs import Arrays, Share
from escodegen.output.walls import along_walls, wound_alike
from escodegen.simulation.discretisation import Discretisation
from escodegen.simulation.measurement import Measurement, as_rows

_AVERAGED = {"pressure": 1, "friction": 3, "pressure_coefficient": 1, "friction_coefficient": 3}
"""With their numbers of components. A flow with no stream has the first two."""
_STORED = "wall_integral", "wall_last"


class WallFiles:
    def __init__(self, discrete: Discretisation, folder: Folder) -> None:
        self.discrete, self.folder, self.ranks = discrete, folder, discrete.ranks
        self.names = list(
            dict.fromkeys([*discrete.flow.forces, *discrete.equations.output.loaded_walls(discrete.flow.boundaries)])
        )
        faces = np.concatenate([np.zeros(0, int), *(discrete.surfaces[name].faces for name in self.names)])
        self._elements, self._sides = np.divmod(faces, discrete.domain.face_count)
        self._places = np.searchsorted(discrete.domain.elements, self._elements)
        self.averages: Averages | None = None

    def _values(self, now: Measurement) -> Arrays:
        """(component, face, point)."""
        parts = [now.surface(name) for name in self.names]
        for number, part in enumerate(parts):
            part["boundary"] = np.full(part["pressure"].shape, number)
        return {key: np.concatenate([part[key] for part in parts], axis=1) for key in parts[0]}

    def sample(self, now: Measurement, time: float) -> None:
        if self.names:
            values = self._values(now)
            sample = np.concatenate([values[key] for key in _AVERAGED if key in values])
            self.averages = self.averages or Averages(time, time, np.zeros_like(sample), sample)
            self.averages.add(time, sample)

    def stored(self, local: slice) -> Arrays:
        """For a checkpoint, which holds arrays by element: (component and side, element, point)."""
        if not self.averages:
            return {}
        domain, found = self.discrete.domain, {}
        first, end, _ = local.indices(len(domain.elements))
        is_local = (self._places >= first) & (self._places < end)
        for name, values in zip(_STORED, (self.averages.integral, self.averages.last), strict=True):
            array = np.zeros((len(values), domain.face_count, max(end - first, 0), domain.face_size))
            array[:, self._sides[is_local], self._places[is_local] - first] = values[:, is_local]
            found[name] = array.reshape(len(values) * domain.face_count, *array.shape[2:])
        return found

    def recall(self, start: Checkpoint) -> None:
        if window := start.run.get("wall_window"):
            arrays = (start.read(name, self.discrete.elements) for name in _STORED)
            shape = -1, self.discrete.domain.face_count, len(self.discrete.elements), self.discrete.domain.face_size
            integral, last = (array.reshape(shape)[:, self._sides, self._places] for array in arrays)
            self.averages = Averages(window[0], window[1], integral, last)

    def findings(self, now: Measurement) -> list[str]:
        return [line for name in self.names for line in now.observer.wall_findings(name, now.surface(name))]

    def _write_profiles(self, now: Measurement) -> None:
        rows = [row for name in self.names for row in now.observer.wall_profile(name, now.surface(name), now.state)]
        if rows and self.ranks.is_root:
            files.write_text(self.folder.path / WALL_PROFILE, tables.as_text(rows, with_header=True))

    def write(self, now: Measurement, time: float, name: str | None) -> None:
        """surface.csv, any profiles, and the file of the series that has this `name`."""
        if not self.names:
            return
        self._write_profiles(now)
        discrete, operator, values = self.discrete, self.discrete.model.operator, self._values(now)
        if self.averages:
            means = np.split(self.averages.mean(slice(None)), np.cumsum(list(_AVERAGED.values())))
            values |= {f"mean_{key}": mean for key, mean in zip(_AVERAGED, means, strict=False) if key in values}
        keys = discrete.part.indices[self._elements] * discrete.domain.face_count + self._sides
        everyone, order = np.sort(np.concatenate(self.ranks.collect(keys))), np.argsort(keys)
        share = Share(self.ranks, np.searchsorted(everyone, keys[order]), len(everyone), discrete.domain.face_size)
        shape = (len(keys), *(operator.size,) * (discrete.model.dimension - 1))
        values = {key: array[:, order].reshape(len(array), *shape) for key, array in values.items()}

        def arrays(local: slice) -> Arrays:
            return {key: array[:, local] for key, array in values.items()}

        if name:
            self.ranks.from_root(lambda: (self.folder.path / "surfaces").mkdir(exist_ok=True))
            facts = {"boundary_names": self.names}
            vtu.write(self.folder.path / name, share, lambda local: wound_alike(arrays(local)), operator, time, facts)
        slabs = [slab for _, slab in share.slabs(arrays)]
        if slabs and discrete.model.dimension == 2:
            slabs = [along_walls({key: np.concatenate([slab[key] for slab in slabs], axis=1) for key in slabs[0]})]
        texts = [
            tables.as_text(({**row, "boundary": self.names[int(row["boundary"])]} for row in as_rows(slab)), not number)
            for number, slab in enumerate(slabs)
        ]
        if self.ranks.is_root:
            if name:
                self.folder.add_to_series("surfaces", time, name)
            files.write_text(self.folder.path / "surface.csv", "".join(texts))
