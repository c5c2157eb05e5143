"""No part of a surface is invisible to both the solution and the estimate of its error."""

import numpy as np
import pytest
from support.settings import gap, heard

from paramsolve.problems.bem import Ground, Impedance, Mesh, NormalVelocity, PlaneWave, Scattering, shapes

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")
DOWN, SHEETS = PlaneWave((0, 1, -2)), {"sheets": True}


def strip(length, width, along, across=1, start=0.0):
    x, y = np.meshgrid(np.linspace(0, length, along + 1), np.linspace(0, width, across + 1), indexing="ij")
    index = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (own.ravel() for own in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]))
    return np.column_stack([x.ravel() + start, y.ravel(), 0 * x.ravel()]), np.r_[
        np.c_[a, b, c], np.c_[a, c, d]
    ]


def joined(*parts, axes=(0, 1, 2)):
    firsts = np.cumsum([0, *(len(points) for points, _ in parts)])
    triangles = [np.add(own, first) for (_, own), first in zip(parts, firsts, strict=False)]
    return Mesh(np.vstack([points for points, _ in parts])[:, axes], np.vstack(triangles), solid=False)


SQUARE, TRIANGLE = strip(0.2, 0.2, 2, 2), ([(0, 0, 0), (1, 0, 0), (0, 1, 0)], [(0, 1, 2)])
CASES = {
    "a slat beside a square": (joined(SQUARE, strip(1, 0.1, 10, start=0.5)), "hard", SHEETS),
    "a slat on a square": (joined(SQUARE, strip(1, 0.1, 10, start=0.2)), "hard", SHEETS),
    "a spike on a square": (
        joined(SQUARE, ([(0.2, 0, 0), (2, 0, 0), (0.2, 0.1, 0)], [(0, 1, 2)])),
        "hard",
        SHEETS,
    ),
    "one triangle": (joined(TRIANGLE), "hard", SHEETS),
    "a fence on a soft ground": (
        joined(strip(1, 0.1, 10), axes=(0, 2, 1)),
        "hard",
        SHEETS | {"ground": Ground(0, "soft")},
    ),
    "a lined triangle in the ground": (joined(TRIANGLE), Impedance(0.1), {"ground": 0}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_estimate_is_true_on_the_mesh_as_given(name):
    mesh, boundary, arguments = CASES[name]
    sweep = Scattering(mesh, DOWN, boundary, **arguments).solve(1.0)
    fine = Scattering(mesh.remesh(0.02), DOWN, boundary, **arguments).solve(1.0, 1e-3)
    error = gap(heard(sweep), heard(fine))
    # Linear functions miss a quarter of a root's profile. docs/mesh-error.md allows the factor for a patch.
    assert error < 0.4 and sweep.mesh_error()[0] > error / (2 if arguments.get("sheets") else 4)
    assert sweep.mesh.vertices[: len(mesh.vertices)] == pytest.approx(mesh.vertices)


@pytest.mark.parametrize(("width", "along"), [(0.02, 10), (0.01, 1)])
def test_a_long_slat_scatters_as_an_infinite_one(width, along):
    """Its added volume is that of a cylinder as wide as itself."""
    problem = Scattering(joined(strip(1, width, along)), PlaneWave((0, 0, 1)), "hard", sheets=True)
    exact = -(0.3**2) * (np.pi * width**2 / 4) / (4 * np.pi)
    assert "Narrow" in problem.describe()
    assert problem.solve(0.3, 1e-3, accuracy=0.05).backscatter()[0] == pytest.approx(exact, rel=0.06)


def test_a_sheet_with_ordinary_corners_stays_as_it_is():
    mesh = joined(strip(1, 1, 4, 4))
    assert len(Scattering(mesh, DOWN, "hard", sheets=True).solve(1.0).mesh.triangles) == 32


def test_a_vibrating_band_between_soft_regions_feels_its_own_pressure():
    box = shapes.box(300)
    low, high = np.unique(box.vertices[:, 2].round(6))[2:4]
    band = (low < box.centroids[:, 2]) & (box.centroids[:, 2] < high)
    problem = Scattering(
        box.with_regions({"band": band, "rest": ~band}), NormalVelocity({"band": 1}), {"rest": "soft"}
    )
    # A strip of width w in a soft plane carries the mass of a layer of pi w / 8.
    assert problem.solve(0.3).radiation_impedance()[0].imag == pytest.approx(
        -0.3 * np.pi * (high - low) / 8, rel=0.3
    )
