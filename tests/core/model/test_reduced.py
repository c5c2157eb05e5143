"""A reduced model: its range, its poles and its error estimate."""

import numpy as np
import pytest
from support.families import SPAN, nonlinear, resonant

import paramsolve as ps


def test_outside_the_range_it_raises_unless_asked(model):
    for call in (model, model.residual, model.error_estimate):
        with pytest.raises(ps.InputError, match="extrapolate=True"):
            call([0.5, 1.6])
    with pytest.raises(ps.InputError, match="NaN"):
        model(np.nan)
    family = nonlinear(varying=True)
    assert model(1.52, extrapolate=True) == pytest.approx(
        np.linalg.solve(family.matrix(1.52), family.rhs(1.52)), abs=1e-6
    )


def test_poles_are_the_eigenvalues_and_nothing_else(model):
    family, exact = resonant(1e-2)
    poles = ps.solve(family, SPAN, 1e-9).model.poles()
    assert np.asarray(poles) == pytest.approx(exact, abs=1e-8)
    assert poles.residuals.max() < 1e-8
    assert poles[poles.real > 0.5].residuals.shape == (2,)
    assert len(model.poles()) == 0


def test_the_error_estimate_bounds_the_error_at_a_resonance():
    family, poles = resonant(1e-5)
    model = ps.solve(family, SPAN, 1e-5, extraction="gmres").model
    for mu in [*poles.real, 0.6]:
        exact = np.linalg.solve(family.matrix(mu), family.rhs(mu))
        assert (
            np.linalg.norm(model(mu) - exact) / np.linalg.norm(exact)
            <= 1.5 * model.error_estimate(mu) + 1e-10
        )
    assert model.error_estimate(0.6) < 1e-4


def test_a_model_of_another_methods_solutions(tmp_path):
    mu, x = np.array([2.0, 0.5 + 1j, 1.0]), np.arange(24).reshape(3, 4, 2) * (1 + 1j)
    residuals = np.array([[1e-3, 0], [1e-5, 2e-5], [0.5, 1]])
    ps.ReducedModel.from_solutions(mu, x, residuals).save(tmp_path / "model.h5")
    model = ps.ReducedModel.load(tmp_path / "model.h5")
    assert model(mu) == pytest.approx(x) and model.residual(mu) == pytest.approx(residuals)
    assert ps.ReducedModel.from_solutions(mu, x[..., 0], residuals[:, 0])(1.0) == pytest.approx(x[2, :, 0])
    with pytest.raises(ps.InputError, match="outside the model's range"):
        model(1.5)
    for bad in [
        ([1, 1, 2], x, residuals),
        (mu, x[:2], residuals),
        (mu, x * np.nan, residuals),
        (mu, x, -residuals),
    ]:
        with pytest.raises(ps.InputError, match=r"shapes|distinct"):
            ps.ReducedModel.from_solutions(*bad)


def test_a_model_of_single_points_says_where_it_holds():
    model = ps.ReducedModel.from_solutions([1.0, 1.5, 2.0], np.ones((3, 4)), np.zeros(3))
    with pytest.raises(ps.InputError, match=r"single points from 1 to 2; the nearest .* is 1\.5\."):
        model([1.0, 1.6])
