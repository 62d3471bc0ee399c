"""The distance to the nearest of many curved faces."""

import numpy as np
import pytest

from escodegen.mesh import distance, patches
from escodegen.sbp import interpolation_matrix, lobatto


def pieces(count, order=4):
    """(piece, node), from 0 to 1."""
    return (np.arange(count)[:, None] + (lobatto(order).nodes + 1) / 2) / count


def circle(count):
    return np.array([np.cos(2 * np.pi * pieces(count)), np.sin(2 * np.pi * pieces(count))])


def around_circle(count):
    """From the centre, through a boundary layer, to a far field."""
    generator = np.random.default_rng(0)
    radii = np.append(1 + 10 ** generator.uniform(-7, 3, count), generator.random(count // 10))
    angles = generator.uniform(0, 7, len(radii))
    return radii, (radii * np.array([np.cos(angles), np.sin(angles)])).T


@pytest.mark.parametrize("scale", [1e-6, 1, 1e5])
def test_it_is_that_to_a_circle_and_not_to_its_polygon(scale):
    radii, points = around_circle(1000)
    found = distance.to_nearest(scale * circle(200), scale * points) / scale
    np.testing.assert_allclose(found, np.abs(radii - 1), rtol=1e-10, atol=1e-12)


def test_it_is_that_to_a_torus_of_skewed_faces():
    own = 2 * np.pi * pieces(24)
    u, v = np.broadcast_arrays(own[:, None, :, None] + own[:, None], own[:, None])
    shapes = np.array([(3 + np.cos(u)) * np.cos(v), (3 + np.cos(u)) * np.sin(v), np.sin(u)]).reshape(3, -1, 5, 5)
    points = np.random.default_rng(1).normal(0, 4, (500, 3))
    expected = np.abs(np.hypot(np.hypot(*points.T[:2]) - 3, points[:, 2]) - 1)
    np.testing.assert_allclose(distance.to_nearest(shapes, points), expected, atol=1e-6)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("dimension", [2, 3])
def test_no_sample_of_any_loose_face_is_nearer(dimension, order):
    """The nearest point is then often on an edge or at a corner."""
    generator, sides = np.random.default_rng(order), dimension - 1
    grid = np.array(np.meshgrid(*[lobatto(order).nodes] * sides, indexing="ij"))
    terms = np.concatenate([np.ones((1, *grid.shape[1:])), 0.5 * grid, 0.1 * grid**2, 0.1 * grid.prod(axis=0)[None]])
    shapes = np.tensordot(generator.normal(size=(dimension, 7, len(terms))), terms, 1)
    dense, matrix = shapes, interpolation_matrix(lobatto(order).nodes, np.linspace(-1, 1, 81))
    for _ in range(sides):
        dense = np.moveaxis(dense @ matrix.T, -1, 2)
    points = generator.normal(0, 2, (150, dimension))
    sampled = np.array([np.linalg.norm(dense.reshape(dimension, -1).T - point, axis=1).min() for point in points])
    found = distance.to_nearest(shapes, points)
    assert np.all(found <= sampled * (1 + 1e-11))
    assert np.all(found >= np.sqrt(np.maximum(sampled**2 - 0.03**2, 0)))


def test_a_slanted_passage_sees_a_blade_several_pitches_away():
    blade, pitch = 0.1 * circle(40), np.array([0.0, 1.0])
    x = np.linspace(0.5, 6, 23)
    points = np.column_stack([x, 0.8 * x])
    expected = np.hypot(x, 0.8 * x - np.round(0.8 * x)) - 0.1
    np.testing.assert_allclose(distance.to_nearest(blade, points, [pitch, pitch]), expected, atol=1e-8)


def test_the_work_for_each_point_grows_as_the_logarithm_of_the_faces(monkeypatch):
    work, boxes, faces = [], distance._Boxes.distances, patches.distances
    monkeypatch.setattr(distance._Boxes, "distances", lambda *given: (work.append(len(given[1])), boxes(*given))[1])
    monkeypatch.setattr(patches, "distances", lambda *given: (work.append(len(given[1])), faces(*given))[1])
    totals = []
    for count in (2**6, 2**12):
        work.clear()
        distance.to_nearest(circle(count), around_circle(1000)[1])
        totals.append(sum(work))
    assert totals[1] < 2.5 * totals[0]
