"""Models for combinations of right-hand sides, against direct solves of those combinations."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from support.families import SPAN, nonlinear, random_complex

import paramsolve as ps
from paramsolve.backends import SplitFamily

GRID = np.linspace(*SPAN, 9)[1:-1] + 0.013


def combinations(family, weights, delays, mu):
    return family.rhs(mu) * np.exp(-1j * mu * delays[0]) @ weights * np.exp(1j * mu * delays[1])


def direct_residuals(family, model, weights, delays):
    loads = [combinations(family, weights, delays, mu) for mu in GRID]
    rests = [b - family.apply(mu, x) for mu, b, x in zip(GRID, loads, model(GRID), strict=True)]
    return np.linalg.norm(rests, axis=1) / np.linalg.norm(loads, axis=1)


@settings(max_examples=8)
@given(st.integers(0, 50), st.booleans(), st.sampled_from(["minres", "gmres"]))
def test_each_combination_has_its_own_residual(seed, shared, extraction):
    rng, family = np.random.default_rng(seed), nonlinear(seed=seed, varying=True, columns=3)
    solved = ps.solve(family, SPAN, 1e-4, shared_basis=shared, extraction=extraction, combinable=True).model
    weights, delays = random_complex(rng, 3, 7), (rng.random(3), rng.random(7))
    model = solved.combine(weights, delays=delays)
    assert model.shape == (40, 7)
    assert model.residual(GRID) == pytest.approx(direct_residuals(family, model, weights, delays), 0.02, 1e-6)


@pytest.mark.parametrize("keep_products", [False, True])
def test_a_sketch_adds_the_residuals_of_separate_runs_in_the_callers_units(keep_products):
    n, rng = 3000, np.random.default_rng(0)
    rows = scipy.sparse.diags_array(np.geomspace(1, 1e4, n))
    A = scipy.sparse.diags_array([-np.ones(n - 1), 4 + rng.random(n), -np.ones(n - 1)], offsets=[-1, 0, 1])
    loads, weights = rows @ rng.standard_normal((n, 4)), rng.standard_normal((4, 20))
    whole, *halves = (
        SplitFamily([rows @ A, rows], [1, lambda mu: mu], b) for b in (loads, loads[:, :2], loads[:, 2:])
    )
    runs = [ps.solve(half, SPAN, 1e-4, combinable=True, keep_products=keep_products) for half in halves]
    model = ps.ReducedModel.stack([run.model for run in runs]).combine(weights)
    assert np.isrealobj(model(0.5))
    assert model.residual(GRID) == pytest.approx(direct_residuals(whole, model, weights, (0, 0)), 0.2, 1e-9)


@pytest.fixture(scope="module")
def case():
    rng, family = np.random.default_rng(0), nonlinear(varying=True, columns=3)
    weights, delays = random_complex(rng, 3, 5), (rng.random(3), rng.random(5))
    halves = [
        ps.solve(family, span, 1e-9, shared_basis=False, combinable=True).model
        for span in [(SPAN[0], 0.4), (0.4, SPAN[1])]
    ]
    exact = [np.linalg.solve(family.matrix(mu), combinations(family, weights, delays, mu)) for mu in GRID]
    solved = ps.ReducedModel.join(halves)
    return solved, solved.combine(weights, delays=delays, errors=np.arange(5) * 1e-3), np.array(exact)


def test_it_serves_as_any_model(case, tmp_path):
    _, model, exact = case
    model.save(tmp_path / "model.h5")
    stored, C = ps.ReducedModel.load(tmp_path / "model.h5"), np.eye(40)[[3, 17]]
    assert model(GRID) == pytest.approx(exact, abs=1e-7)
    assert np.array_equal(stored(GRID), model(GRID))
    assert stored.residual(0.7) == pytest.approx(np.arange(5) * 1e-3, abs=1e-8)
    assert (abs(model(GRID) - exact).max(axis=1) <= 10 * model.error_estimate(GRID) * abs(exact).max()).all()
    patch = model.blocks[1]
    assert patch.basis.T @ patch.coordinates(GRID[-1:])[0] == pytest.approx(exact[-1], abs=1e-7)
    for offset in (None, lambda mu: mu[:, None, None] * np.ones((2, 5))):
        output = ps.OutputModel.from_images(model, lambda mu, x: mu[:, None, None] * (C @ x), offset=offset)
        output.save(tmp_path / "output.h5")
        expected = GRID[:, None, None] * (C @ exact + bool(offset))
        assert ps.OutputModel.load(tmp_path / "output.h5")(GRID) == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
def test_jax_gives_its_values_and_derivatives(case):
    jax = pytest.importorskip("jax")
    from paramsolve.backends.jax import to_jax

    for model in (case[1], ps.OutputModel.build(case[1], np.eye(40)[:2])):
        value, slope = jax.jvp(to_jax(model), (0.7,), (1.0,))
        assert np.asarray(value) == pytest.approx(model(0.7), abs=1e-9)
        assert np.asarray(slope) == pytest.approx((model(0.7001) - model(0.6999)) / 2e-4, abs=1e-5)


def test_it_has_ordinary_patches_unless_its_delays_are_too_long(case):
    solved, delayed, _ = case
    model = solved.combine(np.arange(12.0).reshape(3, 4))
    assert ps.ReducedModel(model.patches, model.shape)(GRID) == pytest.approx(model(GRID), abs=1e-6)
    with pytest.raises(ps.ApproximationError, match="delays"):
        delayed.numbered_patches()


def test_what_cannot_be_combined_is_refused(case):
    solved, combined, _ = case
    for model in (ps.solve(nonlinear(columns=3), SPAN).model, combined):
        with pytest.raises(ps.InputError, match="combinable=True"):
            model.combine(np.ones((model.shape[1], 2)))
    for weights in (np.ones(3), np.ones((2, 3)), np.full((3, 2), np.nan)):
        with pytest.raises(ps.InputError, match=r"shape \(3, count\)"):
            solved.combine(weights)
    for options in ({"delays": (np.ones(2), 0)}, {"delays": 1.0}, {"errors": np.inf}):
        with pytest.raises(ps.InputError, match="delays must be a pair"):
            solved.combine(np.ones((3, 2)), **options)


def test_a_floor_spares_steps_on_a_right_hand_side_that_counts_little(tmp_path):
    family = nonlinear(columns=2)
    family.rhs_floor = np.array([0, 1e4])
    ps.solve(family, SPAN, 1e-8, shared_basis=False).model.save(tmp_path / "model.h5")
    model = ps.ReducedModel.load(tmp_path / "model.h5")
    direct = direct_residuals(family, model, np.eye(2), (0, 0))
    assert len(model.patches[1].basis) < len(model.patches[0].basis) - 2
    assert (direct <= [1e-8, 1e-4]).all()
    assert model.residual(GRID)[:, 1] == pytest.approx(direct[:, 1] / 1e4, rel=0.01)
    family.rhs_floor = [-1, 0]
    with pytest.raises(ps.InputError, match="rhs_floor"):
        ps.solve(family, SPAN)
