"""Small awkward bodies."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay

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


def scanned(triangles):
    """An ellipsoid whose vertices lie at random, with angles down to about a degree."""
    points = np.random.default_rng(0).standard_normal((triangles // 2 + 2, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return Mesh(points * (1.0, 0.7, 0.5), ConvexHull(points).simplices)


def plate(triangles=1500, thickness=0.02):
    """A plate that is thinner than its triangles are wide."""
    return shapes.box(triangles, (1.0, 0.7, thickness))


def slab(outline, inner, top, bottom):
    """A body over a convex outline, between two heights that are functions of (x, y).

    Its faces have inner points that do not match, as a mesher would make them.
    """
    count, faces, vertices = len(outline), [], []
    for height, points in [(top, inner), (bottom, inner[:, ::-1] * [0.97, -0.97])]:
        flat = np.vstack([outline, points])
        faces.append(Delaunay(flat).simplices + sum(map(len, vertices)))
        vertices.append(np.column_stack([flat, height(*flat.T)]))
    a, b, shift = np.arange(count), (np.arange(count) + 1) % count, len(vertices[0])
    faces += [np.column_stack([a, b, b + shift]), np.column_stack([a, b + shift, a + shift])]
    return Mesh(np.vstack(vertices), np.vstack(faces))


def _rings(count):
    turns = [np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) * k / count for k in range(count, 0, -1)]
    return [np.column_stack([ring.real, ring.imag]) for ring in [*turns, np.zeros(1)]]


def disc(rings, thickness):
    """A disc of radius 1, with edges of about 1 / rings."""
    outline, *inner = _rings(rings)
    return slab(outline, np.vstack(inner), lambda x, y: 0 * x + thickness, lambda x, y: 0 * x)


def wedge(degrees, rings=4):
    """A round plate whose faces meet at this angle, in a point of its rim."""
    outline, *inner = _rings(rings)
    return slab(outline, np.vstack(inner), lambda x, y: (1 - x) * np.radians(degrees), lambda x, y: 0 * x)


def cabinet(radius, corners=48):
    """A box as a CAD program exports it, with a round piston in its lid and no needless point."""
    box, turns = shapes.box(12, (0.3, 0.3, 0.2)), 2 * np.pi * np.arange(corners) / corners
    circle = np.column_stack([radius * np.cos(turns), radius * np.sin(turns), np.full(corners, 0.1)])
    vertices = np.vstack([box.vertices, circle])
    top = np.flatnonzero(vertices[:, 2] > 0)
    lid = top[Delaunay(vertices[top, :2]).simplices]
    triangles = np.vstack([box.triangles[box.normals[:, 2] < 0.5], lid])
    return Mesh(vertices, triangles, {"piston": (triangles >= 8).all(axis=1)})


def with_a_sliver(mesh, triangle):
    """Move a corner of one triangle nearly onto its opposite side."""
    vertices, (a, b, c) = mesh.vertices.copy(), mesh.triangles[triangle]
    vertices[a] += 0.98 * ((vertices[b] + vertices[c]) / 2 - vertices[a])
    return Mesh(vertices, mesh.triangles)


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


def quartered(mesh):
    """The same facets, each cut into four."""
    own = mesh.triangles
    sides = np.sort(np.stack([own, np.roll(own, -1, axis=1)], axis=2), axis=2).reshape(-1, 2)
    edges, index = np.unique(sides, axis=0, return_inverse=True)
    middles = index.reshape(-1, 3) + len(mesh.vertices)
    corners = [np.column_stack([own[:, k], middles[:, k], middles[:, k - 1]]) for k in range(3)]
    return Mesh(
        np.vstack([mesh.vertices, mesh.vertices[edges].mean(axis=1)]),
        np.vstack([middles, *corners]),
        {name: np.add.outer(len(own) * np.arange(4), part).ravel() for name, part in mesh.regions.items()},
        solid=mesh.solid,
    )
