"""Meshes that are cut from one another."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.meshes import potato

from paramsolve.problems.mesh import Mesh
from paramsolve.problems.mesh._nested import Nested

FIRST = potato()


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_cuts_keep_the_surface_and_its_linear_functions(seed):
    rng, meshes = np.random.default_rng(seed), [Nested.first(FIRST)]
    for _ in range(2):
        mesh = meshes[-1].mesh
        areas = mesh.areas / np.where(rng.random(len(mesh.areas)) < 0.1, 5, 0.9)
        meshes.append(meshes[-1].cut(areas, 0.9 * mesh.max_edge))
        assert meshes[-1].mesh.max_edge <= 0.9 * mesh.max_edge
    last = meshes[-1]
    assert not Mesh(last.mesh.vertices, last.mesh.triangles).repairs
    assert np.bincount(last.parents(FIRST), last.mesh.areas) == pytest.approx(FIRST.areas)
    assert last.mesh.normals == pytest.approx(FIRST.normals[last.parents(FIRST)])
    assert last.mesh.min_angle >= FIRST.min_angle / 2
    assert last.at_vertices(FIRST.vertices @ [1, 2j, 3]) == pytest.approx(last.mesh.vertices @ [1, 2j, 3])
