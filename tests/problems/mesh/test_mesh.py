"""Meshes from arrays: repairs, refusals and the inside test."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.meshes import assert_is_the_cube

from paramsolve.problems.mesh import Mesh, MeshError, shapes

CUBE = shapes.box(48)

V, T = CUBE.vertices, CUBE.triangles


def test_a_clean_mesh_is_left_as_it_is():
    mesh = Mesh(V, T)
    assert np.array_equal(mesh.vertices, V) and np.array_equal(mesh.triangles, T)
    assert mesh.repairs == ()
    assert mesh.diameter == pytest.approx(np.sqrt(3))


@given(st.integers(0, 10_000), st.sampled_from([0, 1e-9, 1e-7]))
def test_any_shuffled_flipped_soup_is_repaired(seed, noise):
    rng = np.random.default_rng(seed)
    corners = V[np.array([rng.permutation(triangle) for triangle in rng.permutation(T)])]
    mesh = Mesh(corners.reshape(-1, 3) + rng.normal(0, noise, (T.size, 3)), np.arange(T.size).reshape(-1, 3))
    assert len(mesh.vertices) == len(V)
    assert_is_the_cube(mesh)


def with_split_side(fraction):
    """Put a vertex on one side of triangle 0, and close the gap with a triangle of no area."""
    (a, b, c), m = T[0], len(V)
    return np.vstack([V, (1 - fraction) * V[a] + fraction * V[b]]), np.vstack(
        [T[1:], [[a, m, c], [m, b, c], [a, b, m]]]
    )


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ((np.vstack([V, [[9, 9, np.nan]]]), T), "1 unused vertices"),
        ((V, T[:, ::-1]), "flipped 48"),
        ((V, np.vstack([T, T[:3, ::-1]])), "3 duplicate"),
        ((V, np.vstack([T, [[0, 0, 1]]])), "1 zero-area"),
        (
            (np.vstack([V, [[3, 0, 0], [4, 0, 0], [5, 0, 0]]]), np.vstack([T, len(V) + np.arange(3)])),
            "1 zero-area",
        ),
        (with_split_side(0.5), "1 zero-area"),
        (with_split_side(1e-9), "2 zero-area"),
        ((np.vstack([V, V / 2]), np.vstack([T, T + len(V)])), "dropped 48 triangles of surfaces enclosed"),
    ],
)
def test_each_repair_is_reported(arrays, words):
    mesh = Mesh(*arrays)
    assert words in " ".join(mesh.repairs)
    assert_is_the_cube(mesh)


def pair(shift):
    return np.vstack([V, V + shift]), np.vstack([T, T + len(V)])


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ((V, T[1:]), "open: 3 edges"),
        (pair([1, 1, 0]), "non-manifold: 2 edges"),
        (pair([1, 1, 1]), "non-manifold: parts of it meet in only a vertex"),
        (pair([0.3, 0.4, 0.2]), "two bodies overlap"),
        (pair([1, 0.13, 0.21]), "two bodies overlap or touch"),
        ((np.where(np.arange(len(V))[:, None] == 4, [2, 0.1, 0.2], V), T), "intersects itself"),
        ((np.where(V[3] == V, np.nan, V), T), "NaN"),
        ((V, T + 1), "outside"),
        ((V, T[:0]), "empty"),
        ((V[:, :2], T), "shape"),
    ],
)
def test_what_is_not_a_solid_is_refused(arrays, words):
    with pytest.raises(MeshError, match=words):
        Mesh(*arrays)


def test_contains():
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (3000, 3))
    depth = 0.4 - np.hypot(np.hypot(points[:, 0], points[:, 1]) - 1, points[:, 2])
    assert np.array_equal(
        shapes.torus(3000).contains(points)[abs(depth) > 0.01], depth[abs(depth) > 0.01] > 0
    )
    assert CUBE.contains(np.vstack([V, CUBE.centroids, V[T[:, :2]].mean(axis=1)])).all()
