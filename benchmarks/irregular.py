"""Meshes with the faults of real ones: uneven triangles, slivers, strong grading and thin parts."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull

from paramsolve import Array
from paramsolve.problems.bem import Mesh, shapes


def _closed(directions: Array) -> Array:
    """Return the triangles that join points on the unit sphere, all facing out."""
    triangles = ConvexHull(directions).simplices
    inward = np.linalg.det(directions[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return triangles


def _scattered(count: int) -> Array:
    points = np.random.default_rng(count).standard_normal((count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _stone(directions: Array) -> Array:
    """Return points on a body with bumps and hollows."""
    x, y, z = directions.T
    radii = 1 + 0.25 * np.sin(3 * x + 1) * np.cos(4 * y) + 0.15 * np.sin(5 * z + 2 * x)
    return directions * radii[:, None] * [1.0, 0.75, 0.55]


def scanned(triangles: int) -> Mesh:
    """Return a stone whose vertices lie at random, as in a scan. Its angles go down to under a degree."""
    directions = _scattered(triangles // 2 + 2)
    return Mesh(_stone(directions), _closed(directions))


def jittered(triangles: int) -> Mesh:
    """Return the lathe part with each vertex moved towards a neighbour, and a few nearly onto one."""
    mesh, rng = shapes.lathe(triangles), np.random.default_rng(0)
    points, free = mesh.vertices.copy(), np.ones(len(mesh.vertices), dtype=bool)
    for corners in rng.permuted(rng.permutation(mesh.triangles), axis=1):
        if free[corners].all():
            a, b, _ = corners
            points[a] += (0.95 if rng.random() < 0.02 else 0.6 * rng.random()) * (points[b] - points[a])
            free[corners] = False
    return Mesh(points, mesh.triangles)


def graded(triangles: int) -> Mesh:
    """Return the stone with edges that shrink 30 times towards one point."""
    sphere = shapes.sphere(triangles)
    x, y, z = (sphere.vertices / np.linalg.norm(sphere.vertices, axis=1, keepdims=True)).T
    # A Moebius map of the sphere keeps all angles.
    pull = 29 / 31
    squeeze = np.sqrt(1 - pull**2)
    moved = np.column_stack([squeeze * x, squeeze * y, z + pull]) / (1 + pull * z)[:, None]
    return Mesh(_stone(moved), sphere.triangles)


def thin(triangles: int) -> Mesh:
    """Return a curved blade that is thinner than its edges are long."""
    box = shapes.box(triangles, (2.0, 1.0, 0.01))
    x, y, z = box.vertices.T
    return Mesh(np.column_stack([x, y, z + 0.2 * x * y + 0.15 * x * x]), box.triangles)


def decimated(triangles: int) -> Mesh:
    """Return the trefoil knot cut down from four times as many triangles, by quadric errors.

    That leaves long triangles along the tube.
    """
    import fast_simplification

    fine = shapes.trefoil(4 * triangles)
    points, faces = fine.vertices.copy(), fine.triangles.copy()
    return Mesh(*fast_simplification.simplify(points, faces, target_count=triangles))


IRREGULAR = {make.__name__: make for make in (scanned, jittered, graded, thin, decimated)}
