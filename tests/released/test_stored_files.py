"""Files of each format version; the first release wrote version 1. Every later release must open them whole.

They hold solutions of the problems below, so they are checked against those and not against stored numbers.
"""

import json
import shutil

import h5py
import numpy as np
import pytest
from support.families import rod
from support.ranks import launch
from support.settings import SPOT, gap, heard, mirrored, octant, settings, shelled
from support.settings import WAVE as OBLIQUE

import paramsolve as ps
from paramsolve import storage
from paramsolve.backends import SplitFamily
from paramsolve.problems.bem import (
    BoundaryOperator,
    Drive,
    Fluid,
    Impedance,
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
    Sweep,
    checkpoint_mesh,
    shapes,
)

pytestmark = pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")

A, B = np.diag(np.arange(3.0, 9)) + 1j * np.eye(6, k=1), np.tri(6) / 4
FAMILY = SplitFamily([A, B], [1, np.sin], lambda mu: np.exp(1j * mu * np.arange(6) / 6))
OUTPUT = np.arange(12.0).reshape(2, 6)
WAVE, BAND = PlaneWave((1, 0, 1)), (0.3, 0.5)
# The band and the tolerance of the checkpoints, which are on the mesh of sweep.h5.
INTERRUPTED = (0.05, 1.8), 1e-4


def lined(mesh):
    return Scattering(
        mesh,
        [WAVE, NormalVelocity({"top": 0.01})],
        {"top": Impedance(lambda f: 2 + 9j / f)},
        convention="+iwt",
    )


@pytest.fixture
def folder(root):
    return root / "tests/data/version-1"


@pytest.mark.parametrize("name", ["minres", "gmres", "log-interval", "segment", "points"])
def test_models(folder, name):
    model = ps.ReducedModel.load(folder / f"{name}.h5")
    assert model(0.7) == pytest.approx(np.linalg.solve(FAMILY.matrix(0.7), FAMILY.rhs(0.7)), abs=1e-7)
    assert model.residual(0.7) <= 1e-7


def test_an_equilibrated_model_of_version_2(root):
    model, rows = ps.ReducedModel.load(root / "tests/data/version-2/equilibrated.h5"), np.logspace(0, 10, 6)
    P, b = FAMILY.matrix(0.7), FAMILY.rhs(0.7)
    assert model(0.7) == pytest.approx(np.linalg.solve(P, b), abs=1e-3)
    plain = np.linalg.norm(rows * (b - P @ model(0.7))) / np.linalg.norm(rows * b)
    assert model.residual(0.7) == pytest.approx(plain, rel=1e-3, abs=1e-13)


def test_an_operator_with_short_and_turning_terms_of_version_2(root):
    operator = BoundaryOperator.load(root / "tests/data/version-2/waves-operator.h5")
    problem, grid = Scattering(operator.mesh, WAVE, "hard"), np.linspace(*operator.wavenumbers, 5)
    terms = operator.tensor._panels[0].terms
    assert len(terms.short) and terms.turning.any()
    found, expected = (
        problem.sweep(operator.wavenumbers, 1e-2, **given).backscatter(grid)
        for given in ({"operator": operator}, {})
    )
    assert found == pytest.approx(expected, rel=2e-2)


def test_a_refined_sweep_of_version_2(root):
    stored, grid = Sweep.load(root / "tests/data/version-2/refined.h5"), np.linspace(1, 8, 5)
    fresh = Scattering(stored.mesh, WAVE, "hard").sweep((1, 8), 1e-3)
    assert stored.statistics.bands > 1 and stored.mesh_error(8) == pytest.approx(fresh.mesh_error(8), rel=0.3)
    assert stored.backscatter(grid) == pytest.approx(fresh.backscatter(grid), rel=0.1)


def test_an_output_model(folder):
    expected = 0.7 * OUTPUT @ np.linalg.solve(FAMILY.matrix(0.7), FAMILY.rhs(0.7))
    assert ps.OutputModel.load(folder / "output.h5")(0.7) == pytest.approx(expected, abs=1e-6)


def test_a_sweep(folder):
    stored = Sweep.load(folder / "sweep.h5")
    assert stored.converged and len(stored.history) > 2
    with pytest.raises(ps.InputError, match="no estimate of the mesh's error"):
        stored.mesh_error(0.4)
    assert stored.total_field((3, 1, 2), 0.4) == pytest.approx(
        lined(stored.mesh).solve(0.4).total_field((3, 1, 2), 0.4), rel=2e-3
    )


def test_an_operator_with_near_and_far_blocks(folder):
    operator = BoundaryOperator.load(folder / "operator.h5")
    problem, band = Scattering(operator.mesh, WAVE), operator.wavenumbers
    assert len(operator.tensor._frame.far.table)
    assert problem.sweep(band, 1e-2, operator=operator).backscatter(band) == pytest.approx(
        problem.sweep(band).backscatter(band), rel=2e-2
    )


def test_a_soft_sweep_of_one_frequency(folder):
    stored = Sweep.load(folder / "one-frequency.h5")
    fresh = Scattering(stored.mesh, PointSource((3, 0, 2), 2j), sound_speed=1500).solve(0.4)
    assert stored.soft and stored.frequencies == pytest.approx(fresh.frequencies)
    assert stored.total_field((0, 1, 2)) == pytest.approx(fresh.total_field((0, 1, 2)), rel=1e-4)
    assert not stored.surface_pressure().any()


def test_a_hard_sweep_with_a_resonance(folder):
    stored = Sweep.load(folder / "resonator.h5")
    (resonance,) = stored.resonances()
    fresh = Scattering(stored.mesh, PlaneWave((0, 0, -1)), "hard").sweep(stored.wavenumbers)
    inside = stored.total_field((0, 0, -0.2), frequencies=resonance.frequency)
    assert not stored.soft and abs(inside) > 50
    assert inside == pytest.approx(fresh.total_field((0, 0, -0.2), frequencies=resonance.frequency), rel=2e-2)


def test_an_operator_with_an_impedance(folder):
    operator = BoundaryOperator.load(folder / "lined-operator.h5")
    problem, band = lined(operator.mesh), operator.wavenumbers
    assert len(operator.tensor._frame.far.table)
    found, expected = (
        sweep.far_field(np.eye(3), band)
        for sweep in (problem.sweep(band, 1e-2, operator=operator), problem.sweep(band))
    )
    assert (abs(found - expected).max(axis=(0, 1)) <= 2e-2 * abs(expected).max(axis=(0, 1))).all()


def test_a_sweep_and_an_operator_in_a_setting_of_version_3(root):
    """They are of a quarter of a fluid dome with a soft core, on the ground of a lossy medium."""
    folder, part = root / "tests/data/version-3", shelled(octant(2), 0.5)
    sweep, operator = Sweep.load(folder / "dome.h5"), BoundaryOperator.load(folder / "dome-operator.h5")
    walls, setting = {"shell": Fluid(300, 2.0), "core": "soft"}, {"symmetry": "xy", "ground": 0, "loss": 0.01}
    problem = Scattering(part, PlaneWave((1, 0, -1)), walls, **setting)
    expected = problem.sweep(BAND, 1e-4).total_field([[0, 0, 0.6], [2, 1, 0]], 0.4)
    for found in (sweep, problem.sweep(BAND, 1e-3, operator=operator)):
        assert found.total_field([[0, 0, 0.6], [2, 1, 0]], 0.4) == pytest.approx(expected, rel=5e-3)


def test_a_drive_of_version_3(root):
    """It is that of a ball in water: an acceleration of its top, and a displacement of the rest along z."""
    stored = Sweep.load(root / "tests/data/version-3/drive.h5").filtered({"top": 2j})
    drive = Drive({"top": Drive(2e4j, "acceleration"), "rest": Drive(0.1, "displacement", (0, 0, 1))})
    problem = Scattering(stored.mesh, drive, "hard", sound_speed=1482, density=998)
    assert stored.sound_power(0.4) == pytest.approx(problem.sweep(BAND, 1e-4).sound_power(0.4), rel=5e-3)


def job_of_version_3(folder):
    """The problem of a folder with a sweep and an interrupted checkpoint, and its other arguments."""
    ball, name = mirrored(octant(2), "xyz", True), folder.name.replace("-", " ")
    if name == "waves":
        ring = [PlaneWave((np.cos(angle), np.sin(angle), 0)) for angle in np.arange(60) * np.pi / 30]
        return Scattering(ball, ring, "hard"), {"tol": 1e-3}
    if name == "accuracy":
        return Scattering(shapes.box(100), OBLIQUE, "hard"), {"tol": 1e-3, "accuracy": 0.02}
    if name == "structure":
        return Scattering(ball, Drive.read(folder.with_name("motion.vtu")), "hard"), {"tol": 1e-4}
    mesh, boundary, arguments = settings(2)[name]
    return Scattering(mesh, SPOT if "interior" in arguments else OBLIQUE, boundary, **arguments), {
        "tol": 1e-4
    }


@pytest.mark.parametrize("name", [*settings(2), "waves", "accuracy", "structure"])
def test_a_sweep_and_a_checkpoint_in_each_setting_of_version_3(root, name, tmp_path):
    folder, reports, grid = root / "tests/data/version-3" / name.replace(" ", "-"), [], [0.3, 0.55, 0.9]
    problem, arguments = job_of_version_3(folder)
    work = shutil.copytree(folder / "checkpoint", tmp_path / "work")
    fresh = problem.sweep((0.3, 0.9), checkpoint=tmp_path / "fresh", **arguments)
    if name == "structure":
        # That release knew a vibration by its last bits, which depend on the processor.
        old, new = (json.loads((path / "job.json").read_text()) for path in (work, tmp_path / "fresh"))
        old["job"]["sources"] = new["job"]["sources"]
        (work / "job.json").write_text(json.dumps(old))
    resumed = problem.sweep((0.3, 0.9), checkpoint=work, progress=reports.append, **arguments)
    assert {report.stage for report in reports} == {"solve"}
    # Many waves are solved in combinations. Another processor picks others, and so starts its own basis.
    (basis,) = (folder / "checkpoint").glob("basis-*.h5")
    taken_up = not (work / basis.name).exists()
    assert resumed.solves < fresh.solves if taken_up else (name, resumed.solves) == ("waves", fresh.solves)
    for sweep in (resumed, Sweep.load(folder / "sweep.h5")):
        assert gap(heard(sweep, grid), heard(fresh, grid)) < 5 * arguments["tol"]


def test_a_head_of_version_3(root):
    """It is a ball of radius 9 cm. Its ears move at 1 m/s, and by reciprocity hear a source at their side."""
    stored, side = Sweep.load(root / "tests/data/version-3/head.h5"), [(0, 1.2, 0)]
    ears = [NormalVelocity({f"{name} ear": 1.0}) for name in ("left", "right")]
    fresh = Scattering(stored.mesh, ears, "hard").sweep(frequencies=(100, 1000), tol=1e-3)
    assert stored.hrtf(side, frequencies=700) == pytest.approx(fresh.hrtf(side, frequencies=700), rel=5e-3)


def test_models_of_version_3(root):
    folder = root / "tests/data/version-3"
    system = np.load(folder / "system.npz")
    x = np.linalg.solve(2.1j * np.eye(2) - system["A"], system["B"])
    assert ps.ReducedModel.load(folder / "system-folder/model.h5")(2.1) == pytest.approx(x)
    assert ps.OutputModel.load(folder / "system-folder/outputs.h5")(2.1) == pytest.approx(
        system["C"] @ x + system["D"]
    )
    pieces = ps.ReducedModel.load(folder / "pieces.h5")
    for mu in (0.2, 0.9):
        assert pieces(mu) == pytest.approx(np.linalg.solve(A + abs(mu - 0.5) * B, np.ones(6)), abs=1e-7)


def test_a_projection_across_a_branch_point_of_version_4(root):
    model = ps.ReducedModel.load(root / "tests/data/version-4/cut-off.h5")
    assert len(model.reduced_systems) == 2
    for mu in (0.2, 0.5 + 1e-9, 0.9):
        assert model(mu) == pytest.approx(
            np.linalg.solve(A + np.sqrt(mu - 0.5 + 0j) * B, np.ones(6)), abs=1e-7
        )


def contents(path):
    with h5py.File(path) as file:
        found = {"": {key: value for key, value in file.attrs.items() if key != "version"}}

        def visit(name, item):
            data = (item.dtype, item.shape, item[()].tobytes()) if isinstance(item, h5py.Dataset) else None
            found[name] = {key: value for key, value in item.attrs.items() if key != "crc32"}, data

        file.visititems(visit)
    return found


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (ps.ReducedModel, "gmres"),
        (ps.OutputModel, "output"),
        (Sweep, "sweep"),
        (Sweep, "one-frequency"),
        (BoundaryOperator, "operator"),
        (BoundaryOperator, "lined-operator"),
    ],
)
def test_nothing_is_lost_between_loading_and_saving(folder, kind, name, tmp_path):
    kind.load(folder / f"{name}.h5").save(tmp_path / "again.h5")
    assert contents(tmp_path / "again.h5") == contents(folder / f"{name}.h5")


def assert_resumed(sweep, problem):
    """The last piece goes on from its stored basis, and the answer is that of a run with no break."""
    fresh, grid = problem.sweep(*INTERRUPTED), np.linspace(*INTERRUPTED[0], 9)
    found, expected = (each.far_field(np.eye(3), grid) for each in (sweep, fresh))
    assert sweep.converged and sweep.solves < fresh.solves
    assert all(step.basis_size > 1 for step in sweep.history if step.piece == sweep.history[-1].piece)
    assert (abs(found - expected).max(axis=(0, 1)) <= 3e-4 * abs(expected).max(axis=(0, 1))).all()


@pytest.mark.parametrize(
    ("name", "make", "open_piece"),
    [("soft", lambda mesh: Scattering(mesh, WAVE), "0.05 to 1.8"), ("lined", lined, "0.5 to 1.8")],
)
def test_a_checkpoint_resumes_where_it_stopped(folder, name, make, open_piece, tmp_path):
    problem, reports = make(Sweep.load(folder / "sweep.h5").mesh), []
    work = shutil.copytree(folder / f"checkpoint-{name}", tmp_path / "work")
    sweep = problem.sweep(*INTERRUPTED, checkpoint=work, progress=reports.append)
    assert {(report.stage, report.label) for report in reports} == {("solve", f"wavenumbers {open_piece}")}
    assert_resumed(sweep, problem)


def test_a_checkpoint_gives_back_the_mesh_that_the_first_release_made(folder, tmp_path):
    work = shutil.copytree(folder / "checkpoint-soft", tmp_path / "work")
    made = Sweep.load(folder / "sweep.h5").mesh
    given = made.remesh(made.mean_edge / 2)
    assert checkpoint_mesh(work, given) is None
    with h5py.File(work / "tensor-0.0-share-0-of-1.h5", "r+") as file:
        names = json.loads(storage.get_text(file["surface/mesh"], "names"))
        names["repairs"] = [f"remeshed from {len(given.triangles):,} to {len(made.triangles):,} triangles"]
        storage.put_text(file["surface/mesh"], names=json.dumps(names))
    assert np.array_equal(checkpoint_mesh(work, given).vertices, made.vertices)
    for other in (made, given.transformed(1.1), given.transformed(shift=(0, 0, 0.1))):
        assert checkpoint_mesh(work, other) is None


@pytest.mark.slow
def test_a_checkpoint_of_two_ranks(folder, tmp_path):
    shutil.copytree(folder / "checkpoint-ranks", tmp_path / "work")
    code = f"""
from mpi4py import MPI
from paramsolve.problems.bem import *
problem, reports = Scattering(Sweep.load({str(folder / "sweep.h5")!r}).mesh, PlaneWave((1, 0, 1))), []
sweep = problem.sweep(*{INTERRUPTED}, checkpoint="work", comm=MPI.COMM_WORLD, progress=reports.append)
assert all(report.stage == "solve" for report in reports)
if MPI.COMM_WORLD.rank == 1:
    sweep.save("sweep.h5")
"""
    done = launch(2, ["-m", "mpi4py", "-c", code], tmp_path)
    assert done.returncode == 0, done.stderr
    sweep = Sweep.load(tmp_path / "sweep.h5")
    assert_resumed(sweep, Scattering(sweep.mesh, WAVE))


def test_a_parametric_model_and_its_outputs_of_version_4(root):
    family, mu, p = rod(12), 2.1, [0.7, 2.5]
    x = np.linalg.solve(family.at(p).matrix(mu).toarray(), family.at(p).rhs(mu))
    model, outputs = (
        ps.ParametricModel.load(root / f"tests/data/version-4/rod-{name}.h5") for name in ("model", "outputs")
    )
    assert model(mu, p) == pytest.approx(x, rel=1e-6) and model.residual(mu, p) < 1e-6
    assert outputs(mu, p) == pytest.approx([mu * x[3]], rel=1e-6)
