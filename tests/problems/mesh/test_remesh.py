"""New triangles for a surface."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.meshes import assert_is_the_cube, cabinet, disc, graded, wedge, with_a_sliver

from paramsolve.problems.mesh import Mesh, shapes

CUBE = shapes.box(48)


def test_bisection_keeps_shape_and_regions():
    mesh = CUBE.with_regions({"corner": (CUBE.centroids > 0).all(axis=1)}).remesh(0.11)
    assert_is_the_cube(mesh)
    assert mesh.max_edge <= 0.11
    assert mesh.areas[mesh.regions["corner"]].sum() == pytest.approx(0.75)


def test_slivers_are_remeshed_with_sharp_edges_kept():
    coarse = shapes.box(12)
    rod = Mesh(coarse.vertices * [30, 1, 1] + 500, coarse.triangles, {"end": coarse.normals[:, 0] > 0.5})
    mesh = rod.remesh(0.8)
    assert rod.min_angle < 2 < 15 < mesh.min_angle
    assert mesh.max_edge <= 0.8
    assert mesh.volume == pytest.approx(30)
    assert mesh.areas[mesh.regions["end"]].sum() == pytest.approx(1)


def corners(mesh, index=slice(None)):
    return {frozenset(map(tuple, triangle)) for triangle in mesh.vertices[mesh.triangles[index]].tolist()}


@pytest.mark.parametrize("radius", [0.03, 0.008, 0.002])
def test_a_small_region_among_the_slivers_of_a_cad_export_keeps_its_border(radius):
    old = cabinet(radius)
    new = old.remesh(old.suggested_edge(6))
    assert old.min_angle < 1 and new.min_angle > 3
    assert new.areas[new.regions["piston"]].sum() == pytest.approx(old.areas[old.regions["piston"]].sum())
    assert np.linalg.norm(new.centroids[new.regions["piston"], :2], axis=1).max() < radius
    assert new.volume == pytest.approx(old.volume)
    assert "the area of a region by at most 0.00%" in new.repairs[-1]


def prism(outline, height):
    """As a CAD program exports it: two triangles for each side, and a fan at each end."""
    n, flat = len(outline), np.column_stack([outline.real, outline.imag])
    a, b, fan = (
        np.arange(n),
        np.roll(np.arange(n), 1),
        np.column_stack([[0] * (n - 2), range(1, n - 1), range(2, n)]),
    )
    vertices = np.column_stack([np.vstack([flat, flat]), np.repeat([0, height], n)])
    return vertices, np.vstack(
        [fan, fan + n, np.column_stack([a, b, b + n]), np.column_stack([a, b + n, a + n])]
    )


def test_fillets_and_rounded_coordinates_do_not_multiply_the_triangles():
    arcs = 3 * np.exp(0.5j * np.pi * (np.arange(4)[:, None] + np.linspace(0, 1, 17)))
    box = prism((arcs + np.array([[97 + 57j], [-97 + 57j], [-97 - 57j], [97 - 57j]])).ravel(), 80)
    vertices, triangles = prism(50 * np.exp(2j * np.pi * np.arange(64) / 64), 100)
    tilted = (vertices @ np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]).round(2)
    for old in (Mesh(*box), Mesh(tilted, triangles)):
        new = old.remesh(old.suggested_edge(0.01))
        assert len(new.triangles) < 8000 and not new.faults(0.01)
        assert new.volume == pytest.approx(old.volume, rel=1e-4)


def test_one_sliver_is_mended_where_it_is_and_the_grading_stays():
    sphere = graded(1300, 10)
    old = with_a_sliver(sphere, np.argmax(sphere.areas)).with_regions({"ear": sphere.areas.argsort()[:40]})
    assert "slivers" in old.faults(1)[0]
    new = old.remesh(old.suggested_edge(1))
    assert new.min_angle > 10 and not new.faults(1)
    assert len(corners(old) - corners(new)) <= 10
    assert corners(new, new.regions["ear"]) == corners(old, old.regions["ear"])


def test_the_number_of_triangles_grows_in_proportion_to_the_need():
    mesh = graded(2000, 2)
    limit = 2 * np.pi / (6 * mesh.mean_edge)
    for excess in (1.03, 1.2, 1.5):
        new = mesh.remesh(mesh.suggested_edge(excess * limit))
        assert len(new.triangles) <= 1.5 * excess**2 * len(mesh.triangles)


@given(
    st.sampled_from([cabinet(0.01), disc(4, 0.002), wedge(1), graded(500), shapes.box(12)]), st.floats(1, 25)
)
def test_the_suggested_edge_cures_every_fault(mesh, size):
    wavenumber = size / mesh.diameter
    new = mesh.remesh(mesh.suggested_edge(wavenumber))
    assert not new.faults(wavenumber)
    assert new.volume == pytest.approx(mesh.volume, rel=1e-6)


def test_coarsening_keeps_edges_and_regions_and_reports_what_it_changes():
    fine = shapes.box(6000)
    cube = fine.with_regions({"lid": fine.normals[:, 2] > 0.5}).remesh(0.3)
    assert_is_the_cube(cube)
    assert len(cube.triangles) < 1000 and cube.areas[cube.regions["lid"]].sum() == pytest.approx(1)
    old = shapes.sphere(5000)
    old = old.with_regions({"cap": old.centroids[:, 2] > 0.5})
    new = old.remesh(0.3)
    change = abs(new.areas[new.regions["cap"]].sum() / old.areas[old.regions["cap"]].sum() - 1)
    assert 0 < change < 0.02 and f"a region by at most {change:.2%} ('cap')" in new.repairs[-1]
