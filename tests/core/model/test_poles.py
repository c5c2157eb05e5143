"""Poles of systems in modal form, where they are known exactly."""

import copy
import pickle
from itertools import pairwise

import numpy as np
import pytest
from support.families import direct_residuals

import paramsolve as ps
from paramsolve.backends import SplitFamily

NATURAL = np.append(np.arange(1, 9) + 0.123, np.linspace(14, 100, 30))


def modal(natural, damping, rhs=None):
    """Return the family, and its poles below 10."""
    matrices = [np.diag(natural**2), np.diag(2 * damping * natural), np.eye(len(natural))]
    rhs = np.ones(len(natural)) if rhs is None else rhs
    poles = np.sort(natural[natural < 10]) * (np.sqrt(1 - damping**2) - 1j * damping)
    return SplitFamily(matrices, [1, lambda mu: -1j * mu, lambda mu: -(mu**2)], rhs), poles


@pytest.mark.parametrize("damping", [0, 1e-4])
def test_both_poles_of_a_close_pair(damping):
    natural = NATURAL.copy()
    natural[3] = 1.001 * natural[2]
    family, poles = modal(natural, damping)
    result = ps.solve(family, (0, 10))
    assert np.asarray(result.model.poles()) == pytest.approx(poles, abs=1e-6)
    assert len(result.singularities) == (0 if damping else 8)


def test_joined_pieces_keep_the_poles_of_the_whole():
    family, poles = modal(NATURAL, 0.03)
    models = [ps.solve(family, span).model for span in pairwise(range(11))]
    found = ps.ReducedModel.join(models).poles()
    assert np.asarray(found) == pytest.approx(poles, abs=1e-4)
    assert np.sort(found[::-1]).residuals == pytest.approx(found.residuals)
    for wrong in (models[::2], models[::-1]):
        with pytest.raises(ps.InputError, match="consecutive"):
            ps.ReducedModel.join(wrong)


def test_separate_bases_each_meet_tol_at_their_own_weak_resonances():
    rng = np.random.default_rng(0)
    natural = np.concatenate([np.append(rng.uniform(1, 9, 2), np.linspace(12, 50, 20)) for _ in range(8)])
    family, poles = modal(natural, 1e-5, np.kron(np.eye(8), np.append([1, 3e-7], np.ones(20))[:, None]))
    result = ps.solve(family, (0, 10), 1e-6, shared_basis=False)
    assert direct_residuals(family, result.model, poles.real).max() <= 1e-6


def test_a_twin_is_found_from_a_pole_that_settles_slowly():
    rng = np.random.default_rng(25)
    squares = np.sort(rng.uniform(0, 6, 60))
    squares[1:20:2] = squares[0:20:2] + 10.0 ** rng.uniform(-7, -2, 10)
    squares = squares * (1 + 1e-3j)
    family = SplitFamily(
        [np.diag(squares), np.eye(60)], [1, lambda mu: -mu * mu], rng.standard_normal(60) + 1j
    )
    found = np.asarray(ps.solve(family, (0.2, 1.2), 1e-6).model.poles())
    pair = np.sqrt(squares)[abs(np.sqrt(squares).real - 0.93825) < 1e-4]
    assert len(pair) == 2 and abs(pair[:, None] - found).min(axis=1).max() < 2e-8


def test_poles_sort_and_copy_as_any_array_and_keep_their_residuals():
    family, poles = modal(NATURAL, 0.03)
    found = ps.solve(family, (0, 10)).model.poles()[::-1]
    assert np.asarray(np.sort(found.real)) == pytest.approx(poles.real, abs=1e-4)
    for twin in (copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))):
        assert np.array_equal(twin(found).residuals, found.residuals)
        assert np.array_equal(twin(found.imag), found.imag)
