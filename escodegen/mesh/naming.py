"""Naming a mesh's open faces by where they are."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh import geometry
from escodegen.mesh.cells import Cells
from escodegen.mesh.connectivity import Connectivity, describe_face

Rules = Mapping[str, Callable[[np.ndarray], np.ndarray]]
"""For each name, which of some faces it takes, given their centres (axis, face)."""


def name_by_position(cells: Cells, graph: Connectivity, rules: Rules, chosen: Collection[str]) -> None:
    """The faces leave the groups that they were in, unless only the old group is `chosen` to have a condition."""
    if not rules:
        return
    plates = [graph.names.index(name) for name in graph.plates]
    faces = np.flatnonzero((graph.partner < 0) & ~np.isin(graph.group, plates))
    centres = geometry.face_points(cells, faces, 3)[:, :, 3 ** (cells.dimension - 1) // 2]
    groups, is_settled = {name: faces[rule(centres)] for name, rule in rules.items()}, np.zeros(len(graph.group), bool)
    graph.names += [name for name in groups if name not in graph.names]
    is_chosen = np.array([name in chosen for name in graph.names])
    for name in sorted(groups, key=lambda name: (name in chosen, -len(groups[name]), name)):
        taken = groups[name] if name in chosen else groups[name][~is_chosen[graph.group[groups[name]]]]
        if len(clashes := taken[is_settled[taken]]):
            raise InputError(
                f"{cells.source}: {describe_face(cells, clashes[0])} is in {graph.names[graph.group[clashes[0]]]!r} "
                f"and {name!r} of mesh.boundaries; narrow one, or give only one of them a condition"
            )
        graph.group[taken], is_settled[taken] = graph.names.index(name), name in chosen
