"""What holds in every setting: convergence, bounded iterations, reciprocity and the balance of energy."""

from itertools import pairwise

import numpy as np
import pytest
from support.meshes import quartered
from support.settings import AIR, SMALL, gap, heard, problem

from paramsolve.problems.bem import NormalVelocity, PointSource
from paramsolve.problems.bem._sweeping.tensors import MediaTensors

pytestmark = pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")

KAPPA = 1.9
# The power of the edge with which the error falls. It is 1 where the pressure grows as a root, and about 2
# between facets.
RATES = dict.fromkeys(SMALL, 1.8) | dict.fromkeys(["mixed", "sheet", "fin"], 0.85)


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_the_error_falls_as_estimated_and_the_iterations_do_not_grow(name, monkeypatch):
    # Rough products would add their corrections to the count, on the finer meshes only.
    monkeypatch.setattr(MediaTensors, "rough_tol", None)
    meshes = [SMALL[name][0]]
    for _ in range(3):
        meshes.append(quartered(meshes[-1]))
    sweeps = [problem(name, mesh=mesh).solve(KAPPA) for mesh in meshes]
    steps = [gap(heard(coarse), heard(fine)) for coarse, fine in pairwise(sweeps)]
    assert np.log2(steps[1] / steps[2]) >= RATES[name]
    error = gap(heard(sweeps[1]), heard(sweeps[3]))
    assert 0.3 * error - 1e-5 <= sweeps[1].mesh_error()[0] <= 3.5 * error
    assert sweeps[3].result.work.products <= sweeps[1].result.work.products + 3


@pytest.mark.parametrize("name", SMALL)
def test_reciprocity_and_the_balance_of_energy(name):
    mesh, interior = quartered(SMALL[name][0]), name == "room"
    points = np.array([[0.5, 0.3, 0.2], [-0.4, 0.2, -0.3]] if interior else [[2, 1, 0.7], [-1, 1.5, 2]])
    sweep = problem(name, [PointSource(point) for point in points], mesh).solve(KAPPA, 1e-5)
    echoes = sweep.scattered_field(points)[0]
    assert echoes[0, 1] == pytest.approx(echoes[1, 0], rel=2e-3)
    if name == "loss":
        return
    # What the source gives, over half of omega rho, leaves through the far field or into the walls.
    level, sign = sweep._surface.level, sweep._surface.ground
    image = points[0] * [1, 1, -1] + [0, 0, 2 * level]
    apart = np.linalg.norm(points[0] - image)
    given = (KAPPA + sign * np.sin(KAPPA * apart) / apart) / (4 * np.pi) + echoes[0, 0].imag
    taken = 0.0
    if not interior:
        heights, weights = np.polynomial.legendre.leggauss(24)
        z, angle = (grid.ravel() for grid in np.meshgrid(heights, np.arange(48) * np.pi / 24))
        units = np.column_stack(
            [np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), abs(z) if sign else z]
        )
        direct = (np.exp(-1j * KAPPA * units @ points[0]) + sign * np.exp(-1j * KAPPA * units @ image)) / (
            4 * np.pi
        )
        squares = abs(direct + sweep.far_field(units)[0, :, 0]) ** 2
        taken = KAPPA * squares @ np.tile(weights, 48) * np.pi / 24 / (1 + abs(sign))
    if name in ("room", "patch"):
        corners = sweep.surface_pressure()[0, :, 0][sweep.mesh.triangles]
        squares = ((abs(corners) ** 2).sum(axis=1) + abs(corners.sum(axis=1)) ** 2) / 12
        taken += KAPPA * (1 / SMALL[name][1].value).real * squares @ sweep.mesh.areas
    # The body's own share in it is far smaller than what the source gives without it.
    assert abs(taken - given) <= 3e-3 * abs(echoes[0, 0])


def test_a_lossy_medium_takes_what_a_vibration_gives():
    """Between the surface and a sphere around it, the flux of energy falls by what the volume absorbs."""
    sweep, k = (
        problem("loss", NormalVelocity(1.0), quartered(SMALL["loss"][0])).solve(KAPPA),
        KAPPA * (1 + 0.05j),
    )
    given = sweep.surface_pressure()[0][sweep.mesh.triangles].mean(axis=1).real @ sweep.mesh.areas / 2
    # Outside the sphere of the same volume the wave is f exp(i k r) / r, and the medium takes all of it.
    radius, f = np.cbrt(sweep.mesh.volume * 3 / (4 * np.pi)), np.sqrt(np.mean(abs(heard(sweep)) ** 2))
    absorbed = (
        (k**2).imag
        / (2 * KAPPA * np.prod(AIR))
        * 4
        * np.pi
        * f**2
        * np.exp(-2 * k.imag * radius)
        / (2 * k.imag)
    )
    assert given == pytest.approx(absorbed, rel=5e-3)
