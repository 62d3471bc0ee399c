"""Integrals of expressions of the state, over all ranks. Those with gradients need a `Solver.residual` first."""

from collections.abc import Sequence

import numpy as np

from escodegen import expressions, one_sided_data
from escodegen.expressions import Tree
from escodegen.mesh.geometry import coordinates
from escodegen.runtime.solver import Solver


def _by_element(solver: Solver, over: str, trees: tuple[Tree, ...], time: float) -> np.ndarray:
    storage, domain = solver.storage, solver.domain
    used = set().union(*map(expressions.names_in, trees))
    for name, variables in (("coordinates", "xyz"), ("twins", one_sided_data.INSIDE_NAMES.values())):
        if name not in storage.values and not used.isdisjoint(variables):
            points = coordinates(domain.mesh.cells, domain.elements, storage.model.operator.nodes)
            solver.registers.keep(
                **{name: storage.twins(points, one_sided_data.inside(points)) if name == "twins" else points}
            )
    return np.array([*solver.run("integrals", "integrals", over, trees, time=time).values()])


def in_elements(solver: Solver, trees: tuple[Tree, ...], time: float) -> np.ndarray:
    """(tree, element), for the rank's."""
    return _by_element(solver, "volume", tuple(map(one_sided_data.one_sided, trees)), time)


def over_volume(solver: Solver, trees: tuple[Tree, ...], time: float) -> np.ndarray:
    return solver.ranks.total(in_elements(solver, trees, time).sum(axis=1))


def on_faces(solver: Solver, trees: tuple[Tree, ...], names: Sequence[str], time: float) -> list[np.ndarray]:
    """Each of `trees` over each of the rank's faces of the boundary with its name."""
    domain, sums = solver.domain, []
    values = _by_element(solver, "faces", trees, time).reshape(domain.face_count, len(trees), -1)
    for number, name in enumerate(names):
        faces = solver.surfaces[name].faces
        elements = np.searchsorted(domain.elements, faces // domain.face_count)
        sums.append(values[solver.layout.element_side(faces)[1], number, elements])
    return sums


def over_boundaries(solver: Solver, trees: tuple[Tree, ...], names: Sequence[str], time: float) -> np.ndarray:
    return solver.ranks.total([part.sum() for part in on_faces(solver, trees, names, time)])
