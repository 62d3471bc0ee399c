"""Sharing elements among ranks."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.connectivity import Connectivity
from escodegen.mesh.mesh import Mesh
from escodegen.mesh.outline import Outline


@dataclass(frozen=True)
class Part:
    """One rank's elements and the layer of their neighbours, in the order of the whole mesh."""

    mesh: Mesh
    owners: np.ndarray
    indices: np.ndarray
    """The place of each element in the whole mesh."""
    total: int
    outline: Outline
    digest: str
    """Identifies the whole mesh, before any warp."""


def extract(mesh: Mesh, owners: np.ndarray, rank: int, outline: Outline, digest: str) -> Part:
    cells, graph, sides = mesh.cells, mesh.graph, 2 * mesh.dimension
    local = np.flatnonzero(owners == rank)
    whole = mesh.element_count, outline, digest
    if len(local) == mesh.element_count:
        return Part(mesh, owners, local, *whole)
    across = mesh.neighbours[local]
    kept = np.union1d(local, across[across >= 0])
    used, elements = np.unique(cells.elements[kept], return_inverse=True)
    cells = replace(
        cells,
        nodes=cells.nodes[used],
        elements=elements,
        numbers=cells.numbers[kept],
        named_faces={},
        links=[],
        maps=[],
    )
    faces = (kept[:, None] * sides + np.arange(sides)).ravel()
    partner = np.where(np.isin(graph.partner[faces], faces), np.searchsorted(faces, graph.partner[faces]), -1)
    graph = Connectivity(
        partner, graph.orientation[faces], graph.group[faces], graph.names, graph.is_plate[faces], graph.halves[faces]
    )
    return Part(Mesh(cells, graph, mesh.reoriented), owners[kept], kept, *whole)


def _by_level(mesh: Mesh, parts: int, levels: np.ndarray) -> np.ndarray:
    """Recursive bisection, in which a cut halves every level. pymetis can balance only one weight."""
    centres, neighbours = mesh.cells.positions(mesh.cells.corners).mean(axis=1), mesh.neighbours
    directions = [row for row in itertools.product((0, 1, -1), repeat=mesh.dimension) if row > (0,) * mesh.dimension]
    owners = np.zeros(mesh.element_count + 1, dtype=np.int32)

    def split(elements: np.ndarray, first: int, count: int) -> None:
        if count == 1:
            return
        half, across, cuts = count // 2, neighbours[elements], []
        for direction in directions:
            order = np.lexsort((centres[elements] @ direction, levels[elements]))
            ends = np.cumsum(sizes := np.bincount(levels[elements]))
            # Rounding the running total, and not each level, shares out the odd elements too.
            stops = ends - sizes + np.diff(ends * half // count, prepend=0)
            is_later = (np.argsort(order) >= stops[levels[elements]]).astype(np.int32)
            owners[elements], owners[-1] = first + half * is_later, -1
            is_cut = owners[across] == (first + half * (1 - is_later))[:, None]
            cuts.append((is_cut.sum(axis=1) @ 0.5 ** levels[elements], is_later))
        is_later = min(cuts, key=lambda cut: cut[0])[1]
        owners[elements] = first + half * is_later
        split(elements[is_later == 0], first, half)
        split(elements[is_later == 1], first + half, count - half)

    split(np.arange(mesh.element_count), 0, parts)
    return owners[:-1]


def partition(mesh: Mesh, parts: int, levels: np.ndarray | None = None) -> np.ndarray:
    """The part of each element, by METIS on the graph of faces; or with an equal share of each of the `levels`."""
    count = mesh.element_count
    if parts == 1:
        return np.zeros(count, dtype=np.int32)
    if count < parts:
        raise InputError(f"{mesh.cells.source}: {count} elements cannot be shared among {parts} ranks")
    if levels is not None and levels.any():
        return _by_level(mesh, parts, levels)
    try:
        import pymetis
    except ImportError:
        raise InputError('a run on several ranks needs pymetis: pip install ".[mpi]"') from None
    from scipy.sparse import csr_array

    neighbours = mesh.neighbours
    rows, faces = np.nonzero((neighbours >= 0) & (neighbours != np.arange(count)[:, None]))
    graph = csr_array((np.ones(len(rows), dtype=np.int64), (rows, neighbours[rows, faces])), shape=(count, count))
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    options = pymetis.Options(seed=1, ufactor=5)
    owners = np.array(pymetis.part_graph(parts, adjacency, eweights=graph.data, options=options)[1], dtype=np.int32)
    if len(np.unique(owners)) < parts:
        # METIS can leave a part empty when there are only a few elements for each.
        return (np.arange(count) * parts // count).astype(np.int32)
    return owners
