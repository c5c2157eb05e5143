"""The nearest place on a surface."""

import numpy as np
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from support.meshes import graded

from paramsolve.problems.mesh._nearest import Nearest

MESH = graded(600)
CORNERS = MESH.vertices[MESH.triangles]


@given(st.integers(0, 1000), st.floats(0, 0.05))
def test_it_is_that_of_a_search_through_all_triangles(seed, height):
    rng = np.random.default_rng(seed)
    points = np.einsum("pk,pkx->px", rng.dirichlet([0.5] * 3, 8), rng.choice(CORNERS, 8))
    points += height * rng.standard_normal((8, 3))
    places = Nearest(CORNERS)(points)
    feet = np.einsum("pk,pkx->px", places.weights, CORNERS[places.triangles])
    for point, foot in zip(points, feet, strict=True):
        every = trimesh.triangles.closest_point(CORNERS, np.tile(point, (len(CORNERS), 1)))
        assert np.linalg.norm(foot - point) <= np.linalg.norm(every - point, axis=1).min() + 1e-9
    assert np.allclose(feet + places.offsets, points) and places.weights.min() >= 0
