"""Several parameters, against direct solves at fresh points."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from support.families import random_complex, rod

import paramsolve as ps
from paramsolve import ParametricModel, solve_parametric
from paramsolve.backends import ParametricFamily, SplitFamily

SPAN, BOX = (1.0, 8.0), [(0.5, 2.0), (1.0, 3.0)]


def fresh(span, bounds, count=60):
    low, high = np.transpose([span, *bounds])
    t = np.random.default_rng(7).uniform(size=(count, len(low)))
    points = low * (high / low) ** t if low.min() > 0 else low + t * (high - low)
    return points[:, 0], points[:, 1:]


def truth(family, model, mu, p):
    """The true residuals of a model, and the direct solutions."""
    residuals, solutions = [], []
    for z, own, x in zip(mu, p, model(mu, p), strict=True):
        P, b = family.at(own).matrix(z), family.at(own).rhs(z)
        residuals.append(np.linalg.norm(b - P @ x, axis=0) / np.linalg.norm(b, axis=0))
        solutions.append(np.linalg.solve(P.toarray() if scipy.sparse.issparse(P) else P, b))
    return np.array(residuals), np.array(solutions)


@pytest.fixture(scope="module")
def solved():
    family, C = rod(80), np.eye(80)[[20, 70]]
    return family, C, solve_parametric(family, SPAN, BOX, 1e-6, outputs=C)


def test_the_residual_is_true_and_met_at_fresh_points_and_the_outputs_are_right(solved):
    (family, C, result), (mu, p) = solved, fresh(SPAN, BOX)
    residuals, x = truth(family, result.model, mu, p)
    assert result.converged and residuals.max() <= 1e-6 and result.output_error <= 1e-3
    assert result.model.residual(mu, p) == pytest.approx(residuals, rel=0.01, abs=1e-11)
    assert result.outputs(mu, p) == pytest.approx(x @ C.T, rel=1e-5)
    assert result.model.residual(*result.checked).max() <= 1e-6
    assert f"at {len(result.swept)} of the p" in result.message and result.solves >= len(result.history)


def test_mu_and_p_broadcast_and_must_lie_inside(solved):
    model, mu = solved[2].model, np.linspace(*SPAN, 3)
    assert model(2, [1, 2]).shape == (80,) and np.shape(model.residual(2, (1, 2))) == ()
    assert model(mu[:, None], [[1, 2], [2, 3]])[1, 1] == pytest.approx(model(mu[1], [2, 3]))
    assert model(mu[:0], [1, 2]).shape == (0, 80)
    for arguments, told in [
        ((9, [1, 2]), "mu = 9 is outside"),
        ((2, [1, 4]), r"p\[1\] = 4 is outside"),
        ((2, [1, 2, 3]), "2 entries"),
        ((mu, [[1, 2]] * 2), "broadcast"),
        ((2, [1, np.nan]), "finite"),
    ]:
        with pytest.raises(ps.InputError, match=told):
            model(*arguments)
    assert model.residual(8.01, [0.49, 2], extrapolate=True) < 1e-4


def test_models_and_outputs_are_stored_and_pickled_without_the_functions(solved, tmp_path):
    result, points = pickle.loads(pickle.dumps(solved[2])), fresh(SPAN, BOX, 5)
    for name in "model", "outputs":
        getattr(result, name).save(tmp_path / "model.h5")
        loaded, own = ParametricModel.load(tmp_path / "model.h5"), getattr(solved[2], name)
        assert loaded(*points) == pytest.approx(own(*points), rel=1e-10)
        assert loaded.residual(*points) == pytest.approx(own.residual(*points), abs=1e-13)
    with pytest.raises(ps.StorageError, match="holds a parametric model"):
        ps.ReducedModel.load(tmp_path / "model.h5")


def test_many_mu_at_one_p_give_what_each_gives_alone(solved, monkeypatch):
    monkeypatch.setattr("paramsolve._parametric.small._LARGE", 0)
    model, mu = solved[2].model, np.linspace(*SPAN, 300)
    one_by_one = np.array([model(z, [0.7, 2.9]) for z in mu[::30]])
    assert model(mu, [0.7, 2.9])[::30] == pytest.approx(one_by_one, abs=1e-8 * abs(one_by_one).max())


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 2), st.sampled_from([0, 6]))
def test_unsymmetric_matrices_with_varying_loads_and_outputs_in_any_units(seed, count, columns, decades):
    rng, n = np.random.default_rng(seed), 40
    rows, units = 10.0 ** rng.uniform(-decades, decades, (2, n))
    terms = [np.diag(np.geomspace(4, 99, n)), *(random_complex(rng, n, n) / n**0.5 / 3 for _ in range(3))]
    functions = [
        1,
        lambda z, p: 1j * z * p[0],
        lambda z, p: np.exp(-z * p[-1]),
        lambda z, p: 1 / (1 + p.sum()),
    ]
    B, C, bounds = (
        random_complex(rng, 2, n, columns) * rows[:, None],
        random_complex(rng, 2, n) * units,
        [(0.1, 1)] * count,
    )

    def outputs(z, p):
        return C * [[np.cos(z * p[0])], [z]] + C[::-1]

    family = ParametricFamily(
        [rows[:, None] * A * units for A in terms], functions, lambda z, p: B[0] + np.sin(z + p[0]) * B[1]
    )
    result, (mu, p) = (
        solve_parametric(family, (0, 2), bounds, 1e-7, outputs=outputs),
        fresh((0, 2), bounds, 20),
    )
    x = truth(family, result.model, mu, p)[1]
    assert abs((result.model(mu, p) - x) * units[:, None]).max() <= 1e-5 * abs(x * units[:, None]).max()
    assert result.outputs(mu, p) == pytest.approx(np.array([*map(outputs, mu, p)]) @ x, rel=1e-3)


@pytest.mark.slow
def test_wide_ranges_are_met_in_every_decade():
    family, span, bounds = rod(120, diffusion=True), (0.01, 1000), [(0.01, 100)] * 2
    result = solve_parametric(family, span, bounds, 1e-6)
    assert truth(family, result.model, *fresh(span, bounds, 200))[0].max() <= 1e-6
    assert np.mean(result.checked[1] < 0.1) > 0.15


@pytest.mark.slow
@pytest.mark.parametrize("loss", [1e-5, 0])
def test_sharp_and_undamped_resonances(loss):
    family = rod(150, loss)
    result, p = solve_parametric(family, SPAN, BOX, 1e-5), fresh(SPAN, BOX, 4)[1]
    assert ("singular" in result.message) == (not loss)
    for own in p:
        poles = ps.solve(family.at(own), SPAN, 1e-5).model.poles().real
        beside = np.clip(poles + (0 if loss else 2e-3), *SPAN)
        assert truth(family, result.model, beside, [own] * len(beside))[0].max() <= 1e-5


@pytest.mark.parametrize(
    "span",
    [
        ps.Points([2.0]),
        pytest.param(ps.Points([1, 2.5, 3]), marks=pytest.mark.slow),
        pytest.param((1 + 1j, 3 + 2j), marks=pytest.mark.slow),
    ],
)
def test_other_ranges_of_mu(span):
    family, mu = rod(40), np.ravel(getattr(span, "values", 2 + 1.5j))
    model = solve_parametric(family, span, BOX, 1e-7).model
    assert truth(family, model, mu, [[0.6, 2.2]] * len(mu))[0].max() <= 1e-7


@pytest.mark.slow
def test_a_miss_keeps_its_partial_result_and_can_be_resumed():
    family, bounds = rod(120, diffusion=True), [(0.01, 100)] * 2
    with pytest.raises(ps.ConvergenceError, match=r"Missed tol.*p = \(.*raise max_sweeps") as caught:
        solve_parametric(family, (0.01, 1000), bounds, 1e-7, max_sweeps=1)
    partial = caught.value.result
    assert partial.model.residual(partial.worst, partial.worst_p) == pytest.approx(partial.residual)
    assert partial.resume(max_iterations=50).residual <= 1e-7 < partial.residual
    floor = solve_parametric(rod(200), SPAN, BOX, 1e-15, throw=False)
    assert floor.status is ps.Status.ROUNDING_LIMIT and 1e-15 < floor.residual < 1e-8


def test_an_interrupt_keeps_the_model_and_progress_is_shown(capsys):
    class Interrupting(ParametricFamily):
        def at(self, p):
            if "sweeps" in capsys.readouterr().err:
                raise KeyboardInterrupt
            return super().at(p)

    own = rod(60, diffusion=True)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve_parametric(
            Interrupting(own.matrices, own.functions, np.ones(60)), SPAN, [(0.01, 100)] * 2, progress=True
        )
    result = caught.value.result
    assert result.status is ps.Status.STOPPED and result.model.residual(3, result.swept[0]) < 0.1


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"family": SplitFamily([np.eye(2)], [1], [1, 1])}, "ParametricFamily"),
        ({"bounds": (1, 2)}, "a pair .* for each"),
        ({"bounds": [(2, 1), (1, 2)]}, r"p\[0\] .* lower one first"),
        ({"bounds": [(1, 2), (1, 1)]}, "fixed value"),
        ({"bounds": [(1, 2)]}, r"function 3 .* entries of p"),
        ({"bounds": [(1, 2)] * 9}, "limit is 8"),
        ({"tol": 2}, "between 0 and 1"),
        ({"output_tol": 0.1}, "pass outputs="),
        ({"outputs": np.ones(3)}, r"shape \(outputs, 10\)"),
        (
            {"family": ParametricFamily([np.eye(2)], [lambda z, p: np.sqrt(z - 3)], [1, 1])},
            "NaN or infinite at mu",
        ),
        ({"family": ParametricFamily([np.eye(2)], [lambda z: z], [1, 1])}, "takes mu and p"),
        ({"family": ParametricFamily([np.eye(2)], [1], [0, 0])}, "right-hand side is zero"),
    ],
)
def test_bad_arguments(change, told):
    with pytest.raises(ps.InputError, match=told):
        solve_parametric(**{"family": rod(10), "span": SPAN, "bounds": BOX} | change)


B = np.random.default_rng(0).standard_normal((2, 20))


@pytest.mark.parametrize(
    ("load", "mu", "p"),
    [
        (lambda z, p: p[0] * B[0], 3.0, 0.4),
        pytest.param(lambda z, p: max(p[0] - 0.7, 0) ** 3 * B[0], 3.0, 0.8, marks=pytest.mark.slow),
        pytest.param(lambda z, p: B[0] + 100 * max(p[0] - 0.99, 0) * B[1], 3.0, 1.0, marks=pytest.mark.slow),
        pytest.param(
            lambda z, p: B[0] + np.exp(-(((z - 7.9) / 0.01) ** 2)) * B[1], 7.9, 0.3, marks=pytest.mark.slow
        ),
        pytest.param(
            lambda z, p: np.exp(-z * z) * (1 + np.sqrt(p[0])) * B[0], 8.0, 0.0, marks=pytest.mark.slow
        ),
    ],
)
def test_loads_that_vanish_or_have_local_features(load, mu, p):
    own = rod(20)
    functions = [*own.functions[:1], lambda z, p: 1 + np.sqrt(p[0]), own.functions[2], own.functions[2]]
    family = ParametricFamily(own.matrices, functions, load)
    result = solve_parametric(family, SPAN, [(0, 1)], outputs=B[1])
    assert truth(family, result.model, [mu], [[p]])[0] <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "load", "told"),
    [
        (1, lambda z, p: np.exp(-2 * z * p[0]) * B[0], "b falls to .* common factor"),
        (lambda z, p: 1 + 100 * max(p[0] + p[1] - 4.9, 0), B[0], "function 0 of P cannot be stored"),
    ],
)
def test_a_fit_that_would_mislead_is_refused(function, load, told):
    own = rod(20)
    with pytest.raises(ps.ApproximationError, match=told):
        solve_parametric(ParametricFamily(own.matrices, [function, *own.functions[1:]], load), SPAN, BOX)
