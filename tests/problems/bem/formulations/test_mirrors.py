"""Symmetry planes and the ground, against explicit images and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j1, struve
from support.meshes import potato
from support.settings import (
    AIR,
    SPOT,
    WAVE,
    capped,
    directions,
    finned,
    fluid,
    gap,
    heard,
    mirrored,
    octant,
    part,
    sheet,
    shelled,
)

import paramsolve as ps
from paramsolve.problems.bem import (
    AcousticsWarning,
    Ground,
    Impedance,
    Mesh,
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
    shapes,
)

pytestmark = pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")

BAND, GRID, TOL = (1.0, 1.6), np.array([1.0, 1.23, 1.6]), 1e-5
EIGHTH, FINNED, BOX = octant(5), finned(4), shapes.box(200, (2, 2, 2))
QUARTER = capped(mirrored(EIGHTH, "z"))
PAIR = Mesh.combine({"drop": shapes.sphere(80).transformed(0.4, (2, 1, 0)), "ball": mirrored(EIGHTH, "z")})


@pytest.mark.parametrize(
    ("mesh", "axes", "source", "boundary", "arguments"),
    [
        (EIGHTH, "xyz", [WAVE, PointSource((-2, 1, 0.5))], "soft", {}),
        (EIGHTH.transformed(), "xyz", WAVE, "hard", {"loss": 0.1}),
        (QUARTER, "xy", [NormalVelocity({"top": 1.0}), PlaneWave((1, 0, 0))], {"top": Impedance(2 - 1j)}, {}),
        (QUARTER, "xy", WAVE, {"top": "soft"}, {}),
        (PAIR, "xy", WAVE, {"drop": fluid(2, 0.5)}, {}),
        (shelled(EIGHTH, 0.5), "xyz", WAVE, {"shell": fluid(1.1, 1.1), "core": "soft"}, {}),
        (part(FINNED, (FINNED.centroids[:, :2] < 0).all(axis=1)), "xy", WAVE, "hard", {"sheets": True}),
        (part(BOX, BOX.centroids[:, 0] > 0), "x", SPOT, Impedance(3), {"interior": True}),
    ],
)
def test_a_part_agrees_with_its_mirrored_whole(mesh, axes, source, boundary, arguments):
    found = Scattering(mesh, source, boundary, symmetry=axes, **arguments).sweep(BAND, TOL)
    whole = Scattering(mirrored(mesh, axes), source, boundary, **arguments).sweep(BAND, TOL)
    assert gap(heard(found, GRID), heard(whole, GRID)) <= TOL
    same = np.linalg.norm(found.mesh.vertices[:, None] - whole.mesh.vertices, axis=2).argmin(axis=1)
    assert len(same) == len(whole.mesh.vertices)
    assert gap(abs(found.density(GRID)), abs(whole.density(GRID))[:, same]) <= 10 * TOL


def test_velocities_by_vertex_and_by_function_are_mirrored():
    def bulge(points, normals):
        return points[:, 0] * normals[:, 0] * (1 + 1j * points[:, 2])

    inward = Mesh(QUARTER.vertices, QUARTER.triangles[:, ::-1], solid=False)
    sources = [NormalVelocity(bulge), NormalVelocity(inward.vertices[:, 0])]
    whole = mirrored(QUARTER, "xy", True)
    mirrored_sources = [NormalVelocity(bulge), NormalVelocity(abs(whole.vertices[:, 0]))]
    found = Scattering(inward, sources, "hard", symmetry="xy").solve(1.3)
    assert gap(heard(found), heard(Scattering(whole, mirrored_sources, "hard").solve(1.3))) <= TOL


@settings(max_examples=5)
@given(
    st.floats(-1, 1), st.floats(0, 0.3), st.sampled_from(["hard", "soft"]), st.sampled_from(["hard", "soft"])
)
def test_the_ground_matches_explicit_images(level, height, ground, boundary):
    body, sign = potato(180), 1 if ground == "hard" else -1
    body = body.transformed(shift=(0.2, 0, level + 0.02 + height - body.vertices[:, 2].min()))
    place, flip, lift = np.array([2, 1, level + 0.3]), np.array([1, 1, -1]), np.array([0, 0, 2 * level])
    sources = [WAVE, PointSource(place)]
    found = Scattering(body, sources, boundary, ground=Ground(level, ground)).sweep(BAND, TOL)
    both = Mesh.combine([body, Mesh(body.vertices * flip + lift, body.triangles)])
    images = [PlaneWave(WAVE.direction * flip), PointSource(place * flip + lift)]
    whole, points = (
        Scattering(both, sources + images, boundary).sweep(BAND, TOL),
        4 * directions(5) + lift / 2,
    )
    weights = sign * np.exp(1j * np.outer(GRID, [lift @ WAVE.direction, 0]))[:, None]
    for field in (lambda sweep: heard(sweep, GRID), lambda sweep: sweep.total_field(points, GRID)):
        assert gap(field(found), field(whole)[..., :2] + weights * field(whole)[..., 2:]) <= TOL
    assert np.array_equal(found.mesh.vertices, body.vertices)


@pytest.mark.parametrize("ground", ["hard", "soft"])
def test_a_closed_box_that_stands_on_the_ground_is_one_with_its_image(ground):
    standing, sign = part(BOX, BOX.centroids[:, 2] > 0), 1 if ground == "hard" else -1
    lid = part(BOX, BOX.centroids[:, 2] == 1).transformed(shift=(0, 0, -1))
    box = Mesh.combine([standing, lid])
    found = Scattering(
        Mesh(box.vertices, box.triangles), NormalVelocity(1.0), "hard", ground=Ground(0, ground)
    )
    whole = mirrored(standing, "z", True)
    drive = NormalVelocity({"top": 1.0, "bottom": sign})
    whole = capped(whole).with_regions({"bottom": whole.centroids[:, 2] < 0})
    assert gap(heard(found.solve(1.3)), heard(Scattering(whole, drive, "hard").solve(1.3))) <= TOL


@pytest.mark.parametrize("boundary", ["hard", "soft"])
@pytest.mark.parametrize("shape", ["point", "line"])
def test_a_body_may_touch_the_ground_in_a_point_or_a_line(shape, boundary):
    """Just above the ground it scatters nearly the same."""
    log = Mesh(BOX.vertices @ [[0.5, 0, 0], [0, 0.5, 0.5], [0, -0.5, 0.5]], BOX.triangles)
    mesh = mirrored(EIGHTH, "xyz", True) if shape == "point" else log
    on, above = (Scattering(mesh, WAVE, boundary, ground=level).solve(0.8, 1e-4) for level in (-1, -1.0001))
    # Sound leaks through even so thin a gap.
    assert gap(heard(on), heard(above)) <= (0.35 if (shape, boundary) == ("line", "hard") else 0.01)


def test_a_baffled_piston_on_its_axis_far_away_and_on_its_face():
    disc, k, z, units = sheet(14), np.array([[0.01], [3], [9]]), np.array([0.01, 0.3, 2]), directions(9)
    sweep, impedance = (
        Scattering(disc, NormalVelocity(1.0), "hard", ground=0).sweep((0, 9), 1e-4),
        np.prod(AIR),
    )
    a, sines = np.sqrt(disc.areas.sum() / np.pi), np.hypot(*units.T[:2])
    axis = impedance * (np.exp(1j * k * z) - np.exp(1j * k * np.hypot(z, a)))
    assert sweep.total_field(np.outer(z, [0, 0, 1]), k[:, 0]) == pytest.approx(axis, rel=1e-3)
    far = -1j * impedance * a * j1(k * a * sines) / sines
    assert sweep.far_field(units, k[:, 0]) == pytest.approx(far, rel=1e-3)
    mean = (
        sweep.surface_pressure(k[:, 0])[:, sweep.mesh.triangles].mean(axis=2) @ disc.areas / disc.areas.sum()
    )
    ka = a * k[:, 0]
    assert mean == pytest.approx(impedance * (1 - (j1(2 * ka) + 1j * struve(1, 2 * ka)) / ka), rel=1e-3)


def test_a_piston_beside_a_body_is_a_thin_one_in_the_limit():
    dome, disc = mirrored(EIGHTH, "xy").transformed(0.6, (1.8, 0, 0)), sheet(6)
    lens = Mesh(
        disc.vertices + np.outer(1 - np.vecdot(disc.vertices, disc.vertices), [0, 0, 1e-3]),
        disc.triangles,
        solid=False,
    )
    found, thin = (
        Scattering(
            Mesh.combine({"dome": dome, "piston": piston}),
            NormalVelocity({"piston": 1.0}),
            {"piston": Impedance(2)},
            ground=0,
        ).solve(2.0, 1e-4)
        for piston in (disc, lens)
    )
    assert gap(heard(found), heard(thin)) <= 5e-3


@pytest.mark.parametrize("ground", ["hard", "soft"])
def test_a_drop_that_rests_on_the_ground_shares_nothing_with_its_image(ground):
    drop = mirrored(EIGHTH, "xyz", True)
    on, above = (
        Scattering(drop, WAVE, fluid(1.5, 2), ground=Ground(level, ground)).solve(1.0, 1e-4)
        for level in (-1, -1.0001)
    )
    assert gap(heard(on), heard(above)) <= 1e-3


def test_a_patch_under_a_fluid_that_is_all_but_the_medium_is_as_in_the_open():
    mat, drive = Mesh.combine({"mat": sheet(4).transformed(0.6)}), [NormalVelocity({"mat": 1e-3}), WAVE]
    covered = Mesh.combine({"dome": mirrored(octant(8), "xy"), "mat": mat})
    found = Scattering(covered, drive, {"dome": fluid(1, 1.0001), "mat": Impedance(1)}, ground=0).solve(
        1.5, 1e-4
    )
    assert gap(heard(found), heard(Scattering(mat, drive, Impedance(1), ground=0).solve(1.5, 1e-4))) <= 1e-3


def test_a_closed_fluid_box_may_have_a_lined_base():
    box = shapes.box(400).transformed(shift=(0, 0, 0.5))
    base = box.centroids[:, 2] == 0
    walls = {"base": Impedance(1), "rest": fluid(1, 1.0001)}
    found = Scattering(box.with_regions({"base": base, "rest": ~base}), WAVE, walls, ground=0).solve(
        1.5, 1e-4
    )
    assert (
        gap(heard(found), heard(Scattering(part(box, base), WAVE, Impedance(1), ground=0).solve(1.5, 1e-4)))
        <= 5e-3
    )


def test_a_piston_under_a_heavy_drop_is_a_source_by_reciprocity():
    mesh, point = (
        Mesh.combine({"dome": mirrored(octant(8), "xy"), "mat": sheet(4).transformed(0.6)}),
        (1, 1, 1),
    )
    sources, k = [NormalVelocity({"mat": 1.0}), PointSource(point)], 1.5
    sweep = Scattering(mesh, sources, {"dome": fluid(0.7, 3)}, ground=0).solve(k, 1e-4)
    own = sweep.mesh.regions["mat"]
    force = sweep.surface_pressure()[0, sweep.mesh.triangles[own], 1].mean(axis=1) @ sweep.mesh.areas[own]
    assert sweep.scattered_field(point)[0, 0, 0] == pytest.approx(-1j * k * np.prod(AIR) * force, rel=2e-3)


def test_the_models_of_fields_that_vanish_along_a_soft_ground():
    sources = [WAVE, NormalVelocity(1e-9)]
    sweep = Scattering(
        shapes.sphere(180).transformed(0.5, (0, 0, 1)), sources, "hard", ground=Ground(0, "soft")
    ).sweep(BAND, 1e-4)
    for model, field in [
        (sweep.far_field_model, sweep.far_field),
        (sweep.scattered_field_model, sweep.scattered_field),
    ]:
        found = model([[0, 0, 2], [2, 1, 0]])(GRID)
        assert found[:, 0] == pytest.approx(field([0, 0, 2], GRID)[:, 0], rel=1e-4, abs=0)
        assert (abs(found[:, 1]) <= 1e-7 * abs(found[:, 0])).all()


def test_a_soft_floor_opens_a_room():
    room = Scattering(
        part(BOX, BOX.centroids[:, 2] > 0), SPOT, "hard", interior=True, ground=Ground(0, "soft")
    )
    assert [pole.wavenumber.real for pole in room.sweep((0, 1.8), 1e-3).resonances()] == pytest.approx(
        [np.pi / 2], rel=5e-3
    )


def test_nothing_is_heard_under_the_ground():
    sweep = Scattering(mirrored(EIGHTH, "xy"), WAVE, "hard", ground=0).solve(1.0, 1e-3)
    with pytest.warns(AcousticsWarning, match="point into the ground"):
        assert np.isnan(sweep.far_field([[1, 0, -0.1], [1, 0, 0]])).tolist() == [[True, False]]
    with pytest.warns(AcousticsWarning, match="under the ground"):
        assert np.isnan(sweep.total_field([[2, 0, -0.1], [2, 0, -1e-8]])).tolist() == [[True, False]]
    with pytest.raises(ps.InputError, match="points into the ground"):
        sweep.far_field_model([0, 0, -1])
