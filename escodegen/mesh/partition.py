"""Sharing elements among ranks."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from escodegen.errors import InputError
from escodegen.mesh.connectivity import Connectivity
from escodegen.mesh.mesh import Mesh


@dataclass(frozen=True)
class Part:
    """One rank's elements and the layer of their neighbours, in the order of the whole mesh."""

    mesh: Mesh
    owners: np.ndarray
    indices: np.ndarray
    """The place of each element in the whole mesh."""
    total: int
    boundary_names: tuple[str, ...]
    digest: str
    """Identifies the whole mesh, before any warp."""


def mesh_digest(mesh: Mesh) -> str:
    digest = hashlib.sha256()
    for array in (mesh.cells.nodes, mesh.cells.elements.astype(np.int64)):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def extract(mesh: Mesh, owners: np.ndarray, rank: int, digest: str) -> Part:
    cells, graph, sides = mesh.cells, mesh.graph, 2 * mesh.dimension
    own = np.flatnonzero(owners == rank)
    whole = mesh.element_count, tuple(graph.boundaries), digest
    if len(own) == mesh.element_count:
        return Part(mesh, owners, own, *whole)
    across = mesh.neighbours[own]
    kept = np.union1d(own, across[across >= 0])
    used, elements = np.unique(cells.elements[kept], return_inverse=True)
    cells = replace(
        cells,
        nodes=cells.nodes[used],
        elements=elements,
        numbers=cells.numbers[kept],
        named_faces={},
        links=[],
    )
    faces = (kept[:, None] * sides + np.arange(sides)).ravel()
    partner = np.where(np.isin(graph.partner[faces], faces), np.searchsorted(faces, graph.partner[faces]), -1)
    graph = Connectivity(partner, graph.orientation[faces], graph.group[faces], graph.names)
    return Part(Mesh(cells, graph, mesh.reoriented), owners[kept], kept, *whole)


def partition(mesh: Mesh, parts: int) -> np.ndarray:
    """The part of each element, by METIS on the graph of faces, periodic ones included."""
    count = mesh.element_count
    if parts == 1:
        return np.zeros(count, dtype=np.int32)
    if count < parts:
        raise InputError(f"{mesh.cells.source}: {count} elements cannot be shared among {parts} ranks")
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
