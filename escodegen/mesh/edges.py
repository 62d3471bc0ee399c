"""The edges of a file's cells, and how a displacement of those edges spreads into the elements.

A displacement vanishes at an edge's ends, and is given at the equally spaced places between them. Within a face it
depends on that face's edges alone, so neighbours still fit.
"""

import numpy as np

from escodegen.mesh.cells import Cells
from escodegen.mesh.shapes import CORNERS, SIDES, SIMPLEX_AXES, Kind
from escodegen.mesh.splitting import child_places
from escodegen.mesh.walls import unit
from escodegen.sbp import interpolation_matrix, tensor


def element_edges(dimension: int) -> np.ndarray:
    """(axis, edge, end) → corner."""
    ends = tensor.face_nodes(2, dimension)
    return np.stack([ends[::2], ends[1::2]], axis=-1)


def _ranges(starts: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index of the `chosen` runs that begin at `starts`, after the place of its run among them."""
    counts = np.diff(starts)[chosen]
    rows = np.repeat(np.arange(len(chosen)), counts)
    return rows, np.arange(len(rows)) + np.repeat(starts[chosen] - np.cumsum(counts) + counts, counts)


def _blend(dimension: int, size: int) -> np.ndarray:
    """(node, slot × place): from the displacements inside an element's edges to those of all its nodes."""
    line, columns = np.linspace(0, 1, size), []
    for axis in range(dimension):
        for corner in element_edges(dimension)[axis, :, 0]:
            bits = np.unravel_index(corner, (2,) * dimension)
            for place in range(1, size - 1):
                factors = [
                    np.eye(size)[place] if a == axis else line if bit else 1 - line for a, bit in enumerate(bits)
                ]
                columns.append(np.prod(np.meshgrid(*factors, indexing="ij"), axis=0).ravel())
    return np.array(columns).T


class Edges:
    """Of cells that were not split. A *slot* is an element's edge. An edge itself runs from its lower node."""

    def __init__(self, cells: Cells) -> None:
        self._number(cells, cells.corners[:, element_edges(cells.dimension)].reshape(len(cells.elements), -1, 2))
        self._slots = np.argsort(self.of_slot, axis=None)
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(self.of_slot.ravel()))])

    def _number(self, cells: Cells, ends: np.ndarray) -> None:
        self.node_count, self.dimension = len(cells.nodes), cells.dimension
        self.keys, numbers = np.unique(self._keys(ends), return_inverse=True)
        self.of_slot, self.is_reversed = numbers.reshape(ends.shape[:2]), ends[..., 0] > ends[..., 1]
        self.ends = np.stack(np.divmod(self.keys, self.node_count), axis=-1)

    def _keys(self, ends: np.ndarray) -> np.ndarray:
        return ends.min(axis=-1).astype(np.int64) * self.node_count + ends.max(axis=-1)

    def numbers(self, ends: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.keys, self._keys(ends))

    def whole(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the edges that these edges of elements are part of, and whether they are part of one."""
        return ends, np.ones(ends.shape[:-1], bool)

    def opposite(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Across each face that has one of `edges`: its place among them, the edge there, and whether that is
        reversed.
        """
        rows, places = _ranges(self._starts, edges)
        slots, bits = self._slots[places], np.arange(1, 2 ** (self.dimension - 1))
        others, flips = (slots[:, None] ^ bits).ravel(), self.is_reversed.ravel()
        return rows.repeat(len(bits)), self.of_slot.ravel()[others], flips[others] != flips[slots].repeat(len(bits))

    def spread(self, elements: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """(element, node, axis), from the `moves` (element, slot, place, axis) along the slots of `elements`."""
        return _blend(self.dimension, moves.shape[2] + 2) @ moves.reshape(len(elements), -1, self.dimension)


def _pairs(shape: str) -> list[tuple[int, int]]:
    """The corners that its edges join."""
    sides = (zip(side, side[1:] + side[:1], strict=True) for side in SIDES[shape])
    return sorted({(min(pair), max(pair)) for side in sides for pair in side})


class SplitEdges(Edges):
    """Of the triangles, tetrahedra and other cells that the elements were split from. Each child has their slots."""

    def __init__(self, cells: Cells) -> None:
        self._nodes, self._blocks, corners, half = cells.nodes, [], cells.corners, 2 ** (cells.dimension - 1)
        ends = np.empty((len(corners), max(len(_pairs(shape)) for shape, _ in cells.parents), 2), np.int64)
        self._is_turned, self._sums, first = np.empty(len(corners), bool), np.full(len(cells.nodes), -1), 0
        self._is_vertex = np.zeros(len(cells.nodes), bool)
        for shape, count in cells.parents:
            width = len(CORNERS[shape])
            own, first = slice(first, first + count * width), first + count * width
            # The children's last corner is their parent's middle, unless they were made right-handed since.
            self._is_turned[own] = np.ptp(corners[own, -1].reshape(count, width), axis=1).repeat(width) > 0
            children = np.take_along_axis(corners[own], np.arange(2 * half) ^ half * self._is_turned[own, None], 1)
            children = children.reshape(count, width, -1)
            vertices, places = children[..., 0], child_places(shape, 1)
            ends[own] = vertices[:, np.resize(_pairs(shape), ends.shape[1:])].repeat(width, axis=0)
            for a, b in _pairs(shape):
                middle = np.all(places[a] == CORNERS[shape][[a, b]].mean(axis=0), axis=1).argmax()
                self._sums[children[:, a, middle]] = vertices[:, a] + vertices[:, b]
            self._is_vertex[vertices] = True
            self._blocks.append((shape, own, vertices))
        self._number(cells, ends)
        self._link()

    def _link(self) -> None:
        """An edge is followed by the one opposite in a quadrilateral, and in a triangle by any that runs beside it."""
        found = []
        for shape, _, vertices in self._blocks:
            for face in SIDES[shape] if self.dimension == 3 else [list(range(vertices.shape[1]))]:
                for a, b, *rest in (face[start:] + face[:start] for start in range(len(face))):
                    for other in [rest[::-1]] if len(rest) == 2 else [[a, *rest], [*rest, b]]:
                        ends = vertices[:, [[a, b], other]]
                        directions = unit(np.diff(self._nodes[ends], axis=2)[:, :, 0])
                        ends = ends[(directions.prod(axis=1).sum(axis=1) > 0.8) | (len(rest) == 2)]
                        found.append(np.column_stack([self.numbers(ends), np.ptp(ends.argmin(axis=2), axis=1)]))
        links = np.concatenate(found)
        self._links = links[np.argsort(links[:, 0], kind="stable")]
        self._starts = np.searchsorted(self._links[:, 0], np.arange(len(self.keys) + 1))

    def whole(self, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_part = self._is_vertex[ends].any(axis=-1)
        return np.where(self._is_vertex[ends] | ~is_part[..., None], ends, self._sums[ends] - ends[..., ::-1]), is_part

    def opposite(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, places = _ranges(self._starts, edges)
        return rows, self._links[places, 1], self._links[places, 2] > 0

    def spread(self, elements: np.ndarray, moves: np.ndarray) -> np.ndarray:
        size = moves.shape[2] + 2
        result = np.empty((len(elements), size**self.dimension, self.dimension))
        for shape, own, vertices in self._blocks:
            parents, children = np.divmod(elements - own.start, vertices.shape[1])
            for child, places in enumerate(child_places(shape, size - 1)):
                rows = np.flatnonzero((children == child) & (parents >= 0) & (parents < len(vertices)))
                result[rows] = _within(shape, places, self._nodes[vertices[parents[rows]]], moves[rows])
        grid = result.reshape(len(elements), size, -1)
        return np.where(self._is_turned[elements, None, None], grid[:, ::-1], grid).reshape(result.shape)


def _within(shape: str, places: np.ndarray, points: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The displacement at `places` of cells with these corner `points`. Every shape is a product of simplices."""
    corners, weights = CORNERS[shape], Kind.linear(shape).interpolation(places)
    inner, joined = np.linspace(0, 1, moves.shape[2] + 2)[1:-1], SIMPLEX_AXES.get(shape, 0)
    factors = ([range(joined)] if joined else []) + [range(axis, axis + 1) for axis in range(joined, corners.shape[1])]
    result = np.zeros((len(points), *places.shape))
    for slot, (a, b) in enumerate(_pairs(shape)):
        axes = next(list(axes) for axes in factors if (corners[a] != corners[b])[list(axes)].any())
        simplex = np.flatnonzero((np.delete(corners, axes, 1) == np.delete(corners[a], axes)).all(axis=1))
        shares = {
            k: weights[:, (corners[:, axes] == corners[k, axes]).all(axis=1)].sum(axis=1) for k in simplex.tolist()
        }
        # Each other corner counts where it stands along the edge, so that a thin cell's two long edges move as one.
        chord = points[:, b] - points[:, a]
        feet = np.einsum("cki,ci->ck", points[:, simplex] - points[:, [a]], chord) / (chord**2).sum(axis=1)[:, None]
        along = feet.clip(0, 1) @ np.array(list(shares.values()))
        basis = interpolation_matrix(inner, along.ravel()).reshape(*along.shape, len(inner)) / (inner * (1 - inner))
        result += (weights[:, a] * shares[b])[:, None] * (basis @ moves[:, slot])
    return result
