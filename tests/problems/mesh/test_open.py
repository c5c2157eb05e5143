"""Surfaces that are open, branched or nested."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.settings import finned, mirrored, octant, part, sheet, shelled

from paramsolve.problems.mesh import Mesh, MeshError, shapes
from paramsolve.problems.mesh import _topology as topology
from paramsolve.problems.mesh._nested import Nested
from paramsolve.problems.mesh._spaces import Spaces

FINNED, BALL = finned(4), shapes.sphere(80)


def loose_length(mesh, mark):
    ends = mesh.vertices[topology.sides(mesh.triangles)[topology.twins(mesh.triangles) == mark]]
    return np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).sum()


@given(st.integers(0, 999))
def test_closed_parts_turn_outward_and_sheets_agree_whatever_the_order(seed):
    rng = np.random.default_rng(seed)
    whole = Mesh.combine([FINNED, BALL.transformed(0.5), BALL.transformed(0.2), sheet(2).transformed(0.1)])
    triangles = rng.permuted(rng.permutation(whole.triangles), axis=1)
    mesh = Mesh(whole.vertices, triangles, solid=False)
    spaces = Spaces.of(mesh.vertices, mesh.triangles)
    flat, radii = mesh.centroids[:, 2] == 0, np.linalg.norm(mesh.centroids, axis=1)
    flat &= abs(mesh.normals[:, 2]) == 1
    assert np.array_equal(spaces.front == spaces.back, flat)
    assert (np.vecdot(mesh.normals, mesh.centroids)[~flat] > 0).all()
    assert np.ptp(mesh.normals[flat & (radii > 1), 2]) == 0
    assert np.array_equal(spaces.depths[spaces.front], np.digitize(radii, [0.8, 0.3, 0.15]))


def test_a_rim_that_rounding_keeps_off_a_surface_is_attached_to_it():
    flat = abs(FINNED.normals[:, 2]) == 1
    ring = part(FINNED, flat)
    mesh = Mesh.combine([part(FINNED, ~flat), ring.transformed(1 + 1e-7)])
    assert loose_length(mesh, -2) == pytest.approx(loose_length(FINNED, -2))


def test_only_closed_parts_enclose_anything():
    assert FINNED.volume == pytest.approx(mirrored(octant(4), "xyz", True).volume)
    assert FINNED.contains([[0, 0, 0], [1.3, 0.1, 0], [1.3, 0.1, 0.1]]).tolist() == [True, True, False]
    assert shelled(BALL, 0.5).volume == pytest.approx(BALL.volume)
    assert sheet(2).volume == 0 and not octant(3).contains([0.1, 0.1, 0.1])


@pytest.mark.parametrize("edge", [0.15, 0.9])
def test_remeshing_keeps_rims_and_junctions(edge):
    fine = finned(12) if edge > 0.5 else FINNED
    mesh = fine.remesh(edge)
    assert not mesh.solid and mesh.max_edge <= edge and len(mesh.triangles) != len(fine.triangles)
    assert [loose_length(mesh, mark) for mark in (-1, -2)] == pytest.approx(
        [loose_length(fine, mark) for mark in (-1, -2)]
    )


def test_slivers_in_an_open_face_are_mended():
    angles = np.linspace(0, np.pi / 2, 40)
    points = np.vstack([[0, 0, 0], np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])])
    fan = Mesh(points, [(0, k, k + 1) for k in range(1, 40)], solid=False)
    mesh = fan.remesh(0.3)
    assert fan.min_angle < 3 < mesh.min_angle
    assert (mesh.areas.sum(), loose_length(mesh, -1)) == pytest.approx(
        (fan.areas.sum(), loose_length(fan, -1))
    )


@given(st.integers(0, 999))
def test_cuts_leave_no_hanging_vertex_at_a_junction(seed):
    pieces = np.random.default_rng(seed).choice([1, 1, 1, 9], len(FINNED.areas))
    nested = Nested.first(FINNED).cut(1.1 * FINNED.areas / pieces, np.inf)
    mesh = nested.mesh
    assert np.bincount(nested.parents(FINNED), mesh.areas) == pytest.approx(FINNED.areas)
    assert [loose_length(mesh, mark) for mark in (-1, -2)] == pytest.approx(
        [loose_length(FINNED, mark) for mark in (-1, -2)]
    )


@pytest.mark.parametrize(
    ("mesh", "words"),
    [
        (mirrored(octant(3), "z"), "x = 0 and y = 0.*--symmetry xy\\."),
        (mirrored(octant(3), "xy"), "--symmetry z, or.*--ground 0\\."),
        (
            mirrored(octant(3), "x").transformed(shift=(0, 0, 2)),
            "stands on a plane, pass --symmetry y --ground 2\\.",
        ),
        (part(BALL, np.arange(80) > 0), "^(?!.*--symmetry).*fill holes.*--sheets"),
        (FINNED, "non-manifold.*--sheets"),
    ],
)
def test_an_open_solid_is_told_of_the_flags_that_would_close_it(mesh, words):
    with pytest.raises(MeshError, match=words):
        Mesh(mesh.vertices + 1e-8, mesh.triangles)
