"""Black boxes whose assembly is the cost, and noise."""

import numpy as np
import pytest
from support.families import guide, worst_residual
from support.structures import second_difference

import paramsolve as ps
from paramsolve.backends import BlackBoxFamily, SplitFamily

N, BAND = 40, (1.0, 10.0)
POINTS = np.random.default_rng(0).random((N, 3))
R = np.linalg.norm(POINTS[:, None] - POINTS, axis=2) + np.eye(N)


def noisy(mu, *shape):
    return np.random.default_rng(abs(hash(mu))).standard_normal(shape)


def scatterers(noise=0.0, rhs=None, **options):
    calls = []

    def matrix(k):
        calls.append(k)
        return np.eye(N) - 0.015 * (1 - np.eye(N)) * np.exp(1j * k * R) / R + noise * noisy(k, N, N) / N**0.5

    return BlackBoxFamily(matrix, np.ones(N) if rhs is None else rhs, **options), calls


@pytest.mark.parametrize(("costly", "most"), [(True, 15), pytest.param(False, 90, marks=pytest.mark.slow)])
@pytest.mark.parametrize("noise", [0, 4e-5])
def test_assemblies_are_few_and_counted(costly, most, noise):
    family, calls = scatterers(noise, costly=costly)
    result = ps.solve(family, BAND, 1e-3)
    assert result.work.assemblies == len(calls) <= most
    assert (
        f"assembled at {len(calls)} values of mu, and the residual is verified only" in result.message
    ) == costly
    assert worst_residual(family, result, BAND, 40) <= 1e-3


@pytest.mark.slow
def test_a_costly_load_is_asked_for_where_the_matrix_is_and_resuming_keeps_both():
    asked = set()
    family, calls = scatterers(
        rhs=lambda k: asked.add(k) or np.exp(1j * k * POINTS[:, 0]), costly=True, cache_size=2
    )
    result = ps.solve(family, BAND, 1e-3).resume(1e-8)
    assert asked <= set(calls) and len(calls) == len(set(calls)) <= 26
    assert worst_residual(family, result, BAND, 40) <= 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(("costly", "most"), [(True, 25), (False, 100)])
def test_noise_above_tol_ends_the_run_with_its_cause(costly, most):
    family, calls = scatterers(1e-4, costly=costly)
    result = ps.solve(family, BAND, 1e-8, throw=False)
    assert result.status is ps.Status.APPROXIMATION_LIMIT and "noise" in result.message and len(calls) <= most
    assert worst_residual(family, result, BAND, 40) <= result.residual <= 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("part", ["function", "load"])
def test_noise_in_a_split_form(part):
    base = guide(varying=False)
    functions = [*base.functions[:2], lambda k: base.functions[2](k) + 1e-7 * noisy(k) * (part == "function")]
    family = SplitFamily(
        base.matrices, functions, lambda k: np.cos(k * POINTS[:, 0]) + 1e-7 * noisy(k, N) * (part == "load")
    )
    result = ps.solve(family, (1.2, 2.4), 1e-4)
    assert len(result.model.pieces) == 1 and worst_residual(family, result, (1.2, 2.4)) <= 1e-4


@pytest.mark.slow
def test_a_costly_black_box_that_is_not_smooth_is_given_up():
    base = guide()
    family = BlackBoxFamily(base.matrix, base.rhs, costly=True)
    with pytest.raises(ps.ApproximationError, match="not smooth enough for costly=True"):
        ps.solve(family, (0.8, 2.4), 1e-4)
    assert family.assemblies <= 150


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "costly", "tol"),
    [
        (lambda w: 0.3 / (1 + 2.5j * w), True, 1e-3),
        (lambda w: 0.01 * np.exp(3j * w), True, 1e-6),
        (lambda w: 0.1 / (9 - w * w + 1j * w), True, 1e-6),
        (lambda w: 0.01 * np.exp(30j * w), False, 1e-3),
    ],
    ids=["relaxation", "delay", "resonator", "long delay"],
)
def test_a_small_term_that_a_resonance_magnifies_is_neither_missed_nor_taken_for_noise(term, costly, tol):
    K, E = (160 + 8j) * second_difference(N).toarray(), np.diag(np.eye(N)[20])
    family = BlackBoxFamily(lambda w: K - w * w * np.eye(N) + term(w) * E, np.eye(N)[10], costly=costly)
    assert worst_residual(family, ps.solve(family, (0.5, 6), tol), (0.5, 6), 1000) <= tol
