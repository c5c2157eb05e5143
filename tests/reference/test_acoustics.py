"""Outside matrices, far fields and meshes."""

import json

import numpy as np
import pytest
from support import jech
from support.dense import errors_against_dense_rows
from support.settings import directions, mirrored

from paramsolve.backends.hierarchical import Layout, build_tensor
from paramsolve.backends.hierarchical._proxies import Outlines
from paramsolve.backends.hierarchical._skeleton import skeletonize
from paramsolve.problems.bem import (
    AcousticsWarning,
    Drive,
    Mesh,
    MeshError,
    NormalVelocity,
    PlaneWave,
    Scattering,
)
from paramsolve.problems.bem._assembly.galerkin import Galerkin
from paramsolve.problems.bem._assembly.geometry import Triangles
from paramsolve.problems.bem._assembly.space import Space
from paramsolve.problems.bem._assembly.traces import Combination
from paramsolve.problems.bem._sweeping.job import Job, MeshStage
from paramsolve.problems.bem._sweeping.operator import discretize
from paramsolve.problems.cli import main

pytestmark = pytest.mark.slow

OPERATORS = {
    "single_layer": Combination(single=(1.0, 0.0)),
    "double_layer": Combination(double=(1.0, 0.0)),
    "adjoint_double_layer": Combination(double=(1.0, 0.0), adjoint=True),
    "hypersingular": Combination(hyper=1.0),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_galerkin_matrices(data, name):
    mesh = Mesh.read(data / "galerkin/sphere.msh")
    triangles, every = Triangles.build(mesh.vertices, mesh.triangles), np.arange(len(mesh.vertices))
    space, expected = Space(triangles, triangles.vertices), np.load(data / f"galerkin/{name}.npy")
    found = Galerkin(space, 2.5, 1e-5, np.float32).block(
        every, space, every, OPERATORS[name], np.array([2.5]), 0.5
    )[..., 0]
    assert np.linalg.norm(found - expected) <= 2e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize("boundary", ["soft", "hard"])
def test_torus_far_field(data, boundary):
    file = np.load(data / "torus_far_field.npz")
    wavenumbers, expected = file["wavenumbers"], file[f"far_{boundary}"]
    problem = Scattering(
        Mesh(file["vertices"], file["triangles"]), PlaneWave(file["incident_direction"]), boundary=boundary
    )
    sweep = problem.sweep(wavenumbers=(wavenumbers.min(), wavenumbers.max()), tol=1e-5)
    assert (
        abs(sweep.far_field(file["directions"], wavenumbers) - expected).max() <= 1e-4 * abs(expected).max()
    )


@pytest.mark.parametrize(
    ("name", "band", "tol"),
    [
        ("spot.obj", (5, 10), 1e-5),
        ("spot.obj", (5, 10), 1e-3),
        ("spot.obj", (5, 7), 1e-7),
        ("fandisk.obj", (1.5, 3), 1e-5),
        ("torus.STL", (3, 6), 1e-3),
    ],
)
def test_products_and_solutions_against_dense_rows(data, name, band, tol):
    product, residual, _ = errors_against_dense_rows(
        Scattering(Mesh.read(data / "meshes" / name), PlaneWave((0, 0, 1))), band, tol, 16
    )
    assert product <= tol
    assert residual <= 2 * tol


@pytest.mark.parametrize("name", ["teapot.obj", "screen.msh"])
def test_open_surfaces_are_refused(data, name):
    with pytest.raises(MeshError, match="the surface is open"):
        Mesh.read(data / "meshes" / name)


@pytest.mark.parametrize(("name", "unit"), [("angle_block.STL", "in"), ("plate_holes.STL", "mm")])
def test_cad_exports_are_remeshed_and_swept(data, name, unit, tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "scatter",
                str(data / "meshes" / name),
                "--unit",
                unit,
                "--frequency",
                "200",
                "1000",
                "--boundary",
                "hard",
                "--out",
                str(tmp_path),
            ]
        )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert "the volume by at most 0.00%" in summary["mesh"]["repairs"][-1]
    assert summary["converged"] and not summary["warnings"]


def gaps(found, expected):
    return np.array([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, expected, strict=True)])


def test_the_head_is_as_near_to_numcalc_as_in_the_first_release(data):
    """Most of each gap is NumCalc's own error. The mesh is good enough for 5%, and is left alone."""
    file, mesh = (
        np.load(data / "acoustics/head_numcalc.npz"),
        Mesh.read(data / "acoustics/head_graded_left.ply", "mm"),
    )
    ear = np.argmin(np.linalg.norm(mesh.centroids - file["source_centroid"], axis=1))
    problem = Scattering(mesh.with_regions({"ear": [ear]}), NormalVelocity({"ear": 1.0}), "hard")
    sweep = problem.sweep(frequencies=(100, 20000), tol=1e-3, accuracy=0.05)
    assert len(sweep.mesh.triangles) == len(mesh.triangles) and not sweep.warnings
    found = sweep.total_field(file["points"], frequencies=file["frequencies"])
    assert (gaps(found, file["pressure"]) <= np.array([0.0072, 0.0207, 0.0822, 0.0302, 0.0445]) + 1e-3).all()


def test_the_diffuser_is_as_near_to_numcalc_as_in_the_first_release(data):
    file, mesh = np.load(data / "acoustics/diffuser_numcalc.npz"), Mesh.read(data / "acoustics/diffuser.stl")
    problem = Scattering(mesh, [PlaneWave(d) for d in file["directions"]], "hard", sound_speed=346.18)
    found = [
        problem.solve(frequency=f, tol=1e-3).scattered_field(file["points"])[0] for f in file["frequencies"]
    ]
    assert (gaps(found, file["scattered"]) <= np.array([0.0125, 0.0492, 0.0414, 0.0323]) + 1e-3).all()


def test_the_coarse_side_of_the_head_has_small_skeletons_at_a_tight_tolerance(data):
    """Its clusters are wavelengths wide, and their points so nearly dependent that Gram matrices fail."""
    mesh = Mesh.read(data / "acoustics/head_graded_left.ply", "mm")
    problem, band = Scattering(mesh, NormalVelocity(1.0), "hard"), (1.83, 97.09)
    (matrix,) = discretize(MeshStage(Job(problem._scene, band, 1e-6)).formulation, band, 1e-6)
    layout = Layout.build(matrix)
    outlines = Outlines.build(matrix, layout)
    skeletons = skeletonize(matrix, outlines, layout.roots[-1], matrix.band, 1e-6, float)[0]
    assert max(len(skeleton.points) for skeleton in skeletons.values()) <= 300


def test_skeletons_many_waves_wide_do_not_magnify_rounding(data):
    """Noise near the tolerance would send a sweep of the head into a slow second pass."""
    mesh, band = Mesh.read(data / "acoustics/head_graded_left.ply", "mm"), (330.0, 340.0)
    problem = Scattering(mesh, NormalVelocity(1.0), "hard")
    formulation = MeshStage(Job(problem._scene, band, 1e-5)).formulation
    (matrix,) = discretize(formulation, band, 1e-5)
    tensor = build_tensor(matrix, matrix.band, 1e-5, dtype=np.float32)
    x = np.random.default_rng(0).standard_normal(tensor.shape[1])
    single, double = (each.slice(matrix.band[1], store_far=False) @ x for each in (tensor, tensor.smooth()))
    assert np.linalg.norm(single - double) <= 2e-6 * np.linalg.norm(double)


def test_the_quarter_of_the_horn_agrees_with_its_mirrored_whole(data):
    quarter = Mesh.read(data / "acoustics/horn_quarter.msh", "mm", solid=False)
    sources, grid = [NormalVelocity({"SD1D1001": 1.0}), PlaneWave((1, 2, -3))], np.linspace(200, 2000, 19)
    found, whole = (
        Scattering(mesh, sources, "hard", symmetry=axes)
        .sweep(frequencies=(200, 2000), tol=1e-5)
        .far_field(directions(50, False), frequencies=grid)
        for mesh, axes in [(quarter, "xy"), (mirrored(quarter, "xy", True), "")]
    )
    # Each of the two sweeps may err by its tolerance.
    assert max(gaps(found[..., k], whole[..., k]).max() for k in range(2)) <= 2e-5


@pytest.mark.parametrize("name", jech.COLUMNS)
def test_the_spheres_of_fisheries_acoustics(data, name):
    """Gas has hundreds of resonances, so it gets only the frequencies nearest to some."""
    frequencies, expected = jech.table(data, name)
    if "Gas" in name:
        chosen = np.isin(frequencies, [12e3, 40e3, 56e3, 68e3, 76e3, 114e3, 120e3])
        frequencies, expected, job = frequencies[chosen], expected[chosen], jech.problem(name)
        found = [job.solve(frequency=f, tol=1e-4).target_strength()[0] for f in frequencies]
    else:
        found = (
            jech.problem(name)
            .sweep(frequencies=(12e3, 120e3), tol=1e-4)
            .target_strength(frequencies=frequencies)
        )
    assert abs(found - expected)[jech.clear_of_nulls(expected)].max() <= 0.2


def test_a_screen_is_a_sheet(data):
    screen = Mesh.read(data / "meshes/screen.msh", solid=False)
    normal, k = screen.normals[0], 20 / screen.diameter
    sweep = Scattering(screen, PlaneWave(normal), "hard", sheets=True).solve(k, 1e-3, accuracy=0.05)
    # Kirchhoff's limit, and the optical theorem.
    assert abs(sweep.backscatter()[0]) == pytest.approx(k * screen.areas.sum() / (2 * np.pi), rel=0.1)
    assert sweep.cross_section()[0] == pytest.approx(
        4 * np.pi / k * sweep.far_field(normal)[0, 0].imag, rel=2e-3
    )


def test_a_driver_in_a_vented_box_has_no_spike_at_the_tuning(data):
    mesh, hertz = Mesh.read(data / "loudspeaker/vented.msh", "mm", solid=False), np.linspace(45.5, 47.5, 201)
    problem = Scattering(mesh, Drive({"front": 1, "back": -1}), "hard", symmetry="y", convention="+iwt")
    with pytest.warns(AcousticsWarning, match="shifts sharp resonances"):
        sweep, s = problem.sweep(frequencies=(20, 200), tol=1e-3), 2j * np.pi * hertz
    load = 343 * 1.204 * 2 * np.pi * 0.063**2 * sweep.radiation_impedance(frequencies=hertz)
    coil, cone = 6.4 + 0.73e-3 * s, 3.29 + 16.29e-3 * s + 1 / (1.11e-3 * s)
    velocity = 7.82 * 2.83 / (coil * (cone + load) + 7.82**2)
    level = 20 * np.log10(abs(velocity * sweep.far_field((0, 0, 1), frequencies=hertz)[:, 0]) / 2e-5)
    assert level == pytest.approx(np.linspace(81.2, 82.4, 201), abs=0.35)
