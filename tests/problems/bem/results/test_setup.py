"""What is known of a problem before it is solved."""

import numpy as np
import pytest

import paramsolve as ps
from paramsolve.problems import bem


@pytest.fixture(scope="module")
def setups():
    ball = bem.shapes.sphere(320).transformed(shift=(0, 0, 2))
    ball = ball.with_regions({"top": ball.centroids[:, 2] > 2.5, "base": ball.centroids[:, 2] < 1.5})
    sources = [bem.Drive({"top": 1.0, "base": 2.0}), bem.PointSource((3, 0, 1))]
    problem = bem.Scattering(ball, sources, "hard", ground=0.0)
    return problem.setup, problem.sweep((0.5, 0.6), 1e-2).setup


@pytest.mark.parametrize("which", [0, 1], ids=["problem", "sweep"])
def test_a_problem_and_its_sweep_tell_the_same(setups, which, tmp_path):
    setup = setups[which]
    assert setup.ground and not setup.interior and setup.vibrating.tolist() == [True, False]
    assert setup.extent == pytest.approx(6, rel=0.01) and len(setup.mesh.triangles) == 320
    assert setup.in_medium([(0, 0, 2), (0, 0, -1), (0, 0, 4)]).tolist() == [False, False, True]
    assert setup.check_time_response([(0, 0, 4)], (100, 30_000)) == 96_000
    for point, words in [((0, 0, 2), "in no medium"), ((3, 0, 1), "on a point source")]:
        with pytest.raises(ps.InputError, match=words):
            setup.check_time_response([point], (100, 200))

    (path := tmp_path / "top.frd").write_text("10 0 0\n100 -20 0\n")
    read = setup.read_spectra({"top": path}, (0.5, 0.6))
    assert read["top"](np.array([100.0])) == pytest.approx(0.1)
    with pytest.raises(ps.InputError, match="not driven by itself"):
        setup.read_spectra({"side": 2}, (0.5, 0.6))


def test_a_job_that_cannot_fit_is_refused_before_its_mesh_is_made():
    bem.check_memory(10_000, memory=1e9)
    with pytest.raises(ps.InputError, match="processes"):
        bem.check_memory(10_000, processes=0)
    with pytest.raises(bem.MemoryBudgetError, match="1,000,000 triangles"):
        bem.check_memory(1_000_000, memory=1e9)
    with pytest.raises(bem.MemoryBudgetError, match="at least"):
        bem.check_memory(bem.shapes.sphere(320), 240.0, memory=1e9)
