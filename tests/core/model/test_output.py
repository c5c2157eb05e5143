"""Linear outputs of a model."""

import numpy as np
import pytest
import scipy.sparse
from support.families import SPAN, nonlinear, random_complex

import paramsolve as ps


@pytest.mark.parametrize("columns", [None, 2])
def test_output_models(columns, tmp_path):
    model = ps.solve(
        nonlinear(columns=columns), SPAN, 1e-9, linearization=ps.Chebyshev(8), shared_basis=False
    ).model
    L, points = random_complex(np.random.default_rng(0), 3, 40), np.linspace(*SPAN, 13)
    assert len(model.pieces) > 1
    for output in (L, scipy.sparse.csr_array(L), lambda mu: L * np.exp(5j * mu)):
        reduced = ps.OutputModel.build(model, output)
        expected = np.array([(output(mu) if callable(output) else L) @ model(mu) for mu in points])
        assert reduced(points) == pytest.approx(expected, abs=1e-11)
    reduced.save(tmp_path / "y.h5")
    assert np.array_equal(ps.OutputModel.load(tmp_path / "y.h5")(points), reduced(points))
