"""What a run understood of its case, in words. Every rank makes the same calls."""

import warnings
from dataclasses import dataclass

from escodegen.case.cautions import cautions
from escodegen.case.table import Table, shown
from escodegen.errors import CaseWarning
from escodegen.mesh.cells import format_point
from escodegen.simulation.discretisation import Start
from escodegen.simulation.observer import Observer


def _condition(words: str, table: Table) -> str:
    given = (f"{key} = {shown(value)}" for key, value in table.values.items() if key not in ("type", "method"))
    return "; ".join([words, *given])


def _faces(count: int) -> str:
    return f"{count:,} face{'s' if count != 1 else ''}"


def _understood(observer: Observer, start: Start) -> list[str]:
    discrete = observer.discrete
    outline, tables = discrete.part.outline, discrete.case.root.table("boundary")
    lines = [
        discrete.description,
        *([f"The mesh's {outline.split}"] if outline.split else []),
        *observer.summary(start),
    ]
    for name, condition in discrete.flow.boundaries.items():
        plate = (
            f", {2 * outline.plates[name]:,} of them the two sides of a thin plate" if name in outline.plates else ""
        )
        words = _condition(discrete.equations.output.boundary_words(condition), tables.table(name))
        lines.append(f"  {name}: {_faces(outline.boundaries[name])}{plate}: {words}")
    for join in (join for join in outline.joins if not (discrete.equations.is_line and "ymin" in join.names)):
        lines.append(f"  {' to '.join(join.names)}: {_faces(join.count)} periodic, by {format_point(join.shift)}")
    if unused := [f"{name!r} {reason}" for name, reason in outline.unused_names.items()]:
        lines.append(
            f"  No boundary: {'; '.join(unused[:20])}"
            + ("; `escodegen mesh` lists the rest" if len(unused) > 20 else "")
        )
    return [*lines, start.origin] if start.origin else lines


@dataclass
class Briefing:
    lines: list[str]
    cautions: list[str]

    @classmethod
    def of(cls, observer: Observer, start: Start) -> "Briefing":
        """It also gives each caution as a warning."""
        discrete = observer.discrete
        found = [*cautions(discrete.case, discrete.flow, discrete.part.outline), *observer.cautions(start)]
        found += discrete.physics.doubts(discrete.verdicts) if discrete.physics else []
        for line in found if discrete.ranks.is_root else []:
            warnings.warn(line, CaseWarning, stacklevel=4)
        return cls(_understood(observer, start), found)
