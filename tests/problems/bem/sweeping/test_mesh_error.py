"""The estimate of the mesh's error, against solutions on the same facets cut finer."""

import numpy as np
import pytest
from support.meshes import bottle, quartered

from paramsolve.problems.bem import (
    AcousticsWarning,
    Impedance,
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
    Sweep,
    shapes,
)

pytestmark = pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")

WAVE, DIRECTIONS = PlaneWave((1, 2, 3)), np.random.default_rng(0).normal(size=(100, 3))


def gaps(sweep, finer, grid):
    found, expected = (each.far_field(DIRECTIONS, grid) for each in (sweep, finer))
    return np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)


@pytest.mark.parametrize(
    ("shape", "source", "boundary"),
    [
        (shapes.sphere, WAVE, "soft"),
        (shapes.sphere, PointSource((0, 0.3, 1.6)), "hard"),
        (shapes.box, WAVE, "hard"),
        (shapes.box, WAVE, Impedance(1.5 - 1j)),
        (shapes.torus, NormalVelocity({"top": 1.0}), "hard"),
    ],
    ids=["soft", "point", "edges", "lined", "vibrating"],
)
@pytest.mark.slow
def test_the_estimate_is_within_a_factor_of_3(shape, source, boundary):
    mesh = shape(400)
    mesh = mesh.with_regions({"top": mesh.normals[:, 2] > 0.5})
    band = 0.9 / mesh.mean_edge, 2.3 / mesh.mean_edge
    sweep, finer = (Scattering(each, source, boundary).sweep(band, 1e-4) for each in (mesh, quartered(mesh)))
    ratios = sweep.mesh_error(grid := np.linspace(*band, 10)) / gaps(sweep, finer, grid)
    assert ((ratios > 1 / 3) & (ratios < 3)).sum() >= 9


@pytest.mark.slow
def test_the_shift_of_a_sharp_resonance_is_seen():
    """The part of the error's load that the resonance magnifies is far smaller than the rest."""
    with pytest.warns(AcousticsWarning, match="100% or more at 19.9"):
        sweep = Scattering(bottle(700), WAVE, "hard").sweep(frequencies=(10, 40), tol=1e-4)
    finer = Scattering(quartered(sweep.mesh), WAVE, "hard").sweep(frequencies=(10, 40), tol=1e-4)
    (resonance,) = sweep.resonances()
    grid = resonance.wavenumber.real * np.array([0.9, 0.96, 1.04, 1.1])
    assert sweep.mesh_error(frequencies=resonance.frequency) > 0.5
    # The edges of the neck leave the finer mesh with 40% of the error.
    assert (abs(np.log(0.6 * sweep.mesh_error(grid) / gaps(sweep, finer, grid))) < np.log(3.3)).all()


def test_the_worst_source_counts_and_is_stored(tmp_path):
    mesh, sources, grid = shapes.sphere(400), [NormalVelocity(1.0), WAVE], np.linspace(2, 5, 7)
    Scattering(mesh, sources, "hard").sweep((2, 5), 1e-3).save(tmp_path / "sweep.h5")
    each = [Scattering(mesh, source, "hard").sweep((2, 5), 1e-3).mesh_error(grid) for source in sources]
    assert (each[1] > 2 * each[0]).any()
    assert Sweep.load(tmp_path / "sweep.h5").mesh_error(grid) == pytest.approx(np.max(each, axis=0), rel=0.2)
