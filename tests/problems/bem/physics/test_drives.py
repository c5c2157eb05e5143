"""Drives are sums of plain velocities, and a structure's motion reaches any mesh."""

import meshio
import numpy as np
import pytest
from support.files import write_motion
from support.settings import ball, part, sheet

import paramsolve as ps
from paramsolve.problems.bem import (
    AcousticsWarning,
    Drive,
    Mesh,
    NormalVelocity,
    PlaneWave,
    Scattering,
    Sweep,
    shapes,
)

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")
BOX = shapes.box(300, (0.4, 0.3, 0.2))
BOX = BOX.with_regions({"top": BOX.normals[:, 2] > 0.9, "side": BOX.normals[:, 0] > 0.9})
BAND, HERTZ, POINTS = (100, 300), np.array([100, 170, 300]), [(0, 0, 1), (0.5, -0.3, 0)]
ONES = np.ones(len(BOX.vertices))


def swept(source, **more):
    return Scattering(BOX, source, "hard", **more).sweep(frequencies=BAND, tol=1e-6)


def flows(drive, mesh=BOX, hertz=100.0, **more):
    """The volume flow through each triangle."""
    scene = Scattering(mesh, drive, "hard", **more)._scene
    weights = scene.superposition.weights(np.array([2 * np.pi * hertz / 343]))[0]
    return (
        sum(
            w * each.at_corners(scene.mesh).mean(axis=1)
            for w, each in zip(weights, scene.sources, strict=True)
        )
        * mesh.areas
    )


@pytest.mark.parametrize(("convention", "sign"), [("-iwt", -1), ("+iwt", 1)])
def test_quantities_and_spectra_are_factors_on_each_region(convention, sign, tmp_path):
    drive = Drive({"top": 2j, "side": Drive(1e-6, "displacement", along=(3, 0, 4))}, "acceleration")
    swept([PlaneWave((1, 0, 0)), drive], convention=convention).save(tmp_path / "a.h5")
    stored = Sweep.load(tmp_path / "a.h5")
    filtered = stored.filtered({"top": lambda f: 1 / (1 + 1j * f / 200)}).filtered(-2)
    s = sign * 2j * np.pi * 170
    plain = NormalVelocity({"top": -4j / s / (1 + 0.85j), "side": -1.2e-6 * s})
    expected = swept([PlaneWave((1, 0, 0)), plain], convention=convention)
    for output, arguments in [("total_field", [POINTS]), ("far_field", [POINTS]), ("surface_pressure", [])]:
        found, truth = (getattr(each, output)(*arguments, frequencies=170) for each in (filtered, expected))
        assert found == pytest.approx(truth, rel=1e-4)
    assert stored.residual(frequencies=HERTZ).shape == (3, 2) and stored.back_directions.shape == (2, 3)
    with pytest.raises(ps.InputError, match="holds no spectra"):
        filtered.save(tmp_path / "a.h5")
    assert Sweep.load(tmp_path / "a.h5").converged
    with pytest.raises(ps.InputError, match="holds no spectra"):
        stored.far_field_model((0, 0, 1))


def test_the_power_of_a_crossover_is_that_of_the_sum():
    filtered = swept(Drive({"top": 1.0, "side": 1.0})).filtered({"side": -1.5j})
    whole = swept(NormalVelocity({"top": 1.0, "side": -1.5j}))
    for output in ("sound_power", "radiation_impedance"):
        assert getattr(filtered, output)(frequencies=HERTZ) == pytest.approx(
            getattr(whole, output)(frequencies=HERTZ), rel=1e-4
        )
    with pytest.raises(ps.InputError, match="'top' was not driven by itself"):
        whole.filtered({"top": 2})


def test_a_vibration_at_several_frequencies_is_solved_by_its_few_shapes(tmp_path):
    x, known = BOX.vertices[:, 0], np.linspace(100, 300, 21)
    shapes_ = {f"velocity_{{}}_{f:g}Hz": 1 + x * 1j * (f / 100) ** 2 for f in known}
    sweep = swept(Drive.read(write_motion(tmp_path / "a.vtu", BOX, shapes_)))
    sweep.save(tmp_path / "a.h5")
    assert sweep.model.shape[1] == 2
    expected = swept(NormalVelocity(1 + x * 1.7**2 * 1j)).total_field(POINTS, frequencies=170)
    assert Sweep.load(tmp_path / "a.h5").total_field(POINTS, frequencies=170) == pytest.approx(
        expected, rel=1e-4
    )
    with pytest.raises(ps.InputError, match="known from 100 to 300 Hz"):
        Scattering(BOX, Drive.read(tmp_path / "a.vtu"), "hard").plan(frequencies=(100, 400))


def test_files_of_one_frequency_each(tmp_path):
    paths = [
        write_motion(tmp_path / name, BOX, {"u_{}": size * ONES})
        for name, size in [("0p3kHz.vtu", 3j), ("a_100Hz.vtu", 1)]
    ]
    drive = Drive.read(paths)
    assert flows(drive, hertz=200) == pytest.approx(-400j * np.pi * (0.5 + 1.5j) * BOX.areas)
    with pytest.warns(AcousticsWarning, match="trust the results only at its own"):
        Scattering(BOX, drive, "hard").sweep(frequencies=BAND, tol=1e-2)
    with pytest.raises(ps.InputError, match="repeats a frequency"):
        Drive.read([paths[0], paths[0]])


VECTORS = np.outer(ONES, [0, 0, 1 + 2j])


@pytest.mark.parametrize(
    "arrays",
    [
        {"velocity_{}": VECTORS, "stress": ONES, "displacement": 7 * VECTORS.real},
        {"VelocityReal": VECTORS.real, "VelocityImag": VECTORS.imag, "velocity_magnitude": ONES},
        {"VELOCITY": VECTORS.real, "VELOCITY_IMAGINARY": VECTORS.imag},
        {"Re(vz)": ONES, "Im(vz)": 2 * ONES, "Re(vx)": 0 * ONES, "Im(vx)": 0 * ONES},
        {"velocity {} (mm/s)": 1000 * VECTORS},
        {"acceleration_{} @ freq=100": -200j * np.pi * VECTORS},
    ],
)
def test_names_of_arrays(arrays, tmp_path):
    drive = Drive.read(write_motion(tmp_path / "a.vtu", BOX, arrays))
    assert flows(drive) == pytest.approx((1 + 2j) * BOX.normals[:, 2] * BOX.areas)


def test_values_without_a_unit_have_that_of_the_points(tmp_path):
    with pytest.warns(AcousticsWarning, match="read with lengths in mm"):
        drive = Drive.read(write_motion(tmp_path / "a.vtu", BOX, {"vn_{}": ONES}, 1000), "mm")
    assert flows(drive) == pytest.approx(1e-3 * BOX.areas)
    with pytest.raises(ps.InputError, match="does not lie on the mesh"):
        flows(Drive.read(tmp_path / "a.vtu"))


def test_a_panel_of_another_mesh_moves_only_what_it_covers(tmp_path):
    """The back of the thin box is nearer to it than its triangles are long."""
    thin, panel = shapes.box(1500, (1, 1, 0.01)), sheet(5).transformed(0.3, (0, 0, 0.005))
    dome = np.outer(1 + panel.vertices[:, 0], [5, 0, 1])
    found = flows(Drive.read(write_motion(tmp_path / "a.vtu", panel, {"v_{}": dome})), thin)
    assert found.sum() == pytest.approx(panel.areas.sum(), rel=5e-3)
    assert found @ thin.centroids[:, 0] == pytest.approx(np.pi * 0.3**4 / 4, rel=3e-2)
    assert not found[thin.normals[:, 2] < 0.9].any()


def test_the_middle_of_a_plate_moves_both_faces(tmp_path):
    thin, whole = shapes.box(400, (1, 1, 0.02)), shapes.box(100)
    middle = part(whole, whole.normals[:, 2] > 0.9).transformed(shift=(0, 0, -0.5))
    drive = Drive.read(
        write_motion(tmp_path / "a.vtu", middle, {"v_{}": np.tile([0, 0, 1], (len(middle.vertices), 1))})
    )
    assert flows(drive, thin) == pytest.approx(thin.normals[:, 2] * thin.areas)


def test_a_normal_component_points_into_the_medium_however_the_files_are_wound(tmp_path):
    disc = sheet(3)
    down = Mesh(disc.vertices * (1, -1, 1), disc.triangles, solid=False)
    for mesh, setting in [(down, {"ground": 0}), (disc, {"ground": 0}), (BOX, {"interior": True})]:
        path = write_motion(tmp_path / "a.vtu", mesh, {"vn_{}": np.ones(len(mesh.vertices))})
        assert flows(Drive.read(path), mesh, **setting) == pytest.approx(mesh.areas)


def test_a_thin_body_is_told_from_a_plate(tmp_path):
    thin, whole = shapes.box(400, (1, 1, 0.02)), shapes.box(50)
    front = part(whole, whole.normals[:, 2] > 0.9).transformed(shift=(0, 0, -0.49))
    path, values = tmp_path / "a.vtu", {"vn_{}": np.ones(len(front.vertices))}
    assert flows(Drive.read(write_motion(path, front, values)), thin).sum() == pytest.approx(1)
    with pytest.raises(ps.InputError, match="give the motion as vectors"):
        flows(Drive.read(write_motion(path, front.transformed(shift=(0, 0, -0.01)), values)), thin)


def test_a_driver_that_the_mesh_cannot_carry(tmp_path):
    def tweeter(radius):
        disc = sheet(4).transformed(radius, (0.02, 0.03, 0.1))
        return Drive.read(write_motion(tmp_path / "a.vtu", disc, {"vn_{}": np.ones(len(disc.vertices))}))

    with pytest.raises(ps.InputError, match="too small for the mesh"):
        flows(Drive({"top": tweeter(1e-3), "side": 1.0}))
    problem = Scattering(BOX, tweeter(0.012), "hard")
    assert "of the vibration's shape" in problem.plan(frequencies=BAND).warnings[-1]
    sweep = problem.solve(frequency=5, tol=1e-3, accuracy=0.05)
    assert abs(sweep.far_field((0, 0, 1))[0, 0]) == pytest.approx(1.204 * 2.5 * np.pi * 0.012**2, rel=0.04)


@pytest.mark.parametrize(("kind", "nodes"), [("quad8", 8), ("quad9", 9)])
def test_midside_nodes_count(kind, nodes, tmp_path):
    places = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (0, -1), (1, 0), (0, 1), (-1, 0), (0, 0)])[:nodes]
    bulge = 2.0 - (places**2).sum(axis=1)
    points = np.column_stack([places * (0.2, 0.15), np.full(nodes, 0.1)])
    meshio.Mesh(points, {kind: [range(nodes)]}, {"vn_re": bulge, "vn_im": 0 * bulge}).write(
        tmp_path / "a.vtu"
    )
    # The trapezoidal rule on nine nodes. The corners alone are still.
    assert flows(Drive.read(tmp_path / "a.vtu")).sum() == pytest.approx(0.12, rel=1e-2)


def test_a_coarse_solid_drives_a_finer_curved_mesh(tmp_path):
    coarse, fine = shapes.sphere(80), shapes.sphere(720)
    points = np.vstack([coarse.vertices, [0, 0, 0]])
    cells = [("tetra", np.column_stack([coarse.triangles, np.full(80, len(points) - 1)]))]
    meshio.Mesh(points, cells, {"v_re": 0 * points + (0, 1, 0), "v_im": 0 * points}).write(tmp_path / "a.vtu")
    assert flows(Drive.read(tmp_path / "a.vtu"), fine) == pytest.approx(fine.normals[:, 1] * fine.areas)
    with pytest.raises(ps.InputError, match="both sides of the mirror plane"):
        Scattering(ball(4), Drive.read(tmp_path / "a.vtu"), "hard", symmetry="xy")


def test_a_structure_is_followed_onto_refined_meshes(tmp_path):
    plate = sheet(12).transformed(0.1)
    bulge = 1 - (plate.vertices**2).sum(axis=1) / 0.01
    drive = Drive.read(write_motion(tmp_path / "a.vtu", plate, {"v_{}": bulge}))
    square = Mesh(
        0.15 * np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]), [(0, 1, 2), (0, 2, 3)], solid=False
    )
    sweep = Scattering(square, drive, "hard", ground=0).solve(frequency=500, tol=1e-3, accuracy=0.05)
    assert abs(sweep.far_field((0, 0, 1))[0, 0]) == pytest.approx(1.204 * 500 * np.pi * 0.01 / 2, rel=2e-2)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"stress": ONES}, "its point arrays are: 'stress'"),
        ({"u_{}": ONES, "v_{}": ONES, "w_{}": ONES}, "components or quantities"),
        ({"v_{}_100Hz": ONES, "v_{}_112_5Hz": ONES}, "in two ways"),
        ({"velocity_re": ONES}, "lacks a real or an imaginary part"),
        ({"velocity": ONES, "velocity_phase": ONES}, "no motion that is understood"),
        ({"velocity_{}": np.nan * ONES}, "not finite"),
        ({"velocity_{}": ONES, "velocity_{}_50Hz": ONES}, "names none"),
        ({"velocity_{}": np.outer(ONES, [1, 1])}, "wrong size"),
    ],
)
def test_a_motion_that_is_in_doubt_is_refused(arrays, cause, tmp_path):
    with pytest.raises(ps.InputError, match=cause):
        Drive.read(write_motion(tmp_path / "a.vtu", BOX, arrays))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Drive(1.0, "force"), "quantity must be"),
        (lambda: flows(Drive({"top": 1.0}, along=(1, 0, 0))), "nothing radiates"),
        (lambda: flows(Drive({"cone": 1.0})), "no region 'cone'"),
        (lambda: flows(Drive(ONES, along=(0, 0, 1))), "a number or a function"),
        (lambda: flows(Drive(1.0, along=(1, 0, 0)), ball(3), symmetry="xy"), "across the mirror plane x"),
        (lambda: Scattering(BOX, Drive(1.0, "acceleration"), "hard").plan((0, 1)), "above 0"),
    ],
)
def test_drives_that_make_no_sense(call, cause):
    with pytest.raises(ps.InputError, match=cause):
        call()
