"""Small awkward bodies."""

import numpy as np
import pytest

from paramsolve.problems.mesh import Mesh, shapes


def potato(triangles=700):
    """A smooth body with no symmetry."""
    sphere = shapes.sphere(triangles)
    x, y, z = sphere.vertices.T
    radius = 1 + 0.25 * x * y + 0.2 * np.sin(2 * z + 1) * x + 0.15 * y**3
    return Mesh(sphere.vertices * radius[:, None] * [1.0, 0.8, 0.65], sphere.triangles)


def graded(triangles=2000, ratio=30):
    """A sphere whose edges near one pole are ``ratio`` times shorter than near the other: a conformal map."""
    sphere = shapes.sphere(triangles)
    shift = np.array([0, 0, (np.sqrt(ratio) - 1) / (np.sqrt(ratio) + 1)])
    moved = sphere.vertices + shift
    return Mesh(shift + (1 - shift @ shift) * moved / (moved**2).sum(axis=1, keepdims=True), sphere.triangles)


def plate(triangles=1500, thickness=0.02):
    """A plate that is thinner than its triangles are wide."""
    return shapes.box(triangles, (1.0, 0.7, thickness))


def bottle(triangles=1500):
    """A Helmholtz resonator: a can with a cavity that is open through a neck."""
    radius = [0, 1, 1, 0.3, 0.3, 0.75, 0.75, 0]
    corners = np.column_stack([radius, [-1, -1, 1, 1, 0.6, 0.6, -0.75, -0.75]]).astype(float)
    return shapes._revolve([corners[k : k + 2] for k in range(len(corners) - 1)], triangles)


def assert_is_the_cube(mesh):
    assert mesh.volume == pytest.approx(1)
    assert mesh.areas.sum() == pytest.approx(6)
    assert (np.einsum("ti,ti->t", mesh.normals, mesh.centroids) > 0.49).all()
    assert mesh.min_angle > 10
