"""Finding the small faces that hang on large ones, in a file that says it has some."""

import itertools
from functools import reduce

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh import nearby
from escodegen.mesh.cells import Cells
from escodegen.mesh.connectivity import Connectivity, describe_face
from escodegen.mesh.welding import TOLERANCE
from escodegen.sbp import halving_matrices, tensor

_SWEEPS = 4
"""A large face's edge can itself hang, and so move when its own turn comes."""


def join_hanging(cells: Cells, graph: Connectivity, faces: np.ndarray, others: np.ndarray, shift: np.ndarray) -> None:
    """Join each of `faces` that is a half or a quarter of one of the `others`, which lie `shift` behind."""
    if not (cells.has_hanging_faces and len(faces) and len(others)):
        return
    dimension, along = cells.dimension, halving_matrices(np.linspace(-1, 1, cells.size))
    parts = np.array([row for row in itertools.product((0, -1, 1), repeat=dimension - 1) if any(row)])
    matrices = np.array([reduce(np.kron, along[row]) for row in parts])
    nodes, their_nodes = cells.face_nodes(faces), cells.face_nodes(others)
    middles = matrices.mean(axis=1) @ cells.nodes[their_nodes] + shift
    found = nearby.nearest(cells.nodes[nodes].mean(axis=1), middles.reshape(-1, dimension))
    large, part = np.divmod(found, len(parts))

    def on_large() -> np.ndarray:
        return matrices[part] @ cells.nodes[their_nodes[large]] + shift

    orders, wanted = tensor.orientations(cells.size, dimension), on_large()
    gaps = np.array([np.abs(wanted[:, order] - cells.nodes[nodes]).max(axis=(1, 2)) for order in orders])
    is_small = gaps.min(axis=0) <= TOLERANCE * cells.shortest_edges(faces)
    faces, nodes, large, part, turns = (a[is_small] for a in (faces, nodes, large, part, gaps.argmin(axis=0)))
    graph.partner[faces], graph.orientation[faces], graph.halves[faces] = others[large], turns, parts[part]
    graph.partner[others[large]] = faces
    shares = np.bincount(large, 0.5 ** np.abs(parts[part]).sum(axis=1), len(others))
    for face in others[(shares > 0) & (shares != 1)]:
        raise InputError(f"{cells.source}: the faces that hang on {describe_face(cells, face)} do not cover it")
    # As on a periodic join, a generator's errors would leak mass.
    for _ in range(_SWEEPS):
        cells.nodes[nodes] = np.take_along_axis(on_large(), orders[turns][..., None], axis=1)


def join_inner_hanging(cells: Cells, graph: Connectivity) -> None:
    faces = np.flatnonzero((graph.partner < 0) & ~graph.is_plate)
    join_hanging(cells, graph, faces, faces, np.zeros(cells.dimension))
    graph.group[graph.is_hanging] = -1
