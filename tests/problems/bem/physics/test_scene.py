"""What a user may say, and what is refused or warned of."""

import numpy as np
import pytest
from support.torus import BAND, MESH, WAVE

import paramsolve as ps
from paramsolve.problems import bem
from paramsolve.problems.bem import (
    Impedance,
    NormalVelocity,
    PlaneWave,
    PointSource,
    Scattering,
)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PlaneWave((0, 0, 0)), "zero vector"),
        (lambda: PointSource((0, np.nan, 0)), "NaN"),
        (lambda: Impedance(-1), "real part"),
        (lambda: Scattering(MESH, PointSource((1, 0, 0))), "inside the body"),
        (lambda: Scattering(MESH, WAVE, "rigid"), "'soft', 'hard'"),
        (lambda: Scattering(MESH, WAVE, {"side": "hard"}), "no region 'side'.*'top'"),
        (lambda: Scattering(MESH, WAVE, {"top": Impedance(1), "right": "hard"}), "overlap"),
        (lambda: Scattering(MESH, NormalVelocity(1.0)), "soft surface"),
        (lambda: Scattering(MESH, WAVE).sweep((3, 1)), "reversed"),
        (lambda: Scattering(MESH, WAVE).sweep((-1, 1)), "positive"),
        (lambda: Scattering(MESH, WAVE).solve(0.0), "positive"),
        (lambda: Scattering(MESH, WAVE).sweep(BAND, accuracy=5), "relative error"),
        (lambda: Scattering(MESH, WAVE).sweep(BAND, accuracy="5%"), "relative error"),
        (lambda: Scattering(MESH, WAVE).sweep((1e-7, 1e-6)), "under the limit"),
        (lambda: Scattering(MESH, WAVE).sweep((1, 40)), "too coarse"),
        (lambda: Scattering(MESH.transformed(100), WAVE).sweep(frequencies=(100, 2000)), "millimetres"),
        (lambda: Scattering(MESH, WAVE).sweep(BAND, 1e-13), "tol must"),
        (lambda: Scattering(MESH, WAVE).sweep(BAND, method="up"), "left"),
        (lambda: Scattering(MESH, WAVE).sweep(BAND, tolerance=1), "no option tolerance"),
    ],
)
def test_bad_jobs_are_refused(make, words):
    with pytest.raises(ps.InputError, match=words):
        make()


def test_a_coarse_mesh_is_warned_of_by_its_error_and_left_alone(recwarn):
    assert not Scattering(MESH, WAVE).solve(7.0).warnings and not recwarn
    with pytest.warns(bem.AcousticsWarning, match=r"too coarse: .* \d+% at 873.4.* accuracy=0.05"):
        sweep = Scattering(MESH, WAVE, "hard").solve(16.0)
    assert sweep.mesh is MESH


def test_warnings_point_at_the_callers_line():
    problem = Scattering(bem.shapes.box(12), WAVE, "hard")
    with pytest.warns(bem.AcousticsWarning) as caught:
        operator = problem.assemble((3.9, 4.0), 1e-2)
        problem.family(operator)
        problem.solve(4.0, 1e-2, operator=operator).total_field((0, 0, 0))
    assert [warning.filename for warning in caught] == [__file__] * 5
