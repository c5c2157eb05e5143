"""Convergence to the exact series on spheres."""

import numpy as np
import pytest
from support import series

from paramsolve.problems.bem import Impedance, NormalVelocity, PlaneWave, Scattering, shapes

pytestmark = pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")

COSINES = np.linspace(-1, 1, 9)
DIRECTIONS = np.column_stack([np.sqrt(1 - COSINES**2), 0 * COSINES, COSINES])
# From wavenumber times diameter 0.01, through the first two interior Dirichlet and Neumann resonances.
WAVENUMBERS = [0.005, 2.0815759778, np.pi, 4.4934094579, 2 * np.pi]
BAND, SIZES = (0.005, 6.3), (720, 2880)


def impedance(frequency):
    return 1.5 + 60j / (frequency + 40)


def assert_second_order(errors):
    coarse, fine = np.array(errors)
    assert (coarse / fine > 3.5).all(), errors
    assert fine.max() < 1.2e-2


def relative(found, exact):
    return abs(found - exact).max() / abs(exact).max()


@pytest.mark.parametrize(
    ("boundary", "admittance"),
    [
        ("soft", lambda k: None),
        ("hard", lambda k: 0),
        (Impedance(impedance), lambda k: 1 / impedance(k * 343 / (2 * np.pi))),
    ],
    ids=["soft", "hard", "impedance"],
)
def test_scattering(boundary, admittance):
    errors, points = [], np.vstack([1.002 * DIRECTIONS, 3 * DIRECTIONS])
    for size in SIZES:
        sweep = Scattering(shapes.sphere(size), PlaneWave((0, 0, 1)), boundary).sweep(wavenumbers=BAND)
        fields = zip(WAVENUMBERS, sweep.far_field(DIRECTIONS, WAVENUMBERS), strict=True)
        errors.append([relative(f, series.far_field(k, COSINES, admittance(k))) for k, f in fields])
    assert_second_order(errors)
    assert (
        relative(
            sweep.scattered_field(points, np.pi)[0], series.scattered_field(np.pi, points, admittance(np.pi))
        )
        < 1.5e-2
    )
    on_surface = series.scattered_field(np.pi, sweep.mesh.vertices, admittance(np.pi)) + np.exp(
        1j * np.pi * sweep.mesh.vertices[:, 2]
    )
    assert abs(sweep.surface_pressure(np.pi)[0] - on_surface).max() < 2e-2


@pytest.mark.slow
def test_radiation():
    errors, sources = [], [NormalVelocity(1.0), NormalVelocity(lambda points, normals: normals[:, 2])]
    for size in SIZES:
        sweep = Scattering(shapes.sphere(size), sources, "hard", density=2.0).sweep(BAND)
        fields = zip(WAVENUMBERS, sweep.far_field(DIRECTIONS, WAVENUMBERS) / (2 * 343), strict=True)
        errors.append(
            [
                relative(f[:, order], series.radiated_far_field(k, COSINES, order))
                for k, f in fields
                for order in (0, 1)
            ]
        )
    assert_second_order(errors)


@pytest.mark.slow
def test_the_preconditioner_keeps_hard_solves_flat_under_refinement():
    products = [
        Scattering(shapes.lathe(size), PlaneWave((1, 0, 1)), "hard").solve(2.0).result.work.products
        for size in (500, 6000)
    ]
    assert products[1] <= products[0] + 4
    # It takes about as many as an equation of the second kind, which needs no such preconditioner.
    assert (
        products[1]
        <= 2 * Scattering(shapes.lathe(6000), PlaneWave((1, 0, 1))).solve(2.0).result.work.products
    )
