"""Mirrors, rooms, fluids, sheets and loss, each with all that a sweep offers."""

import numpy as np
import pytest
from support.meshes import quartered
from support.ranks import launch
from support.settings import (
    SMALL,
    SPOT,
    WAVE,
    directions,
    fluid,
    gap,
    heard,
    mirrored,
    octant,
    problem,
    settings,
)

import paramsolve as ps
from paramsolve.problems.bem import BoundaryOperator, PlaneWave, PointSource, Scattering, Sweep

pytestmark = pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")

BAND, GRID = (1.0, 1.5), np.array([1.0, 1.17, 1.5])
POINTS = np.array([[0.1, 0.2, 0.3], [0.2, -0.6, 0.5], [2.5, 0.3, 0.4]])


@pytest.mark.parametrize("name", SMALL)
def test_operators_checkpoints_sweeps_and_their_models_are_stored(name, tmp_path):
    """The operator is built for a source that has fewer even and odd parts."""
    first = problem(name, SPOT if name == "room" else PlaneWave((0, 0, -1)))
    first.assemble(BAND, 1e-4).save(tmp_path / "operator.h5")
    job = {"operator": BoundaryOperator.load(tmp_path / "operator.h5"), "checkpoint": tmp_path / "work"}
    problem(name, convention="+iwt").sweep(BAND, 1e-4, **job)
    reports = []
    problem(name, convention="+iwt").sweep(BAND, 1e-4, progress=reports.append, **job).save(
        tmp_path / "sweep.h5"
    )
    sweep, fresh = Sweep.load(tmp_path / "sweep.h5"), problem(name).sweep(BAND, 1e-4)
    # Only the patch has a complex number among its inputs.
    expected = problem(name, convention="+iwt").sweep(BAND, 1e-4) if name == "patch" else fresh
    assert not reports and gap(abs(heard(sweep, GRID)), abs(heard(expected, GRID))) <= 3e-4
    points = POINTS[sweep._surface.locate(POINTS) >= 0]
    assert gap(sweep.scattered_field_model(points)(GRID), sweep.scattered_field(points, GRID)) <= 1e-4
    assert np.array_equal(np.isnan(sweep.surface_pressure(GRID)), np.isnan(fresh.surface_pressure(GRID)))


@pytest.mark.parametrize("name", ["symmetry", "fish"])
def test_the_family_of_an_operator_is_that_of_the_sweep(name):
    operator = problem(name).assemble(BAND, 1e-4)
    family, model = problem(name).family(operator), problem(name).sweep(BAND, 1e-4, operator=operator).model
    assert gap(family.apply(1.2, model(1.2)[:, None]), family.rhs(1.2)) <= 1e-4


@pytest.mark.parametrize("change", [{"loss": 0.01}, {"ground": -2.0}, {"sound_speed": 340.0}])
def test_an_operator_and_a_checkpoint_know_their_setting(change, tmp_path):
    first, other = problem("fluid"), problem("fluid", **change)
    first.sweep(BAND, 1e-2, checkpoint=tmp_path)
    with pytest.raises(ps.StorageError, match="another job"):
        other.sweep(BAND, 1e-2, checkpoint=tmp_path)
    with pytest.raises(ps.InputError, match="assembled for another"):
        other.sweep(BAND, 1e-2, operator=first.assemble(BAND, 1e-2))


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_many_sources_are_solved_through_a_few(name):
    angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles), np.full(90, -0.4)])
    sources = [PointSource(0.05 * place) if name == "room" else PlaneWave(place) for place in ring]
    mesh = quartered(SMALL[name][0])
    sweep, few = (problem(name, own, mesh).sweep(BAND, 1e-3) for own in (sources, sources[::40]))
    # Sources in a room are too near to its walls to have much in common, so each is solved for itself.
    assert (sweep.solves < 90 * few.solves / 3 / 2) == (name != "room")
    assert gap(heard(sweep, GRID)[..., ::40], heard(few, GRID)) <= 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_a_wide_band_is_refined_to_its_accuracy_in_stages(name):
    top = {"room": 11.0, "fish": 6.0, "patch": 20.0, "fluid": 10.0, "fin": 8.0}.get(name, 11.0)
    sweep = problem(name).sweep((0.5, top), 1e-3, accuracy=0.03)
    assert len(sweep.mesh.triangles) > len(problem(name)._scene.surface.shown.triangles)
    given, boundary, arguments = SMALL[name]
    arguments = {key: value for key, value in arguments.items() if key != "symmetry"}
    mesh = sweep.mesh
    if name == "room":
        mesh = type(mesh)(mesh.vertices, mesh.triangles)
    finer = Scattering(quartered(mesh), SPOT if name == "room" else WAVE, boundary, **arguments)
    for k in (0.7, 0.97 * top):
        assert gap(heard(sweep, k), heard(finer.solve(k, 1e-3))) <= 0.04
    assert given is problem(name).mesh


def test_early_stages_are_carried_to_the_finest_mesh():
    """The sheet's functions at the junction, and their images, are numbered anew on each mesh."""
    whole = SMALL["fin"][0]
    half = type(whole)(whole.vertices, whole.triangles[whole.centroids[:, 0] > 0], solid=False)
    job = Scattering(half, WAVE, "hard", symmetry="x", sheets=True)
    sweep, first = job.sweep((0.5, 14), 1e-3, accuracy=0.3), job.sweep((0.5, 3), 1e-3)
    assert len(sweep.mesh.triangles) > len(first.mesh.triangles)
    assert gap(heard(sweep, 0.7), heard(first, 0.7)) <= 0.03


RANKS = """
import sys
sys.path.insert(0, sys.argv[1])
from mpi4py import MPI
from support.settings import WAVE, SPOT, Scattering, settings

for name, (mesh, boundary, arguments) in settings(12).items():
    job = Scattering(mesh, SPOT if name == "room" else WAVE, boundary, **arguments)
    sweep = job.sweep((1.0, 1.1), 1e-3, comm=MPI.COMM_WORLD, checkpoint=name)
    if MPI.COMM_WORLD.rank == 0:
        sweep.save(name + ".h5")
"""


@pytest.mark.slow
def test_ranks_agree_with_the_serial_run(root, tmp_path):
    done = launch(2, ["-m", "mpi4py", "-c", RANKS, str(root / "tests")], tmp_path)
    assert done.returncode == 0, done.stderr
    for name, (mesh, _, _) in settings(12).items():
        serial, shared = problem(name, mesh=mesh).sweep((1.0, 1.1), 1e-3), Sweep.load(tmp_path / f"{name}.h5")
        assert gap(heard(shared, 1.05), heard(serial, 1.05)) <= 1e-3, name


def test_the_cross_section_above_a_ground_is_half_that_of_the_whole():
    sweep = problem("ground", PlaneWave((0, 0, -1))).solve(1.5, 1e-4)
    squares = abs(sweep.far_field(directions(20000))) ** 2
    assert sweep.cross_section() == pytest.approx(2 * np.pi * squares.mean(), rel=0.01)


@pytest.mark.parametrize(("ratio", "density"), [(1.002, 1.002), (1.2, 1.7)])
def test_the_estimate_follows_a_fluid_at_three_elements_a_wavelength(ratio, density):
    quarter, down = mirrored(octant(8), "z"), PlaneWave((0, 0, -1))
    coarse, fine = (
        Scattering(mesh, down, fluid(ratio, density), symmetry="xy").solve(9.0, 1e-3)
        for mesh in (quarter, quartered(quarter))
    )
    assert 0.5 <= coarse.mesh_error()[0] / gap(heard(coarse), heard(fine)) <= 2
