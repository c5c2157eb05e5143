"""Problems on which the first approximation of P and b is not good enough."""

import numpy as np
import pytest
from support.families import direct_residuals

import paramsolve as ps
from paramsolve.backends import BlackBoxFamily, SplitFamily

CHAIN, EYE = 2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1), np.eye(30)
B = np.random.default_rng(0).standard_normal(30)
ROOT = SplitFamily([CHAIN, EYE], [1, lambda mu: 1j * np.sqrt(mu)], B)


@pytest.mark.parametrize("tol", [1e-3, 2e-4])
def test_a_branch_point_that_the_matrix_magnifies(tol):
    result = ps.solve(ROOT, (0, 1), tol)
    assert direct_residuals(ROOT, result.model, np.append(0, np.geomspace(1e-13, 1, 200))).max() <= tol


def test_resuming_fits_again():
    first = ps.solve(ROOT, (1e-6, 1), 1e-3)
    result = first.resume(1e-7)
    assert direct_residuals(ROOT, result.model, np.geomspace(1e-6, 1, 200)).max() <= 1e-7
    assert result.history[: len(first.history)] == first.history[:]


@pytest.mark.parametrize("span", [ps.LogInterval(0.1, 1e6), (0, 2e4)])
def test_a_quadratic_over_many_decades(span):
    natural = np.geomspace(1, 1e4, 5)
    matrices = [np.diag(natural**2), np.diag(0.002 * natural), np.eye(5)]
    family = SplitFamily(matrices, [1, lambda mu: -1j * mu, lambda mu: -(mu**2)], np.ones(5))
    result = ps.solve(family, span, 1e-6)
    assert (
        direct_residuals(family, result.model, np.append(natural, np.geomspace(0.1, 2e4, 99))).max() <= 1e-6
    )


def test_right_hand_sides_with_unlike_spectra():
    def rhs(mu):
        return np.column_stack([B, np.exp(-((mu - 3) ** 2) / 3) * B[::-1]])

    family = SplitFamily([CHAIN + 200 * EYE, EYE], [1, lambda mu: -(mu**2) - 0.2j * mu], rhs)
    model = ps.solve(family, (0, 12), 1e-8).model
    for mu in np.linspace(0, 12, 25):
        exact = np.linalg.solve(family.matrix(mu), rhs(mu))
        assert (np.linalg.norm(model(mu) - exact, axis=0) <= 2e-8 * np.linalg.norm(exact, axis=0)).all()


def test_more_samples_find_a_narrow_feature():
    family = BlackBoxFamily(lambda mu: CHAIN + (5 + mu + np.exp(-(((mu - 0.6123) / 0.001) ** 2))) * EYE, B)
    model = ps.solve(family, (0, 1), 1e-6, samples=400).model
    assert model(0.6123) == pytest.approx(np.linalg.solve(family.matrix(0.6123), B), abs=1e-5)
    with pytest.raises(ps.InputError, match="samples"):
        ps.solve(family, (0, 1), samples=0)
