"""New triangles for a surface."""

import pytest
from support.meshes import assert_is_the_cube

from paramsolve.problems.mesh import Mesh, shapes

CUBE = shapes.box(48)


def test_bisection_keeps_shape_and_regions():
    mesh = CUBE.with_regions({"corner": (CUBE.centroids > 0).all(axis=1)}).remesh(0.11)
    assert_is_the_cube(mesh)
    assert mesh.max_edge <= 0.11
    assert mesh.areas[mesh.regions["corner"]].sum() == pytest.approx(0.75)


def test_slivers_are_remeshed_with_sharp_edges_kept():
    pytest.importorskip("netgen")
    coarse = shapes.box(12)
    rod = Mesh(coarse.vertices * [30, 1, 1] + 500, coarse.triangles, {"end": coarse.normals[:, 0] > 0.5})
    mesh = rod.remesh(0.8)
    assert rod.min_angle < 2 < 20 < mesh.min_angle
    assert mesh.max_edge <= 0.8
    assert mesh.volume == pytest.approx(30)
    assert mesh.areas[mesh.regions["end"]].sum() == pytest.approx(1)
