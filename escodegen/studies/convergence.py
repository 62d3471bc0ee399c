"""The table of a ladder of runs: each quantity's errors, or its changes from run to run, and their rates."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

Row = dict[str, float | str | None]


@dataclass(frozen=True)
class Quantity:
    name: str
    values: Sequence[float]
    is_error: bool
    noise: float
    """What rounding, or a steady solver's tolerance, may leave in it."""

    @property
    def distances(self) -> list[float | None]:
        """From the exact solution, or else from the run before."""
        return [*self.values] if self.is_error else [None, *(b - a for a, b in itertools.pairwise(self.values))]

    @property
    def factors(self) -> list[float | None]:
        """By which each distance fell. There is none within the noise, or where the changes alternate in sign."""
        pairs = itertools.pairwise(self.distances)
        return [
            None,
            *(a / b if a and b and min(abs(a), abs(b)) > self.noise and a / b > 0 else None for a, b in pairs),
        ]

    def columns(self, are_meshes: bool) -> dict[str, Sequence[float | None]]:
        stem, rates = self.name.removesuffix("_error") if self.is_error else self.name, self.factors
        result: dict[str, Sequence[float | None]] = {self.name: self.values}
        result |= {} if self.is_error else {f"{stem}_change": self.distances}
        if are_meshes:
            return result | {f"{stem}_rate": [factor and math.log2(factor) for factor in rates]}
        return result | {f"{stem}_factor": rates}

    def doubt(self, with_shorter_steps: float | None) -> str:
        """Why its last rate may not be the mesh's."""
        *earlier, last = (abs(distance) for distance in self.distances if distance is not None)
        if last <= self.noise:
            return ""
        if with_shorter_steps is not None and (share := abs(with_shorter_steps - self.values[-1]) / last) > 0.1:
            what = "error" if self.is_error else "change"
            return (
                f"{self.name}: shorter steps move the last run's value by {share:.0%} of its {what}, so the rate is "
                "partly that of the time steps. Shorten them, as with time.error_target"
            )
        if earlier and last > earlier[-1] / 1.2:
            return (
                f"{self.name} has not begun to converge: its last {'error' if self.is_error else 'change'} hardly fell"
            )
        return ""


def rows(runs: Sequence[Row], quantities: Sequence[Quantity], are_meshes: bool) -> list[Row]:
    """A column whose name is taken gets an underscore."""
    result = [dict(run) for run in runs]
    for name, values in (item for quantity in quantities for item in quantity.columns(are_meshes).items()):
        while name in result[0]:
            name += "_"
        for row, value in zip(result, values, strict=True):
            row[name] = value
    return result


def as_text(runs: Sequence[Mapping[str, object]], quantities: Sequence[Quantity], are_meshes: bool) -> str:
    """A small table for each quantity."""
    blocks = []
    for quantity in quantities:
        columns = {key: [str(run[key]) for run in runs] for key in ("order", "elements")}
        for name, values in quantity.columns(are_meshes).items():
            is_rate = name != quantity.name and name.endswith(("_rate", "_factor"))
            form = ".2f" if is_rate else ".9g" if name == quantity.name and not quantity.is_error else ".3e"
            title = name if name == quantity.name else name.rpartition("_")[2]
            columns[title + " " * (title in columns)] = [
                "" if value is None else format(value, form) for value in values
            ]
        cells = [
            [cell.rjust(max(map(len, [title, *column]))) for cell in (title, *column)]
            for title, column in columns.items()
        ]
        blocks.append("\n".join("  ".join(line).rstrip() for line in zip(*cells, strict=True)))
    return "\n\n".join(blocks)
